"""Picks a robot's command and odometry topics from those in a bag."""

from collections.abc import Mapping
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from stmpc_ros.bags.storage import Topic
from stmpc_ros.bags.values import natural_order, printable
from stmpc_ros.errors import InputError


class _Role(NamedTuple):
    usual_name: str
    flag: str
    types: tuple[str, ...]


_COMMANDS = _Role(
    "cmd_vel", "--cmd-vel", ("geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped")
)
_ODOMETRY = _Role("odom", "--odom", ("nav_msgs/msg/Odometry",))


def is_motion(topic: Topic) -> bool:
    return topic.type in _COMMANDS.types + _ODOMETRY.types


def choose_topics(
    path: str | Path, counts: Mapping[Topic, int], cmd_vel: str | None, odom: str | None
) -> tuple[Topic, Topic, list[str]]:
    """The command topic, the odometry topic, and a note on each choice that a flag could change.

    Prefers the usual names, a pair in one namespace, and of several robots the one most commanded.
    """
    commands = _candidates(path, counts, _COMMANDS, cmd_vel)
    odoms = _candidates(path, counts, _ODOMETRY, odom)
    pairs = [(command, odometry) for command in commands for odometry in odoms]
    if cmd_vel or odom:  # then the other topic must be the same robot's
        closest = max(_shared_depth(*pair) for pair in pairs)
        pairs = [pair for pair in pairs if _shared_depth(*pair) == closest]
    usual_commands = _usual(path, [command for command, _ in pairs], _COMMANDS)
    usual_odoms = _usual(path, [odometry for _, odometry in pairs], _ODOMETRY)
    chosen = max(
        ((command, odometry) for command in usual_commands for odometry in usual_odoms),
        key=lambda pair: (
            pair[0].namespace == pair[1].namespace,
            _shared_depth(*pair),
            counts[pair[0]],
        ),
    )
    if all(
        any(topic in pair and _shared_depth(*pair) > _shared_depth(*chosen) for pair in pairs)
        for topic in chosen
    ):  # each has a nearer partner, so they are of two robots
        raise InputError(f"{path} has {_listed(odoms)}; choose one with {_ODOMETRY.flag}")
    notes = [
        f"{role.flag} can choose {_listed(others)} instead"
        for role, topics, topic in zip(
            (_COMMANDS, _ODOMETRY), (commands, odoms), chosen, strict=True
        )
        if (others := [other for other in topics if other.name != topic.name])
    ]
    return *chosen, notes


def _candidates(
    path: str | Path, counts: Mapping[Topic, int], role: _Role, name: str | None
) -> list[Topic]:
    topics = [topic for topic in counts if topic.type in role.types]
    kinds = " or ".join(kind.rpartition("/")[2] for kind in role.types)
    if not topics:
        raise InputError(
            f"{path} has no {role.usual_name}: no message of type {kinds} on any topic"
        )
    named = [topic for topic in topics if not name or topic.name.strip("/") == name.strip("/")]
    if not named:
        raise InputError(f"{role.flag} {name}: {path} has {kinds} only on {_listed(topics)}")
    return named


def _usual(path: str | Path, topics: list[Topic], role: _Role) -> list[Topic]:
    usual = [topic for topic in topics if topic.base_name == role.usual_name]
    if not usual and len({topic.name for topic in topics}) > 1:
        raise InputError(f"{path} has {_listed(topics)}; choose one with {role.flag}")
    return list(dict.fromkeys(usual or topics))


def _shared_depth(first: Topic, second: Topic) -> int:
    parts = (topic.name.strip("/").split("/")[:-1] for topic in (first, second))
    return sum(takewhile(bool, map(str.__eq__, *parts)))


def _listed(topics: list[Topic]) -> str:
    return printable(", ".join(sorted({topic.name for topic in topics}, key=natural_order)))
