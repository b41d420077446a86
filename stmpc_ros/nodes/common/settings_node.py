"""The base of all nodes: the schema as ROS parameters, and a `step` in place of timers."""

from collections.abc import Iterator
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from stmpc_ros.config.schema import PARAMETERS, Settings
from stmpc_ros.config.settings import flatten, load_settings, with_overrides
from stmpc_ros.errors import InputError
from stmpc_ros.nodes.common.ticks import Ticks


class SettingsNode(Node):
    """Takes its settings from the file in `params_file`, if any, and ROS's overrides on top."""

    live_keys: tuple[str, ...] = ()  # what `apply` can change while the node runs

    def __init__(self, name: str) -> None:
        self.ticks = Ticks(self)
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self.exit_status: int | None = None  # set it to end the process
        given = {key: entry.value for key, entry in self.get_parameters_by_prefix("").items()}
        path = given.pop("params_file", None)
        if self.has_parameter("params_file"):
            self.undeclare_parameter("params_file")  # a dump must not depend on that file
        if not given["use_sim_time"]:
            del given["use_sim_time"]  # rclpy declares it itself, which must not hide the file's
        self.settings = load_settings(str(path) if path else None, given)
        self._declare(flatten(self.settings))
        self.add_on_set_parameters_callback(self._on_change)
        self.ticks.take_over()

    @property
    def subscriptions(self) -> Iterator[Any]:
        """Those that an executor waits on."""
        return (each for each in super().subscriptions if each is not self.ticks.subscription)

    def step(self) -> float:
        """Does what is due, and returns the seconds until more is. Any message cuts that short.

        ROS timers would follow the wall clock or a stalled `/clock`; this follows neither.
        """
        raise NotImplementedError

    def close(self) -> None:
        """The last things to do while DDS is still up."""

    def apply(self, settings: Settings) -> None:
        """Puts a change of `live_keys` into effect, or raises InputError."""

    def _declare(self, values: dict[str, object]) -> None:
        self.set_parameters([Parameter("use_sim_time", value=self.settings.use_sim_time)])
        for key, entry in PARAMETERS.items():
            if key == "use_sim_time":
                continue
            if self.has_parameter(key):
                self.undeclare_parameter(key)
            descriptor = ParameterDescriptor(
                description=entry.description,
                additional_constraints=entry.kind.allowed,
                dynamic_typing=True,
            )
            value = values.get(key)
            self.declare_parameter(key, None if value == [] else value, descriptor, True)

    def _on_change(self, parameters: list[Parameter]) -> SetParametersResult:
        changes: dict[str, Any] = {parameter.name: parameter.value for parameter in parameters}
        try:
            settings = with_overrides(self.settings, changes)
            if settings != self.settings:
                if fixed := [key for key in changes if key not in self.live_keys]:
                    raise InputError(
                        f"{fixed[0]} is read only when the {self.get_name()} starts; it can "
                        f"change {', '.join(self.live_keys) or 'no parameter'} while it runs"
                    )
                self.apply(settings)
                self.settings = settings
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)
