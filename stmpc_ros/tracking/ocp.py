"""The optimal control problem of tracking: the least error from a reference over one horizon.

It has no terminal set, since a reference need not be one that the plant can follow.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import runge_kutta
from stmpc_ros.control.limits import BACKOFF, Limits
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import excess
from stmpc_ros.solver.functions import Expression
from stmpc_ros.solver.solver import Solver
from stmpc_ros.solver.stages import Stage

_SMOOTHNESS = 0.1  # a jump across an input's whole range costs this many squared tolerances
_TURNING = 0.1  # the same for a vehicle's turn rate, since spinning on the spot makes no error
_BARRIER, _TOLERANCE = 0.01, 1e-4
_RETURN_WEIGHT = 10.0  # times the whole cost, for a breach as large as the margin
_ROOM = 0.5  # of the tolerance, which a plan keeps from a bound on a controlled state


class Path(NamedTuple):
    """Errors from the problem's origin at each node, and the input that is held after each."""

    states: Array
    inputs: Array


def outputs(problem: Problem, error: Expression) -> Expression:
    """The controlled states, in tolerances."""
    return problem.state_expression(error)[problem.controlled] / problem.reference_tolerance


class TrackingOcp:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._solver, self._rows = problem.shared("tracking", self._build)

    def margins(self, start: Array) -> Array:
        """By how much plans keep each row of the limits."""
        problem = self._problem
        if not len(problem.room):
            return np.zeros(0)
        slopes = Limits(problem).slopes(start[None], problem.goal_input[None])[0]
        reach = np.linalg.norm(slopes[:, problem.controlled] * problem.reference_tolerance, axis=1)
        return np.asarray(_ROOM * reach + 2 * BACKOFF * np.abs(problem.room) + 1e-9)

    def solve(self, start: Array, targets: Array, guess: Path) -> tuple[Path, float] | None:
        """The path and its cost. `targets` are the controlled states at each node.

        A start that is too near a limit, or beyond it, gets the plan that breaks it least.
        """
        problem, count = self._problem, self._problem.intervals
        scaled = targets / problem.reference_tolerance
        before = np.vstack([guess.inputs[:1], guess.inputs])
        variables = np.hstack([guess.states, before, np.vstack([guess.inputs, before[-1]])])
        variables = variables.ravel()[problem.states + problem.inputs : -problem.inputs]
        state = problem.frame.state(start, problem.goal)[problem.controlled]
        size = 1 + count / 4 * float(np.sum((state / problem.reference_tolerance - scaled[0]) ** 2))
        margins = self.margins(start)
        for penalty in (0.0, _RETURN_WEIGHT * size) if len(margins) else (0.0,):
            given = np.concatenate([start, [penalty], margins, problem.data.values, *scaled[1:]])
            rows = np.zeros((count, self._rows))
            rows[:, self._rows - len(margins) :] = -1e4 * margins if penalty else margins
            breach = np.sum((problem.limits(start, guess.inputs[0]) / margins + 1).clip(0) ** 2)
            cost = size + penalty * (1 + breach)
            solution = self._solver.solve(variables, given, cost, None, rows.ravel())
            if solution:
                found = solution.outputs.reshape(count, -1)
                states = np.vstack([start, found[:, 1 : 1 + problem.states]])
                return Path(states, found[:, 1 + problem.states :]), float(found[:, 0].sum())
        return None

    def _build(self) -> tuple[Solver, int]:
        problem = self._problem
        (state, before), sample = problem.variables(), ca.SX.sym("sample", problem.inputs)
        start, target = (
            ca.SX.sym("start", problem.states),
            ca.SX.sym("target", len(problem.controlled)),
        )
        penalty, margins = ca.SX.sym("penalty"), ca.SX.sym("margins", len(problem.room))
        lower, upper = problem.input_box

        def interval(at: Expression, own: Expression, change: Expression, count: int) -> Stage:
            end = runge_kutta(problem, at, sample, problem.grid_step, problem.substeps)[0]
            cost = ca.sumsqr(outputs(problem, end) - target)
            cost += _SMOOTHNESS * ca.sumsqr(change / (upper - lower))
            if problem.frame.serves_any_goal:
                cost += _TURNING * (sample[1] / (upper - lower)[1]) ** 2
            limits = problem.limits.expression(end, sample)
            cost += penalty * ca.sumsqr(ca.fmax(limits / margins + 1, 0))
            rows = ca.vertcat(excess(problem.input_set, sample), limits)
            reached = ca.vertcat(end, sample)
            return Stage(own, sample, cost, reached, rows, ca.vertcat(cost, reached), count, target)

        node = ca.vertcat(state, before)
        stages = [
            interval(start, ca.SX(0, 1), 0 * sample, 1),
            interval(state, node, sample - before, problem.intervals - 1),
            Stage(node),
        ]
        solver = Solver(
            stages,
            ca.vertcat(start, penalty, margins, problem.data.symbols),
            compile=False,
            barrier=_BARRIER,
            tolerance=_TOLERANCE,
            can_blow_up=problem.can_blow_up,
            units=problem.units,
            typical=np.concatenate(
                [np.zeros(problem.states + 1), problem.room, problem.data.values]
            ),
        )
        return solver, node.numel() + stages[0].excess.numel()
