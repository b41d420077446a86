"""An emulated localiser, which behaves towards its users as AMCL does."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import BaseSettings
from stmpc_ros.geometry.poses import wrap_angle
from stmpc_ros.models import shapes

_WAYS = (0.25, 0.5)  # m between two poses
_TURN = 0.2  # rad between two poses: AMCL's update_min_a
_YAW_ERROR = 0.4  # rad for each m of position error
_KEPT = 0.5  # share of the last error that is still in the next


class EmulatedLocaliser:
    """Estimates the pose in the map's frame, now and then.

    Call `update` with the true pose at each scan. It returns an estimate at the first call, then
    after each 0.25 to 0.5 m or 0.2 rad of motion, and otherwise None: a standing robot gets none.
    An estimate is for the instant of the call, so pair it with the odometry of that instant.

    The position is off by `base.localiser_error` (root mean square), and each correction is
    about as large. From `base.localiser_jump_time` on, every estimate is also off by
    `base.localiser_jump`, and the first of them comes at once. With `base.localiser` false there
    is never an estimate.
    """

    def __init__(self, settings: BaseSettings, now: float, rng: np.random.Generator) -> None:
        self._is_on, self._rng = settings.localiser, rng
        self.deviations = settings.localiser_error * np.array([0.5**0.5, 0.5**0.5, _YAW_ERROR])
        self._error = self.deviations * rng.standard_normal(3)
        self._jump = shapes.vector("base.localiser_jump", settings.localiser_jump, 3)
        self._jump_at = now + settings.localiser_jump_time if self._jump.any() else math.inf
        self._offset: Array = np.zeros(3)
        self._last: Array | None = None
        self._way = 0.0

    def update(self, now: float, true_pose: Array) -> Array | None:
        if not self._is_on:
            return None
        if now >= self._jump_at:
            self._offset, self._jump_at = self._jump, math.inf
        elif not self._has_moved(true_pose):
            return None
        self._last, self._way = true_pose.copy(), self._rng.uniform(*_WAYS)
        fresh = self.deviations * self._rng.standard_normal(3)
        self._error = _KEPT * self._error + math.sqrt(1 - _KEPT**2) * fresh
        x, y, yaw = (true_pose + self._error + self._offset).tolist()
        return np.array([x, y, wrap_angle(yaw)])

    def _has_moved(self, pose: Array) -> bool:
        if self._last is None:
            return True
        dx, dy, turn = (pose - self._last).tolist()
        return bool(math.hypot(dx, dy) >= self._way or abs(wrap_angle(turn)) >= _TURN)
