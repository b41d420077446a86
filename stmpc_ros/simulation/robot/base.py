"""An emulated differential-drive base: it takes a velocity command, and gives odometry and a scan.

Gains and lags were measured on one TurtleBot3, and stand in for every robot. The quirks come
from the vendors' firmware and manuals. The sizes of the other faults, in `base.*`, are assumed.
"""

import math
from collections import deque

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.errors import InputError
from stmpc_ros.geometry.poses import wrap_angle
from stmpc_ros.models.differential_drive import DifferentialDrive
from stmpc_ros.protocol.messages import BaseContacts
from stmpc_ros.robot.lidar.scan import Scan
from stmpc_ros.simulation.robot.lidar import EmulatedLidar
from stmpc_ros.simulation.robot.world import World

ODOMETRY_PERIOD = 0.05  # s, as a TurtleBot3's

_SPEED_LAG, _TURN_LAG = 0.16, 0.14  # s, fitted to a recording of a TurtleBot3
_WHEEL_NOISE = 0.03  # of each wheel's speed, drawn for each odometry period
_POSE_NOISE = np.array([3e-4, 3e-4, 1e-3])  # m, m and rad, assumed
_STEP = 0.025  # s, far below the lags
_BACKING_SPEED, _BACKING_WAY = 0.1, 0.05  # m/s and m of the bump reflex
_STANDING = 1e-3  # m/s; the lag never quite reaches zero
_REARING = 0.15  # m/s; such a step of the speed takes a tail-heavy base's weight off its wheels
_NEW_CONTACT = 0.01  # m that the base must get clear before it can touch again

# The firmware's limit on a wheel's speed, over that of the shipped description.
_MOTOR_HEADROOM = {
    "turtlebot3_burger": 0.2097 / 0.208,
    "turtlebot3_waffle": 0.267 / 0.265,
    "turtlebot4": 0.306 / 0.305,
}
_CREATE_TIMEOUT, _CREATE_ACCELERATION, _CREATE_BACKUP = 0.5, 0.9, 0.15  # s, m/s^2 and m


