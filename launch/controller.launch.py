"""The controller's side, for one TurtleBot that runs robot.launch.py."""

from launch import LaunchDescription
from launch_ros.actions import Node

from stmpc_ros.launching.arguments import BAG, MAP, MODEL, RVIZ, Arguments
from stmpc_ros.launching.description import describe, nodes, recorder
from stmpc_ros.launching.rviz import rviz


def start(arguments: Arguments) -> list[Node]:
    settings = arguments.settings()
    controller = nodes(arguments, settings, "controller")
    return recorder(arguments, settings) + controller + rviz(arguments, settings)


def generate_launch_description() -> LaunchDescription:
    return describe(start, MODEL | MAP | BAG | RVIZ)
