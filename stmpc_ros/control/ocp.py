"""Problem 1, by multiple shooting.

The input is a state of the program and its rate is the control, so the input is continuous and
piecewise linear. The input set and the rate bound then hold at every instant, as Lemma 2 needs.
"""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import runge_kutta
from stmpc_ros.control.plan import Guess, Plan
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import Ball, bounding_box, excess
from stmpc_ros.errors import PlanningError, UnreachableError
from stmpc_ros.solver.functions import Expression
from stmpc_ros.solver.solver import Solver
from stmpc_ros.solver.stages import Stage

# State bounds are imposed at points only, so plans keep this share of the way from the goal clear.
_STATE_BACKOFF = 0.005
_BARRIER = 0.1
_TOLERANCE = 1e-4


def state_excess(problem: Problem, *states: Expression) -> Expression:
    if problem.state_set is None:
        return ca.SX(0, 1)
    backoff = _STATE_BACKOFF * problem.state_set.offsets
    return ca.vertcat(*(excess(problem.state_set, state) + backoff for state in states))


def plan_stages(problem: Problem, start: Expression | None = None) -> list[Stage]:
    """Problem 1, from the parameter `start` or else from where earlier stages end.

    Each stage's outputs are its cost, and F at its start.
    """
    step, dynamics = problem.grid_step, problem.dynamics.symbolic
    state = ca.SX.sym("state", problem.states)
    applied, rate = ca.SX.sym("input", problem.inputs), ca.SX.sym("rate", problem.inputs)
    within_limits = excess(problem.input_set, applied)

    def interval(at: Expression, own: Expression, control: Expression, count: int) -> Stage:
        end, cost = runge_kutta(problem, at, applied, step, problem.substeps, rate)
        last_input = applied + step * rate
        middle = (at + end) / 2 + step / 8 * (dynamics(at, applied) - dynamics(end, last_input))
        limits = ca.vertcat(
            within_limits,
            excess(Ball(problem.rate_limit, problem.inputs), rate),
            state_excess(problem, middle, end),
        )
        outputs = ca.vertcat(cost, problem.stage_cost.symbolic(at, applied))
        return Stage(own, control, cost, ca.vertcat(end, last_input), limits, outputs, count)

    at, own = (state, state) if start is None else (start, ca.SX(0, 1))
    node, final_cost = ca.vertcat(state, applied), problem.terminal_cost.symbolic(state)
    return [
        interval(at, own, ca.vertcat(applied, rate), 1),
        interval(state, node, rate, problem.intervals - 1),
        Stage(
            node,
            cost=final_cost,
            excess=ca.vertcat(within_limits, final_cost / problem.terminal_level - 1),
            outputs=ca.vertcat(final_cost, problem.stage_cost.symbolic(state, applied)),
        ),
    ]


def grid_rows(problem: Problem, guess: Guess) -> Array:
    """A row for each node: state, input, and the input's rate."""
    rates = np.zeros_like(guess.inputs)
    rates[:-1] = (guess.inputs[1:] - guess.inputs[:-1]) / problem.grid_step
    return np.concatenate([guess.states, guess.inputs, rates], axis=1)


class Ocp:
    def __init__(self, problem: Problem, *, compile: bool = True) -> None:
        self.problem = problem
        start = ca.SX.sym("start", problem.states)
        stages = plan_stages(problem, start)
        self._terminal_rows = stages[-1].excess.numel()
        self._solver = Solver(
            stages,
            start,
            compile=compile,
            barrier=_BARRIER,
            tolerance=_TOLERANCE,
            can_blow_up=problem.can_blow_up,
        )

    def solve(self, start: Array, guess: Guess | None = None, *, persist: bool = True) -> Plan:
        """A converged plan, or a PlanningError.

        It tries `guess` with and without its multipliers, then other guesses, then IPOPT.
        Without `persist` it stops after the first other guess, which bounds the time spent.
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
        if plan := self._attempt(start, guesses[0], ipopt=True):
            return plan
        problem = self.problem
        bounds = problem.state_set
        if (
            bounds is not None
            and (overshoot := (bounds.normals @ start - bounds.offsets).max()) > 0
        ):
            raise PlanningError(
                f"the state is {overshoot:.3g} outside state.lower or state.upper, and no plan "
                "returns in time; neither the safe input nor a disturbance respects these bounds"
            )
        limits = "input limits" if problem.state_set is None else "input limits and state bounds"
        raise UnreachableError(
            f"the terminal set is unreachable from this state within the {problem.horizon:g} s "
            f"horizon and the {limits} (neither fatrop nor IPOPT found a solution)"
        )

    def solve_from(self, start: Array, guess: Guess) -> Plan | None:
        """The local optimum near `guess`, if fatrop finds one."""
        if guess.multipliers is not None and (plan := self._attempt(start, guess)):
            return plan
        return self._attempt(start, Guess(guess.states, guess.inputs, guess.cost))

    def _attempt(self, start: Array, guess: Guess, ipopt: bool = False) -> Plan | None:
        problem = self.problem
        states, inputs = problem.states, problem.inputs
        variables = grid_rows(problem, guess).ravel()[states:-inputs]
        if ipopt:
            solution = self._solver.solve_with_ipopt(variables, start, guess.cost)
        else:
            solution = self._solver.solve(variables, start, guess.cost, guess.multipliers)
        if solution is None:
            return None
        rows = np.concatenate([start, solution.variables, np.zeros(inputs)])
        rows = rows.reshape(problem.intervals + 1, -1)
        *so_far, cost = np.cumsum(solution.outputs[::2]).tolist()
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
        times = np.linspace(0, problem.horizon, problem.intervals + 1)
        rate = float(problem.stage_cost(start, problem.goal_input)[0])
        cost = max(rate * problem.horizon / 4, problem.terminal_level / 10)
        for states, inputs in problem.guesses(start, times) if problem.guesses else ():
            yield Guess(states, inputs, cost)
        line = np.linspace(start, np.zeros_like(start), len(times))
        resting = np.tile(problem.goal_input, (len(times), 1))
        yield Guess(line, resting, cost)
        # A symmetric guess can sit on a saddle, as for a vehicle beside its goal.
        bend = np.sin(np.pi * times / problem.horizon)[:, None]
        sideways = np.random.default_rng(0).normal(size=problem.states)
        yield Guess(line + 0.3 * np.linalg.norm(start) * bend * sideways, resting, cost)
        # An input may also have no effect where it rests, as in dx/dt = u^3.
        for limit in bounding_box(problem.input_set):
            yield Guess(line, (resting + limit) / 2, cost)
