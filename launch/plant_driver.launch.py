"""A real rig's side of the link, and by default the controller too."""

from launch import LaunchDescription
from launch_ros.actions import Node

from stmpc_ros.config.kinds import Flag
from stmpc_ros.errors import InputError
from stmpc_ros.launching.arguments import BAG, GOAL, RIG_TOPICS, Argument, Arguments, fits
from stmpc_ros.launching.description import describe, nodes, recorder

CONTROLLER = Argument("true", "Start the controller too; false if it runs elsewhere", fits(Flag()))


def start(arguments: Arguments) -> list[Node]:
    if not (arguments["params_file"] or arguments["set"]):
        raise InputError("give params_file:= a parameter file that describes the rig's model")
    settings = arguments.settings("vehicle")
    names = ["controller"] * arguments.parse("controller", Flag()) + ["plant_driver"]
    return recorder(arguments, settings) + nodes(arguments, settings, *names)


def generate_launch_description() -> LaunchDescription:
    return describe(start, {"controller": CONTROLLER} | GOAL | BAG | RIG_TOPICS)
