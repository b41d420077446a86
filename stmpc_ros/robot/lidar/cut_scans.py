"""Completes scans that a driver has cut to their first and last echo, as the LDS-02's does."""

import math
from dataclasses import replace

import numpy as np

from stmpc_ros.robot.lidar.scan import Scan

_PHASE = 2.5  # rays by which the ends of a fixed sector may vary with the motor's phase
_MOST_SILENT = 0.1  # share of the scans that may begin or end without an echo


class CutScans:
    """A cut scan lacks rays on both sides of angle zero, begins and ends with an echo, and has ends
    that move. A lidar that sees only a sector has fixed ends, with or without an echo.
    """

    def __init__(self) -> None:
        self._low, self._high = np.full(2, math.inf), np.full(2, -math.inf)  # of both ends so far
        self._scans = self._silent = 0

    @property
    def is_undecided(self) -> bool:
        """One scan cannot show whether its ends move."""
        return self._scans == 1 and bool((self._low == self._high).all())

    def completed(self, scan: Scan) -> Scan:
        """A whole turn, if the scan was cut, and else the scan itself."""
        step, count = scan.angle_step, len(scan.ranges)
        if not (count and step > 1e-4 and math.isfinite(scan.first_angle + step)):
            return scan
        ends = scan.first_angle + np.array([0, step * (count - 1)])
        self._low, self._high = np.minimum(self._low, ends), np.maximum(self._high, ends)
        before = math.floor(ends[0] / step + 1e-3)
        after = round(math.tau / step) - count - before
        if before < 0 or after < -1 or before + after <= 0:
            return scan
        has_echoes = all(0 < each < scan.most_range for each in scan.ranges[[0, -1]].tolist())
        self._scans, self._silent = self._scans + 1, self._silent + (not has_echoes)
        moved = (self._high - self._low).max() / step
        is_usual = self._silent <= _MOST_SILENT * self._scans
        if not (has_echoes and (moved > _PHASE or (moved > 0 and is_usual))):
            return scan
        no_echo = math.inf if np.isposinf(scan.ranges).any() else math.nan
        ranges = np.pad(scan.ranges, (before, max(after, 0)), constant_values=no_echo)
        return replace(scan, first_angle=scan.first_angle - before * step, ranges=ranges)
