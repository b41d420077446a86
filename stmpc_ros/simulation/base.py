"""An emulated TurtleBot base: it takes a velocity command, and gives odometry and a scan.

Gains and lags were measured on one TurtleBot3, and stand in for all three robots. The quirks come
from the vendors' firmware and manuals. The odometry is the true pose with noise: it does not drift.
"""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.frames import wrap_angle
from stmpc_ros.errors import InputError
from stmpc_ros.plants.turtlebots import TURTLEBOTS
from stmpc_ros.robot.obstacles import Scan

ODOMETRY_PERIOD, SCAN_PERIOD = 0.05, 0.2
LEAST_RANGE, GREATEST_RANGE = 0.12, 3.5

_SPEED_GAIN, _SPEED_LAG = 0.92, 0.16
_TURN_GAIN, _TURN_LAG = 0.89, 0.14
_WHEEL_NOISE = 0.03  # of each wheel's speed, drawn for each odometry period
_POSE_NOISE = np.array([3e-4, 3e-4, 1e-3])
_STEP = 0.025
_RAYS = np.radians(np.arange(360.0))

_BURGER_MOTOR_LIMIT = 0.2097
_WAFFLE_WHEEL_LIMIT = 0.267
_CREATE_WHEEL_LIMIT = 0.306
_CREATE_TIMEOUT, _CREATE_ACCELERATION, _CREATE_BACKUP = 0.5, 0.9, 0.15
_CREATE_LIDAR_YAW = math.pi / 2


class EmulatedBase:
    def __init__(
        self, settings: Settings, start: Array, now: float, rng: np.random.Generator
    ) -> None:
        self._model, self._rng = settings.plant.model, rng
        if self._model not in TURTLEBOTS:
            raise InputError(
                f"plant.model must be one of {', '.join(TURTLEBOTS)} to emulate a base"
            )
        if settings.disturbance.push:
            raise InputError("disturbance.push does not apply to a TurtleBot's emulated base")
        if len(settings.base.obstacles) % 3:
            raise InputError("base.obstacles needs three numbers for each disc: x, y and radius")
        self.obstacles: Array = np.reshape(settings.base.obstacles, (-1, 3))
        self._arm = TURTLEBOTS[self._model].wheel_separation / 2
        self._is_create = self._model == "turtlebot4"
        self._x, self._y, self._yaw = (float(value) for value in start)
        self._time = self._commanded_at = self._measured_at = now
        self._measured_yaw = self._yaw
        self._targets, self._wheels, self._slip = [0.0, 0.0], [0.0, 0.0], [1.0, 1.0]
        self._speed = self._turn_rate = self._reversed = 0.0

    @property
    def pose(self) -> Array:
        return np.array([self._x, self._y, wrap_angle(self._yaw)])

    def command(self, now: float, speed: float, turn_rate: float) -> None:
        self.advance(now)
        if not math.isfinite(speed + turn_rate):
            return
        if not self._is_create:  # a TurtleBot3 passes whole hundredths to its board
            speed, turn_rate = math.trunc(speed * 100) / 100, math.trunc(turn_rate * 100) / 100
        wheels = [speed - self._arm * turn_rate, speed + self._arm * turn_rate]
        if self._is_create:
            excess = max(abs(wheels[0]), abs(wheels[1]), _CREATE_WHEEL_LIMIT) / _CREATE_WHEEL_LIMIT
            self._targets = [wheel / excess for wheel in wheels]
        elif self._model == "turtlebot3_waffle":
            self._targets = [min(max(w, -_WAFFLE_WHEEL_LIMIT), _WAFFLE_WHEEL_LIMIT) for w in wheels]
        else:
            self._targets = [
                new if abs(new) <= _BURGER_MOTOR_LIMIT else old
                for new, old in zip(wheels, self._targets, strict=True)
            ]
        self._commanded_at = now

    def advance(self, now: float) -> None:
        steps = math.ceil((now - self._time) / _STEP)
        for remaining in range(steps, 0, -1):
            self._step((now - self._time) / remaining)

    def odometry(self, now: float) -> tuple[Array, float, float]:
        """The measured pose, speed and turn rate."""
        self.advance(now)
        *noise, left, right = self._rng.normal(size=5).tolist()
        self._slip = [1 + _WHEEL_NOISE * left, 1 + _WHEEL_NOISE * right]
        pose = self.pose + _POSE_NOISE * noise
        turn_rate = self._turn_rate
        if not self._is_create and now > self._measured_at:
            # A TurtleBot3 differentiates its wrapped yaw, which spikes at pi.
            turn_rate = (wrap_angle(self._yaw) - self._measured_yaw) / (now - self._measured_at)
        self._measured_yaw, self._measured_at = wrap_angle(self._yaw), now
        return pose, self._speed, turn_rate

    def scan(self) -> Scan:
        ranges = np.full(len(_RAYS), np.inf)
        for x, y, radius in self.obstacles:
            angles = _RAYS + self._yaw + (_CREATE_LIDAR_YAW if self._is_create else 0.0)
            along = (x - self._x) * np.cos(angles) + (y - self._y) * np.sin(angles)
            depth = radius**2 - (x - self._x) ** 2 - (y - self._y) ** 2 + along**2
            hits = (depth >= 0) & (along > 0)
            ranges[hits] = np.minimum(ranges[hits], along[hits] - np.sqrt(depth[hits]))
        ranges[ranges > GREATEST_RANGE] = np.inf
        ranges[ranges < LEAST_RANGE] = -np.inf
        return Scan(0.0, float(_RAYS[1]), ranges, LEAST_RANGE)

    def _step(self, duration: float) -> None:
        left, right = self._driven_wheels(duration)
        left, right = left * self._slip[0], right * self._slip[1]
        speed, turn_rate = (
            _SPEED_GAIN * (left + right) / 2,
            _TURN_GAIN * (right - left) / (2 * self._arm),
        )
        speed += (self._speed - speed) * math.exp(-duration / _SPEED_LAG)
        turn_rate += (self._turn_rate - turn_rate) * math.exp(-duration / _TURN_LAG)
        distance, turn = (
            duration * (speed + self._speed) / 2,
            duration * (turn_rate + self._turn_rate) / 2,
        )
        self._x += distance * math.cos(self._yaw + turn / 2)
        self._y += distance * math.sin(self._yaw + turn / 2)
        self._yaw += turn
        self._speed, self._turn_rate = speed, turn_rate
        self._reversed = max(self._reversed - distance, 0.0)
        self._time += duration

    def _driven_wheels(self, duration: float) -> list[float]:
        """A TurtleBot3 follows its last command for ever; a Create 3 has limits of its own."""
        if not self._is_create:
            return self._targets
        targets = self._targets
        if self._time - self._commanded_at >= _CREATE_TIMEOUT:
            targets = [0.0, 0.0]
        if self._reversed >= _CREATE_BACKUP and sum(targets) < 0:
            targets = [target - sum(targets) / 2 for target in targets]
        most = _CREATE_ACCELERATION * duration
        self._wheels = [
            wheel + min(max(target - wheel, -most), most)
            for wheel, target in zip(self._wheels, targets, strict=True)
        ]
        return self._wheels