class EmulatedBase:
    def __init__(
        self, settings: Settings, start: Array, now: float, rng: np.random.Generator
    ) -> None:
        self._model, self._faults = settings.plant.model, settings.base
        robot = DifferentialDrive.of(settings)
        if settings.disturbance.push:
            raise InputError("disturbance.push does not apply to a robot's emulated base")
        self._arm, self._radius = robot.wheel_separation / 2, robot.radius
        self._is_create = self._model == "turtlebot4"
        self._is_turtlebot3 = self._model.startswith("turtlebot3")
        self._wheel_limit = robot.max_wheel_speed * _MOTOR_HEADROOM.get(self._model, 1.0)
        reflex = self._faults.bump_reflex
        self._has_reflex = self._is_create if reflex is None else reflex
        self._rng, lidar_rng = rng.spawn(2)
        self.world = World(settings)
        self.has_lidar, self.lidar_range = self._faults.lidar, self._faults.lidar_range
        self._lidar = EmulatedLidar(settings, robot.radius, lidar_rng)

        self._pose: list[float] = start.tolist()
        self._counted = list(self._pose)  # as the wheels count it
        self._began = self._time = self._commanded_at = self._measured_at = now
        self._measured_yaw = self._pose[2]
        self._queue: deque[tuple[float, float, float]] = deque()
        self._targets, self._wheels, self._slip = [0.0, 0.0], [0.0, 0.0], [1.0, 1.0]
        self._speed = self._turn_rate = self._reversed = self._rolled = self._backing = 0.0
        self._skid_until, self._skid_rate = -math.inf, 0.0
        self.contacts, self._is_touching, self._is_overrun = 0, False, False
        self.least_clearance = max(self.world.clearance(*self._pose[:2]) - self._radius, 0.0)
        self._told: tuple[int, float] | None = None
        self._lidar.move(now, *self._pose)

    @property
    def pose(self) -> Array:
        """The true one."""
        return np.array([*self._pose[:2], wrap_angle(self._pose[2])])

    @property
    def odometry_pose(self) -> Array:
        """With the odometry's drift, but without its noise."""
        return np.array([*self._counted[:2], wrap_angle(self._counted[2])])

    @property
    def is_moving(self) -> bool:
        return abs(self._speed) + abs(self._turn_rate) * self._arm > _STANDING

    def command(self, now: float, speed: float, turn_rate: float) -> None:
        if math.isfinite(speed + turn_rate):
            self._queue.append((now + self._faults.delay, speed, turn_rate))
        self.advance(now)

    def advance(self, now: float) -> None:
        while self._queue and self._queue[0][0] <= now:
            due, speed, turn_rate = self._queue.popleft()
            self._roll_until(due)
            self._obey(speed, turn_rate)
        self._roll_until(now)

    def odometry(self, now: float) -> tuple[Array, float, float]:
        """The measured pose, speed and turn rate."""
        self.advance(now)
        draws = self._rng.standard_normal(8)
        self._slip = (1 + _WHEEL_NOISE * draws[:2]).tolist()
        walk = self._faults.drift * math.sqrt(self._rolled) * draws[2:5]
        self._counted, self._rolled = (self._counted + walk).tolist(), 0.0
        pose, turn_rate = self.odometry_pose, self._turn_rate
        if self._is_turtlebot3 and now > self._measured_at:
            # A TurtleBot3 differentiates its wrapped yaw, which spikes at pi.
            turn_rate = (pose[2] - self._measured_yaw) / (now - self._measured_at)
        self._measured_yaw, self._measured_at = pose[2], now
        return pose + _POSE_NOISE * draws[5:], self._speed, float(turn_rate)

    def scan(self) -> Scan:
        return self._lidar.scan(self.world)

    def reset(self, pose: Array | None = None) -> None:
        """The odometry starts again from zero. A simulator also moves the base to `pose`."""
        self._counted = [0.0, 0.0, 0.0]
        if pose is not None:
            self._pose = pose.tolist()
            self._lidar.move(self._time, *self._pose)

    def contacts_change(self, now: float) -> BaseContacts | None:
        """The contacts and the least clearance so far, unless the last call has told them."""
        told, self._told = self._told, (self.contacts, self.least_clearance)
        return None if told == self._told else BaseContacts(now, *self._told)

    def _obey(self, speed: float, turn_rate: float) -> None:
        if self._is_turtlebot3:  # it passes whole hundredths to its board
            speed, turn_rate = math.trunc(speed * 100) / 100, math.trunc(turn_rate * 100) / 100
        wheels = [speed - self._arm * turn_rate, speed + self._arm * turn_rate]
        limit, before = self._wheel_limit, sum(self._targets) / 2
        if self._model == "turtlebot3_burger":
            pairs = zip(wheels, self._targets, strict=True)
            self._targets = [new if abs(new) <= limit else old for new, old in pairs]
        elif self._model == "turtlebot3_waffle":
            self._targets = [min(max(wheel, -limit), limit) for wheel in wheels]
        else:
            excess = max(abs(wheels[0]), abs(wheels[1]), limit) / limit
            self._targets = [wheel / excess for wheel in wheels]
        self._commanded_at = self._time
        if sum(self._targets) / 2 - before > _REARING:
            self._skid_until = self._time + self._faults.skid
            self._skid_rate = self._turn_rate - self._faults.turn_gain * turn_rate

    def _roll_until(self, time: float) -> None:
        for remaining in range(math.ceil((time - self._time) / _STEP), 0, -1):
            self._step((time - self._time) / remaining)

    def _step(self, duration: float) -> None:
        left, right = self._driven_wheels(duration)
        left, right = left * self._slip[0], right * self._slip[1]
        speed = self._faults.speed_gain * (left + right) / 2
        turn_rate = self._faults.turn_gain * (right - left) / (2 * self._arm)
        speed += (self._speed - speed) * math.exp(-duration / _SPEED_LAG)
        turn_rate += (self._turn_rate - turn_rate) * math.exp(-duration / _TURN_LAG)
        distance = duration * (speed + self._speed) / 2
        turn = duration * (turn_rate + self._turn_rate) / 2
        self.world.time = self._time + duration - self._began
        if self._hits(distance, turn, is_standing=abs(distance) < _STANDING * duration):
            self._backing = -math.copysign(_BACKING_WAY, distance) if self._has_reflex else 0.0
            distance = speed = 0.0
            self._wheels = [(self._wheels[0] - self._wheels[1]) / 2 * side for side in (1, -1)]
        elif self._backing:
            left_to_back = self._backing - distance
            self._backing = left_to_back if left_to_back * self._backing > 0 else 0.0
        skid = self._skid_rate * min(max(self._skid_until - self._time, 0.0), duration)
        self._pose = _moved(self._pose, distance, turn + skid)
        gains = self._faults.odometry_speed_gain, self._faults.odometry_turn_gain
        self._counted = _moved(self._counted, gains[0] * distance, gains[1] * turn)
        self._speed, self._turn_rate = speed, turn_rate
        self._reversed = max(self._reversed - distance, 0.0)
        self._rolled += abs(distance) + abs(turn) * self._arm
        self._time += duration
        self._lidar.move(self._time, *self._pose)

    def _hits(self, distance: float, turn: float, is_standing: bool) -> bool:
        """Whether this step would press the base into something, which stalls its wheels.

        What runs into a standing base is not held against it, unless the base then presses on.
        """
        world, here, there = self.world, self._pose[:2], _moved(self._pose, distance, turn)[:2]
        fixed, moving = world.fixed_clearance(*there), world.moving_clearance(*there)
        hits = fixed < self._radius and fixed < world.fixed_clearance(*here)
        is_overlapped = moving < self._radius
        presses = is_overlapped and not is_standing and moving < world.moving_clearance(*here)
        self._is_overrun = is_overlapped and (is_standing or self._is_overrun) and not presses
        is_blameless = is_standing or self._is_overrun
        touches = hits or (is_overlapped and not is_blameless)
        self.contacts += touches and not self._is_touching
        is_near = min(fixed, moving) - self._radius < _NEW_CONTACT
        self._is_touching = touches or (self._is_touching and is_near)
        gap = (fixed if is_blameless else min(fixed, moving)) - self._radius
        self.least_clearance = min(self.least_clearance, max(gap, 0.0))
        return hits or presses

    def _driven_wheels(self, duration: float) -> list[float]:
        """A TurtleBot3 follows its last command for ever; a Create 3 has limits of its own."""
        faults, targets, most = self._faults, self._targets, self._faults.acceleration
        if self._is_create:
            most = min(most, _CREATE_ACCELERATION)
            if self._time - self._commanded_at >= _CREATE_TIMEOUT:
                targets = [0.0, 0.0]
            if self._reversed >= _CREATE_BACKUP and sum(targets) < 0:
                targets = [target - sum(targets) / 2 for target in targets]
        targets = [
            math.copysign(max(abs(target) - faults.friction, 0.0), target)
            if abs(target) >= faults.dead_band
            else 0.0
            for target in targets
        ]
        if self._backing:
            targets = [math.copysign(_BACKING_SPEED, self._backing)] * 2
        self._wheels = [
            wheel + min(max(target - wheel, -most * duration), most * duration)
            for wheel, target in zip(self._wheels, targets, strict=True)
        ]
        return self._wheels


def _moved(pose: list[float], distance: float, turn: float) -> list[float]:
    x, y, yaw = pose
    course = yaw + turn / 2
    return [x + distance * math.cos(course), y + distance * math.sin(course), yaw + turn]
