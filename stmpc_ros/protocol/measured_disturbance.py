"""Estimates the disturbance on the plant's side, from two measurements in quick succession."""

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.problem import Problem

_LONGEST_LOOK = 0.02  # of the horizon; within a longer step, gusts would cancel
_NOISE = 1e-3  # of the motion: what the integrators may differ by
_SPARE = 1.25  # a gust that is not constant can do a little more than a constant one


class MeasuredDisturbance:
    def __init__(self, bound: float) -> None:
        self._bound = bound
        self.largest = 0.0  # or none above the bound

    def look(
        self, problem: Problem, flow: Flow, ends: tuple[Array, Array], sample: Array, time: float
    ) -> None:
        """`ends` are the errors before and after `sample` was held for `time`."""
        if not (self._bound and 1e-6 < time / problem.horizon <= _LONGEST_LOOK):
            return
        expected = flow.advance(ends[0], sample, time)[0]
        miss = problem.frame.nearest(ends[1], expected) - expected
        size = float(np.linalg.norm(miss))
        if not size > max(self._bound * time, _NOISE * float(np.linalg.norm(expected - ends[0]))):
            return
        # The plant's own motion stretches or shrinks what a push does.
        effect = float(
            np.linalg.norm(flow.advance(ends[0], sample, time, miss / time)[0] - expected)
        )
        if effect and (seen := size**2 / effect / time) > _SPARE * self._bound:
            self.largest = max(self.largest, seen)
