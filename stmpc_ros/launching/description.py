"""Turns a launch file's arguments into its nodes, and their ends into its exit status."""

import atexit
import signal
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.events.process import ProcessExited
from launch.logging import get_logger
from launch_ros.actions import Node

from stmpc_ros.bag_path import check_bag_path
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import flatten, parameter_file_text
from stmpc_ros.errors import InputError
from stmpc_ros.launching.arguments import BAG, COMMON, Argument, Arguments
from stmpc_ros.launching.scope import ScopedDescription

_BAD_INPUT = 2  # a node's exit status


def describe(
    start: Callable[[Arguments], Sequence[Node]], own: Mapping[str, Argument]
) -> LaunchDescription:
    """`own` has the arguments beyond those that every launch file takes."""
    declared = {**own, **COMMON, **own}
    description = ScopedDescription(
        DeclareLaunchArgument(name, default_value=entry.default, description=entry.description)
        for name, entry in declared.items()
        if entry.is_listed
    )

    def set_up(context: LaunchContext) -> list[Node]:
        arguments = Arguments(declared, *description.take(context, declared))
        for note in arguments.notes:
            get_logger("stmpc_ros").warning(note)
        try:
            return list(start(arguments))
        except InputError as error:
            raise arguments.explain(error) from None

    description.add_action(OpaqueFunction(function=set_up))
    return description


def describe_simulation(model: str) -> LaunchDescription:
    """A controller and a simulated plant, until the goal is reached."""

    def start(arguments: Arguments) -> list[Node]:
        settings = arguments.settings(model)
        return recorder(arguments, settings) + nodes(arguments, settings, "controller", "plant")

    return describe(start, BAG)


def nodes(arguments: Arguments, settings: Settings, *names: str) -> list[Node]:
    """Nodes that all get the same parameters. The launch ends when any of them does."""
    # ROS's own parser refuses much of what people write, so it sees only a clean copy.
    with tempfile.NamedTemporaryFile("w", suffix=".yaml", encoding="utf-8", delete=False) as file:
        file.write(parameter_file_text(flatten(settings)))
    atexit.register(Path(file.name).unlink, missing_ok=True)
    return [
        Node(
            package="stmpc_ros",
            executable=name,
            namespace=arguments["namespace"] or None,
            parameters=[file.name],
            remappings=arguments.remappings(),
            additional_env=arguments.environment,
            output="screen",
            on_exit=_on_recorder_exit if name == "recorder" else _on_exit,
        )
        for name in names
    ]


def recorder(arguments: Arguments, settings: Settings) -> list[Node]:
    """The recorder, if a bag is asked for."""
    if settings.record.bag is None:
        return []
    check_bag_path(settings.record.bag)
    return nodes(arguments, settings, "recorder")


def _on_exit(event: ProcessExited, context: LaunchContext) -> Shutdown | None:
    if context.is_shutdown:
        return None
    if event.returncode in (0, -signal.SIGINT):
        return Shutdown()
    # Only an exception makes launch exit non-zero. It still ends the other nodes in order.
    raise RuntimeError(f"{event.process_name} ended with status {event.returncode}")


def _on_recorder_exit(event: ProcessExited, context: LaunchContext) -> Shutdown | None:
    """Control goes on without a recorder that has died, but not with one that never began."""
    return _on_exit(event, context) if event.returncode == _BAD_INPUT else None
