"""Both sides and an emulated base, on one machine. It ends when the goal is reached."""

from launch import LaunchDescription
from launch_ros.actions import Node

from stmpc_ros.nodes.launching import BAG, Launch, describe
from stmpc_ros.nodes.rviz import RVIZ, rviz


def start(launch: Launch) -> list[Node]:
    settings = launch.settings(launch.arguments["model"], {"robot.emulated": True})
    nodes = launch.nodes(settings, "controller", "base", "watchdog", "driver")
    return launch.recorder(settings) + nodes + rviz(launch, settings)


def generate_launch_description() -> LaunchDescription:
    arguments = {
        "model": ("turtlebot3_burger", "turtlebot3_burger, turtlebot3_waffle or turtlebot4"),
        "goal": ("", "[x, y, yaw], in place of the scenario's goal"),
    }
    return describe(start, arguments | BAG | RVIZ)
