"""The robot's side: the driver and its watchdog. Without `goal:=` the robot waits for one."""

from launch import LaunchDescription
from launch_ros.actions import Node

from stmpc_ros.nodes.launching import Launch, describe


def start(launch: Launch) -> list[Node]:
    waits = {} if launch.arguments["goal"] else {"robot.wait_for_goal": True}
    settings = launch.settings(launch.arguments["model"], waits)
    # A dead driver ends the launch, and the watchdog stops the base before it goes.
    return launch.nodes(settings, "watchdog", "driver")


def generate_launch_description() -> LaunchDescription:
    arguments = {
        "model": ("turtlebot3_burger", "turtlebot3_burger, turtlebot3_waffle or turtlebot4"),
        "goal": ("", "Drive to [x, y, yaw] in the odometry frame at once"),
    }
    return describe(start, arguments)
