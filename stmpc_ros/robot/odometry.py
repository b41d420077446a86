"""The robot's pose, from odometry that may be late, broken or jump.

Only arrival times are used: the base's own stamps may be off by days. Its twist is not used
either, since a TurtleBot3 reports a spike whenever its yaw crosses pi.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.plants.pose import wrap_angle

Quaternion = tuple[float, float, float, float]

# Each pair is a distance in m and a turn in rad.
_LARGEST_TURN = 1.0  # with safety.max_jump: what counts as a jump
_COASTING = (0.15, 0.6)  # after a silence, what counts as one: the robot was stopped in it
_OVERSHOOT = 1.5  # the most that a base exceeds its commands by
_STILL = (0.003, 0.012)  # above the noise of a standing base
_FASTEST = (0.5, 3.0)  # in a second
_STILL_FOR = 0.25
_BRISK = (0.08, 0.8)  # a command this fast shows at once, through any dead band
_ASSUMED_RESPONSE, _LONGEST_RESPONSE = 0.5, 1.5
LATE_RESPONSE = 0.6  # s; a base that takes longer is late


def planar_pose(x: float, y: float, orientation: Quaternion) -> Array | None:
    """x, y and yaw; None if a number is not finite or the quaternion (x, y, z, w) is zero."""
    qx, qy, qz, qw = orientation
    if not (abs(x) < 1e8 and abs(y) < 1e8 and 1e-3 < math.hypot(*orientation) < 1e3):
        return None
    yaw = math.atan2(2 * (qw * qz + qx * qy), qw * qw + qx * qx - qy * qy - qz * qz)
    return np.array([x, y, yaw])


def motion(before: Array, after: Array) -> tuple[float, float]:
    """The distance and the turn between two poses."""
    return math.dist(after[:2], before[:2]), abs(wrap_angle(after[2] - before[2]))


def exceeds(moved: Sequence[float], limits: tuple[float, float]) -> bool:
    return abs(moved[0]) > limits[0] or abs(moved[1]) > limits[1]


def _along_arc(pose: Sequence[float], distance: float, turn: float) -> tuple[float, float, float]:
    x, y, yaw = pose
    course = yaw + turn / 2
    return x + distance * math.cos(course), y + distance * math.sin(course), wrap_angle(yaw + turn)


class PoseTracker:
    def __init__(self, settings: Settings) -> None:
        self._model, self._safety = settings.robot, settings.safety
        self.measured: Array | None = None
        self.response = _ASSUMED_RESPONSE  # s from a command at rest to the first sign of it
        self.slowest_response = 0.0
        self.moved_at = -math.inf
        self._arrived = -math.inf
        self._velocity = (0.0, 0.0)  # when the last command was given
        self._commands = deque([(-math.inf, 0.0, 0.0)])  # time, speed and turn rate
        self._travel = [0.0, 0.0]  # commanded since the last pose, up to the last command
        self._rested_at: Array = np.zeros(3)
        self._set_off_at: float | None = None

    def update(self, now: float, pose: Array) -> str | None:
        """Takes a measured pose, and names the fault if it cannot be squared with the commands."""
        last, was_fresh, travel = self.measured, self.is_fresh(now), self._travel_until(now)
        self.measured, self._arrived, self._travel = pose, now, [0.0, 0.0]
        if last is None:
            self._rested_at = pose
            return None
        if exceeds(motion(self._rested_at, pose), _STILL):
            self._rested_at, self.moved_at = pose, now
            if self._set_off_at is not None:
                self.response = min(now - self._set_off_at, _LONGEST_RESPONSE)
                self.slowest_response = max(self.slowest_response, now - self._set_off_at)
                self._set_off_at = None
        allowed = (self._safety.max_jump, _LARGEST_TURN) if was_fresh else _COASTING
        for moved, commanded, limit, unit in zip(
            motion(last, pose), travel, allowed, ("m", "rad"), strict=True
        ):
            if moved > limit + _OVERSHOOT * abs(commanded):
                return f"the odometry jumped by {moved:.2f} {unit}"
        return None

    def is_skip(self, now: float, pose: Array) -> bool:
        """Whether no robot could have got to this pose: then it is the frame that has moved."""
        if self.measured is None:
            return False
        gap = max(now - self._arrived, 0.1)  # messages may come in bursts
        return exceeds(motion(self.measured, pose), (_FASTEST[0] * gap, _FASTEST[1] * gap))

    def is_fresh(self, now: float) -> bool:
        return now - self._arrived <= self._safety.odom_timeout

    @property
    def is_still(self) -> bool:
        return self._arrived - self.moved_at >= _STILL_FOR

    def command(self, now: float, speed: float, turn_rate: float) -> None:
        """Notes what the base was told, from which its velocity is estimated."""
        commands, (since, *last) = self._commands, self._commands[-1]
        scaled = [speed * self._model.speed_gain, turn_rate * self._model.turn_gain]
        if scaled == last:
            return
        is_at_rest = self.is_still and not any(last) and now - since > self.response
        if is_at_rest:
            self._set_off_at = now if exceeds(scaled, _BRISK) else None
        self._travel, self._velocity = self._travel_until(now), self._velocity_at(now)
        commands.append((now, scaled[0], scaled[1]))
        while commands[1][0] < now - _LONGEST_RESPONSE - self._safety.odom_timeout:
            commands.popleft()

    def estimate(self, now: float) -> Array:
        """The pose at which the model would come to rest if it were stopped now.

        Under a first-order lag, that pose follows the commands as the model without a lag does.
        """
        assert self.measured is not None
        speed, turn_rate = self._velocity_at(now)
        ahead = min(now - self._arrived, self._safety.odom_timeout) + self._model.lag
        return np.array(_along_arc(self.measured.tolist(), speed * ahead, turn_rate * ahead))

    def predict(self, now: float, *, at_rest: bool = False) -> tuple[float, float, float]:
        """The pose now, or `at_rest` after a stop now, if the base obeys `response` late."""
        x, y, yaw = (0.0, 0.0, 0.0) if self.measured is None else self.measured.tolist()
        pose = x, y, yaw
        start = max(self._arrived, now - self._safety.odom_timeout) - self.response
        end = now if at_rest else now - self.response
        pieces = []
        for since, speed, turn_rate in reversed(self._commands):
            if (duration := end - max(since, start)) > 0:
                pieces.append((speed * duration, turn_rate * duration))
                end -= duration
            if since <= start:
                break
        for distance, turn in reversed(pieces):
            pose = _along_arc(pose, distance, turn)
        return pose

    def _travel_until(self, now: float) -> list[float]:
        since, *rates = self._commands[-1]
        duration = max(now - max(since, self._arrived), 0.0) if any(rates) else 0.0
        return [sum_ + rate * duration for sum_, rate in zip(self._travel, rates, strict=True)]

    def _velocity_at(self, now: float) -> tuple[float, float]:
        since, speed, turn_rate = self._commands[-1]
        lag = self._model.lag
        kept = math.exp((since - now) / lag) if lag else 0.0
        return (
            speed + kept * (self._velocity[0] - speed),
            turn_rate + kept * (self._velocity[1] - turn_rate),
        )
