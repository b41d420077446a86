"""What one lidar scan says, whichever driver wrote it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stmpc_ros.arrays import Array
from stmpc_ros.robot.coverage import FEWEST_RAYS, blanked, spanned
from stmpc_ros.robot.posts import is_beside_post, is_post

_SPECKLE_SHARE = 0.05  # a dead lidar may still speckle
_NEAREST_POST = 0.135  # m: no TurtleBot's lidar is trusted within this
_ROUNDING = 1e-6  # ranges and their limits are single-precision
_SAME_SURFACE = 0.04  # m between the ranges of neighbouring rays


@dataclass(frozen=True)
class Scan:
    first_angle: float
    angle_step: float
    ranges: Array
    least_range: float = 0.0
    most_range: float = math.inf


@dataclass(frozen=True)
class Sight:
    """A scan in the robot's frame, without the rays that say nothing of the world."""

    angles: Array
    ranges: Array  # infinite where the way is open
    is_wide: NDArray[np.bool_]  # two more rays beside it hit the same surface
    covered: frozenset[int]  # the directions that it shows: 1 for ahead, -1 for behind
    angle_step: float
    least_range: float
    posts: Array  # the echoes of the robot's own body, as x + iy

    def is_shadowed(self, bearings: Array) -> NDArray[np.bool_]:
        """Whether each lies in a gap among the usable rays."""
        rays, wanted = np.sort(self.angles % math.tau), bearings % math.tau
        rays = np.concatenate([rays[-1:] - math.tau, rays, rays[:1] + math.tau])
        after = np.searchsorted(rays, wanted)
        return np.minimum(rays[after] - wanted, wanted - rays[after - 1]) > 1.5 * self.angle_step


def interpret(scan: Scan, yaw: float, radius: float, known_posts: ArrayLike = ()) -> Sight | None:
    """None for a dead lidar. `yaw` is the lidar's on the robot, and `radius` the robot's."""
    count, step = len(scan.ranges), abs(scan.angle_step)
    if not (count and math.isfinite(scan.first_angle + scan.angle_step)):
        return None
    # REP 117: -inf is too near to measure. Zero, NaN and ranges below the least are no echo.
    nearest = scan.least_range if scan.least_range > 0 else 1e-3
    farthest = scan.most_range if scan.most_range > nearest else math.inf
    is_too_near = scan.ranges == -np.inf
    ranges = np.where(is_too_near, nearest, scan.ranges)
    ranges[ranges >= farthest * (1 - _ROUNDING)] = np.inf
    angles = yaw + scan.first_angle + scan.angle_step * np.arange(count)
    rays = np.flatnonzero(ranges >= nearest * (1 - _ROUNDING))
    is_inner = is_too_near[rays] | (ranges[rays] < max(radius, _NEAREST_POST))
    own = rays[is_post(rays, is_inner, step)]
    posts = ranges[own] * np.exp(1j * angles[own])
    rays = rays[~is_beside_post(ranges[rays], angles[rays], np.append(posts, known_posts))]
    read, is_wide = scan.ranges[rays], _is_wide(rays, ranges[rays], count)
    is_past = np.isfinite(read) & (read > farthest * (1 + _ROUNDING))  # or a driver's error code
    shows_something = is_wide.any() or np.isinf(ranges[rays[~is_past]]).any()
    fewest = max(min(FEWEST_RAYS, count), 0 if shows_something else _SPECKLE_SHARE * count)
    if (~is_past).sum() < fewest:
        return None
    covered = spanned(angles, step) - blanked(angles[rays], read, step, farthest, is_past)
    return Sight(angles[rays], ranges[rays], is_wide, frozenset(covered), step, nearest, posts)


def _is_wide(rays: NDArray[np.intp], ranges: Array, count: int) -> NDArray[np.bool_]:
    padded = np.full(count + 6, np.nan)
    padded[rays + 3] = np.where(np.isfinite(ranges), ranges, np.nan)
    if count >= 3:
        padded[:3], padded[-3:] = padded[-6:-3], padded[3:6]
    beside = padded[rays[:, None] + np.arange(7)]
    return np.asarray((np.abs(beside - beside[:, 3:4]) < _SAME_SURFACE).sum(axis=1) >= 3)
