"""The last centimetres: one timed move after another, each measured once the base has settled.

A feedback law slows down as it arrives, until the wheels ignore it, and it swings on a base that
obeys late. A timed turn or straight run does neither, and what it misses the next one makes up.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.plants.pose import PoseFrame, wrap_angle
from stmpc_ros.robot.odometry import PoseTracker

DRIVE, TURN = 0, 1  # the axes, as in a command

_AIM, _BEFORE_TURNING, _ACCEPTED = 0.4, 0.55, 0.7  # shares of the goal tolerance
_ALIGNED = 0.5  # rad from the goal's heading
_CREEP, _CRUISE = 0.055, 0.15  # wheel speeds to begin with, in m/s
_LONGEST_CREEP = 0.04  # m at the wheel
_LONGEST_MOVE = 4.0  # s
_SHORTEST_MOVE = 0.04
_LONGEST_SETTLING = 2.0  # noisy odometry never looks still
_NO_ANSWER = 1.2  # s after which a move that has not shown never will
_LEAST_GAIN, _MOST_GAIN, _HARDER = 0.3, 2.0, 1.3


@dataclass
class _Gear:
    """A speed on one axis, and what the base has made of it so far."""

    wheel_speed: float
    gain: float = 0.95


@dataclass(frozen=True)
class _Move:
    axis: int
    gear: _Gear
    command: Array
    origin: Array
    amount: float
    start: float
    end: float

    def done(self, pose: Array) -> float:
        """The share of the move that `pose` shows."""
        along, _, turn = PoseFrame().error(pose, self.origin).tolist()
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


class Mover:
    """Makes timed moves, and learns from each how much of its command the base delivers."""

    def __init__(self, tracker: PoseTracker, arm: float, limit: Callable[[Array], Array]) -> None:
        """`arm` is half the wheel separation, and `limit` brings a command within the limits."""
        self._tracker, self._levers, self._limit = tracker, (1.0, arm), limit
        self._gears = [(_Gear(_CREEP), _Gear(_CRUISE)) for _ in (DRIVE, TURN)]
        self._move: _Move | None = None
        self._stopped_at = -math.inf

    def cancel(self, now: float) -> None:
        """The base has just been told to stop, by whatever drove it."""
        self._move, self._stopped_at = None, now

    def expect(self, gains: Array) -> None:
        """What the base is known to deliver of a speed and of a turn rate, at a brisk pace."""
        for (_, cruise), gain in zip(self._gears, gains.tolist(), strict=True):
            cruise.gain = gain

    def begin(self, now: float, pose: Array, axis: int, amount: float) -> Array:
        lever = self._levers[axis]
        gear = self._gears[axis][abs(amount) * lever > _LONGEST_CREEP]
        wanted = np.zeros(2)
        wanted[axis] = math.copysign(gear.wheel_speed / lever, amount)
        command = np.where(wanted, self._limit(wanted), 0.0)
        rate = gear.gain * float(command[axis])
        duration = min(max(amount / rate, _SHORTEST_MOVE), _LONGEST_MOVE)
        self._move = _Move(axis, gear, command, pose, rate * duration, now, now + duration)
        self._stopped_at = now + duration
        return command

    def next_switch(self, now: float) -> float:
        return self._stopped_at if self._stopped_at > now else math.inf

    def command(self, now: float, pose: Array) -> Array | None:
        """The move's command, then zero while the base settles, then None."""
        move, tracker = self._move, self._tracker
        if move and now < self._stopped_at:
            if move.done(pose) < 1:
                return move.command
            self._stopped_at = now
        waited = now - self._stopped_at
        has_shown = move is None or tracker.moved_at > move.start
        is_settled = tracker.is_still and waited >= (tracker.response if has_shown else _NO_ANSWER)
        if not is_settled and waited < _LONGEST_SETTLING:
            return np.zeros(2)
        if move:
            self._learn(move, pose)
            self._move = None
        return None

    def _learn(self, move: _Move, pose: Array) -> None:
        gear, commanded = move.gear, (self._stopped_at - move.start) / (move.end - move.start)
        gain = gear.gain * move.done(pose) / commanded
        if gain < _LEAST_GAIN:  # mostly lost in the dead band
            gear.wheel_speed = min(_HARDER * gear.wheel_speed, 2 * _CRUISE)
        gear.gain = min(max(gain, gear.gain / 2, _LEAST_GAIN), _MOST_GAIN)
