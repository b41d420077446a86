"""Where the odometry's frame lies in the map's, by a localiser's word or an initial pose."""

import math
from collections import deque

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.plants.pose import PoseFrame
from stmpc_ros.robot.odometry import exceeds, motion

_JUMP = (0.15, 0.15)  # m and rad; a smaller correction is mostly the localiser's own noise
_HEEDED = 0.35  # the share of such a correction that is taken at once
_STANDING = (0.02, 0.05)
_LAST_WORD = 0.8  # m without a further correction, after which the last is taken in full
_HISTORY = 5.0  # s

_POSES = PoseFrame()


class MapFrame:
    """Until it is placed, the two frames are one."""

    def __init__(self) -> None:
        self._origin: Array | None = None  # the odometry's, in the map
        self._told: tuple[Array, Array] | None = None  # the last origin, and the pose at that time
        self._early: Array | None = None  # a pose in the map from before the first odometry
        self._poses: deque[tuple[float, Array]] = deque()

    @property
    def is_placed(self) -> bool:
        return self._origin is not None

    def to_map(self, pose: Array) -> Array:
        return pose if self._origin is None else _POSES.state(pose, self._origin)

    def to_odom(self, pose: Array) -> Array:
        return pose if self._origin is None else _POSES.error(pose, self._origin)

    def note(self, now: float, pose: Array) -> None:
        """Takes each pose of the odometry."""
        self._poses.append((now, pose))
        while self._poses[0][0] < now - _HISTORY:
            self._poses.popleft()
        if self._early is not None:
            self._origin, self._early = _origin_of(pose, self._early), None
        if self._told and math.dist(self._told[1][:2], pose[:2]) > _LAST_WORD:
            self._origin = self._told[0]

    def carry_over(self, before: Array, after: Array) -> None:
        """The odometry has renamed the robot's pose, but the robot is where it was."""
        if self._origin is not None:
            self._origin, self._told = _origin_of(after, self.to_map(before)), None
            self._poses.clear()

    def origin_for(self, time: float, pose: Array) -> Array | None:
        """The origin that puts the robot at `pose` in the map at that time.

        Before any odometry there is none, and the pose is kept for the first.
        """
        if not self._poses:
            self._early = pose
            return None
        return _origin_of(min(self._poses, key=lambda row: abs(row[0] - time))[1], pose)

    def place(self, origin: Array) -> None:
        self._origin, self._told = origin, None

    def correct(self, origin: Array, *, is_parking: bool) -> bool:
        """Whether it was a jump, which is taken at once.

        Small corrections are averaged under way, where each would cost a packet. They are ignored
        while parking, which would otherwise chase them for ever.
        """
        if not self._poses:
            self._origin = origin
            return False
        pose, told = self._poses[-1][1], self._told
        if told and np.array_equal(told[0], origin):
            return False  # TF repeats itself
        believed, wanted = self.to_map(pose), _POSES.state(pose, origin)
        is_jump = exceeds(motion(believed, wanted), _JUMP)
        if is_parking and not is_jump:
            self._told = None
            return False
        if not is_jump and told and exceeds(motion(told[1], pose), _STANDING):
            wanted = believed + _HEEDED * (_POSES.nearest(wanted, believed) - believed)
        self._origin, self._told = _origin_of(pose, wanted), (origin, pose)
        return is_jump


def _origin_of(in_odom: Array, in_map: Array) -> Array:
    return _POSES.state(_POSES.error(np.zeros(3), in_odom), in_map)
