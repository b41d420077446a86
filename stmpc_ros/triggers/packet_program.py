"""Optimises the samples and hold times of a packet of given length, with the plan after it.

Sample values and hold times are both variables. The objective is the left-hand side of the
predictive rule's inequality.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.blocking import Blocking
from stmpc_ros.control.flow import runge_kutta
from stmpc_ros.control.limits import rows_with_input, starting_rows
from stmpc_ros.control.ocp import Ocp, plan_stages
from stmpc_ros.control.plan import Guess, Plan
from stmpc_ros.control.sets import excess
from stmpc_ros.control.terminal import linearise
from stmpc_ros.solver.functions import Expression
from stmpc_ros.solver.solver import Solution, Solver
from stmpc_ros.solver.stages import Stage

_HELD_STEPS = 8  # Runge-Kutta steps over the whole packet; three times as many with state bounds
_MOST_STEPS = 3000  # of Runge-Kutta in the program, which bounds the time to compile
_SHORTEST_SHARE = 0.05  # of an even split, for one sample
MOST_GROWTH = 150.0  # of an unstable mode within one packet, and so of any error in the model
_NEARBY = 1.6  # a result is a good start for lengths within this factor of its own
_BARRIER = 0.003  # lower than a cold start's, since the plan is a good guess
_TOLERANCE = 1e-3  # a verifying solve follows, so this one can be loose


@dataclass(frozen=True)
class Candidate:
    """A packet as the program's coarse integration sees it."""

    samples: Array
    durations: Array
    held_cost: float
    rest: Guess  # Problem 1 from the packet's end, on the program's own grid
    solution: Solution


class _Program(NamedTuple):
    solver: Solver
    steps: int  # of Runge-Kutta, for each sample
    grid: Blocking  # of the plan after the packet
    held_rows: list[int]  # the count of each of the packet's stages
    terminal_rows: int


