"""Notices a lidar that repeats an old scan, which shows a free way wherever the robot goes."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.poses import exceeds, motion
from stmpc_ros.robot.lidar.scan import FilteredScan

# Each pair is a distance in m and a turn in rad, since the scan first came.
_MOVED = (0.01, 0.03)  # within this, a simulator without noise repeats itself too
_TOO_FAR = (0.2, 1.5)  # a fast robot gets this far sooner than the time-out
# A scan with fewer ranges, to this many m, looks the same anywhere.
_FEWEST_VALUES, _GRAIN = 5, 0.01


class RepeatWatch:
    def __init__(self, timeout: float) -> None:
        """An outdated scan tells no more than none, so it gets the `timeout` of a silent lidar."""
        self._timeout, self._current_at = timeout, -math.inf
        self.forget()

    def forget(self) -> None:
        self._first: tuple[FilteredScan, Array] | None = None
        self.is_frozen = False

    def is_outdated(self, now: float, filtered: FilteredScan, pose: Array) -> bool:
        """Whether this very scan came before, from another pose."""
        first = self._first
        if first is None or not np.array_equal(first[0].ranges, filtered.ranges):
            self._first, self.is_frozen = (filtered, pose), False
        elif exceeds(moved := motion(first[1], pose), _MOVED) and _shows_motion(filtered):
            self.is_frozen |= exceeds(moved, _TOO_FAR) or now - self._current_at >= self._timeout
            return True
        self._current_at = now
        return False


def _shows_motion(filtered: FilteredScan) -> bool:
    """Open space looks the same everywhere, and so does a corridor to a robot that follows it."""
    is_echo = np.isfinite(filtered.ranges)
    ranges = filtered.ranges[is_echo]
    sideways = np.round(ranges * np.sin(filtered.angles[is_echo]) / _GRAIN)
    return min(len(np.unique(ranges)), len(np.unique(sideways))) >= _FEWEST_VALUES
