"""What to send when the control problem has no solution, before the controller refuses."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.ocp import Ocp
from stmpc_ros.control.plan import Guess, Plan
from stmpc_ros.triggers.rules import HeldSamples, LengthLimits

_NEAR = 0.25  # of the root of the cost that is left: how far the plant may be from an old plan
_HALVINGS = 4  # of a packet's length, before no part of the old plan will do


class Fallback:
    def __init__(self, ocp: Ocp, flow: Flow, samples: int) -> None:
        self._ocp, self._problem, self._flow, self._samples = ocp, ocp.problem, flow, samples

    def go_back(
        self, error: Array, guess: Guess | None, window: LengthLimits
    ) -> tuple[Plan, HeldSamples] | None:
        """The first moments of the plan that breaks the limits least."""
        if not len(self._problem.room) or not (plan := self._ocp.solve_returning(error, guess)):
            return None
        length = min(max(plan.step, window.shortest), window.longest)
        reason = "no plan keeps the bounds with room to spare; this one returns to them"
        return plan, self._hold(plan, 0.0, length, reason)

    def carry_on(
        self, error: Array, plan: Plan, elapsed: float, window: LengthLimits
    ) -> HeldSamples | None:
        """More of a verified plan that began `elapsed` ago, if the plant stays near it."""
        problem = self._problem
        length = min(2 * self._samples * plan.step, window.longest, problem.horizon - elapsed)
        reason = "no new plan was found; this carries on along the last verified one"
        for _ in range(_HALVINGS):
            if length < window.shortest or length <= 0 or not plan.keeps_limits:
                return None
            hold = self._hold(plan, elapsed, length, reason)
            path = self._flow.hold(error, hold.samples, hold.durations)
            aim = plan.states_at(np.array([elapsed + length]))[0]
            left = max(plan.cost - plan.cost_until(elapsed), 0.0)
            near = max(_NEAR * math.sqrt(left), math.sqrt(problem.handover_level))
            if path.keeps_limits() and problem.distance(path.states[-1], aim) <= near:
                return hold
            length = max(length / 2, window.shortest)
        return None

    def _hold(self, plan: Plan, elapsed: float, length: float, reason: str) -> HeldSamples:
        samples, durations = plan.mean_samples(length, self._samples, elapsed)
        samples = np.array([self._problem.saturate(sample) for sample in samples])
        return HeldSamples(samples, durations, False, math.inf, reason=reason)
