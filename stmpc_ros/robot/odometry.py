"""The robot's pose, from odometry that may be late, broken or jump.

Only arrival times are used: the base's own stamps may be off by days. Its twist is not used
either, since a TurtleBot3 reports a spike whenever its yaw crosses pi.
"""

import math
from collections.abc import Sequence

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.frames import wrap_angle

Quaternion = tuple[float, float, float, float]

# Each pair is a distance in m and a turn in rad.
_LARGEST_TURN = 1.0  # with safety.max_jump: what counts as a jump
_COASTING = (0.15, 0.6)  # after a silence, what counts as one: the robot was stopped in it
_STILL = (0.02, 0.1)
_UNHEEDED = (0.3, 1.5)  # commanded motion that odometry must show,
_UNHEEDED_TIME = 3.0  # given this many seconds of commands
_OVERSHOOT = 1.5  # the most that a base exceeds its commands by


def planar_pose(x: float, y: float, orientation: Quaternion) -> Array | None:
    """x, y and yaw; None if a number is not finite or the quaternion (x, y, z, w) is zero."""
    qx, qy, qz, qw = orientation
    if not (abs(x) < 1e8 and abs(y) < 1e8 and 1e-3 < math.hypot(*orientation) < 1e3):
        return None
    yaw = math.atan2(2 * (qw * qz + qx * qy), qw * qw + qx * qx - qy * qy - qz * qz)
    return np.array([x, y, yaw])


def _motion(before: Array, after: Array) -> tuple[float, float]:
    return math.dist(after[:2], before[:2]), abs(wrap_angle(after[2] - before[2]))


def _exceeds(motion: Sequence[float] | Array, limits: tuple[float, float]) -> bool:
    return abs(motion[0]) > limits[0] or abs(motion[1]) > limits[1]


class PoseTracker:
    def __init__(self, settings: Settings) -> None:
        self._model, self._safety = settings.robot, settings.safety
        self.measured: Array | None = None
        self._arrived = self._commanded_at = -math.inf
        self._command = self._velocity = (0.0, 0.0)
        # The commanded distance, turn and time in motion: since the last pose, and since it moved.
        self._travel, self._unheeded = np.zeros(3), np.zeros(3)
        self._moved_from: Array = np.zeros(3)
        self._travel_until = -math.inf

    def update(self, now: float, pose: Array) -> str | None:
        """Takes a measured pose, and names the fault if it cannot be squared with the commands."""
        self._note_travel(now)
        last, was_fresh, travel = self.measured, self.is_fresh(now), self._travel
        self.measured, self._arrived, self._travel = pose, now, np.zeros(3)
        if last is None:
            self._moved_from = pose
            return None
        allowed = (self._safety.max_jump, _LARGEST_TURN) if was_fresh else _COASTING
        for moved, commanded, limit, unit in zip(
            _motion(last, pose), travel, allowed, ("m", "rad"), strict=False
        ):
            if moved > limit + _OVERSHOOT * abs(commanded):
                return f"the odometry jumped by {moved:.2f} {unit}"
        self._unheeded += travel
        is_frozen = self._unheeded[2] > _UNHEEDED_TIME and _exceeds(self._unheeded, _UNHEEDED)
        has_moved = _exceeds(_motion(self._moved_from, pose), _STILL)
        if has_moved or is_frozen:
            self._moved_from, self._unheeded = pose, np.zeros(3)
        return "the odometry does not follow the commands" if is_frozen and not has_moved else None

    def is_fresh(self, now: float) -> bool:
        return now - self._arrived <= self._safety.odom_timeout

    def command(self, now: float, speed: float, turn_rate: float) -> None:
        """Notes what the base was told, from which its velocity is estimated."""
        self._note_travel(now)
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

    def _note_travel(self, now: float) -> None:
        if any(self._command):
            self._travel += np.array([*self._command, 1.0]) * max(now - self._travel_until, 0.0)
        self._travel_until = max(now, self._travel_until)

    def _velocity_at(self, now: float) -> tuple[float, float]:
        lag = self._model.lag
        kept = math.exp((self._commanded_at - now) / lag) if lag else 0.0
        speed, turn_rate = self._command
        return (
            speed + kept * (self._velocity[0] - speed),
            turn_rate + kept * (self._velocity[1] - turn_rate),
        )
