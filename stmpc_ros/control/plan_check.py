"""Checks a plan's cost and bounds by integrating it far more finely than the solver did."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import runge_kutta
from stmpc_ros.control.limits import peaks
from stmpc_ros.control.plan import Plan
from stmpc_ros.control.problem import Problem
from stmpc_ros.solver.functions import BoundFunction

_REFINEMENT, _FEWEST_WITH_LIMITS = 2, 8  # times the solver's steps; and steps in one interval


@dataclass(frozen=True)
class Findings:
    excess: Array  # the highest value of each row of the limits, in each interval
    points: Array  # each row's value at the start, middle and end of each interval
    cost_error: float  # what the solver's coarse steps do to J, to first order


class PlanCheck:
    """Each interval starts from its own node: an unstable plant would magnify even rounding."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._steps = max(
            _REFINEMENT * problem.substeps, _FEWEST_WITH_LIMITS * bool(len(problem.room))
        )
        self._intervals = problem.shared("plan check", self._build).at(problem.data)

    def _build(self) -> BoundFunction:
        problem, size = self._problem, self._problem.states
        step = problem.step_expression / self._steps
        node, rate = ca.SX.sym("node", size + problem.inputs), ca.SX.sym("rate", problem.inputs)
        state, applied = node[:size], node[size:]
        end, cost = runge_kutta(problem, state, applied, step, slope=rate)
        following, rows = ca.vertcat(end, applied + step * rate), problem.limits.function
        outputs = [following, cost, problem.limits.expression(end, applied + step * rate)]
        given = [node, rate, problem.data.symbols]
        one = ca.Function("step", given, list(map(ca.densify, outputs)), {"cse": True})
        node, rate, data = given = one.mx_in()
        ends, costs, excess = one.mapaccum(self._steps)(node, rate, data)
        excess = ca.vec(ca.horzcat(rows(node[:size], node[size:], data), excess))
        whole = ca.densify(ca.vertcat(ends[:size, -1], ca.sum2(costs), excess))
        interval = BoundFunction(ca.Function("interval", given, [whole]), problem.data)
        return interval.mapped(problem.intervals)

    def __call__(self, plan: Plan) -> Findings:
        size, count = self._problem.states, self._problem.intervals
        nodes = np.concatenate([plan.states, plan.inputs], axis=1)
        rates = (plan.inputs[1:] - plan.inputs[:-1]) / plan.step
        found = self._intervals(nodes[:-1].ravel(), rates.ravel()).reshape(count, -1)
        effects = (plan.multipliers[:, :size] * (found[:, :size] - plan.states[1:])).sum(axis=1)
        error = np.abs(found[:, size] - np.diff(plan.cost_so_far) - effects).sum()
        rows = found[:, size + 1 :].reshape(count, self._steps + 1, len(self._problem.room))
        excess = peaks(rows).max(axis=1) if rows.size else rows[:, 0]
        return Findings(
            np.where(np.isnan(excess), np.inf, excess), rows[:, :: self._steps // 2], float(error)
        )
