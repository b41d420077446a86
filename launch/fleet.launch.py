"""One controller for many plants, and by default the simulated plants too."""

from launch import LaunchDescription
from launch_ros.actions import Node

from stmpc_ros.config.kinds import Flag, Integer
from stmpc_ros.config.settings import with_overrides
from stmpc_ros.nodes.launching import BAG, Launch, describe


def start(launch: Launch) -> list[Node]:
    settings = launch.settings(launch.arguments["model"])
    if launch.arguments["plants"] or not settings.fleet.plants:
        count = launch.parse("count", Integer(1, 2000))
        names = launch.arguments["plants"] or [f"robot{index}" for index in range(count)]
        settings = with_overrides(settings, {"fleet.plants": names})
    nodes = ["controller", "plant"] if launch.parse("simulate", Flag()) else ["controller"]
    return launch.recorder(settings) + launch.nodes(settings, *nodes)


def generate_launch_description() -> LaunchDescription:
    arguments = {
        "model": ("turtlebot3_burger", "The scenario that all plants share"),
        "plants": ("", "Their namespaces, separated by commas"),
        "count": ("5", "Without names: serve robot0 up to this many"),
        "simulate": ("true", "Simulate the plants; false for real robots"),
    }
    return describe(start, arguments | BAG)
