"""Parks over the last centimetres by timed moves, each measured once the base has settled.

A feedback law slows down as it arrives, until the wheels ignore it, and it swings on a base that
obeys late. A timed turn or straight run does neither, and what it misses the next one makes up.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.poses import relative, wrap_angle
from stmpc_ros.robot.estimation.estimator import MotionEstimator

DRIVE, TURN = 0, 1  # the axes, as in a command

_AIM, _BEFORE_TURNING, _ACCEPTED = 0.4, 0.55, 0.7  # shares of the goal tolerance
_ALIGNED = 0.5  # rad from the goal's heading, within which no second turn is worth while
_CREEP, _CRUISE = 0.055, 0.15  # wheel speeds to begin with, in m/s
_LONGEST_CREEP = 0.04  # m at the wheel; a longer move can afford the faster speed
_LONGEST_MOVE = 4.0  # s, after which the robot measures again
_SHORTEST_MOVE = 0.04  # s; a base may miss a command that is shorter than its own cycle
_LONGEST_SETTLING = 2.0  # s; noisy odometry never looks still
_NO_ANSWER = 1.2  # s after which a move that has not shown never will
_HARDER = 1.3  # times the wheel speed, after a move that the base mostly ignored


@dataclass(frozen=True)
class _Move:
    axis: int
    is_slow: bool
    command: Array
    origin: Array
    amount: float
    start: float
    commanded_before: float  # the estimator's sum of commands on this axis

    def done(self, pose: Array) -> float:
        """The share of the move that `pose` shows."""
        along, _, turn = relative(pose, self.origin).tolist()
        if self.axis == TURN:
            return 0.5 + wrap_angle(turn - self.amount / 2) / self.amount
        return float(along / self.amount)


def next_move(goal: Array, tolerance: Array, reverses: bool) -> tuple[int, float] | None:
    """The axis and the amount, for the `goal` as the robot sees it. None once it is parked."""
    x, y, heading = goal.tolist()
    # A base slides a little as it turns. Without room for that, it would start over.
    near = _ACCEPTED if abs(heading) < _ALIGNED else _BEFORE_TURNING
    if math.hypot(x, y) <= near * tolerance[0]:
        return None if abs(heading) <= _ACCEPTED * tolerance[1] else (TURN, heading)
    if abs(y) <= _AIM * tolerance[0] and (x > 0 or reverses):
        return DRIVE, x
    turns = [math.atan2(y, x), math.atan2(-y, -x)] if reverses else [math.atan2(y, x)]
    return TURN, min(turns, key=lambda turn: abs(turn) + abs(wrap_angle(heading - turn)))


class TimedMoves:
    """Makes one move at a time, and tells the estimator how much of it the base delivered."""

    def __init__(
        self, estimator: MotionEstimator, arm: float, limit: Callable[[Array], Array]
    ) -> None:
        """`arm` is half the wheel separation, and `limit` brings a command within the limits."""
        self._estimator, self._levers, self._limit = estimator, (1.0, arm), limit
        self._wheel_speeds = [{True: _CREEP, False: _CRUISE} for _ in (DRIVE, TURN)]
        self._move: _Move | None = None
        self._stopped_at = -math.inf

    def cancel(self, now: float) -> None:
        """The base has just been told to stop, by whatever drove it."""
        self._move, self._stopped_at = None, now

    def begin(self, now: float, pose: Array, axis: int, amount: float) -> Array:
        estimator, lever = self._estimator, self._levers[axis]
        is_slow = abs(amount) * lever <= _LONGEST_CREEP
        wanted = np.zeros(2)
        wanted[axis] = math.copysign(self._wheel_speeds[axis][is_slow] / lever, amount)
        command = np.where(wanted, self._limit(wanted), 0.0)
        rate = estimator.move_gain(axis, is_slow) * float(command[axis])
        duration = min(max(amount / rate, _SHORTEST_MOVE), _LONGEST_MOVE)
        before = float(estimator.commanded(now)[axis])
        self._move = _Move(axis, is_slow, command, pose, rate * duration, now, before)
        self._stopped_at = now + duration
        return command

    def next_switch(self, now: float) -> float:
        return self._stopped_at if self._stopped_at > now else math.inf

    def command(self, now: float, pose: Array) -> Array | None:
        """The move's command, then zero while the base settles, then None."""
        move, estimator = self._move, self._estimator
        if move and now < self._stopped_at:
            if move.done(pose) < 1:
                return move.command
            self._stopped_at = now
        waited = now - self._stopped_at
        has_shown = move is None or estimator.moved_at > move.start
        is_settled = estimator.is_still and waited >= (
            estimator.response if has_shown else _NO_ANSWER
        )
        if not is_settled and waited < _LONGEST_SETTLING:
            return np.zeros(2)
        if move:
            self._learn(now, move, pose)
            self._move = None
        return None

    def _learn(self, now: float, move: _Move, pose: Array) -> None:
        # The gate may have slowed the move, so what counts is what the base was really told.
        told = float(self._estimator.commanded(now)[move.axis]) - move.commanded_before
        gain = move.amount * move.done(pose) / told if told else 0.0
        if not self._estimator.learn_move(move.axis, move.is_slow, gain):
            speeds = self._wheel_speeds[move.axis]
            speeds[move.is_slow] = min(_HARDER * speeds[move.is_slow], 2 * _CRUISE)
