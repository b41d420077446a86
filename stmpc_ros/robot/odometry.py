"""The robot's pose, from odometry that may be late, broken or jump.

Only arrival times are used: the base's own stamps may be off by days. Its twist is not used
either, since a TurtleBot3 reports a spike whenever its yaw crosses pi.
"""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.frames import wrap_angle

Quaternion = tuple[float, float, float, float]

_TOP_SPEED, _TOP_TURN_RATE = 0.5, 4.0  # beyond any TurtleBot, so that motion is never a jump
_LARGEST_TURN = 1.0


def planar_pose(x: float, y: float, orientation: Quaternion) -> Array | None:
    """x, y and yaw; None if a number is not finite or the quaternion (x, y, z, w) is zero."""
    qx, qy, qz, qw = orientation
    if not (abs(x) < 1e8 and abs(y) < 1e8 and 1e-3 < math.hypot(*orientation) < 1e3):
        return None
    yaw = math.atan2(2 * (qw * qz + qx * qy), qw * qw + qx * qx - qy * qy - qz * qz)
    return np.array([x, y, yaw])


class PoseTracker:
    def __init__(self, settings: Settings) -> None:
        self._model, self._safety = settings.robot, settings.safety
        self.measured: Array | None = None
        self._arrived = self._commanded_at = -math.inf
        self._command = self._velocity = (0.0, 0.0)

    def update(self, now: float, pose: Array) -> str | None:
        """Takes a measured pose, and describes the jump if it made one."""
        last, elapsed = self.measured, min(now - self._arrived, 2 * self._safety.odom_timeout)
        self.measured, self._arrived = pose, now
        if last is None:
            return None
        distance, turn = math.dist(pose[:2], last[:2]), abs(wrap_angle(pose[2] - last[2]))
        if distance > self._safety.max_jump + _TOP_SPEED * elapsed:
            return f"the odometry jumped by {distance:.2f} m"
        if turn > _LARGEST_TURN + _TOP_TURN_RATE * elapsed:
            return f"the odometry jumped by {turn:.2f} rad"
        return None

    def is_fresh(self, now: float) -> bool:
        return now - self._arrived <= self._safety.odom_timeout

    def command(self, now: float, speed: float, turn_rate: float) -> None:
        """Notes what the base was told, from which its velocity is estimated."""
        self._velocity, self._commanded_at = self._velocity_at(now), now
        self._command = speed * self._model.speed_gain, turn_rate * self._model.turn_gain

    def estimate(self, now: float) -> Array:
        """The pose at which the robot would come to rest if it were stopped now.

        Under a first-order lag, that pose follows the commands as the model without a lag does.
        """
        assert self.measured is not None
        x, y, yaw = self.measured.tolist()
        speed, turn_rate = self._velocity_at(now)
        ahead = min(now - self._arrived, self._safety.odom_timeout) + self._model.lag
        course = yaw + turn_rate * ahead / 2
        return np.array(
            [
                x + speed * ahead * math.cos(course),
                y + speed * ahead * math.sin(course),
                wrap_angle(yaw + turn_rate * ahead),
            ]
        )

    def _velocity_at(self, now: float) -> tuple[float, float]:
        lag = self._model.lag
        kept = math.exp((self._commanded_at - now) / lag) if lag else 0.0
        speed, turn_rate = self._command
        return (
            speed + kept * (self._velocity[0] - speed),
            turn_rate + kept * (self._velocity[1] - turn_rate),
        )
