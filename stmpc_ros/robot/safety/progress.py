"""Notices a robot that is stuck, and names the likeliest cause.

A robot that tries for its patience without coming nearer to its goal gives up. It does so sooner
where its odometry or its lidar already shows why it never will. On a route, which may lead away
from the goal, ground that it has not yet crossed several times counts as nearer.
"""

import cmath
import math
from collections import Counter

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.poses import exceeds, motion, wrap_angle
from stmpc_ros.robot.estimation.estimator import LATE_RESPONSE, MotionEstimator
from stmpc_ros.robot.lidar.scan import FilteredScan
from stmpc_ros.robot.lidar.slip import SlipWatch

_PATIENCE = 15.0  # s of trying; longer for a robot too slow to turn round in a third of it
_STEP, _STEP_SHARE = 0.05, 0.15  # progress is this many metres, or this share of the way left
_STRIDE, _PATCH, _MOST_STRIDES = 0.3, 0.5, 8  # m, m, and strides that count in each patch of ground

_MOVED = (0.02, 0.1)  # m and rad, above the odometry's noise
_UNHEEDED = (0.3, 1.5)  # commanded motion that the odometry must show,
_UNHEEDED_TIME = 3.0  # given this many seconds of commands
_CLEAR_TURN = 0.25  # rad/s; a slower one may be lost in a dead band

_ONE_WAY_FOR = 1.5  # s without a command to go the other way, after which none explains a retreat
_BUMP, _RUNAWAY = 0.015, 0.3  # m of retreat: a third of a bump reflex, and far more than one
_OVER_NOISE, _NOISE_STEPS = 7.0, 10  # a bump is this many times the mean noise of so many steps
_BUMPS, _PAST_THE_BUMP = 2, 0.3  # so many within this many m are the same obstacle


class ProgressWatch:
    def __init__(self, top_speed: float, top_turn_rate: float) -> None:
        self._patience = max(_PATIENCE, 3 * math.pi / top_turn_rate, 5 * _STEP / top_speed)
        self._driven_at = {1: -math.inf, -1: -math.inf}
        self._slip = SlipWatch()
        self._last: tuple[float, Array] | None = None
        self._noise = 0.0
        self.restart()

    def restart(self) -> None:
        self._least_way, self._tried = math.inf, 0.0
        self._still, self._straight = _UnfollowedCommands(), _UnfollowedCommands()
        self._retreat, self._is_retreating = 0.0, False
        self._bumps: list[float] = []  # the way that was left at each
        self._strides: Counter[tuple[int, int]] = Counter()
        self._strode_at: Array | None = None

    def cover(self, pose: Array) -> None:
        """Call it on a route. Going round in circles, or to and fro, soon stops counting."""
        if self._strode_at is None or math.dist(self._strode_at[:2], pose[:2]) > _STRIDE:
            self._strode_at, patch = pose, (round(pose[0] / _PATCH), round(pose[1] / _PATCH))
            self._strides[patch] += 1
            if self._strides[patch] <= _MOST_STRIDES:
                self._least_way = math.inf

    def shift(self, change: float) -> None:
        """The way that is left has changed, but not by the robot's doing."""
        self._least_way += change

    def pause(self) -> None:
        """Time in which the robot stands for a reason of its own is not held against it."""
        self._last = None
        self._slip.pause()

    def update(
        self,
        now: float,
        way: float,
        command: Array,
        estimator: MotionEstimator,
        filtered: FilteredScan | None,
    ) -> str | None:
        """Why the robot must give up, if so. `command` is what it was told since the last call."""
        pose = estimator.measured
        assert pose is not None
        (before, last_pose), self._last = self._last or (now, pose), (now, pose)
        duration, (speed, turn_rate) = now - before, command.tolist()
        self._tried += duration
        if way < self._least_way - min(_STEP, _STEP_SHARE * way):
            self._least_way, self._tried = way, 0.0
        if speed:
            self._driven_at[1 if speed > 0 else -1] = now
        self._note_retreat(now, last_pose, pose, way)
        self._still.update(pose, _MOVED, speed, turn_rate, duration)
        turn_rate = turn_rate if abs(turn_rate) > _CLEAR_TURN else 0.0
        self._straight.update(pose, (math.inf, _MOVED[1]), 0.0, turn_rate, duration)
        if cause := self._shown_cause(1.0):
            return cause
        if filtered and self._slip.is_slipping(filtered, pose):
            return (
                "the wheels turn but the scan stays the same: a low obstacle holds the robot, or "
                "it is off the ground"
            )
        if self._tried < self._patience:
            return None
        cause = self._likely_cause(estimator.slowest_response)
        return f"no progress in {self._patience:.0f} s: {cause}"

    def _note_retreat(self, now: float, before: Array, pose: Array, way: float) -> None:
        course = before[2] + wrap_angle(pose[2] - before[2]) / 2
        step = complex(*(pose - before)[:2]) * cmath.exp(-1j * course)
        if step:  # wheels do not roll sideways, so that part is the odometry's noise
            self._noise += (min(abs(step.imag), _BUMP) - self._noise) / _NOISE_STEPS
        recent = [each for each, at in self._driven_at.items() if now - at < _ONE_WAY_FOR]
        if len(recent) != 1:
            self._retreat, self._is_retreating = 0.0, False
            return
        advance, bump = recent[0] * step.real, max(_BUMP, _OVER_NOISE * self._noise)
        if self._is_retreating and advance > 0:
            self._retreat = min(self._retreat, bump)  # a little way forward ends the retreat
        self._retreat = max(self._retreat - advance, 0.0)
        if self._retreat > bump and not self._is_retreating:
            self._bumps = [*(at for at in self._bumps if at - way < _PAST_THE_BUMP), way]
        self._is_retreating = self._retreat > (bump / 4 if self._is_retreating else bump)

    def _shown_cause(self, share: float) -> str | None:
        """The cause for which there is this `share` of the evidence that would settle it."""
        if len(self._bumps) >= share * _BUMPS and self._retreat < _RUNAWAY:
            return "the base keeps backing off by itself, as from a low obstacle or a stair"
        if self._retreat >= _RUNAWAY:
            return "the base moves against its commands, as if wired or mounted backwards"
        if self._still.exceeds(share) and self._still.distance > _MOVED[0] * 5:
            return (
                "the odometry does not follow the commands: the wheels are blocked, the motors "
                "are off, or odom is frozen"
            )
        if self._straight.exceeds(share):
            return "the robot does not turn: its wheels are off the ground, or they are blocked"
        return None

    def _likely_cause(self, response: float) -> str:
        if response > LATE_RESPONSE:
            return f"commands take effect {response:.1f} s late"
        return self._shown_cause(0.3) or (
            "the base does not do as it is told, or its odometry is too coarse for goal_tolerance"
        )


class _UnfollowedCommands:
    """The motion that was commanded since the odometry last showed any."""

    def __init__(self) -> None:
        self._since: Array | None = None
        self._commanded = np.zeros(3)  # distance, turn and time

    def update(
        self, pose: Array, shown: tuple[float, float], speed: float, turn_rate: float, time: float
    ) -> None:
        if self._since is None or exceeds(motion(self._since, pose), shown):
            self._since, self._commanded = pose, np.zeros(3)
        elif speed or turn_rate:
            self._commanded += speed * time, turn_rate * time, time

    @property
    def distance(self) -> float:
        return abs(float(self._commanded[0]))

    def exceeds(self, share: float) -> bool:
        *commanded, time = (self._commanded / share).tolist()
        return time > _UNHEEDED_TIME and exceeds(commanded, _UNHEEDED)
