"""Describes a robot to its controller, and tells whether that controller can plan for it."""

import struct
import zlib
from dataclasses import asdict, astuple, replace
from functools import lru_cache

import numpy as np

from stmpc_ros.config.schema import ROBOT_MODELS, Settings
from stmpc_ros.control.sets import Polytope
from stmpc_ros.errors import InputError
from stmpc_ros.models.differential_drive import DifferentialDrive
from stmpc_ros.navigation.maps.distance_field import DistanceField
from stmpc_ros.navigation.maps.grid import FREE, OCCUPIED, GridMap
from stmpc_ros.protocol.messages import BaseDescription, MapState

_ROUNDING = 1e-6  # the message has single precision
_LEAST_VIEW = 0.3  # m beyond a robot's edge to which the map's distances must be known
_KEYS = ("radius", "wheel_separation", "max_speed", "max_turn_rate", "reverses")


def describe(settings: Settings, grid: GridMap | None) -> BaseDescription:
    """`grid` is the robot's map, if it could be read."""
    robot, avoids = asdict(DifferentialDrive.of(settings)), settings.navigation.avoids
    state = MapState.UNREADABLE if settings.navigation.map else MapState.NONE
    robot |= {"speed_gain": settings.robot.speed_gain, "turn_gain": settings.robot.turn_gain}
    description = BaseDescription(**robot, avoids=avoids, map=state)
    if grid is None:
        return description
    occupied, free = checksums(grid)
    return replace(description, map=MapState.READ, occupied_checksum=occupied, free_checksum=free)


def is_like(told: BaseDescription, settings: Settings) -> bool:
    """Whether the controller's own robot has the same speeds and gains, whatever its size."""
    own = describe(settings, None)
    keys = "wheel_separation", "max_speed", "max_turn_rate", "max_wheel_speed", "reverses"
    return all(
        abs(getattr(told, key) - getattr(own, key)) <= _ROUNDING
        for key in (*keys, "speed_gain", "turn_gain")
    )


def described_robot(told: BaseDescription) -> DifferentialDrive:
    return DifferentialDrive(*astuple(told)[:7])


@lru_cache(maxsize=2)
def checksums(grid: GridMap) -> tuple[int, int]:
    """Of the occupied cells and of the free ones, whichever file or topic they came from."""
    tenths_of_mm = (round(1e4 * value) for value in (grid.resolution, *grid.origin))
    start = zlib.crc32(struct.pack("<5q", *grid.cells.shape, *tenths_of_mm))
    occupied, free = (np.packbits(grid.cells == kind).tobytes() for kind in (OCCUPIED, FREE))
    return zlib.crc32(occupied, start), zlib.crc32(free, start)


def difference(
    told: BaseDescription, settings: Settings, limits: Polytope, walls: DistanceField | None
) -> str | None:
    """Why a controller with these settings, input limits and map cannot plan for that robot.

    Along a route it plans for the robot's own numbers. Straight to a goal, it has only its own.
    """
    if not told.is_sound:
        return "the robot's description has a size or a limit that cannot be"
    own, robot = DifferentialDrive.of(settings), described_robot(told)
    is_too_large = walls is not None and robot.radius > walls.far - _LEAST_VIEW
    if is_too_large or not (told.avoids or _is_within(limits, robot.input_set())):
        pairs = {key: (getattr(robot, key), getattr(own, key)) for key in _KEYS}
        names = [
            f"robot.{key} is {_text(theirs)} on the robot and {_text(ours)} on the controller"
            for key, (theirs, ours) in pairs.items()
            if abs(theirs - ours) > _ROUNDING
        ]
        return f"{', '.join(names) or 'robot.wheel_speed_margin differs'}; give both the same model"
    return (map_difference(told, walls) or _cannot_avoid(settings)) if told.avoids else None


def map_difference(told: BaseDescription, walls: DistanceField | None) -> str | None:
    if told.map == MapState.NONE:
        return None
    remedy = "give both the same navigation.map"
    if walls is None:
        return f"the robot has a map, and the controller has none; {remedy}"
    occupied, free = checksums(walls.grid)
    # A map server may take a file's unknown cells for free ones.
    is_same = occupied == told.occupied_checksum and (walls.explores or free == told.free_checksum)
    if is_same or told.map != MapState.READ:
        return None
    return f"the robot's map is not the controller's map; {remedy}"


def _cannot_avoid(settings: Settings) -> str | None:
    try:
        check_settings(replace(settings, navigation=replace(settings.navigation, avoid=True)))
    except InputError as error:
        return f"the robot has navigation.avoid, but on the controller {error}"
    return None


def _is_within(inner: Polytope, outer: Polytope) -> bool:
    """Whether each corner of the first polygon lies in the second."""
    first, second = np.triu_indices(len(inner.offsets), 1)
    sides = np.stack([inner.normals[first], inner.normals[second]], axis=1)
    offsets = np.column_stack([inner.offsets[first], inner.offsets[second]])
    meet = np.abs(np.linalg.det(sides)) > 1e-12
    points = np.linalg.solve(sides[meet], offsets[meet, :, None])[..., 0]
    corners = points[(points @ inner.normals.T <= inner.offsets + 1e-9).all(axis=1)]
    return bool((corners @ outer.normals.T <= outer.offsets + _ROUNDING).all())


def _text(value: float | bool) -> str:
    return str(value).lower() if isinstance(value, bool) else f"{value:.4g}"


def check_settings(settings: Settings) -> None:
    if (settings.navigation.avoids or settings.waypoints) and not settings.is_robot:
        raise InputError(f"navigation and waypoints need plant.model {', '.join(ROBOT_MODELS)}")
    if len(settings.waypoints) % 3:
        raise InputError("waypoints needs three numbers for each pose: x, y and yaw")
    if not settings.navigation.avoids:
        return
    if np.isfinite([*(settings.state.lower or ()), *(settings.state.upper or ())]).any():
        raise InputError("navigation takes no state bounds: draw them on the map instead")
    if settings.terminal.mode != "plant":
        raise InputError("navigation needs terminal.mode plant: the robot parks by itself")
