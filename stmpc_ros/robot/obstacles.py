"""Whether the lidar shows a free way ahead of the robot, and behind it."""

import math
from dataclasses import dataclass

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import SafetySettings

_SIDE_CLEARANCE = 0.02
_CLEAR_FOR = 0.5  # s: one scan that misses the obstacle does not restart the robot


@dataclass(frozen=True)
class Scan:
    first_angle: float
    angle_step: float
    ranges: Array
    least_range: float = 0.0


class ObstacleGuard:
    def __init__(self, safety: SafetySettings, radius: float) -> None:
        self._safety, self._radius = safety, radius
        self._arrived: float | None = None
        self._last_seen = {1: -math.inf, -1: -math.inf}  # ahead, behind

    def update(self, now: float, scan: Scan) -> None:
        if not (len(scan.ranges) and math.isfinite(scan.first_angle + scan.angle_step)):
            return
        self._arrived = now
        reach = self._radius + self._safety.stop_distance
        # REP 117: -inf is too near to measure. Zero, NaN and ranges below the least are no echo.
        nearest = scan.least_range if scan.least_range > 0 else 1e-3
        ranges = np.where(np.isneginf(scan.ranges), nearest, scan.ranges)
        rays = np.flatnonzero((ranges >= nearest * (1 - 1e-6)) & (ranges < 2 * reach))
        if not len(rays):
            return
        angles = self._safety.scan_yaw + scan.first_angle + scan.angle_step * rays
        along, across = ranges[rays] * np.cos(angles), ranges[rays] * np.sin(angles)
        in_lane = np.abs(across) < self._radius + _SIDE_CLEARANCE
        for direction in self._last_seen:
            if (in_lane & (direction * along > 0) & (direction * along < reach)).any():
                self._last_seen[direction] = now

    def is_blocked(self, now: float, direction: int) -> bool:
        """`direction` is 1 for ahead and -1 for behind."""
        seen = self._last_seen[direction]
        return seen == self._arrived or now - seen < _CLEAR_FOR

    def fault(self, now: float) -> str | None:
        """A robot without a lidar may drive; one whose lidar has died may not."""
        if self._arrived is None:
            return "no message on scan yet" if self._safety.require_scan else None
        return "scan has gone silent" if now - self._arrived > self._safety.scan_timeout else None
