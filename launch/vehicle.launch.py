"""The paper's vehicle under self-triggered MPC. It ends when the goal is reached."""

from launch import LaunchDescription

from stmpc_ros.launching.description import describe_simulation


def generate_launch_description() -> LaunchDescription:
    return describe_simulation("vehicle")
