"""The best packet of a given length, as one program: N held samples, then Problem 1 from their end.

Sample values and hold times are both variables. The objective is the left-hand side of the
predictive rule's inequality.
"""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import runge_kutta
from stmpc_ros.control.ocp import grid_rows, plan_stages, state_excess
from stmpc_ros.control.plan import Guess, Plan
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import excess
from stmpc_ros.solver.functions import Expression
from stmpc_ros.solver.solver import Solution, Solver
from stmpc_ros.solver.stages import Stage

_HELD_STEPS = 8  # Runge-Kutta steps over the whole packet; three times as many with state bounds
_MOST_STEPS = 3000
_SHORTEST_SHARE = 0.05  # of an even split, for one sample
_NEARBY = 1.6  # a result is a good start for lengths within this factor of its own
_BARRIER = 0.003
_TOLERANCE = 1e-3  # a verifying solve follows, so this one can be loose


@dataclass(frozen=True)
class Candidate:
    """A packet as the program's coarse integration sees it."""

    samples: Array
    durations: Array
    held_cost: float
    rest: Guess  # Problem 1 from the packet's end
    solution: Solution


class PacketProgram:
    def __init__(
        self, problem: Problem, samples: int, time_constants: float, *, compile: bool
    ) -> None:
        """`time_constants` is the longest packet's length, in those of the fastest mode."""
        self._problem, self._samples = problem, samples
        total_steps = _HELD_STEPS * (1 if problem.state_set is None else 3)
        # RK4 is stable up to 2.8 time constants a step, and one sample may take the whole length.
        stable_steps = math.ceil(time_constants / 2.5)
        self._steps = max(
            math.ceil(total_steps / samples), min(stable_steps, _MOST_STEPS // samples), 2
        )
        start = ca.SX.sym("start", problem.states)
        length, sigma = ca.SX.sym("length"), ca.SX.sym("sigma")
        held = self._held_stages(start, length, sigma)
        self._held_rows = sum((s.next_state.numel() + s.excess.numel()) * s.count for s in held)
        self._solver = Solver(
            held + plan_stages(problem),
            ca.vertcat(start, length, sigma),
            compile=compile,
            barrier=_BARRIER,
            tolerance=_TOLERANCE,
            can_blow_up=problem.can_blow_up,
        )

    def solve(
        self, plan: Plan, sigma: float, length: float, nearby: Candidate | None = None
    ) -> Candidate | None:
        """Starts from a `nearby` result for another length, or else from `plan`."""
        given, solution = np.append(plan.states[0], [length, sigma]), None
        if nearby and abs(math.log(length / nearby.durations.sum())) < math.log(_NEARBY):
            known = nearby.solution
            solution = self._solver.solve(known.variables, given, plan.cost, known.multipliers)
        solution = solution or self._solver.solve(self._pack(plan, length), given, plan.cost)
        return self._unpack(solution, length) if solution else None

    def _pack(self, plan: Plan, length: float) -> Array:
        problem, steps = self._problem, self._steps
        samples, durations = plan.mean_samples(length, self._samples)
        ends = np.cumsum(durations)
        # A row for each choice of a sample, which starts where its first step does, and each step.
        left = 1 - np.append(0, np.arange(steps)) / steps
        times = (ends[:, None] - durations[:, None] * left).ravel()
        choices = np.column_stack([ends / length, samples, durations / length])
        holds = np.repeat(choices, steps + 1, axis=0)
        holds[:: steps + 1, 0] -= durations / length
        held = np.column_stack([plan.states_at(times), holds])
        is_variable = np.ones(held.shape, dtype=bool)
        is_variable[0, : problem.states + 1] = False  # the start is given
        is_variable[-steps - 1, -1] = False  # the last sample takes what is left of the length
        rest = grid_rows(problem, plan.shifted(length)).ravel()[: -problem.inputs]
        return np.append(held[is_variable], rest)

    def _unpack(self, solution: Solution, length: float) -> Candidate:
        problem, states, inputs = self._problem, self._problem.states, self._problem.inputs
        nodes = problem.intervals + 1
        held = solution.outputs[: -2 * nodes].reshape(self._samples * self._steps, -1)
        tail = np.append(solution.variables, np.zeros(inputs))[-nodes * (states + 2 * inputs) :]
        tail = tail.reshape(nodes, -1)
        rest = Guess(
            tail[:, :states],
            tail[:, states:-inputs],
            float(solution.outputs[-2 * nodes :: 2].sum()),
            solution.multipliers[self._held_rows :],
        )
        firsts = held[:: self._steps]  # a row for each sample: cost, share, value
        durations = firsts[:, 1] / firsts[:, 1].sum() * length
        return Candidate(firsts[:, 2:], durations, float(held[:, 0].sum()), rest, solution)

    def _held_stages(self, start: Expression, length: Expression, sigma: Expression) -> list[Stage]:
        """Each sample has a stage that chooses it, then steps that carry it along."""
        problem = self._problem
        state, sample = ca.SX.sym("state", problem.states), ca.SX.sym("sample", problem.inputs)
        elapsed, share = ca.SX.sym("elapsed"), ca.SX.sym("share")  # both as shares of the length
        shortest = _SHORTEST_SHARE / self._samples

        def choose(first: bool, last: bool) -> Stage:
            at, before = (start, 0) if first else (state, elapsed)
            held = 1 - before if last else share
            timing = [] if last else [shortest - share, before + share + shortest - 1]
            return Stage(
                ca.SX(0, 1) if first else ca.vertcat(state, elapsed),
                sample if last else ca.vertcat(sample, share),
                next_state=ca.vertcat(at, before + held, sample, held),
                excess=ca.vertcat(excess(problem.input_set, sample), *timing),
            )

        def step(*kept: Expression, count: int = 1) -> Stage:
            end, cost = runge_kutta(problem, state, sample, share * length / self._steps)
            return Stage(
                ca.vertcat(state, elapsed, sample, share),
                cost=(1 - sigma) * cost,
                next_state=ca.vertcat(end, *kept),
                excess=state_excess(problem, end),
                outputs=ca.vertcat(cost, share, sample),
                count=count,
            )

        inner, switch = step(elapsed, sample, share, count=self._steps - 1), step(elapsed)
        if self._samples == 1:
            return [choose(True, True), inner, step()]
        middle = [choose(False, False), inner, switch] * (self._samples - 2)
        return [choose(True, False), inner, switch, *middle, choose(False, True), inner, step()]
