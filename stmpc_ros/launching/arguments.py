"""The launch arguments: which values are meant for us, and the settings that they give.

Launch keeps all arguments in one table, so a value that an include was not given may be a parent's
or a sibling's own. Nothing here needs launch itself.
"""

import difflib
import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from stmpc_ros.config.files import is_for_other_nodes
from stmpc_ros.config.kinds import Flag, ValueKind, shorten
from stmpc_ros.config.schema import PARAMETERS, Settings
from stmpc_ros.config.settings import SCENARIOS, load_settings, parse_assignment
from stmpc_ros.errors import InputError
from stmpc_ros.launching.quiet_link import quiet_environment

# What the vendors' own launch files call `model`.
_VENDOR_MODELS = {
    "burger": "turtlebot3_burger",
    "burger_cam": "turtlebot3_burger",
    "waffle": "turtlebot3_waffle",
    "waffle_pi": "turtlebot3_waffle",
    "standard": "turtlebot4",
    "lite": "turtlebot4",
}
_KEYS = {
    "bag": "record.bag",
    "use_sim_time": "use_sim_time",
    "goal": "goal",
    "map": "navigation.map",
}
_TOPICS = ("odom", "cmd_vel", "scan", "measurement", "joint_states", "input")
_TOPIC_NAME = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


@dataclass(frozen=True)
class Argument:
    default: str
    description: str
    # Whether a value that the include was not given is taken for ours.
    inherits: Callable[[str], bool] = lambda _: True
    is_listed: bool = True


def fits(kind: ValueKind) -> Callable[[str], bool]:
    def check(value: str) -> bool:
        try:
            kind.parse(value)
        except InputError:
            return False
        return True

    return check


def _is_model(value: str) -> bool:
    """A misspelt scenario counts, so that it is refused and not taken for the default robot."""
    is_factory = re.fullmatch(r".+:[A-Za-z_]\w*", value)
    is_scenario = difflib.get_close_matches(value, (*SCENARIOS, "linear"), cutoff=0.8)
    return bool(is_factory or is_scenario or value.lower() in _VENDOR_MODELS)


_GOAL = Argument("", "[x, y, yaw], in place of the scenario's goal", fits(PARAMETERS["goal"].kind))
_BAG = Argument("", "Record a rosbag2 in this new folder", lambda path: not os.path.lexists(path))

COMMON = {
    "params_file": Argument(
        "",
        "A parameter file with the keys that differ from the scenario",
        lambda path: not is_for_other_nodes(path),
    ),
    "set": Argument("", "Overrides as KEY=VALUE, separated by semicolons", lambda s: "=" in s),
    "namespace": Argument("", "The nodes' namespace"),
    "use_sim_time": Argument("", "Follow /clock"),
    "quiet_link": Argument("false", "Make Fast DDS announce itself rarely, for a poor link"),
    "goal": replace(_GOAL, is_listed=False),
}
BAG = {"bag": _BAG}
GOAL = {"goal": _GOAL}
# It sets a real robot off, so it counts only where it is given to this very include.
ROBOT_GOAL = {"goal": Argument("", "Drive to [x, y, yaw] at once", lambda _: False)}
# A parent's own is for its map server, and must not change what a robot's goals mean.
MAP = {"map": Argument("", "Navigate on this map server's YAML file", lambda _: False)}
MODEL = {
    "model": Argument(
        "turtlebot3_burger",
        "turtlebot3_burger, turtlebot3_waffle, turtlebot4, differential_drive or room",
        _is_model,
    )
}
RVIZ = {"rviz": Argument("false", "Show the plan in RViz, and send goals from there", fits(Flag()))}
TOPICS = {
    "odom_topic": Argument("odom", "The base's odometry, such as odometry/filtered"),
    "cmd_vel_topic": Argument("cmd_vel", "Where commands go, such as the input of a mux"),
    "scan_topic": Argument("scan", "The lidar's scans"),
}
RIG_TOPICS = {
    "measurement_topic": Argument("measurement", "The rig's measurements"),
    "joint_states_topic": Argument("joint_states", "Its joints, read in place of measurements"),
    "input_topic": Argument("input", "Where inputs go, such as a forward controller's commands"),
}


class Arguments:
    """The values of one include. `notes` has a line for each that it left to others."""

    def __init__(
        self, declared: Mapping[str, Argument], visible: Mapping[str, Any], given: Collection[str]
    ) -> None:
        """`visible` is launch's table, and `given` the names that the include itself passes."""
        self._values = {name: argument.default for name, argument in declared.items()}
        self._inherited: list[str] = []
        self.notes: list[str] = []
        for name, argument in declared.items():
            value = str(visible.get(name, ""))
            if value in ("", argument.default):
                continue
            if name in given:
                self._values[name] = value
            elif name == "namespace" and _is_pushed(value, visible.get("ros_namespace") or ""):
                continue
            elif argument.inherits(value):
                self._values[name] = value
                self._inherited.append(name)
            else:
                self.notes.append(
                    f"{name}:={value} is taken for another launch file's, and ignored. "
                    "If it is meant for stmpc_ros, pass it in the include's own arguments"
                )

    def __getitem__(self, name: str) -> str:
        return self._values[name]

    def parse(self, name: str, kind: ValueKind) -> Any:
        try:
            return kind.parse(self[name])
        except InputError:
            raise InputError(f"{name} must be {kind.allowed}, not {self[name]!r}") from None

    def settings(
        self, model: str | None = None, fixed: Mapping[str, object] | None = None
    ) -> Settings:
        """The scenario, by default `model`'s, under the parameter file, `set` and then `fixed`."""
        model = model or self["model"]
        model = _VENDOR_MODELS.get(model.lower(), model)
        overrides = dict(map(parse_assignment, filter(str.strip, self["set"].split(";"))))
        overrides |= {key: self[name] for name, key in _KEYS.items() if self._values.get(name)}
        scenario = self["params_file"] or None
        return load_settings(scenario, overrides | dict(fixed or {}), default_model=model)

    @cached_property
    def environment(self) -> dict[str, str]:
        """What each node gets on top of the launch's own."""
        return quiet_environment(os.environ) if self.parse("quiet_link", Flag()) else {}

    def remappings(self) -> list[tuple[str, str]]:
        names = {topic: self._values.get(f"{topic}_topic", topic) for topic in _TOPICS}
        for topic, name in names.items():
            if not _TOPIC_NAME.fullmatch(name):
                raise InputError(
                    f"{topic}_topic must be a topic name like {topic} or /base/{topic}, "
                    f"not {shorten(name)}"
                )
        return [(topic, name) for topic, name in names.items() if name != topic]

    def explain(self, error: InputError) -> InputError:
        """Adds what to do if the cause is a value that was never meant for us."""
        if not self._inherited:
            return error
        values = ", ".join(f"{name}:={self[name]}" for name in self._inherited)
        return InputError(
            f"{error}\nThe including launch file set {values}. Where such a value is its own, "
            "pass stmpc_ros another in the include's arguments, or '' for the default"
        )


def robot_side(arguments: Arguments) -> dict[str, object]:
    """The keys that are fixed for a driver whose base is not our own emulator."""
    waits = {} if arguments["goal"] else {"robot.wait_for_goal": True}
    return {"safety.require_watchdog": True, **waits}


def _is_pushed(namespace: str, pushed: str) -> bool:
    """Nav2's launch files push their `namespace`, which must not be entered twice."""
    return f"/{pushed.strip('/')}".endswith(f"/{namespace.strip('/')}")
