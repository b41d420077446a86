"""Filters one lidar scan: which rays are echoes, open space, the robot's own body or nothing."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stmpc_ros.arrays import Array
from stmpc_ros.robot.lidar.coverage import FEWEST_RAYS, blanked, field_of_view, spanned
from stmpc_ros.robot.lidar.mount import Mount
from stmpc_ros.robot.lidar.posts import is_beside_post, is_post

_SPECKLE_SHARE = 0.05  # a dead lidar may still speckle
_NEAREST_POST = 0.135  # m: no TurtleBot's lidar is trusted within this
_ROUNDING = 1e-6  # ranges and their limits are single-precision
SAME_SURFACE = 0.04  # m between the ranges of neighbouring rays
_LONGEST_SWEEP = 0.5  # s; a scan that claims more has its times in another unit


@dataclass(frozen=True)
class Scan:
    first_angle: float
    angle_step: float
    ranges: Array
    least_range: float = 0.0
    most_range: float = math.inf
    ray_time: float = 0.0  # s from one ray to the next; negative if the last was sent first
    period: float = 0.0  # s from one scan to the next; 0 if unknown
    stamp: float | None = None


@dataclass(frozen=True)
class FilteredScan:
    """A scan's rays from the lidar, along the robot's axes, without those that say nothing."""

    angles: Array
    ranges: Array  # infinite where the way is open
    is_wide: NDArray[np.bool_]  # two more rays beside it hit the same surface
    covered: frozenset[int]  # the directions that it shows: 1 for ahead, -1 for behind
    angle_step: float
    least_range: float
    posts: Array  # the echoes of the robot's own body, as x + iy
    ages: Array  # s from each ray to the end of the sweep
    view: tuple[float, float]  # the middle of the sector that was scanned, and half its width

    def is_in_view(self, bearings: Array) -> NDArray[np.bool_]:
        middle, half = self.view
        return np.asarray(np.abs((bearings - middle + math.pi) % math.tau - math.pi) <= half)

    def is_shadowed(self, bearings: Array) -> NDArray[np.bool_]:
        """Whether each lies in a gap among the usable rays."""
        rays, wanted = np.sort(self.angles % math.tau), bearings % math.tau
        rays = np.concatenate([rays[-1:] - math.tau, rays, rays[:1] + math.tau])
        after = np.searchsorted(rays, wanted)
        return np.minimum(rays[after] - wanted, wanted - rays[after - 1]) > 1.5 * self.angle_step


@dataclass(frozen=True)
class DeskewedScan:
    """A sight as it would be if the robot had stood at `pose` for all of the sweep."""

    filtered: FilteredScan
    pose: Array  # in the estimator's local frame, at the end of the sweep
    offset: complex  # of the lidar on the robot
    bearings: Array  # from the lidar, along the robot's axes
    ranges: Array


def interpret(
    scan: Scan, mount: Mount, radius: float, known_posts: ArrayLike = ()
) -> FilteredScan | None:
    """None for a dead lidar. `radius` is the robot's."""
    count, step = len(scan.ranges), abs(scan.angle_step)
    if not (count and math.isfinite(scan.first_angle + scan.angle_step)):
        return None
    # REP 117: -inf is too near to measure. Zero, NaN and ranges below the least are no echo.
    nearest = scan.least_range if scan.least_range > 0 else 1e-3
    farthest = scan.most_range if scan.most_range > nearest else math.inf
    is_too_near = scan.ranges == -np.inf
    ranges = np.where(is_too_near, nearest, scan.ranges)
    ranges[ranges >= farthest * (1 - _ROUNDING)] = np.inf
    angles = mount.bearings(scan.first_angle + scan.angle_step * np.arange(count))
    rays = np.flatnonzero(ranges >= nearest * (1 - _ROUNDING))
    # A range beyond the robot's diameter is outside it in any direction, and may be infinite.
    points = mount.offset + np.minimum(ranges[rays], 3 * radius) * np.exp(1j * angles[rays])
    is_inner = is_too_near[rays] | (ranges[rays] < _NEAREST_POST) | (np.abs(points) < radius)
    own = rays[is_post(rays, is_inner, step)]
    posts = ranges[own] * np.exp(1j * angles[own])
    rays = rays[~is_beside_post(ranges[rays], angles[rays], np.append(posts, known_posts))]
    read, is_wide = scan.ranges[rays], _is_wide(rays, ranges[rays], count)
    is_past = np.isfinite(read) & (read > farthest * (1 + _ROUNDING))  # or a driver's error code
    shows_something = is_wide.any() or np.isinf(ranges[rays[~is_past]]).any()
    fewest = max(min(FEWEST_RAYS, count), 0 if shows_something else _SPECKLE_SHARE * count)
    if (~is_past).sum() < fewest:
        return None
    view = field_of_view(angles, step)
    covered = frozenset(spanned(*view) - blanked(angles[rays], read, step, farthest, is_past))
    ages = _ages(scan)[rays]
    return FilteredScan(
        angles[rays], ranges[rays], is_wide, covered, step, nearest, posts, ages, view
    )


def _ages(scan: Scan) -> Array:
    """Within one period: an LDS-02's driver spreads a turn's time over the rays that it kept."""
    count = len(scan.ranges)
    step = abs(scan.ray_time)
    if scan.period > 0:
        step = min(step, scan.period / count)
    ages = np.arange(count) * (step if step * count < _LONGEST_SWEEP else 0.0)
    return ages if scan.ray_time < 0 else ages[::-1]


def _is_wide(rays: NDArray[np.intp], ranges: Array, count: int) -> NDArray[np.bool_]:
    padded = np.full(count + 6, np.nan)
    padded[rays + 3] = np.where(np.isfinite(ranges), ranges, np.nan)
    if count >= 3:
        padded[:3], padded[-3:] = padded[-6:-3], padded[3:6]
    beside = padded[rays[:, None] + np.arange(7)]
    return np.asarray((np.abs(beside - beside[:, 3:4]) < SAME_SURFACE).sum(axis=1) >= 3)
