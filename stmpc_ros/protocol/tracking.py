"""Answers the reports of a plant that follows a reference, which only the controller knows."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.kinds import Values
from stmpc_ros.config.schema import TriggerSettings
from stmpc_ros.control.problem import Problem
from stmpc_ros.errors import PlanningError
from stmpc_ros.protocol.messages import PlantState, ReferenceTrace, ReportRequest
from stmpc_ros.tracking.plan import TrackingPlan
from stmpc_ros.tracking.reference import Reference
from stmpc_ros.tracking.rule import TrackingRule
from stmpc_ros.triggers.rules import HeldSamples, LengthLimits

_REQUEST_PERIOD = 0.5  # s between requests for a first report
_SETTLING = 0.25  # of the horizon, for which the last packet goes on past the reference's end
_SAME_CLOCK = 2.0  # s: a plant whose stamps are further off than this has a clock of its own
_MOST_POINTS = 400  # of the reference, in the record of one packet


def prepare_tracking(problem: Problem, samples: int) -> None:
    """Builds what a packet along a reference needs, which would make the first one late."""

    def try_one() -> None:
        here = problem.origin[problem.controlled].tolist()
        reference = Reference.of_points([0.0], [here], len(here))
        with suppress(PlanningError):
            plan = TrackingPlan(problem, np.zeros(problem.states), reference)
            TrackingRule(plan, reference, samples).fixed(plan.length, math.inf, is_fitted=True)

    problem.shared(("prepared", samples), try_one)


class Tracking:
    """One plant's reference, until that ends or the plant takes a new goal."""

    def __init__(self, reference: Reference, is_on_plant_clock: bool = True) -> None:
        self._reference, self._is_on_plant_clock = reference, is_on_plant_clock
        self._goal: Values | None = None  # as the plant first reported it
        self._requests, self._requested_at, self._is_ended = 0, -math.inf, False
        self._last: tuple[float, float, TrackingPlan] | None = None  # a packet's start and length
        self.traces: list[ReferenceTrace] = []  # for the caller to take away

    def request(self, now: float) -> ReportRequest | None:
        """A plant may be silent, on a long packet or at its goal."""
        if self._goal is not None or now < self._requested_at + _REQUEST_PERIOD:
            return None
        if now > self._reference.end and self._requests:
            return None
        self._requests, self._requested_at = self._requests + 1, now
        return ReportRequest(self._requests)

    def hears(self, now: float, report: PlantState) -> bool:
        """Notes a report as it arrives. False if the plant has taken a new goal since the first."""
        if self._goal is None:
            self._goal = report.goal
            if not self._is_on_plant_clock and abs(report.stamp - now) > _SAME_CLOCK:
                self._reference = self._reference.shifted(report.stamp - now)
        return report.goal == self._goal

    def end(self) -> None:
        """At the next report, for which it asks."""
        self._is_ended, self._goal = True, None

    def has_ended(self, problem: Problem, report: PlantState, state: Array) -> bool:
        """A plant that is behind gets one more horizon to reach the last point, if it can stop."""
        overdue = report.start_time - self._reference.end
        if self._is_ended or overdue <= 0:
            return self._is_ended
        miss = state[problem.controlled] - self._reference.values(np.array([report.start_time]))[0]
        is_there = problem.tracking_distance(miss) <= problem.reference_tolerance.min()
        is_spent = self._last is not None and overdue > problem.horizon * problem.holds_goal
        return bool(is_there and self._last) or is_spent

    def prediction(self) -> Array:
        """The states along the last packet."""
        if self._last is None:
            return np.zeros((0, 0))
        _, length, plan = self._last
        errors = plan.path.states[: math.ceil(length / plan.step) + 1]
        return np.array([plan.problem.frame.state(error, plan.problem.goal) for error in errors])

    def packet(
        self,
        problem: Problem,
        trigger: TriggerSettings,
        report: PlantState,
        state: Array,
        window: LengthLimits,
        delay: float,
    ) -> HeldSamples:
        """From `state` at the report's start time. The plant lags behind that state by `delay`."""
        start, guess, first = report.start_time, None, problem.horizon / 2
        if self._last and self._last[2].step == problem.grid_step:
            began, first, plan = self._last
            guess = plan.rest(start - began) if start - began < plan.length else None
        reference = self._reference.shifted(-start - delay)
        plan = TrackingPlan(problem, problem.frame.error(state, problem.goal), reference, guess)
        rule = TrackingRule(plan, reference, trigger.samples)
        settled = max(reference.end, 0.0) + _SETTLING * problem.horizon
        window = replace(window, longest=max(min(window.longest, settled), window.shortest))
        if trigger.rule == "event":
            stray_limit = trigger.max_stray or problem.reference_tolerance.min() / 2
            length = min(trigger.max_interval or problem.horizon, window.longest)
            hold = rule.fixed(length, stray_limit, is_fitted=True)
        elif trigger.rule.startswith("periodic"):
            length = min(max(trigger.period, window.shortest), window.longest)
            hold = rule.fixed(length, math.inf, is_fitted=trigger.rule == "periodic_optimal")
        else:
            hold = rule.longest(window, first)
        self._last = start, float(hold.durations.sum()), plan
        self._record(problem, report.stamp, start - report.stamp + self._last[1])
        return hold

    def _record(self, problem: Problem, stamp: float, length: float) -> None:
        count = min(math.ceil(4 * length / problem.grid_step), _MOST_POINTS)
        times = np.linspace(0.0, length, count + 1)
        rows = times, self._reference.values(stamp + times).ravel(), problem.reference_tolerance
        offsets, values, tolerance = (tuple(each.tolist()) for each in rows)
        self.traces.append(
            ReferenceTrace(stamp, offsets, values, tuple(problem.controlled), tolerance)
        )
