"""Both sides and RViz, for a robot that Gazebo simulates. Start the vendor's world beside it."""

from launch import LaunchDescription
from launch_ros.actions import Node

from stmpc_ros.launching.arguments import Arguments
from stmpc_ros.launching.description import describe, nodes, recorder
from stmpc_ros.launching.gazebo import GAZEBO, gazebo_settings
from stmpc_ros.launching.rviz import rviz


def start(arguments: Arguments) -> list[Node]:
    settings = gazebo_settings(arguments)
    both_sides = nodes(arguments, settings, "controller", "watchdog", "driver")
    return recorder(arguments, settings) + both_sides + rviz(arguments, settings)


def generate_launch_description() -> LaunchDescription:
    return describe(start, GAZEBO)
