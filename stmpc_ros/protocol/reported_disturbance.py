"""Estimates the disturbance on the controller's side, from how far a report is off the plan."""

import math

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.tube import Tubes
from stmpc_ros.protocol.messages import PlantState
from stmpc_ros.protocol.session import SentPacket

_NOISE = 1e-3  # of the root of J: what the integrators themselves may differ by
_SPARE = 1.05  # times the bound, for the error of the linearised tube


class ReportedDisturbance:
    def __init__(self, problem: Problem, flow: Flow, bound: float) -> None:
        self._problem, self._flow, self._bound = problem, flow, bound
        self._tubes = Tubes(problem, bound)

    def least(self, sent: SentPacket, report: PlantState, error: Array) -> float:
        """Zero unless the declared bound cannot explain `error`, where the next packet starts."""
        problem, plan, hold = self._problem, sent.plan, sent.hold
        if (durations := sent.held_until(report)) is None:
            return 0.0
        if hold.successor and sent.is_followed_by(report):
            expected = hold.successor.states[0]
        else:
            expected = self._flow.hold(
                plan.states[0], hold.samples[: len(durations)], durations
            ).states[-1]
        if not problem.distance(error, expected) > _NOISE * math.sqrt(plan.cost):
            return 0.0
        tube = self._tubes.along(
            plan.states, plan.inputs, sent.report.start_time - sent.report.stamp
        )
        deviation = problem.frame.nearest(error, expected) - expected
        least = tube.least_disturbance(deviation, sent.elapsed(report))
        return least if least > _SPARE * self._bound else 0.0
