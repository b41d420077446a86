"""Notices wheels that spin: the odometry moves on, and the room stays where it was."""

import cmath

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.robot.lidar.scan import FilteredScan

_WAY = 0.2  # m between the scans that are compared
_FARTHEST, _MOST_POINTS = 4.0, 200  # m, beyond which echoes lie too far apart; and for speed
_MATCH, _MATCH_SHARE = 0.03, 0.025  # m, and this share of the range
# Of the echoes that must agree, and for each that does not.
_FEWEST, _LEAST_SHARE, _ODDS = 10, 0.15, 6
_ONE_SIDED = 0.94  # the mean of the bearings as unit vectors; one thing may move with the robot


class SlipWatch:
    def __init__(self) -> None:
        self._earlier: tuple[FilteredScan, Array] | None = None
        self._was_suspect = False

    def pause(self) -> None:
        self._earlier, self._was_suspect = None, False

    def is_slipping(self, filtered: FilteredScan, pose: Array) -> bool:
        """Whether standing explains the scan, and the odometry's motion does not, twice in a row.

        Once is not enough: a row of shelves' legs can look the same one step further on.
        """
        earlier, start = self._earlier = self._earlier or (filtered, pose)
        shift = complex(*(pose - start)[:2])
        if abs(shift) < _WAY:
            return False
        self._earlier, was_suspect, self._was_suspect = (filtered, pose), self._was_suspect, False
        before, points = _points(earlier), _points(filtered)
        # A scan that repeats itself exactly is for `RepeatWatch` to judge.
        if min(len(before), len(points)) < _FEWEST or np.array_equal(before, points):
            return False
        points = points[:: len(points) // _MOST_POINTS + 1]
        moved = (shift + points * cmath.exp(1j * pose[2])) * cmath.exp(-1j * start[2])
        tolerance = _MATCH + _MATCH_SHARE * np.abs(points)
        stood, drove = (_distances(seen, before) < tolerance for seen in (points, moved))
        witnesses = points[stood & ~drove]
        needed = max(_FEWEST, _LEAST_SHARE * len(points), _ODDS * (drove & ~stood).sum())
        if len(witnesses) >= needed:
            self._was_suspect = abs(np.mean(witnesses / abs(witnesses))) < _ONE_SIDED
        return was_suspect and self._was_suspect


def _points(filtered: FilteredScan) -> np.ndarray:
    is_near = filtered.ranges < _FARTHEST
    return np.asarray(filtered.ranges[is_near] * np.exp(1j * filtered.angles[is_near]))


def _distances(points: np.ndarray, outline: np.ndarray) -> np.ndarray:
    """To the line through the outline's points: a coarse lidar's echoes of a wall lie far apart."""
    sides, offsets = np.diff(outline), points[:, None] - outline[:-1]
    shares = (offsets * sides.conj()).real / np.maximum(np.abs(sides) ** 2, 1e-12)
    return np.asarray(np.abs(offsets - sides * np.clip(shares, 0, 1)).min(axis=1))
