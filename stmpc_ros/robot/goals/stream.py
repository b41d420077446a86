"""Tells a new goal from one that is sent again, that jitters, or that moves."""

import math
from collections import deque
from enum import Enum, auto

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.geometry.poses import exceeds, motion

_STREAM_GAP, _SLOW_STREAM_GAP = 2.5, 15.0  # s between a program's goals; a person takes longer
_STEADY = 0.25  # share by which the gaps of a slow stream differ
_SAME, _MOST_JITTER = 0.2, 2.0  # of the goal tolerance
_JITTER_SPREAD = 4.0  # times the median, which holds nearly all of a Gaussian's values
_FEWEST_GOALS, _KEPT_GOALS = 5, 12  # from which the jitter is judged
_NEAR, _NEAR_SHARE = 0.5, 0.3  # m, or this share of the way


class Change(Enum):
    NONE = auto()  # a stream repeats the goal
    ASKED_AGAIN = auto()  # someone sends the same goal once more
    MOVED = auto()  # a stream moves it a little
    ADJUSTED = auto()  # someone sends one beside it
    REPLACED = auto()


class GoalStream:
    def __init__(self, tolerance: Array) -> None:
        self._same, self._most_jitter = tuple(_SAME * tolerance), _MOST_JITTER * tolerance
        self._sent_at, self._was_repeat = -math.inf, False
        self._period = math.inf  # between the last two goals, if they were near each other
        self._recent: deque[Array] = deque(maxlen=_KEPT_GOALS)
        self._withheld: Array | None = None

    def classify(
        self, now: float, old: Array | None, new: Array, way: float, *, has_arrived: bool
    ) -> Change:
        """`way` is the robot's distance from the old goal."""
        gap, was_repeat, period = now - self._sent_at, self._was_repeat, self._period
        moved = (math.inf, math.inf) if old is None else motion(old, new)
        is_same = not exceeds(moved, self._same)
        is_near = moved[0] <= max(_NEAR, _NEAR_SHARE * way)
        self._sent_at, self._was_repeat, self._period = now, is_same, gap if is_near else math.inf
        if gap >= _STREAM_GAP or not is_near:
            self._recent.clear()
        self._recent.append(new)
        self._withheld = None
        is_steady = not has_arrived and abs(gap - period) < _STEADY * gap
        is_slow_stream = is_steady or (is_same and was_repeat)
        is_streamed = gap < (_SLOW_STREAM_GAP if is_slow_stream else _STREAM_GAP)
        if is_same:
            return Change.NONE if is_streamed else Change.ASKED_AGAIN
        if not is_near:
            return Change.REPLACED
        if not exceeds(moved, self._jitter()):
            self._withheld = new
            return Change.NONE
        return Change.MOVED if is_streamed else Change.ADJUSTED

    def release(self, now: float) -> Array | None:
        """The last goal of a stream that has ended, if it was taken for jitter."""
        if now - self._sent_at < _STREAM_GAP:
            return None
        goal, self._withheld = self._withheld, None
        return goal

    def _jitter(self) -> tuple[float, float]:
        """How far a measured goal scatters. One that moves smoothly hardly changes its pace."""
        if len(self._recent) < _FEWEST_GOALS:
            return self._same
        x, y, yaw = np.transpose(self._recent)
        bends = np.abs([np.diff(x + 1j * y, 2), np.diff(np.unwrap(yaw), 2)])
        spread = _JITTER_SPREAD * np.median(bends, axis=1)
        return tuple(np.clip(spread, self._same, self._most_jitter))
