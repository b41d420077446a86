"""The robot's side: the driver and its watchdog. Without `goal:=` the robot waits for one."""

from launch import LaunchDescription
from launch_ros.actions import Node

from stmpc_ros.launching.arguments import MAP, MODEL, ROBOT_GOAL, TOPICS, Arguments, robot_side
from stmpc_ros.launching.description import describe, nodes


def start(arguments: Arguments) -> list[Node]:
    settings = arguments.settings(fixed=robot_side(arguments))
    # A dead driver ends the launch, and the watchdog stops the base before it goes.
    return nodes(arguments, settings, "watchdog", "driver")


def generate_launch_description() -> LaunchDescription:
    return describe(start, MODEL | MAP | ROBOT_GOAL | TOPICS)
