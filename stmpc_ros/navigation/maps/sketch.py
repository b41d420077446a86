"""Compresses a lidar scan into the 720 bytes of a Sketch message, and reads it again."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.protocol.messages import Sketch

SECTORS = 360  # one for each ray of a TurtleBot3's lidar
UNKNOWN, OPEN = 0, 65535  # codes; any other is a range in mm
OPEN_RANGE = 3.0  # m that a ray without an echo vouches for, at most,
_SURE_SHARE = 0.95  # and this share of the lidar's range
_SAME_THING = 0.15  # m behind an echo: an older one there is the same thing, seen with an error
_FARTHEST = 3.5  # m; beyond it the echoes of a wall lie so far apart that a robot would fit
_WIDEST_DROPOUT = 11  # sectors; a longer silence is open space


def draw(bearings: Array, ranges: Array) -> tuple[int, ...]:
    """`ranges` are infinite where the way is open, and NaN where a ray is not to be believed."""
    sectors = np.round(bearings * SECTORS / math.tau).astype(int) % SECTORS
    nearest = np.full(SECTORS, np.nan)
    np.fmin.at(nearest, sectors, ranges)
    codes = np.where(nearest > _FARTHEST, OPEN, np.maximum(np.round(nearest * 1000), 1))
    return tuple(np.nan_to_num(codes, nan=UNKNOWN).astype(int).tolist())


def is_sound(sketch: Sketch) -> bool:
    shares = sketch.speed_share, sketch.turn_share
    return (
        len(sketch.pose) == 3
        and all(abs(value) < 1e8 for value in sketch.pose)
        and all(0.1 <= share <= 10 for share in shares)
        and len(sketch.ranges) <= 10 * SECTORS
    )


def echoes(sketch: Sketch) -> Array:
    """As rows of x and y in the map's frame."""
    codes, (x, y, yaw) = np.array(sketch.ranges), sketch.pose
    hits = np.flatnonzero((codes != UNKNOWN) & (codes != OPEN))
    angles, ranges = yaw + hits * math.tau / len(codes), codes[hits] / 1000
    return np.column_stack([x + ranges * np.cos(angles), y + ranges * np.sin(angles)])


def farthest_echo(sketch: Sketch) -> float:
    return max((code for code in sketch.ranges if code != OPEN), default=0) / 1000


def sight_towards(sketch: Sketch, points: Array, lidar_range: float) -> Array:
    """Up to what range the sketch replaces older echoes, in the direction of each point."""
    codes, (x, y, yaw) = np.array(sketch.ranges), sketch.pose
    open_range = min(_SURE_SHARE * lidar_range, OPEN_RANGE)
    ranges = np.where(codes == OPEN, open_range, codes / 1000 + _SAME_THING)
    ranges[codes == UNKNOWN] = np.nan
    # A few silent sectors are dropouts, for which their neighbours speak. Many are open space, as
    # a TurtleBot3's lidar tells it.
    for _ in range(_WIDEST_DROPOUT // 2):
        ranges = np.where(np.isnan(ranges), _least_beside(ranges), ranges)
    # A ray that grazes a wall says nothing of the wall.
    ranges = np.nan_to_num(np.fmin(ranges, _least_beside(ranges)), nan=open_range)
    bearings = np.arctan2(points[:, 1] - y, points[:, 0] - x) - yaw
    sectors = np.round(bearings * len(codes) / math.tau).astype(int) % len(codes)
    return np.asarray(ranges[sectors])


def _least_beside(ranges: Array) -> Array:
    return np.asarray(np.fmin(np.roll(ranges, 1), np.roll(ranges, -1)))
