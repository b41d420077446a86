"""Integrates the model and its stage cost, across sample switches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.limits import Limits, peaks
from stmpc_ros.control.problem import Problem
from stmpc_ros.solver.functions import BoundFunction, Data, Expression, bind

# A prediction is integrated this much finer than the grid that the solver sees.
_REFINEMENT = 4
_FEEDBACK_REFINEMENT = 16  # a closed loop is faster than the open one
_LONGEST_STEP, _LONGEST_SHARE = 0.1, 1 / 400  # in s, or of the horizon of a slow plant
_ACCURACY = 1e-5  # between two step sizes, of which the finer is then 15 times as accurate
_BLOCK, _MOST_STEPS = 32, 2**14  # steps in one call of CasADi; and in all, which bounds the time


def runge_kutta(
    problem: Problem,
    state: Expression,
    input_at: "BoundFunction | Expression",
    duration: Expression,
    steps: int = 1,
    slope: Expression = 0,
    disturbance: Expression = 0,
) -> tuple[Expression, Expression]:
    """The end state and the cost of `steps` RK4 steps.

    `input_at` is a feedback law, or the first value of an input that changes at `slope`.
    """

    def rates(at: Expression, time: Expression) -> tuple[Expression, Expression]:
        is_law = isinstance(input_at, BoundFunction)
        applied = input_at.expression(at) if is_law else input_at + slope * time
        motion = problem.dynamics.expression(at, applied) + disturbance
        return motion, problem.stage_cost.expression(at, applied)

    step, cost = duration / steps, 0
    for index in range(steps):
        k1, c1 = rates(state, index * step)
        k2, c2 = rates(state + step / 2 * k1, (index + 0.5) * step)
        k3, c3 = rates(state + step / 2 * k2, (index + 0.5) * step)
        k4, c4 = rates(state + step * k3, (index + 1) * step)
        state = state + step / 6 * (k1 + 2 * (k2 + k3) + k4)
        cost += step / 6 * (c1 + 2 * (c2 + c3) + c4)
    return state, cost


@dataclass(frozen=True)
class Path:
    """A trajectory under held samples, at each of the integrator's steps."""

    times: Array
    states: Array
    cost: float  # infinite if the integration does not converge
    excess: Array  # the highest value of each row of the limits, in each step

    def keeps_limits(self, margins: Array | float = 0.0) -> bool:
        return math.isfinite(self.cost) and bool((self.excess + margins <= 0).all())


def _stepper(problem: Problem, law: BoundFunction | None) -> BoundFunction:
    """One step of the state and the cost, under a law or else a held input."""

    def build() -> BoundFunction:
        start, step = ca.SX.sym("state_and_cost", problem.states + 1), ca.SX.sym("step")
        disturbance, held = problem.variables()
        end, cost = runge_kutta(problem, start[:-1], law or held, step, disturbance=disturbance)
        following = ca.vertcat(end, start[-1] + cost)
        return bind("step", [start, held, disturbance, step], following, data=problem.data)

    return problem.shared(("step", law and law.function.name()), build)


class Flow:
    def __init__(self, problem: Problem) -> None:
        self.problem, self._coarse = problem, problem.grid_step / problem.substeps
        longest = max(_LONGEST_STEP, _LONGEST_SHARE * problem.horizon)
        self._longest = min(self._coarse / _REFINEMENT, longest)
        self._held = _stepper(problem, None)
        self._limits = Limits(problem) if len(problem.room) else None
        self._feedback = {
            law.function.name(): _stepper(problem, law)
            for law in (problem.local_law, problem.safe_law)
        }

    def advance(
        self,
        state: Array,
        applied: Array | BoundFunction,
        duration: float,
        disturbance: Array | float = 0.0,
        data: Data | None = None,
    ) -> tuple[Array, float]:
        """The end state and the cost under a held input, the local law or the safe law.

        `data` stands in for the problem's own.
        """
        if isinstance(applied, BoundFunction):
            stepper = self._feedback[applied.function.name()]
            longest = self._longest * _REFINEMENT / _FEEDBACK_REFINEMENT
            longest /= max(longest * self.problem.feedback_rate, 1.0)
        else:
            stepper, longest = self._held, self._longest
            stepper.inputs[1][:] = applied
        count = max(math.ceil(duration / longest), 1)
        current, following = stepper.inputs[0], stepper.outputs[0]
        current[:-1], current[-1] = state, 0.0
        stepper.inputs[2][:] = disturbance
        stepper.inputs[3][0] = duration / count
        stepper.inputs[4][:] = (data or self.problem.data).values
        for _ in range(count):
            stepper.evaluate()
            current[:] = following
        return current[:-1].copy(), float(current[-1])

    def hold(self, state: Array, samples: Array, durations: Sequence[float] | Array) -> Path:
        """With error control: each sample's steps are halved until that changes nothing."""
        times, states, cost = [np.zeros(1)], [state[None]], 0.0
        excess: list[Array] = [np.zeros((0, len(self.problem.room)))]
        with np.errstate(invalid="ignore", over="ignore"):
            for sample, duration in zip(samples, durations, strict=True):
                start = np.concatenate([states[-1][-1], (0.0,)])
                rows = self._converged(start, sample, float(duration))
                times.append(times[-1][-1] + duration / len(rows) * np.arange(1, len(rows) + 1))
                if self._limits:
                    piece = np.vstack([start[:-1], rows[:, :-1]])
                    excess.append(peaks(self._limits.rows(piece, np.tile(sample, (len(piece), 1)))))
                else:
                    excess.append(np.zeros((len(rows), 0)))
                states.append(rows[:, :-1])
                cost += rows[-1, -1]
        cost = float(cost) if math.isfinite(cost) else math.inf
        return Path(np.concatenate(times), np.concatenate(states), cost, np.concatenate(excess))

    def _converged(self, start: Array, sample: Array, duration: float) -> Array:
        longest = self._coarse / 2 if self._limits else 2 * self._coarse
        count = 2 ** max(math.ceil(math.log2(max(duration / longest, 1))), 1)
        rows = self._steps(start, sample, duration, count)
        while count < _MOST_STEPS:
            count, coarse = 2 * count, rows
            rows = self._steps(start, sample, duration, count)
            sizes = np.abs(rows).max(axis=0) + np.abs(start)
            allowed = _ACCURACY * (sizes + 1e-6 * sizes[:-1].max())
            if (np.abs(rows[1::2] - coarse) <= allowed).all():
                return rows
        rows[-1, -1] = math.inf
        return rows

    def _steps(self, start: Array, sample: Array, duration: float, count: int) -> Array:
        """The state and the cost after each of `count` steps, a power of two."""
        size, problem = min(count, _BLOCK), self.problem

        def build() -> BoundFunction:
            point, held, _, step, data = self._held.function.mx_in()
            ends = self._held.function.mapaccum(size)(point, held, 0, step, data)
            return BoundFunction(ca.Function("steps", [point, held, step, data], [ends]))

        steps, blocks = problem.shared(("steps", size), build), [start[None]]
        for _ in range(count // size):
            ends = steps(blocks[-1][-1], sample, duration / count, problem.data.values)
            blocks.append(ends.reshape(size, -1))
        return blocks[1] if count == size else np.concatenate(blocks[1:])
