"""Tells whether the lidar works, and places its echoes, allowing for motion in the sweep."""

import math
from collections import deque

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.geometry.poses import seen_from
from stmpc_ros.models.differential_drive import DifferentialDrive
from stmpc_ros.robot.estimation.estimator import MotionEstimator
from stmpc_ros.robot.estimation.stamps import StampClock
from stmpc_ros.robot.lidar.cut_scans import CutScans
from stmpc_ros.robot.lidar.echoes import EchoTracker
from stmpc_ros.robot.lidar.free_space import FreeSpace
from stmpc_ros.robot.lidar.mount import Mount
from stmpc_ros.robot.lidar.repeats import RepeatWatch
from stmpc_ros.robot.lidar.scan import DeskewedScan, FilteredScan, Scan, interpret
from stmpc_ros.robot.lidar.walkers import WalkerTracker

_FORESIGHT = 2.5  # s at top speed in which echoes are followed: a scan's time-out, and a new plan
_LEAST_FORESIGHT = 0.8  # m; a thin leg needs this long an approach to be told from speckle
_WALKERS_WAY = 2.5  # m beyond the reach of echoes, from where a brisk walker is there in 1.5 s
# Scans: one dead one may be a glitch; and a post's echoes drop out.
_DEAD_SCANS, _POST_MEMORY = 2, 10


class Lidar:
    """A direction is 1 for ahead and -1 for behind. Echoes are in the estimator's local frame."""

    def __init__(
        self, settings: Settings, robot: DifferentialDrive, estimator: MotionEstimator
    ) -> None:
        safety, navigation = settings.safety, settings.navigation
        self._timeout, self._radius, self._estimator = safety.scan_timeout, robot.radius, estimator
        # A robot that avoids with no map would have nothing else to go by.
        self._is_required = safety.require_scan or (navigation.avoids and navigation.map is None)
        foresight = _FORESIGHT * robot.max_speed + robot.braking_way(robot.max_speed)
        self._reach = robot.radius + safety.stop_distance + max(foresight, _LEAST_FORESIGHT)
        self._clock, self._cut_scans = StampClock(self._timeout), CutScans()
        self._repeats = RepeatWatch(self._timeout)
        self._arrived: float | None = None
        self._seen_at = -math.inf
        self._dead_scans = 0
        self._farthest = 0.0  # echo so far: the range that a scan states may be false
        self.remount(Mount.of(safety))

    @property
    def filtered(self) -> FilteredScan | None:
        return self.sweep.filtered if self.sweep else None

    def remount(self, mount: Mount) -> None:
        """Forgets all that was seen with the old mount."""
        self.mount, self.echoes = mount, EchoTracker(self._radius, self._reach)
        self._posts: deque[Array] = deque([np.zeros(0)], maxlen=_POST_MEMORY)
        self.sweep: DeskewedScan | None = None  # the last usable scan
        self.free_space: FreeSpace | None = None  # of that scan
        self.motion = WalkerTracker(self._reach + _WALKERS_WAY)

    def update(self, now: float, scan: Scan) -> DeskewedScan | None:
        """The scan with its echoes in place, unless it is dead or old."""
        self._arrived, end = now, self._clock.time_of(now, scan.stamp)
        scan = self._cut_scans.completed(scan)
        filtered = interpret(scan, self.mount, self._radius, np.concatenate(self._posts))
        self._dead_scans = 0 if filtered else self._dead_scans + 1
        if filtered is None:
            return None
        self._seen_at = now
        self._posts.append(filtered.posts)
        sweep = self._deskewed(now, end, filtered)
        if self._repeats.is_outdated(now, filtered, sweep.pose):
            return None
        self.sweep = sweep
        self.echoes.update(sweep)
        self._farthest = sweep.ranges.max(initial=self._farthest, where=np.isfinite(sweep.ranges))
        self.free_space = FreeSpace(sweep, self._farthest)
        self.motion.update(end, self.free_space)
        return sweep

    def trust_the_scan(self) -> None:
        """An operator's word that things are as the lidar shows them now."""
        self.echoes.forget_hidden()
        self._repeats.forget()

    def fault(self, now: float) -> str | None:
        """A robot without a lidar may drive; one whose lidar has died may not."""
        if self._arrived is None:
            return "no message on scan yet" if self._is_required else None
        if now - self._arrived > self._timeout:
            return "scan has gone silent"
        if self._dead_scans >= _DEAD_SCANS or now - self._seen_at > self._timeout:
            return "scan has no usable ray: the lidar is dead or covered, or nothing is in range"
        if self.sweep is None:
            return "no usable message on scan yet"
        if self._repeats.is_frozen:
            return (
                "scan repeats itself while the wheels turn: the lidar is frozen, or the robot is "
                "held by a low obstacle or off the ground"
            )
        if self.sees(1) or self._cut_scans.is_undecided:  # until then the gate allows no speed
            return None
        return "scan does not cover the way ahead; check safety.scan_yaw"

    def sees(self, direction: int) -> bool:
        return self.sweep is None or direction in self.sweep.filtered.covered

    def _deskewed(self, now: float, end: float, filtered: FilteredScan) -> DeskewedScan:
        """Puts each echo where it is, from the pose that the robot had when that ray was sent."""
        places, yaws = self._estimator.local_poses(now, np.append(end - filtered.ages, end))
        pose = np.array([places[-1].real, places[-1].imag, yaws[-1]])
        is_echo, offset = np.isfinite(filtered.ranges), self.mount.offset
        rays = np.where(is_echo, filtered.ranges, self._reach) * np.exp(1j * filtered.angles)
        points = places[:-1] + (offset + rays) * np.exp(1j * yaws[:-1])
        rays = seen_from(points, pose) - offset
        return DeskewedScan(
            filtered, pose, offset, np.angle(rays), np.where(is_echo, np.abs(rays), np.inf)
        )
