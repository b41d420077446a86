"""The packet that the Python API's controller returns: timed samples and their certificate."""

import math

import numpy as np
from numpy.typing import ArrayLike

from stmpc_ros.arrays import Array
from stmpc_ros.bags.values import finite
from stmpc_ros.config.kinds import shorten
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.problem import Problem
from stmpc_ros.errors import InputError
from stmpc_ros.protocol.measured_disturbance import MeasuredDisturbance
from stmpc_ros.protocol.messages import ControlPacket, Decrease, Kind
from stmpc_ros.protocol.prediction import TrackingDeviation
from stmpc_ros.protocol.reasons import read_reason, without_tags

_ROUNDING = 1e-9  # of a packet's length: a sum of time steps may miss a switch by this


def state_vector(name: str, values: ArrayLike, problem: Problem) -> Array:
    """A copy, from a list, a row or a column."""
    try:
        vector = np.array(values, dtype=float).ravel()
    except (TypeError, ValueError):
        vector = np.zeros(0)
    if len(vector) != problem.states or not (np.abs(vector) < 1e9).all():
        raise InputError(
            f"{name} must be {problem.states} finite numbers below 1e9, not {shorten(values)}"
        )
    return vector


class Packet:
    """Samples to hold, with their certificate; or the hand-over to the local law.

    `docs/reference/python-api.md` defines each attribute. Only a `Controller` makes one.
    """

    def __init__(
        self,
        answer: ControlPacket,
        goal: Array,
        problem: Problem,
        flow: Flow,
        gauge: MeasuredDisturbance,
    ) -> None:
        self.is_hand_over: bool = answer.kind == Kind.HAND_OVER
        self.samples: Array = np.reshape(answer.samples, (-1, problem.inputs))
        self.durations: Array = np.array(answer.durations, dtype=float)
        self.start: float = answer.start_time
        self.times: Array = self.start + np.cumsum([0.0, *answer.durations])
        self.end: float = math.inf if self.is_hand_over else float(self.times[-1])
        self.certified: bool = bool(answer.certified)
        self.optimal_cost: float | None = finite(answer.optimal_cost)
        self.cost_bound: float | None = finite(answer.cost_bound)
        self.kept_promise: bool | None = (
            None if answer.decrease == Decrease.UNCHECKED else answer.decrease == Decrease.HELD
        )
        self.stray_limit: float = answer.stray_limit
        self.note: str = without_tags(answer.reason)
        is_tracking = read_reason(answer.reason).is_tracking
        self._deviation = TrackingDeviation(problem, goal) if is_tracking else problem.distance
        self._goal, self._problem, self._flow = goal, problem, flow
        self._slack = _ROUNDING * sum(answer.durations)
        self._first = self.start, problem.frame.error(np.array(answer.start_state), goal)
        self._predicted = self._looked = self._first
        self._meter = gauge

    def __repr__(self) -> str:
        if self.is_hand_over:
            return f"<Packet: hand-over at {self.start:g} s>"
        verdict = "certified" if self.certified else "uncertified"
        return f"<Packet: {self.samples.tolist()} from {self.start:g} to {self.end:g} s, {verdict}>"

    def input_at(self, time: float, state: ArrayLike | None = None) -> Array:
        """The input from `time` on. After a hand-over the local law needs `state` for it."""
        if not self.start - self._slack <= time <= self.end + self._slack:
            raise InputError(
                f"time {time:g} lies outside this packet, {self.start:g} to {self.end:g}: call "
                "the controller's step() when the packet is due"
            )
        if not self.is_hand_over:
            index = np.searchsorted(self.times[1:-1], time + self._slack, side="right")
            return np.array(self.samples[index])
        if state is None:
            raise InputError("after the hand-over the input is the local law's: pass the state too")
        return self._problem.local_law(self._error(state))

    def is_due(self, time: float, state: ArrayLike) -> bool:
        """Whether to step again: the samples have run out, or the state has strayed."""
        return bool(time >= self.end - self._slack) or self.has_strayed(time, state)

    def has_strayed(self, time: float, state: ArrayLike) -> bool:
        """Beyond `stray_limit`; or, after a hand-over, well out of the terminal region."""
        error = self._error(state)
        if self.is_hand_over:
            return self._problem.has_left_terminal_region(error)
        self._look(time, error)
        if math.isinf(self.stray_limit):
            return False
        return self._deviation(error, self._prediction(time)) > self.stray_limit

    def _look(self, time: float, error: Array) -> None:
        """Not across a switch, which a simulator with a fixed step makes late."""
        (since, before), self._looked = self._looked, (time, error)
        index = int(np.searchsorted(self.times, since + self._slack, side="right")) - 1
        if 0 <= index < len(self.samples) and time <= self.times[index + 1] + self._slack:
            ends = before, error
            self._meter.look(self._problem, self._flow, ends, self.samples[index], time - since)

    def _prediction(self, time: float) -> Array:
        since, error = self._predicted if self._predicted[0] <= time else self._first
        spans = np.diff(np.clip(self.times, since, max(time, since)))
        for sample, span in zip(self.samples, spans.tolist(), strict=True):
            if span > 0:
                error, _ = self._flow.advance(error, sample, span)
        self._predicted = max(time, since), error
        return error

    def _error(self, state: ArrayLike) -> Array:
        return self._problem.frame.error(state_vector("state", state, self._problem), self._goal)
