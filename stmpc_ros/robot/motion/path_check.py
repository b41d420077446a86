"""Looks along the path of a robot's samples, so that it can ask for a new plan in good time."""

import math
from typing import NamedTuple

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.arcs import roll
from stmpc_ros.robot.estimation.wall_field import WallField

# A path is tested for each of these gaps, in m. The last two are below the clearance of a packet,
# so that a new one is never blocked by what was sketched.
_GAPS = 0.04, 0.018, 0.01
_CLOSING_IN = 0.006  # m: a robot that is too near already may move, if it comes no nearer
_TOUCHING = 0.003  # m, a lidar's noise
_ON_THE_WALL = 0.05  # m of overlap with a mapped wall that no stray within its limit explains


class FreeWay(NamedTuple):
    """How far a path goes, in m, before it comes too near an echo for each purpose."""

    in_comfort: float = math.inf
    unreported: float = math.inf
    at_all: float = math.inf


def free_way(echoes: Array, pose: Array, moves: Array, radius: float, reach: float) -> FreeWay:
    """Infinite beyond `reach`, and beyond the end of the moves. `echoes` are x + iy."""
    ranges = np.abs(echoes - complex(pose[0], pose[1]))
    echoes = echoes[ranges < reach + radius + _GAPS[0]]
    if not (len(echoes) and len(moves)):
        return FreeWay()
    places, ways = _path(pose, moves, reach)
    gaps = np.abs(places[:, None] - echoes) - radius
    limits = np.minimum(_GAPS, max(gaps[0].min() - _CLOSING_IN, _TOUCHING))
    gaps = gaps.min(axis=1, where=gaps < gaps[0] - _CLOSING_IN, initial=math.inf)
    return FreeWay(*(float(ways[gaps < limit].min(initial=math.inf)) for limit in limits))


def enters_wall(walls: WallField, pose: Array, moves: Array, radius: float, reach: float) -> bool:
    """On the robot's own map, which may show a stair that the controller does not know of.

    A robot that overlaps a wall already may stand where a stool stood, and is free to drive off.
    """
    if not len(moves):
        return False
    gaps = walls.distances(_path(pose, moves, reach)[0]) - radius
    return bool(gaps[0] >= -_ON_THE_WALL / 2 and gaps.min() < -_ON_THE_WALL)


def _path(pose: Array, moves: Array, reach: float) -> tuple[Array, Array]:
    """Its places x + iy, and the way to each."""
    distances = np.abs(moves[:, 0])
    poses, _ = roll(pose, moves[np.cumsum(distances) - distances < reach])
    places = poses[:, 0] + 1j * poses[:, 1]
    ways = np.append(0.0, np.cumsum(np.abs(np.diff(places))))
    return places[ways <= reach], ways[ways <= reach]
