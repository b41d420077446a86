"""Tests the path of a robot's samples against what its lidar sees, and sketches that."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.navigation.arcs import roll
from stmpc_ros.navigation.sketch import draw
from stmpc_ros.robot.obstacles import ObstacleGuard

# Both are below the clearance of a packet, so that a new one is never blocked by what was sketched.
REPORT_GAP, STOP_GAP = 0.018, 0.01  # m
_CLOSING_IN = 0.006  # m: a robot that is too near already may move, if it comes no nearer
_TOUCHING = 0.003


def free_way(echoes: Array, pose: Array, moves: Array, radius: float, reach: float) -> Array:
    """How far the moves go before the robot is within `REPORT_GAP` of an echo, and `STOP_GAP`.

    Infinite where that is beyond `reach`, or beyond their end. `echoes` are x + iy.
    """
    ranges = np.abs(echoes - complex(pose[0], pose[1]))
    echoes = echoes[ranges < reach + radius + REPORT_GAP]
    if not (len(echoes) and len(moves)):
        return np.full(2, math.inf)
    distances = np.abs(moves[:, 0])
    poses, _ = roll(pose, moves[np.cumsum(distances) - distances < reach])
    places = poses[:, 0] + 1j * poses[:, 1]
    ways = np.append(0.0, np.cumsum(np.abs(np.diff(places))))
    gaps = np.abs(places[ways <= reach, None] - echoes) - radius
    is_closing = gaps < gaps[0] - _CLOSING_IN
    limits = np.minimum((REPORT_GAP, STOP_GAP), max(gaps[0].min() - _CLOSING_IN, _TOUCHING))
    gaps = gaps.min(axis=1, where=is_closing, initial=math.inf)
    return np.array([ways[: len(gaps)][gaps < gap].min(initial=math.inf) for gap in limits])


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
