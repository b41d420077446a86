"""Trigger rules: they turn a plan into the samples and hold times of one packet."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.plan import Guess, Plan
from stmpc_ros.control.problem import Problem
from stmpc_ros.errors import PlanningError
from stmpc_ros.triggers.intervals import Allowance, HoldError

# Below this no link or solver keeps up, and stretching the packet would hide a useless L_J.
_SHORTEST_RUNNABLE = 1e-4
_SHORTEST_HOLD = 1e-8  # s; a sample that is shorter is rounding


@dataclass(frozen=True)
class LengthLimits:
    """What one packet may take: its length in seconds, and the time to compute it."""

    shortest: float
    longest: float
    has_time: Callable[[], bool] = lambda: True
    lead: float = 0.0  # s since the state was measured
    trip_cost: float = 0.0  # J* where the plant set off


@dataclass(frozen=True)
class HeldSamples:
    samples: Array
    durations: Array
    certified: bool
    cost_bound: float  # what J* should not exceed at the end
    stray_limit: float = math.inf
    successor: Plan | None = None  # the plan from the end, where the rule has solved for it
    guess: Guess | None = None  # for that plan, where it has not
    reason: str = ""  # why it is not certified


class Rule(Protocol):
    def choose(self, plan: Plan, window: LengthLimits) -> HeldSamples: ...


def samples_of(plan: Plan, durations: Array) -> Array:
    return plan.inputs_at(np.cumsum(durations) - durations)


@dataclass(frozen=True)
class LipschitzRule:
    """The paper's trigger condition, E_x < sigma / L_J times the integral of F(x*, u*)."""

    durations: Callable[[HoldError, Allowance, int, float, float], list[float]]
    bound: HoldError
    lipschitz_cost: float
    sigma: float
    samples: int

    def choose(self, plan: Plan, window: LengthLimits) -> HeldSamples:
        # At a cap, Algorithm 1 halves what is left for each further sample, down to nothing.
        durations = np.maximum(self._durations(self.bound, plan, window), _SHORTEST_HOLD)
        certified = bool(durations.sum() >= window.shortest * (1 - 1e-9))
        if not certified:
            self._require_runnable(plan, window)
            durations = np.full(self.samples, window.shortest / self.samples)
        decrease = (1 - self.sigma) * plan.cost_until(float(durations.sum()))
        reason = "" if certified else "it was stretched"
        samples = samples_of(plan, durations)
        return HeldSamples(samples, durations, certified, plan.cost - decrease, reason=reason)

    def _durations(self, bound: HoldError, plan: Plan, window: LengthLimits) -> list[float]:
        share = self.sigma / self.lipschitz_cost

        def allowance(elapsed: float) -> float:
            return share * plan.cost_until(elapsed)

        return self.durations(bound, allowance, self.samples, window.longest, plan.step)

    def _require_runnable(self, plan: Plan, window: LengthLimits) -> None:
        interval = sum(self._durations(replace(self.bound, disturbance=0.0), plan, window))
        if interval < _SHORTEST_RUNNABLE:
            raise PlanningError(
                f"with L_J = {self.lipschitz_cost:.3g} and sigma = {self.sigma:g} the trigger "
                f"allows an interval of only {interval:.2g} s, too short to run: set "
                "trigger.lipschitz_cost to a smaller, fitted value, or use trigger.rule=predictive"
            )


class WithinBounds:
    """Shortens another rule's packet until the held samples keep the limits too."""

    def __init__(self, rule: Rule, problem: Problem) -> None:
        self._rule, self._flow = rule, Flow(problem)

    def choose(self, plan: Plan, window: LengthLimits) -> HeldSamples:
        while True:  # the length halves each time
            hold = self._rule.choose(plan, window)
            path = self._flow.hold(plan.states[0], hold.samples, hold.durations)
            if path.keeps_limits():
                return hold
            if window.longest <= window.shortest:
                return replace(hold, certified=False, reason="it may break the bounds")
            window = replace(window, longest=max(float(hold.durations.sum()) / 2, window.shortest))
