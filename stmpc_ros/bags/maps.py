"""Maps in a bag, as nav_msgs/OccupancyGrid, so that a bag needs no file beside it."""

import math
import struct
from functools import cache
from typing import Any

import numpy as np
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from stmpc_ros.bags.codec import NANOSECONDS, Schema
from stmpc_ros.config.schema import Settings
from stmpc_ros.errors import InputError
from stmpc_ros.navigation.maps.grid import GridMap
from stmpc_ros.navigation.maps.map_file import read_map

GRID_TYPE = "nav_msgs/msg/OccupancyGrid"
PLANNING_MAP = "planning_map"  # what the controller planned on
BASE_WORLD = "base_world"  # what an emulated base drove in, where that is another map

_LEAST_GAP = 30.0  # s between two copies of a map that changes, or SLAM would fill the bag


def named_maps(settings: Settings, *, is_emulated: bool) -> dict[str, GridMap]:
    """The maps that the settings name, by topic. Raises InputError for one that is unreadable."""
    world = settings.base.world if is_emulated else None
    paths = {PLANNING_MAP: settings.navigation.map}
    if world != settings.navigation.map:
        paths[BASE_WORLD] = world
    return {topic: read_map(path) for topic, path in paths.items() if path}


class MapThinner:
    """Picks the copies of a changing map that a bag keeps: the gaps between them double."""

    def __init__(self) -> None:
        self._latest: bytes | None = None
        self._kept: bytes | None = None
        self._first_at: float | None = None
        self._due_at = -math.inf

    def offer(self, data: bytes) -> None:
        self._latest = data

    def take(self, now: float, *, is_last: bool = False) -> bytes | None:
        """The latest copy, if it is new and its time has come."""
        if (now < self._due_at and not is_last) or self._latest == self._kept:
            return None
        self._first_at = now if self._first_at is None else self._first_at
        self._kept, self._due_at = self._latest, now + max(now - self._first_at, _LEAST_GAP)
        return self._kept


@cache
def grid_schema() -> Schema:
    text, _ = _store().generate_msgdef(GRID_TYPE, ros_version=2)
    return Schema(GRID_TYPE, text, _store().hash_rihs01(GRID_TYPE))


def encode_grid(grid: GridMap, frame: str, time_ns: int) -> bytes:
    types, (height, width) = _store().types, grid.cells.shape
    stamp = types["builtin_interfaces/msg/Time"](*divmod(time_ns, NANOSECONDS))
    corner = types["geometry_msgs/msg/Pose"](
        types["geometry_msgs/msg/Point"](*grid.origin, 0.0),
        types["geometry_msgs/msg/Quaternion"](0.0, 0.0, 0.0, 1.0),
    )
    message = types[GRID_TYPE](
        types["std_msgs/msg/Header"](stamp, frame),
        types["nav_msgs/msg/MapMetaData"](stamp, grid.resolution, width, height, corner),
        np.ascontiguousarray(grid.cells, np.int8).ravel(),
    )
    return bytes(_store().serialize_cdr(message, GRID_TYPE, little_endian=True))


def decode_grid(data: bytes) -> GridMap:
    """Raises ValueError unless `data` starts with a usable map. Padding may follow it."""
    layout = _store().get_msgdef(GRID_TYPE)
    read = layout.deserialize_cdr_le if data[1:2] == b"\x01" else layout.deserialize_cdr_be
    try:
        message: Any = read(data[4:], 0, layout.cls, _store())[0]
        info, corner = message.info, message.info.origin.position
        resolution = float(f"{info.resolution:.7g}")  # 0.05 comes as a float32, a hair more
        return GridMap.from_occupancy_grid(
            message.data, info.width, info.height, resolution, (corner.x, corner.y)
        )
    except (SerdeError, struct.error, InputError) as error:
        raise ValueError(f"not a usable map: {error}") from error


@cache
def _store() -> Typestore:
    return get_typestore(Stores.ROS2_JAZZY)
