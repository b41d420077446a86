"""Whether the lidar shows a free way ahead of the robot, and behind it."""

import cmath
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import SafetySettings
from stmpc_ros.robot.echoes import Echoes
from stmpc_ros.robot.odometry import LATE_RESPONSE, PoseTracker
from stmpc_ros.robot.repeats import RepeatWatch
from stmpc_ros.robot.scan import Scan, Sight, interpret

_SIDE_CLEARANCE = 0.02
_LEAST_GAP = 0.04  # m left after a stop, whatever safety.stop_distance says
_WEAKEST_BRAKES = 0.5  # m/s^2
_FORESIGHT = 0.8  # m beyond the stop distance in which echoes are followed
_CLEAR_FOR = 0.5  # s: one scan that misses the obstacle does not restart the robot
_DEAD_SCANS, _POST_MEMORY = 2, 10  # scans
_VEERING = 0.2  # m/s by which a late base may leave its lane
_CURVE_STEP, _RANGE_NOISE = 0.1, 0.003  # s and m
_CURVE_TIMES = _CURVE_STEP * (np.arange(6) + 0.5)


@dataclass
class _Block:
    direction: int
    reach: float  # from the robot's middle
    seen_at: float


class ObstacleGuard:
    """A direction is 1 for ahead and -1 for behind."""

    def __init__(self, safety: SafetySettings, radius: float, tracker: PoseTracker) -> None:
        self._safety, self._radius, self._tracker = safety, radius, tracker
        self.echoes = Echoes(radius, radius + safety.stop_distance + _FORESIGHT)
        self._repeats = RepeatWatch()
        self._posts: deque[Array] = deque([np.zeros(0)], maxlen=_POST_MEMORY)
        self._arrived: float | None = None
        self._seen_at = -math.inf
        self._dead_scans = 0
        self.sight: Sight | None = None  # the last usable one
        self.seen_from = 0.0, 0.0, 0.0
        self._block: _Block | None = None

    def update(self, now: float, scan: Scan) -> None:
        self._arrived = now
        sight = interpret(scan, self._safety.scan_yaw, self._radius, np.concatenate(self._posts))
        self._dead_scans = 0 if sight else self._dead_scans + 1
        if sight is None:
            return
        self._seen_at = now
        self._posts.append(sight.posts)
        if not self._repeats.is_outdated(sight, self._tracker.measured):
            self.sight, self.seen_from = sight, self._tracker.predict(now)
            self.echoes.update(sight, self.seen_from)

    def carry_over(self, before: Array, after: Array) -> None:
        """The odometry has renamed the robot's pose."""
        self.echoes.carry_over(before, after)
        self._repeats.carry_over(before, after)

    def trust_the_scan(self) -> None:
        """An operator's word that things are as the lidar shows them now."""
        self.echoes.forget_hidden()
        self._repeats.forget()

    def fault(self, now: float) -> str | None:
        """A robot without a lidar may drive; one whose lidar has died may not."""
        if self._arrived is None:
            return "no message on scan yet" if self._safety.require_scan else None
        if now - self._arrived > self._safety.scan_timeout:
            return "scan has gone silent"
        if self._dead_scans >= _DEAD_SCANS or now - self._seen_at > self._safety.scan_timeout:
            return "scan has no usable ray: the lidar is dead or covered, or nothing is in range"
        if self._repeats.is_frozen:
            return (
                "scan repeats itself while the wheels turn: the lidar is frozen, or the robot is "
                "held by a low obstacle or off the ground"
            )
        return None

    def sees(self, direction: int) -> bool:
        return self.sight is None or direction in self.sight.covered

    def is_blocked(self, now: float, speed: float) -> bool:
        """Whether something is within the stop distance, or too near to brake for."""
        if not len(self.echoes.points):
            return False
        direction = 1 if speed > 0 else -1
        stop_distance = self._radius + self._safety.stop_distance
        braking = self._radius + _LEAST_GAP + speed**2 / (2 * _WEAKEST_BRAKES)
        return (
            self._free_way(self._tracker.predict(now), direction) < stop_distance
            or self._free_way(self._tracker.predict(now, at_rest=True), direction) < braking
        )

    def curves_into(self, now: float, speed: float, turn_rate: float) -> bool:
        """A curve can bring what is beside the lane into it too late to brake."""
        if not len(self.echoes.points):
            return False
        x, y, yaw = self._tracker.predict(now, at_rest=True)
        steps = _CURVE_STEP * speed * np.exp(1j * (yaw + turn_rate * _CURVE_TIMES))
        path = complex(x, y) + np.append(0.0, np.cumsum(steps))
        gaps = np.abs(self.echoes.points - path[:, None]).min(axis=1) - self._radius
        return bool(gaps[1:].min() < min(_SIDE_CLEARANCE, gaps[0] - _RANGE_NOISE))

    def wait_for(self, now: float, speed: float) -> None:
        """The robot stops for what `is_blocked` found, until `obstacle` no longer names it."""
        direction = 1 if speed > 0 else -1
        free = self._free_way(self._tracker.predict(now), direction)
        reach = self._radius + self._safety.stop_distance
        if free < reach + _FORESIGHT / 2:
            reach = max(reach, free + _SIDE_CLEARANCE)
        self._block = _Block(direction, reach, now)

    def obstacle(self, now: float) -> str | None:
        if (block := self._block) is None:
            return None
        if self._free_way(self._tracker.predict(now), block.direction) < block.reach:
            block.seen_at = now
        elif now - block.seen_at >= _CLEAR_FOR:
            self._block = None
            return None
        return f"scan shows an obstacle {'ahead' if block.direction > 0 else 'behind'}"

    def stop_waiting(self) -> None:
        self._block = None

    def _free_way(self, pose: tuple[float, float, float], direction: int) -> float:
        """From the robot's middle to the first point in its lane."""
        seen = (self.echoes.points - complex(*pose[:2])) * (direction * cmath.exp(-1j * pose[2]))
        clearance = _SIDE_CLEARANCE + _VEERING * max(self._tracker.response - LATE_RESPONSE, 0.0)
        in_lane = (np.abs(seen.imag) < self._radius + clearance) & (seen.real > 0)
        return float(seen.real.min(where=in_lane, initial=math.inf))
