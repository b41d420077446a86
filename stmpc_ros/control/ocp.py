"""Solves the optimal control problem (the paper's Problem 1) by multiple shooting.

The input is a state of the program and its rate is the control, so the input is continuous and
piecewise linear. The input set and the rate bound then hold at every instant, as Lemma 2 needs.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.blocking import Blocking
from stmpc_ros.control.continuation import approach
from stmpc_ros.control.diagnosis import Diagnosis
from stmpc_ros.control.flow import runge_kutta
from stmpc_ros.control.limits import BACKOFF, rows_with_input, starting_rows
from stmpc_ros.control.plan import Guess, Plan
from stmpc_ros.control.plan_check import PlanCheck
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import Ball, excess
from stmpc_ros.errors import PlanningError, UnreachableError
from stmpc_ros.solver.functions import BoundFunction, Expression, bind
from stmpc_ros.solver.solver import Solver
from stmpc_ros.solver.stages import Stage

_BARRIER = 0.1  # of a cold start, IPOPT's usual one
_TOLERANCE = 1e-4  # relative; far below the share sigma that a packet may give up
_REPAIRS = 4  # further solves, each with a bound narrowed where the last plan broke it
# A plan that returns to the limits pays this many times its cost for a breach as large as the
# goal's room, kept up over the horizon. It aims this share of that room inside them.
_RETURN_WEIGHT, _RETURN_AIM = 1e4, 0.03


def plan_stages(
    problem: Problem, grid: Blocking, start: Expression | None = None, penalty: Expression = 0
) -> list[Stage]:
    """Problem 1, from the parameter `start` or else from where earlier stages end.

    Each stage's outputs are its cost, and F at its start. `penalty` prices a breach of the limits.
    """
    dynamics = problem.dynamics.expression
    state = ca.SX.sym("state", problem.states)
    applied, rate = ca.SX.sym("input", problem.inputs), ca.SX.sym("rate", problem.inputs)
    within_limits, data = excess(problem.input_set, applied), problem.data
    room = -problem.limits.expression(0, data.symbol("goal_input"))

    def interval(
        at: Expression, own: Expression, control: Expression, count: int, size: int = 1
    ) -> Stage:
        step, substeps = size * problem.step_expression, min(size, 2) * problem.substeps
        end, cost = runge_kutta(problem, at, applied, step, substeps, rate)
        last_input = applied + step * rate
        middle = (at + end) / 2 + step / 8 * (dynamics(at, applied) - dynamics(end, last_input))
        rows = [
            problem.limits.expression(middle, applied + step / 2 * rate),
            problem.limits.expression(end, last_input),
        ]
        limits = ca.vertcat(
            within_limits,
            excess(Ball(problem.rate_limit, problem.inputs), rate),
            starting_rows(problem, at, applied),
            *rows,
        )
        outputs = ca.vertcat(cost, problem.stage_cost.expression(at, applied))
        if len(problem.room):
            breaches = ca.vertcat(*(ca.fmax(row / room + _RETURN_AIM, 0) for row in rows))
            cost = cost + penalty * ca.sumsqr(breaches)
        return Stage(own, control, cost, ca.vertcat(end, last_input), limits, outputs, count)

    at, own = (state, state) if start is None else (start, ca.SX(0, 1))
    node, final_cost = ca.vertcat(state, applied), problem.terminal_cost.expression(state)
    return [
        interval(at, own, ca.vertcat(applied, rate), 1),
        interval(state, node, rate, grid.fine - 1),
        *([interval(state, node, rate, grid.count, grid.size)] if grid.count else []),
        Stage(
            node,
            cost=final_cost,
            excess=ca.vertcat(within_limits, final_cost / data.symbol("terminal_level") - 1),
            outputs=ca.vertcat(final_cost, problem.stage_cost.expression(state, applied)),
        ),
    ]


class Ocp:
    def __init__(
        self, problem: Problem, *, compile: bool = True, tightening: Array | None = None
    ) -> None:
        """`tightening` narrows each row of the limits, at each node and midpoint of the grid."""
        self.problem = problem
        self._grid, self._input_rows = Blocking(problem.intervals), rows_with_input(problem)
        self._stages, self._parameters, self._solver = problem.shared(
            ("ocp", compile), lambda: self._build(compile)
        )
        self._terminal_rows = self._stages[-1].excess.numel()
        self._stage_rows = self._stages[1].next_state.numel() + self._stages[1].excess.numel()
        self.margins = np.tile(BACKOFF * problem.room, (2 * problem.intervals + 1, 1))
        self.margins += 0.0 if tightening is None else tightening
        self._diagnosis = Diagnosis(problem, _has_plan)

    def _build(self, compile: bool) -> tuple[list[Stage], Expression, Solver]:
        problem = self.problem
        start, penalty = ca.SX.sym("start", problem.states), ca.SX.sym("penalty")
        stages = plan_stages(problem, self._grid, start, penalty)
        parameters = ca.vertcat(start, penalty, problem.data.symbols)
        solver = Solver(
            stages,
            parameters,
            compile=compile,
            barrier=_BARRIER,
            tolerance=_TOLERANCE,
            can_blow_up=problem.can_blow_up,
            units=problem.units,
            typical=self._given(np.zeros(problem.states)),
        )
        return stages, parameters, solver

    def _given(self, start: Array, penalty: float = 0.0) -> Array:
        return np.concatenate([start, [penalty], self.problem.data.values])

    @cached_property
    def audit(self) -> PlanCheck:
        return PlanCheck(self.problem)

    def solve(
        self,
        start: Array,
        guess: Guess | None = None,
        *,
        persist: bool = True,
        explain: bool = True,
    ) -> Plan:
        """A converged plan, or a PlanningError.

        It tries `guess` with and without its multipliers, then other guesses, then IPOPT.
        Without `persist` it stops after the first other guess, which bounds the time spent.
        Without a `guess` it also shrinks the terminal set by degrees, and to `explain` a failure
        it relaxes each limit in turn.
        """
        if guess is not None and (plan := self.solve_from(start, guess)):
            return plan
        guesses = []
        for fresh in self._fresh_guesses(start):
            guesses.append(fresh)
            if plan := self.solve_from(start, fresh):
                return plan
            if not persist:
                raise PlanningError("the first attempts did not converge")
        is_cold = guess is None and self.problem.course.advice is None
        if is_cold and (plan := self._by_degrees(start, guesses[-1])):
            return plan
        if plan := self._attempt(start, guesses[0], ipopt=True):
            return plan
        if (overshoot := self.overshoot(start)) > 0:
            raise PlanningError(
                f"the state is {overshoot:.3g} outside state.lower, state.upper or the Plant's "
                "constraints, and no plan was found that returns in time"
            )
        raise UnreachableError(self._diagnosis(start, thorough=explain and is_cold))

    def solve_from(self, start: Array, guess: Guess) -> Plan | None:
        """The local optimum near `guess`, if fatrop finds one."""
        if guess.multipliers is not None and (plan := self._attempt(start, guess)):
            return plan
        return self._attempt(start, Guess(guess.states, guess.inputs, guess.cost))

    def solve_returning(self, start: Array, guess: Guess | None = None) -> Plan | None:
        """The plan that breaks the limits least, for a start from which none can keep them."""
        problem = self.problem
        breach = max(self.overshoot(start), 0.0) / problem.room.min()
        loose = np.broadcast_to(-100 * (1 + breach) * problem.room, self.margins.shape)
        for each in [*([guess] if guess else []), next(self._fresh_guesses(start))]:
            penalty = _RETURN_WEIGHT * each.cost / (2 * problem.intervals)
            cold = Guess(each.states, each.inputs, each.cost + 4 * penalty * breach**2)
            if plan := self._solve_once(start, cold, loose, penalty=penalty):
                return replace(plan, keeps_limits=False)
        return None

    def overshoot(self, start: Array) -> float:
        """How far the state lies outside the limits that no input could mend at once."""
        rows = np.delete(self.problem.limits(start, self.problem.goal_input), self._input_rows)
        return float(rows.max(initial=-np.inf))

    def slope(self, plan: Plan) -> Array:
        """Of J* at the plan's start, from its multipliers."""
        rate = (plan.inputs[1] - plan.inputs[0]) / plan.step
        slope = self.problem.shared("slope", self._build_slope)
        given = self._given(plan.states[0])
        return slope(given, np.append(plan.inputs[0], rate), plan.multipliers[0])

    def margin_rows(self, margins: Array) -> Array:
        """Margins at each node and midpoint, as the solver takes them for `plan_stages`."""
        limits = np.hstack([margins[:-1:2, self._input_rows], margins[1::2], margins[2::2]])
        rows = np.zeros((len(limits), self._stage_rows))
        rows[:, rows.shape[1] - limits.shape[1] :] = limits
        return np.append(rows, np.zeros(self._terminal_rows))

    def _build_slope(self) -> BoundFunction:
        first, start = self._stages[0], self._parameters[: self.problem.states]
        rows = ca.vertcat(-first.next_state, first.excess)
        multipliers = ca.SX.sym("multipliers", rows.numel())
        slope = ca.gradient(first.cost + ca.dot(multipliers, rows), start)
        return bind("slope", [self._parameters, first.control, multipliers], slope)

    def _by_degrees(self, start: Array, guess: Guess) -> Plan | None:
        def solve(each: Guess, widening: float) -> Plan | None:
            return self._solve_once(start, each, self.margins, widening=widening)

        near = approach(self.problem, guess, solve)
        return self._attempt(start, near) if near else None

    def _attempt(self, start: Array, guess: Guess, ipopt: bool = False) -> Plan | None:
        """Where a plan breaks a limit between its points, it narrows that limit there."""
        if not len(self.problem.room):
            return self._solve_once(start, guess, None, ipopt)
        margins, best = self.margins.copy(), None
        for _ in range(1 + _REPAIRS):
            if (plan := self._solve_once(start, guess, margins, ipopt)) is None:
                break
            found = self.audit(plan)
            excess = found.excess
            if (excess <= 0).all():
                return plan
            best, ipopt = best or replace(plan, keeps_limits=False), False
            if not np.isfinite(excess).all():
                break
            for interval, row in np.argwhere(excess > 0):
                first = int(interval == 0)  # the start is given
                nearest = first + int(found.points[interval, first:, row].argmax())
                point, value = 2 * interval + nearest, found.points[interval, nearest, row]
                lacking = 1.2 * excess[interval, row] + BACKOFF * self.problem.room[row]
                margins[point, row] = max(margins[point, row], -value) + lacking
            guess = Guess(plan.states, plan.inputs, plan.cost)
        return best

    def _solve_once(
        self,
        start: Array,
        guess: Guess,
        margins: Array | None,
        ipopt: bool = False,
        penalty: float = 0.0,
        widening: float = 1.0,
    ) -> Plan | None:
        problem, given = self.problem, self._given(start, penalty)
        states, inputs = problem.states, problem.inputs
        variables = self._grid.rows(guess, problem.grid_step).ravel()[states:-inputs]
        rows = None if margins is None else self.margin_rows(margins)
        if rows is not None:
            rows[-1] = 1 - widening  # of the terminal level
        if ipopt:
            solution = self._solver.solve_with_ipopt(variables, given, guess.cost, rows)
        else:
            solution = self._solver.solve(variables, given, guess.cost, guess.multipliers, rows)
        if solution is None:
            return None
        rows = np.concatenate([start, solution.variables, np.zeros(inputs)])
        rows = rows.reshape(problem.intervals + 1, -1)
        *so_far, cost = solution.outputs[::2].cumsum().tolist()
        return Plan(
            problem.grid_step,
            rows[:, :states],
            rows[:, states:-inputs],
            cost,
            [0.0, *so_far],
            solution.outputs[1::2].tolist(),
            solution.multipliers[: -self._terminal_rows].reshape(problem.intervals, -1),
            solution.multipliers[-self._terminal_rows :],
        )

    def _fresh_guesses(self, start: Array) -> Iterator[Guess]:
        problem = self.problem
        times = problem.grid_step * np.arange(problem.intervals + 1)
        rate = float(problem.stage_cost(start, problem.goal_input)[0])
        cost = max(rate * problem.horizon / 4, problem.terminal_level / 10)
        for states, inputs in (
            problem.guesses(start, times, problem.origin) if problem.guesses else ()
        ):
            yield Guess(states, inputs, cost)
        line = np.linspace(start, np.zeros_like(start), len(times))
        resting = np.tile(problem.goal_input, (len(times), 1))
        yield Guess(line, resting, cost)
        # A symmetric guess can sit on a saddle, as for a vehicle beside its goal.
        bend = np.sin(np.pi * times / problem.horizon)[:, None]
        sideways = np.random.default_rng(0).normal(size=problem.states)
        yield Guess(line + 0.3 * np.linalg.norm(start) * bend * sideways, resting, cost)
        # An input may also have no effect where it rests, as in dx/dt = u^3.
        for limit in problem.input_box:
            yield Guess(line, (resting + limit) / 2, cost)
        yield Guess(np.tile(start, (len(times), 1)), resting, cost)


def _has_plan(problem: Problem, start: Array) -> bool:
    try:
        return Ocp(problem, compile=False).solve(start, persist=False).keeps_limits
    except PlanningError:
        return False
