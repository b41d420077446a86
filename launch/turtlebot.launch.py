"""Both sides and an emulated base, on one machine. It ends when the goal is reached."""

from launch import LaunchDescription
from launch_ros.actions import Node

from stmpc_ros.launching.arguments import BAG, GOAL, MAP, MODEL, RVIZ, TOPICS, Arguments
from stmpc_ros.launching.description import describe, nodes, recorder
from stmpc_ros.launching.rviz import rviz


def start(arguments: Arguments) -> list[Node]:
    settings = arguments.settings(fixed={"robot.emulated": True, "safety.require_watchdog": True})
    both_sides = nodes(arguments, settings, "controller", "base", "watchdog", "driver")
    return recorder(arguments, settings) + both_sides + rviz(arguments, settings)


def generate_launch_description() -> LaunchDescription:
    return describe(start, MODEL | MAP | GOAL | BAG | RVIZ | TOPICS)
