"""What the launch files share."""

import atexit
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from stmpc_ros.config.kinds import ValueKind
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import flatten, load_settings, parameter_file_text, parse_assignment
from stmpc_ros.errors import InputError
from stmpc_ros.recording.bag_writer import check_bag_path

_COMMON = {
    "params_file": ("", "A parameter file with the keys that differ from the scenario"),
    "set": ("", "Overrides as KEY=VALUE, separated by semicolons"),
    "namespace": ("", "The nodes' namespace"),
    "use_sim_time": ("", "Follow /clock"),
}
BAG = {"bag": ("", "Record a rosbag2 in this new folder")}


class Launch:
    """One launch's arguments, and nodes that all get the same resolved parameters."""

    def __init__(self, context: LaunchContext) -> None:
        self.arguments: Mapping[str, str] = context.launch_configurations

    def parse(self, argument: str, kind: ValueKind) -> Any:
        try:
            return kind.parse(self.arguments[argument])
        except ValueError:
            given = self.arguments[argument]
            raise InputError(f"{argument} must be {kind.allowed}, not {given!r}") from None

    def settings(self, model: str, fixed: Mapping[str, object] | None = None) -> Settings:
        """The scenario `model`, under the parameter file, `set`, and then `fixed`."""
        assignments = filter(str.strip, self.arguments["set"].split(";"))
        overrides = dict(map(parse_assignment, assignments))
        for argument, key in (
            ("bag", "record.bag"),
            ("use_sim_time", "use_sim_time"),
            ("goal", "goal"),
        ):
            if self.arguments.get(argument):
                overrides[key] = self.arguments[argument]
        scenario = self.arguments["params_file"] or None
        return load_settings(scenario, overrides | dict(fixed or {}), default_model=model)

    def nodes(self, settings: Settings, *names: str, **options: Any) -> list[Node]:
        """The launch ends when any of these does, unless `options` say otherwise."""
        # ROS's own parser refuses much of what people write, so it sees only a clean copy.
        with tempfile.NamedTemporaryFile(
            "w", suffix=".yaml", encoding="utf-8", delete=False
        ) as file:
            file.write(parameter_file_text(flatten(settings)))
        atexit.register(Path(file.name).unlink, missing_ok=True)
        return [
            Node(
                package="stmpc_ros",
                executable=name,
                namespace=self.arguments["namespace"] or None,
                parameters=[file.name],
                output="screen",
                **({"on_exit": Shutdown()} | options),
            )
            for name in names
        ]

    def recorder(self, settings: Settings) -> list[Node]:
        """The recorder, if a bag is asked for. Control goes on without it."""
        if settings.record.bag is None:
            return []
        check_bag_path(settings.record.bag)
        return self.nodes(settings, "recorder", on_exit=None)


def describe(
    start: Callable[[Launch], Sequence[Any]], arguments: Mapping[str, tuple[str, str]]
) -> LaunchDescription:
    """`arguments` holds the default and description of each one beyond the common four."""
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in (dict(arguments) | _COMMON).items()
    ]
    setup = OpaqueFunction(function=lambda context: list(start(Launch(context))))
    return LaunchDescription([*declarations, setup])


def describe_simulation(model: str) -> LaunchDescription:
    """A controller and a simulated plant, until the goal is reached."""

    def start(launch: Launch) -> list[Node]:
        settings = launch.settings(model)
        return launch.recorder(settings) + launch.nodes(settings, "controller", "plant")

    return describe(start, BAG)
