"""The controller's side, for one TurtleBot that runs robot.launch.py."""

from launch import LaunchDescription
from launch_ros.actions import Node

from stmpc_ros.nodes.launching import BAG, Launch, describe
from stmpc_ros.nodes.rviz import RVIZ, rviz


def start(launch: Launch) -> list[Node]:
    settings = launch.settings(launch.arguments["model"])
    return launch.recorder(settings) + launch.nodes(settings, "controller") + rviz(launch, settings)


def generate_launch_description() -> LaunchDescription:
    model = ("turtlebot3_burger", "turtlebot3_burger, turtlebot3_waffle or turtlebot4")
    return describe(start, {"model": model} | BAG | RVIZ)