class PacketProgram:
    def __init__(self, ocp: Ocp, samples: int, *, compile: bool) -> None:
        problem = ocp.problem
        self._ocp, self._problem, self._samples = ocp, problem, samples
        drift, _ = linearise(problem)
        modes = np.linalg.eigvals(np.nan_to_num(drift, posinf=0, neginf=0))
        self.growth = growth = max(float(modes.real.max()), 0.0)  # of the most unstable mode
        self.growth_time = math.log(MOST_GROWTH) / growth if growth > 0 else math.inf
        self._input_rows = rows_with_input(problem)
        self._program = problem.shared(
            ("packet", samples, compile), lambda: self._build(float(np.abs(modes).max()), compile)
        )
        self._steps, self._grid = self._program.steps, self._program.grid

    def _build(self, fastest_mode: float, compile: bool) -> _Program:
        problem, samples = self._problem, self._samples
        time_constants = fastest_mode * min(self.growth_time, problem.horizon)
        total_steps = _HELD_STEPS * (3 if len(problem.room) else 1)
        # RK4 is stable up to 2.8 time constants a step, and one sample may take the whole length.
        stable_steps = math.ceil(time_constants / 2.5)
        steps = max(math.ceil(total_steps / samples), min(stable_steps, _MOST_STEPS // samples), 2)
        start = ca.SX.sym("start", problem.states)
        length, sigma = ca.SX.sym("length"), ca.SX.sym("sigma")
        held = self._held_stages(start, length, sigma, steps)
        grid = Blocking.of(problem, fastest_mode)
        rest = plan_stages(problem, grid)
        solver = Solver(
            held + rest,
            ca.vertcat(start, length, sigma, problem.data.symbols),
            compile=compile,
            barrier=_BARRIER,
            tolerance=_TOLERANCE,
            can_blow_up=problem.can_blow_up,
            units=problem.units,
            typical=np.append(np.zeros(problem.states + 2), problem.data.values),
        )
        rows = [s.next_state.numel() + s.excess.numel() for s in held for _ in range(s.count)]
        return _Program(solver, steps, grid, rows, rest[-1].excess.numel())

    def solve(
        self,
        plan: Plan,
        sigma: float,
        length: float,
        nearby: Candidate | None = None,
        margins: Callable[[Array], Array] | None = None,
    ) -> Candidate | None:
        """Starts from a `nearby` result for another length, or else from `plan`.

        `margins` gives those of the limits at some times within the packet.
        """
        given = np.concatenate([plan.states[0], [length, sigma], self._problem.data.values])
        solver, solution = self._program.solver, None
        if nearby and abs(math.log(length / nearby.durations.sum())) < math.log(_NEARBY):
            known = nearby.solution
            rows = self._margin_rows(nearby.durations * length / nearby.durations.sum(), margins)
            solution = solver.solve(known.variables, given, plan.cost, known.multipliers, rows)
        if solution is None:
            samples, durations = plan.mean_samples(length, self._samples)
            guess, rows = (
                self._pack(plan, samples, durations),
                self._margin_rows(durations, margins),
            )
            solution = solver.solve(guess, given, plan.cost, None, rows)
        return self._unpack(solution, length) if solution else None

    def guess_after(self, candidate: Candidate) -> Guess:
        """For Problem 1 from the packet's end."""
        return self._grid.spread(candidate.rest, self._program.terminal_rows)

    def _margin_rows(
        self, durations: Array, margins: Callable[[Array], Array] | None
    ) -> Array | None:
        if not len(self._problem.room):
            return None
        ocp, steps = self._ocp, self._steps
        starts = np.cumsum(durations) - durations
        times = (starts[:, None] + durations[:, None] * np.arange(steps + 1) / steps).ravel()
        wanted = margins(times) if margins else np.tile(ocp.margins[0], (len(times), 1))
        pieces = []
        for index, (count, row) in enumerate(zip(self._program.held_rows, wanted, strict=True)):
            row = row if index % (steps + 1) else row[self._input_rows]
            pieces += [np.zeros(count - len(row)), row]
        return np.concatenate([*pieces, ocp.margin_rows(ocp.margins)])

    def _pack(self, plan: Plan, samples: Array, durations: Array) -> Array:
        problem, steps, length = self._problem, self._steps, float(durations.sum())
        ends = np.cumsum(durations)
        # A row for each choice of a sample, which starts where its first step does, and each step.
        left = np.minimum(1 - np.arange(-1, steps) / steps, 1)
        times = (ends[:, None] - durations[:, None] * left).ravel()
        choices = np.column_stack([ends / length, samples, durations / length])
        holds = np.repeat(choices, steps + 1, axis=0)
        holds[:: steps + 1, 0] -= durations / length
        held = np.column_stack([plan.states_at(times), holds])
        is_variable = np.ones(held.shape, dtype=bool)
        is_variable[0, : problem.states + 1] = False  # the start is given
        is_variable[-steps - 1, -1] = False  # the last sample takes what is left of the length
        nodes = length + plan.step * np.arange(len(plan.states))
        after = Guess(plan.states_at(nodes), plan.inputs_at(nodes), plan.cost)
        rest = self._grid.rows(after, plan.step).ravel()[: -problem.inputs]
        return np.concatenate([held[is_variable], rest])

    def _unpack(self, solution: Solution, length: float) -> Candidate:
        states, inputs = self._problem.states, self._problem.inputs
        nodes = len(self._grid.nodes)
        held = solution.outputs[: -2 * nodes].reshape(self._samples * self._steps, -1)
        tail = np.concatenate([solution.variables, np.zeros(inputs)])[
            -nodes * (states + 2 * inputs) :
        ]
        tail = tail.reshape(nodes, -1)
        rest = Guess(
            tail[:, :states],
            tail[:, states:-inputs],
            float(solution.outputs[-2 * nodes :: 2].sum()),
            solution.multipliers[sum(self._program.held_rows) :],
        )
        firsts = held[:: self._steps]  # a row for each sample: cost, share, value
        durations = firsts[:, 1] / firsts[:, 1].sum() * length
        return Candidate(firsts[:, 2:], durations, float(held[:, 0].sum()), rest, solution)

    def _held_stages(
        self, start: Expression, length: Expression, sigma: Expression, steps: int
    ) -> list[Stage]:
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
                excess=ca.vertcat(
                    excess(problem.input_set, sample), *timing, starting_rows(problem, at, sample)
                ),
            )

        def step(*kept: Expression, count: int = 1) -> Stage:
            end, cost = runge_kutta(problem, state, sample, share * length / steps)
            return Stage(
                ca.vertcat(state, elapsed, sample, share),
                cost=(1 - sigma) * cost,
                next_state=ca.vertcat(end, *kept),
                excess=problem.limits.expression(end, sample),
                outputs=ca.vertcat(cost, share, sample),
                count=count,
            )

        inner, switch = step(elapsed, sample, share, count=steps - 1), step(elapsed)
        if self._samples == 1:
            return [choose(True, True), inner, step()]
        middle = [choose(False, False), inner, switch] * (self._samples - 2)
        return [choose(True, False), inner, switch, *middle, choose(False, True), inner, step()]
