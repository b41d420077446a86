"""What one lidar scan says, whichever driver wrote it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stmpc_ros.arrays import Array

_FEWEST_RAYS = 3  # a dead lidar may still speckle
_NEAREST_POST = 0.135  # m: no TurtleBot's lidar is trusted within this
_WIDEST_POST = math.radians(30)
_SAME_SURFACE = 0.04  # m between the ranges of neighbouring rays
_LANE, _REAR = math.radians(25), math.radians(60)  # each way from the direction of travel


@dataclass(frozen=True)
class Scan:
    first_angle: float
    angle_step: float
    ranges: Array
    least_range: float = 0.0


@dataclass(frozen=True)
class Sight:
    """A scan in the robot's frame, without the rays that say nothing of the world."""

    angles: Array
    ranges: Array  # infinite where the way is open
    is_wide: NDArray[np.bool_]  # two more rays beside it hit the same surface
    covered: frozenset[int]  # the directions that it shows: 1 for ahead, -1 for behind
    angle_step: float
    least_range: float

    def is_shadowed(self, bearings: Array) -> NDArray[np.bool_]:
        """Whether each lies in a gap among the usable rays."""
        rays, wanted = np.sort(self.angles % math.tau), bearings % math.tau
        rays = np.concatenate([rays[-1:] - math.tau, rays, rays[:1] + math.tau])
        after = np.searchsorted(rays, wanted)
        return np.minimum(rays[after] - wanted, wanted - rays[after - 1]) > 1.5 * self.angle_step


def interpret(scan: Scan, yaw: float, radius: float) -> Sight | None:
    """None for a dead lidar. `yaw` is the lidar's on the robot, and `radius` the robot's."""
    count = len(scan.ranges)
    if not (count and math.isfinite(scan.first_angle + scan.angle_step)):
        return None
    # REP 117: -inf is too near to measure. Zero, NaN and ranges below the least are no echo.
    nearest = scan.least_range if scan.least_range > 0 else 1e-3
    is_too_near = scan.ranges == -np.inf
    ranges = np.where(is_too_near, nearest, scan.ranges)
    rays = np.flatnonzero(ranges >= nearest * (1 - 1e-6))
    is_inner = is_too_near[rays] | (ranges[rays] < max(radius, _NEAREST_POST))
    rays = rays[~_is_own_body(rays, is_inner, scan)]
    if len(rays) < min(_FEWEST_RAYS, count):
        return None
    first = yaw + scan.first_angle
    angles = first + scan.angle_step * rays
    # One unbroken arc of rays, of which the last scan of a turn may miss a few.
    middle, half = first + scan.angle_step * (count - 1) / 2, abs(scan.angle_step) * count / 2
    covered = {
        direction
        for direction, bearing in ((1, 0.0), (-1, math.pi))
        if half > math.pi - _LANE / 2
        or abs(math.remainder(bearing - middle, math.tau)) + _LANE <= half
    }
    # A filter blanks a sector with NaN, which looks like open space. Turning round costs little.
    if not (np.cos(angles) < -math.cos(_REAR)).any():
        covered.discard(-1)
    is_wide = _is_wide(rays, ranges[rays], count)
    return Sight(angles, ranges[rays], is_wide, frozenset(covered), abs(scan.angle_step), nearest)


def _is_own_body(rays: NDArray[np.intp], is_inner: NDArray[np.bool_], scan: Scan) -> NDArray:
    """A narrow echo from inside the robot's outline is one of its posts. A wide one touches it."""
    is_own = is_inner.copy()
    if not is_inner.any():
        return is_own
    step, inner = abs(scan.angle_step), np.flatnonzero(is_inner)
    is_apart = (np.diff(inner) > 1) | (np.diff(rays[inner]) * step > _WIDEST_POST / 2)
    runs = np.split(inner, np.flatnonzero(is_apart) + 1)
    widths = [(rays[run[-1]] - rays[run[0]] + 1) * step for run in runs]
    seam = math.tau - (rays[-1] - rays[0]) * step
    if len(runs) > 1 and is_inner[0] and is_inner[-1] and seam <= _WIDEST_POST / 2:
        widths[0] = widths[-1] = widths[0] + widths[-1]
    for run, width in zip(runs, widths, strict=True):
        is_own[run] = width <= _WIDEST_POST
    return is_own


def _is_wide(rays: NDArray[np.intp], ranges: Array, count: int) -> NDArray[np.bool_]:
    padded = np.full(count + 6, np.nan)
    padded[rays + 3] = np.where(np.isfinite(ranges), ranges, np.nan)
    if count >= 3:
        padded[:3], padded[-3:] = padded[-6:-3], padded[3:6]
    beside = padded[rays[:, None] + np.arange(7)]
    return np.asarray((np.abs(beside - beside[:, 3:4]) < _SAME_SURFACE).sum(axis=1) >= 3)
