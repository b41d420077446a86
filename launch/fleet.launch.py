"""One controller for many plants, and by default the simulated plants too."""

from dataclasses import replace

from launch import LaunchDescription
from launch_ros.actions import Node

from stmpc_ros.config.kinds import Flag, Integer
from stmpc_ros.config.settings import with_overrides
from stmpc_ros.launching.arguments import BAG, MAP, MODEL, RVIZ, Argument, Arguments, fits
from stmpc_ros.launching.description import describe, nodes, recorder
from stmpc_ros.launching.rviz import rviz

COUNT = Integer(1, 2000)


def start(arguments: Arguments) -> list[Node]:
    settings = arguments.settings()
    if arguments["plants"] or not settings.fleet.plants:
        count = arguments.parse("count", COUNT)
        names = arguments["plants"] or [f"robot{index}" for index in range(count)]
        settings = with_overrides(settings, {"fleet.plants": names})
    executables = ["controller"]
    if arguments.parse("simulate", Flag()):
        executables.append("plant")
    started = nodes(arguments, settings, *executables)
    return recorder(arguments, settings) + started + rviz(arguments, settings)


def generate_launch_description() -> LaunchDescription:
    own = {
        "model": replace(
            MODEL["model"], description="The scenario that all plants share, such as crossing"
        ),
        "plants": Argument("", "Their namespaces, separated by commas"),
        "count": Argument("5", "Without names: serve robot0 up to this many", fits(COUNT)),
        "simulate": Argument("true", "Simulate the plants; false for real robots"),
    }
    return describe(start, own | MAP | BAG | RVIZ)
