"""Tells a new goal from one that is sent again, or that moves."""

import math
from enum import Enum, auto

from stmpc_ros.arrays import Array
from stmpc_ros.robot.odometry import exceeds, motion

_STREAM_GAP, _SLOW_STREAM_GAP = 2.5, 15.0  # s between a program's goals; a person takes longer
_SAME = 0.2  # of the goal tolerance
_NEAR, _NEAR_SHARE = 0.5, 0.3  # m, or this share of the way


class Change(Enum):
    NONE = auto()  # a stream repeats the goal
    ASKED_AGAIN = auto()  # someone sends the same goal once more
    MOVED = auto()  # a stream moves it a little
    ADJUSTED = auto()  # someone sends one beside it
    REPLACED = auto()


class GoalStream:
    def __init__(self, tolerance: Array) -> None:
        self._same = _SAME * tolerance[0], _SAME * tolerance[1]
        self._sent_at, self._was_repeat = -math.inf, False

    def classify(self, now: float, old: Array | None, new: Array, way: float) -> Change:
        """`way` is the robot's distance from the old goal."""
        gap, was_repeat = now - self._sent_at, self._was_repeat
        is_same = old is not None and not exceeds(motion(old, new), self._same)
        self._sent_at, self._was_repeat = now, is_same
        if is_same:
            is_streamed = gap < (_SLOW_STREAM_GAP if was_repeat else _STREAM_GAP)
            return Change.NONE if is_streamed else Change.ASKED_AGAIN
        if old is None or motion(old, new)[0] > max(_NEAR, _NEAR_SHARE * way):
            return Change.REPLACED
        return Change.MOVED if gap < _STREAM_GAP else Change.ADJUSTED
