"""Slows a packet's moves to what the base can follow and the collision gate will let through.

The path stays the same. A move is a distance, a turn and a duration.
"""

import numpy as np
from numpy.typing import NDArray

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.arcs import roll
from stmpc_ros.geometry.margins import STOPPING_GAP, widening
from stmpc_ros.models.differential_drive import DifferentialDrive
from stmpc_ros.navigation.maps.obstacle_map import ObstacleMap

_PIECE = 0.1  # m that have one speed, at most
_LEVELS = np.array([1 / 3, 2 / 3, 1, *np.arange(1.5, 11, 0.5)])  # in speed steps
_REACTION, _DELAY = 0.3, 0.3  # s: the gate's own, and what it takes a base to obey
_SPARE = 0.01  # m, since a robot is never quite on its path
_SHARES = np.linspace(0.25, 1, 4)  # of a braking path, at which its gap is measured


def slowed(pose: Array, moves: Array, obstacles: ObstacleMap, robot: DifferentialDrive) -> Array:
    """They begin and end within one speed step of standing, and change by no more than that."""
    counts = (np.abs(moves[:, 0]) / _PIECE).astype(int) + 1
    owners = np.repeat(np.arange(len(moves)), counts)
    pieces = (moves / counts[:, None])[owners]
    ways, step = np.abs(pieces[:, 0]), robot.speed_step
    planned = ways / pieces[:, 2]
    curvatures = pieces[:, 1] / np.maximum(ways, 1e-9)
    levels = step * _LEVELS[step * _LEVELS < planned.max()]
    if not len(levels):
        return moves
    tried = np.minimum(np.append(levels, planned.max()), planned[:, None])
    poses, times = roll(pose, pieces)
    ends = poses[np.searchsorted(times, np.cumsum(pieces[:, 2]) - 1e-9)]
    is_safe = _can_brake(ends, np.sign(pieces[:, 0]), curvatures, tried, obstacles, robot)
    # Wheels that speed up or slow down at their limit cannot also steer.
    is_safe &= (tried <= step) | (tried**2 * np.abs(curvatures[:, None]) <= robot.deceleration)
    is_safe[:, 0] = True
    speeds = np.where(np.logical_and.accumulate(is_safe, axis=1), tried, 0.0).max(axis=1)
    allowed = np.sqrt(_ramped(np.maximum(speeds, step) ** 2, ways, robot))
    speeds = np.where(tried <= np.minimum(speeds, allowed)[:, None] + 1e-9, tried, 0.0).max(axis=1)
    is_slowed = speeds < planned - 1e-9
    pieces[is_slowed, 2] = ways[is_slowed] / speeds[is_slowed]
    is_first = (np.diff(owners, prepend=-1) > 0) | (np.abs(np.diff(speeds, prepend=0.0)) > 1e-9)
    return np.asarray(np.add.reduceat(pieces, np.flatnonzero(is_first)))


def _can_brake(
    poses: Array,
    directions: Array,
    curvatures: Array,
    speeds: Array,
    obstacles: ObstacleMap,
    robot: DifferentialDrive,
) -> NDArray[np.bool_]:
    """For each pose and each of its speeds, whether the arc that it is on has room to stop."""
    ways = (_REACTION * speeds + speeds**2 / (2 * robot.deceleration))[..., None] * _SHARES
    turns = np.clip(curvatures[:, None, None] * ways, -np.pi, np.pi)
    chords = directions[:, None, None] * ways * np.sinc(turns / (2 * np.pi))
    places = (poses[:, :2] @ [1, 1j])[:, None, None] + chords * np.exp(
        1j * (poses[:, 2, None, None] + turns / 2)
    )
    gaps = obstacles.gaps(np.stack([places.real, places.imag], axis=-1))
    behind = _DELAY * speeds[..., None]
    doubt = widening(behind + ways, np.abs(turns) + np.abs(curvatures[:, None, None]) * behind)
    needed = np.minimum(STOPPING_GAP + _SPARE + doubt, obstacles.far - obstacles.radius - 1e-6)
    return np.asarray((gaps >= needed).all(axis=-1))


def _ramped(squares: Array, ways: Array, robot: DifferentialDrive) -> Array:
    """The squared speeds, lowered to ramps from and to one speed step at both ends."""
    squares = np.concatenate([[robot.speed_step**2], squares[1:-1], [robot.speed_step**2]])
    rises = 2 * robot.deceleration * (np.cumsum(ways) - ways / 2)
    if len(ways) < 2:
        return squares[:1]
    upward = np.minimum.accumulate(squares - rises) + rises
    downward = np.minimum.accumulate((squares + rises)[::-1])[::-1] - rises
    return np.asarray(np.minimum(upward, downward))
