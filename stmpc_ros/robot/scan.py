"""What one lidar scan says, whichever driver wrote it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stmpc_ros.arrays import Array

_FEWEST_RAYS, _SPECKLE_SHARE = 3, 0.05  # a dead lidar may still speckle
_NEAREST_POST = 0.135  # m: no TurtleBot's lidar is trusted within this
_WIDEST_POST = math.radians(30)
_POST_NOISE = 0.035  # m by which the echoes of one post scatter
_UP_CLOSE, _FADING = 0.2, 0.93  # m, and a share of the greatest range
_ROUNDING = 1e-6  # ranges and their limits are single-precision
_SAME_SURFACE = 0.04  # m between the ranges of neighbouring rays
_LANE = math.radians(25)  # each way from the direction of travel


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
    count = len(scan.ranges)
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
    own = rays[_is_own_body(rays, is_inner, scan)]
    posts = ranges[own] * np.exp(1j * angles[own])
    rays = rays[~_is_beside(ranges[rays], angles[rays], np.append(posts, known_posts))]
    is_wide = _is_wide(rays, ranges[rays], count)
    shows_something = is_wide.any() or np.isinf(ranges[rays]).any()
    if len(rays) < max(min(_FEWEST_RAYS, count), 0 if shows_something else _SPECKLE_SHARE * count):
        return None
    covered = _covered(scan, angles, rays, farthest)
    step = abs(scan.angle_step)
    return Sight(angles[rays], ranges[rays], is_wide, covered, step, nearest, posts)


def _covered(scan: Scan, angles: Array, rays: NDArray[np.intp], farthest: float) -> frozenset[int]:
    # One unbroken arc of rays, of which the last scan of a turn may miss a few.
    middle, half = (angles[0] + angles[-1]) / 2, abs(scan.angle_step) * len(angles) / 2
    covered = {
        direction
        for direction, bearing in ((1, 0.0), (-1, math.pi))
        if half > math.pi - _LANE / 2
        or abs(math.remainder(bearing - middle, math.tau)) + _LANE <= half
    }
    # A filter blanks a sector with NaN or a range past the greatest, which both look like open
    # space. Turning round costs little, so the rear must show itself.
    read, step = scan.ranges[rays], abs(scan.angle_step)
    is_past = np.isfinite(read) & (read > farthest * (1 + _ROUNDING))
    is_fading = (read > _FADING * farthest) & (read < farthest)
    if _has_gap(angles[rays[~is_past]] - math.pi, step, is_fading[~is_past]):
        covered.discard(-1)
    # A lidar that writes +inf for open space means something else by a silent sector. Beside
    # very near echoes that is its blind zone, from which the robot must be free to turn away.
    names_open_space = np.isposinf(read).sum() >= _FEWEST_RAYS
    is_up_close = (read[np.cos(angles[rays]) > 0] < _UP_CLOSE).sum() >= _FEWEST_RAYS
    if names_open_space and not is_up_close and _has_gap(angles[rays], step, is_fading):
        covered.discard(1)
    return frozenset(covered)


def _has_gap(bearings: Array, step: float, is_fading: NDArray[np.bool_]) -> bool:
    """Whether one wider than a post reaches into the lane along bearing 0.

    Between two echoes at the end of the lidar's range, the wall is only too far away.
    """
    if not len(bearings):
        return True
    wrapped = (bearings + math.pi) % math.tau - math.pi
    order = np.argsort(wrapped)[np.arange(-1, len(wrapped) + 1) % len(wrapped)]
    rays, is_fading = wrapped[order], is_fading[order]
    rays[[0, -1]] += -math.tau, math.tau
    is_in_lane = (rays[:-1] + step < _LANE) & (rays[1:] - step > -_LANE)
    is_wide = np.diff(rays) > _WIDEST_POST + 1.5 * step
    return bool((is_in_lane & is_wide & ~(is_fading[:-1] & is_fading[1:])).any())


def _is_beside(ranges: Array, angles: Array, posts: Array) -> NDArray[np.bool_]:
    """Noise puts some echoes of a post outside the robot's outline."""
    is_beside = ranges < np.abs(posts).max(initial=-math.inf) + _POST_NOISE
    if is_beside.any():
        points = ranges[is_beside] * np.exp(1j * angles[is_beside])
        is_beside[is_beside] = np.abs(points[:, None] - posts).min(axis=1) < _POST_NOISE
    return np.asarray(is_beside)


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
