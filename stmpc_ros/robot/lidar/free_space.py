"""The floor that one scan has shown to be free, against which another scan's echoes are tested."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter1d

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.poses import placed
from stmpc_ros.robot.lidar.scan import SAME_SURFACE, DeskewedScan

_SECTORS = 360  # which bounds the work, whatever the number of rays
_SECTOR = math.tau / _SECTORS
_WIDEST_DROPOUT = 11  # sectors; a longer silence is open space, as a TurtleBot3's lidar tells it
_SKEW = 0.5  # of the turn between two scans, by which their bearings may disagree


class FreeSpace:
    """Places are x + iy in the estimator's local frame."""

    def __init__(self, sweep: DeskewedScan, farthest: float) -> None:
        """A ray without an echo vouches for `farthest` metres."""
        filtered, self._yaw = sweep.filtered, float(sweep.pose[2])
        self.origin = complex(placed(np.array(sweep.offset), sweep.pose))
        sectors, nearest = _sectors(sweep.bearings), np.full(_SECTORS, np.inf)
        np.minimum.at(nearest, sectors, sweep.ranges)
        is_first = np.isfinite(sweep.ranges) & (sweep.ranges == nearest[sectors])
        rays = sweep.ranges[is_first] * np.exp(1j * (sweep.bearings[is_first] + self._yaw))
        self.echoes: Array = self.origin + rays

        is_silent = np.ones(_SECTORS, dtype=bool)
        is_silent[sectors] = False
        beside = minimum_filter1d(nearest, _WIDEST_DROPOUT, mode="wrap")
        nearest = np.where(is_silent, beside, nearest)
        is_hidden = ~filtered.is_in_view(_SECTOR * np.arange(_SECTORS))
        is_hidden[_sectors(np.angle(filtered.posts)[:, None] + _SECTOR * np.arange(-1, 2))] = True
        nearest[is_silent & is_hidden] = 0.0
        self._ranges = np.where(np.isinf(nearest), farthest, nearest)

    def holds(self, other: "FreeSpace") -> NDArray[np.bool_]:
        """Whether this scan saw through the place of each of the other's echoes."""
        turn = abs(math.remainder(other._yaw - self._yaw, math.tau))
        # A ray that grazes a thing says nothing of it, so the rays beside it must pass too.
        width = 2 * (1 + round(_SKEW * turn / _SECTOR)) + 1
        ranges, rays = (
            minimum_filter1d(self._ranges, width, mode="wrap"),
            other.echoes - self.origin,
        )
        free = ranges[_sectors(np.angle(rays) - self._yaw)]
        return np.asarray(np.abs(rays) < free - SAME_SURFACE)


def _sectors(bearings: Array) -> NDArray[np.intp]:
    return np.asarray(np.round(bearings / _SECTOR).astype(int) % _SECTORS)
