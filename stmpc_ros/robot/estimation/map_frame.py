"""Where the odometry's frame lies in the map's, by a localiser's word or an initial pose."""

import math
from collections import deque

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.poses import compose, exceeds, motion, origin_of, relative
from stmpc_ros.protocol.reasons import Failure
from stmpc_ros.robot.estimation.wall_field import WallField
from stmpc_ros.robot.lidar.scan import DeskewedScan

JUMP = (0.15, 0.15)  # m and rad; a smaller correction is mostly the localiser's own noise

_ZERO = np.zeros(3)
_HEEDED = 0.35  # the share of such a correction that is taken at once
# In m and rad; without more motion a new pose is no new noise, and counts in full.
_STANDING = (0.02, 0.05)
_LAST_WORD = 0.8  # m without a further correction, after which the last is taken in full
_HISTORY = 5.0  # s of odometry, for a localiser's pose that comes this late


class MapFrame:
    """Until it is placed, the two frames are one."""

    def __init__(self, *, needs_place: bool = False) -> None:
        self.walls: WallField | None = None  # of the robot's own map, if it matches scans to one
        self._needs_place = needs_place
        self._origin: Array | None = None  # the odometry's, in the map
        self._rival: Array | None = None  # after a jump: the origin if the robot has jumped too
        self._start: Array | None = None  # the origin before the odometry had drifted
        self._told: tuple[Array, Array] | None = None  # the last origin, and the pose at that time
        self._last_correction: Array = np.zeros(0)
        self._early: Array | None = None  # a pose in the map from before the first odometry
        self._poses: deque[tuple[float, Array]] = deque()

    @property
    def is_placed(self) -> bool:
        return self._origin is not None and self._rival is None

    def fault(self) -> str | None:
        """Why the robot cannot tell where it is."""
        if self._rival is not None:
            return Failure.NO_POSE.because(
                "the robot is lost, as its odometry jumped; send initialpose"
            )
        if self._needs_place and self._origin is None:
            return Failure.NO_POSE.because("start a localiser, or send initialpose")
        return None

    def to_map(self, pose: Array) -> Array:
        return pose if self._origin is None else compose(self._origin, pose)

    def to_odom(self, pose: Array) -> Array:
        return pose if self._origin is None else relative(pose, self._origin)

    def note(self, time: float, pose: Array) -> None:
        """Takes each pose of the odometry."""
        self._poses.append((time, pose))
        if self._rival is None and (self._start is None or not exceeds(motion(_ZERO, pose), JUMP)):
            self._start = self._origin
        while self._poses[0][0] < time - _HISTORY:
            self._poses.popleft()
        if (early := self._early) is not None:
            self._early = None
            self.place(origin_of(pose, early))
        if self._told and math.dist(self._told[1][:2], pose[:2]) > _LAST_WORD:
            self._origin = self._told[0]

    def on_scan(self, now: float, sweep: DeskewedScan, pose: Array, *, is_parked: bool) -> bool:
        """Whether the scan, taken at this pose of the odometry, has moved the robot by a jump."""
        return False

    def carry_over(self, before: Array, after: Array) -> None:
        """The odometry has jumped. The robot is most likely where it was.

        But a simulator's reset moves both, so on a map something else must tell which it was.
        """
        if (old := self._origin) is None:
            return
        if self._start is not None and not exceeds(motion(_ZERO, after), JUMP):
            old = self._start
        self._origin, self._told = origin_of(after, self.to_map(before)), None
        self._poses.clear()
        has_localiser = len(self._last_correction) > 0
        if self._needs_place and not has_localiser and exceeds(motion(before, after), JUMP):
            self._rival = old if self._rival is None else self._rival

    def origin_for(self, time: float, pose: Array) -> Array | None:
        """The origin that puts the robot at `pose` in the map at that time.

        Before any odometry there is none, and the pose is kept for the first.
        """
        if not self._poses:
            self._early = pose
            return None
        return origin_of(min(self._poses, key=lambda row: abs(row[0] - time))[1], pose)

    def place(self, origin: Array) -> None:
        self._origin, self._told, self._rival = origin, None, None

    def correct(self, origin: Array, *, is_parking: bool) -> bool:
        """Whether it was a jump, which is taken at once.

        Small corrections are averaged under way, where each would cost a packet. They are ignored
        while parking, which would otherwise chase them for ever.
        """
        self._last_correction, self._rival = origin, None
        if not self._poses:
            self._origin = origin
            return False
        pose, told = self._poses[-1][1], self._told
        if told and np.array_equal(told[0], origin):
            return False  # TF repeats itself
        believed, wanted = self.to_map(pose), compose(origin, pose)
        is_jump = exceeds(motion(believed, wanted), JUMP)
        if is_parking and not is_jump:
            self._told = None
            return False
        if not is_jump and told and exceeds(motion(told[1], pose), _STANDING):
            wanted = compose(believed, _HEEDED * relative(wanted, believed))
        self._origin, self._told = origin_of(pose, wanted), (origin, pose)
        return is_jump
