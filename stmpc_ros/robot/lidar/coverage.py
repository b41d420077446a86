"""Whether a scan shows the way ahead of the robot, and the way behind it."""

import math

import numpy as np
from numpy.typing import NDArray

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.poses import wrap_angle
from stmpc_ros.robot.lidar.posts import WIDEST_POST

_LANE = math.radians(25)  # each way from the direction of travel; it covers a robot's width near it
_UP_CLOSE, _FADING = 0.2, 0.93  # m, and a share of the greatest range
FEWEST_RAYS = 3  # fewer may be speckle


def field_of_view(angles: Array, step: float) -> tuple[float, float]:
    """Its middle and half its width. The last scan of a turn may miss a few rays."""
    half = step * len(angles) / 2
    return float(angles[0] + angles[-1]) / 2, math.pi if half > math.pi - _LANE / 2 else half


def spanned(middle: float, half: float) -> set[int]:
    """The directions whose whole lane lies in that field of view."""
    return {
        direction
        for direction, bearing in ((1, 0.0), (-1, math.pi))
        if half == math.pi or abs(wrap_angle(bearing - middle)) + _LANE <= half
    }


def blanked(
    angles: Array, ranges: Array, step: float, farthest: float, is_past: NDArray[np.bool_]
) -> set[int]:
    """The directions that lack usable rays. `ranges` are as read, some `is_past` the `farthest`."""
    is_fading, found = (ranges > _FADING * farthest) & (ranges < farthest), set()
    # A filter blanks a sector with NaN or a range past the greatest, which both look like open
    # space. Turning round costs little, so the rear must show itself.
    if _has_gap(angles[~is_past] - math.pi, step, is_fading[~is_past]):
        found.add(-1)
    # A lidar that writes +inf for open space means something else by a silent sector. Beside
    # very near echoes that is its blind zone, from which the robot must be free to turn away.
    names_open_space = np.isposinf(ranges).sum() >= FEWEST_RAYS
    is_up_close = (ranges[np.cos(angles) > 0] < _UP_CLOSE).sum() >= FEWEST_RAYS
    if names_open_space and not is_up_close and _has_gap(angles, step, is_fading):
        found.add(1)
    return found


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
    is_wide = np.diff(rays) > WIDEST_POST + 1.5 * step
    return bool((is_in_lane & is_wide & ~(is_fading[:-1] & is_fading[1:])).any())
