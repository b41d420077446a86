"""Runs the model along a packet's samples on the plant's side, and tells when the plant strays."""

from itertools import accumulate

import numpy as np
from scipy.linalg import expm

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.terminal import linearise, local_gain
from stmpc_ros.protocol.schedule import Schedule

_LOOKS_AHEAD = 0.05  # of the horizon, beyond the lead time: the next packet needs time to act
_RECOVERY_POINTS = 20  # in a horizon, at which the way back from a deviation is looked at


class TrackingDeviation:
    """Tells how far a deviation from the prediction takes the controlled states.

    A falling pole hardly moves its cart, but catching it does. So on an unstable plant it also
    follows the deviation under the local law.
    """

    def __init__(self, problem: Problem, goal: Array) -> None:
        self._problem, self._goal, self._responses = problem, goal, []
        if problem.holds_goal and not problem.frame.serves_any_goal:
            a, b, gain = (
                np.nan_to_num(each) for each in (*linearise(problem), local_gain(problem))
            )
            if np.linalg.eigvals(a).real.max() * problem.horizon > 1:
                step = expm((a + b @ gain) * problem.horizon / _RECOVERY_POINTS)
                powers = accumulate([step] * _RECOVERY_POINTS, np.matmul)
                self._responses = [power[problem.controlled] for power in powers]

    def __call__(self, error: Array, predicted: Array) -> float:
        problem = self._problem
        change = problem.frame.state(error, self._goal) - problem.frame.state(predicted, self._goal)
        gaps = [change[problem.controlled], *(each @ change for each in self._responses)]
        return float(problem.tracking_distance(np.array(gaps)).max())


class Prediction:
    def __init__(self, flow: Flow, start: float, goal: Array, state: Array, limit: float) -> None:
        """`goal` is that of the report, which the plant's own may since have left."""
        self._flow, self._time, self._goal, self._limit = flow, start, goal, limit
        self._error = flow.problem.frame.error(state, goal)
        self._deviation: TrackingDeviation | None = None

    def has_strayed(self, now: float, state: Array, schedule: Schedule) -> bool:
        """On the way to a goal, where the limit is on the root of V_f."""
        if now <= self._time:
            return False
        problem = self._flow.problem
        error = problem.frame.error(state, self._goal)
        return problem.distance(error, self._advance(now, schedule)) > self._limit

    def leaves_reference(self, now: float, state: Array, schedule: Schedule, lead: float) -> bool:
        """Along a reference, where the limit is on the controlled states, now and soon."""
        if now <= self._time:
            return False
        problem, goal = self._flow.problem, self._goal
        error, predicted = problem.frame.error(state, goal), self._advance(now, schedule)
        self._deviation = deviation = self._deviation or TrackingDeviation(problem, goal)
        if deviation(error, predicted) > self._limit:
            return True
        for sample, duration in schedule.between(now, now + lead + _LOOKS_AHEAD * problem.horizon):
            error, predicted = (
                self._flow.advance(e, sample, duration)[0] for e in (error, predicted)
            )
        return deviation(error, predicted) > self._limit

    def _advance(self, now: float, schedule: Schedule) -> Array:
        for sample, duration in schedule.between(self._time, now):
            self._error, _ = self._flow.advance(self._error, sample, duration)
        self._time = now
        return self._error
