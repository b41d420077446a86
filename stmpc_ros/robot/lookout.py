"""Tests the path of a robot's samples against what its lidar sees, and sketches that."""

import math
from typing import NamedTuple

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.navigation.arcs import roll
from stmpc_ros.navigation.sketch import draw
from stmpc_ros.robot.obstacles import ObstacleGuard

# A path is tested for each of these gaps, in m. The last two are below the clearance of a packet,
# so that a new one is never blocked by what was sketched.
_GAPS = 0.04, 0.018, 0.01
_CLOSING_IN = 0.006  # m: a robot that is too near already may move, if it comes no nearer
_TOUCHING = 0.003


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
    distances = np.abs(moves[:, 0])
    poses, _ = roll(pose, moves[np.cumsum(distances) - distances < reach])
    places = poses[:, 0] + 1j * poses[:, 1]
    ways = np.append(0.0, np.cumsum(np.abs(np.diff(places))))
    places, ways = places[ways <= reach], ways[ways <= reach]
    gaps = np.abs(places[:, None] - echoes) - radius
    limits = np.minimum(_GAPS, max(gaps[0].min() - _CLOSING_IN, _TOUCHING))
    gaps = gaps.min(axis=1, where=gaps < gaps[0] - _CLOSING_IN, initial=math.inf)
    return FreeWay(*(float(ways[gaps < limit].min(initial=math.inf)) for limit in limits))


def sketched_ranges(guard: ObstacleGuard) -> tuple[int, ...]:
    """The last scan, from `guard.seen_from`, without speckle and with the hidden echoes."""
    if (sight := guard.sight) is None:
        return ()
    x, y, yaw = guard.seen_from
    believed = guard.echoes.points - complex(x, y)
    is_doubtful = ~sight.is_wide & (sight.ranges < guard.echoes.reach)
    return draw(
        np.append(sight.angles, np.angle(believed) - yaw),
        np.append(np.where(is_doubtful, np.nan, sight.ranges), np.abs(believed)),
    )
