"""Rebuilds the runs in a bag, whether we or `ros2 bag record` wrote it."""

import logging
from collections import defaultdict
from pathlib import Path

from stmpc_ros.bags.codec import NANOSECONDS, decode, type_name
from stmpc_ros.bags.maps import BASE_WORLD, GRID_TYPE, PLANNING_MAP, decode_grid
from stmpc_ros.bags.restarts import Restarts
from stmpc_ros.bags.run import Run
from stmpc_ros.bags.storage import RawMessage, Topic, read_bag
from stmpc_ros.bags.values import count, natural_order, printable
from stmpc_ros.errors import InputError
from stmpc_ros.navigation.maps.grid import GridMap
from stmpc_ros.protocol.messages import TOPICS

_log = logging.getLogger(__name__)

_TYPES = {(topic, type_name(kind)): kind for kind, topic in TOPICS.items()}
_MAPS = {(topic, GRID_TYPE) for topic in (PLANNING_MAP, BASE_WORLD, "map")}


def read_runs(path: str | Path) -> dict[str, Run]:
    """The run of each plant by its namespace, "/" for the root. `path` is a folder or one file."""
    bag = read_bag(path, lambda topic: (topic.base_name, topic.type) in _TYPES.keys() | _MAPS)
    runs: dict[str, Run] = {}
    restarts: dict[str, Restarts] = defaultdict(Restarts)
    unreadable = 0
    for topic, time_ns, data in _as_received(bag.messages):
        try:
            message = decode(_TYPES[topic.base_name, topic.type], data)
        except ValueError:
            unreadable += 1
            continue
        if topic.namespace not in runs:
            runs[topic.namespace] = Run(dict(bag.parameters))
        runs[topic.namespace].add(restarts[topic.namespace].placed(message, time_ns / NANOSECONDS))
    if not runs:
        raise InputError(
            f"{path} holds no readable message of stmpc_ros. Was a plant running while it was "
            f"recorded? The topics to record are {', '.join(TOPICS.values())}"
        )
    grids = {}
    for topic, data in bag.maps.items():
        try:
            grids[topic] = decode_grid(data)
        except ValueError:
            unreadable += 1
    for namespace, run in runs.items():
        run.maps = _maps_of(namespace, run, grids)
        if restarts[namespace].new_clocks:
            _log.warning(
                "the plant in %s restarted with another clock; the recorder's bridges the pause",
                printable(namespace),
            )
    if unreadable:
        _log.warning("skipped %s in %s", count(unreadable, "unreadable message"), path)
    return {name: runs[name] for name in sorted(runs, key=natural_order)}


def _as_received(messages: list[RawMessage]) -> list[RawMessage]:
    """By the recorder's clock, or in the file's order if that went back, as `/clock` can."""
    latest: dict[Topic, int] = {}
    for topic, time_ns, _ in messages:
        if time_ns < latest.get(topic, time_ns):
            return messages
        latest[topic] = time_ns
    return sorted(messages, key=lambda message: message.time_ns)


def _maps_of(namespace: str, run: Run, grids: dict[Topic, GridMap]) -> dict[str, GridMap]:
    """Of each name, the one in the nearest namespace that holds the plant's."""
    found = {
        topic.base_name: grids[topic]
        for topic in sorted(grids, key=lambda topic: len(topic.namespace))
        if f"{namespace}/".startswith(f"{topic.namespace.rstrip('/')}/")
    }
    # Another recorder may have taken `map`. Only a robot that navigates reports in its frame.
    if (served := found.pop("map", None)) and run.sketches:
        found.setdefault(PLANNING_MAP, served)
    return found
