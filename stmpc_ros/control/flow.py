"""Integrates the model and its stage cost, across sample switches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import Polytope
from stmpc_ros.solver.functions import BoundFunction, Expression, bind

# The plant is integrated this much finer than the grid that the solver sees.
_REFINEMENT = 4
FEEDBACK_REFINEMENT = 16  # a closed loop is faster than the open one
_LONGEST_STEP = 0.1


def runge_kutta(
    problem: Problem,
    state: Expression,
    input_at: "ca.Function | Expression",
    duration: Expression,
    steps: int = 1,
    slope: Expression = 0,
    disturbance: Expression = 0,
) -> tuple[Expression, Expression]:
    """The end state and the cost of `steps` RK4 steps.

    `input_at` is a feedback law, or the first value of an input that changes at `slope`.
    """

    def rates(at: Expression, time: Expression) -> tuple[Expression, Expression]:
        applied = input_at(at) if isinstance(input_at, ca.Function) else input_at + slope * time
        motion = problem.dynamics.symbolic(at, applied) + disturbance
        return motion, problem.stage_cost.symbolic(at, applied)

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
    """A trajectory under held samples: the state at each of the integrator's steps."""

    states: Array
    cost: float

    def stays_within(self, limits: Polytope | None) -> bool:
        return limits is None or bool((self.states[1:] @ limits.normals.T <= limits.offsets).all())


class Flow:
    def __init__(self, problem: Problem) -> None:
        self._longest = min(problem.grid_step / problem.substeps / _REFINEMENT, _LONGEST_STEP)
        start = ca.SX.sym("state_and_cost", problem.states + 1)
        held = ca.SX.sym("input", problem.inputs)
        disturbance = ca.SX.sym("disturbance", problem.states)
        step = ca.SX.sym("step")

        def stepper(input_at: Expression) -> BoundFunction:
            end, cost = runge_kutta(problem, start[:-1], input_at, step, disturbance=disturbance)
            return bind("step", [start, held, disturbance, step], ca.vertcat(end, start[-1] + cost))

        self._held = stepper(held)
        self._feedback = {
            law: stepper(law.symbolic) for law in (problem.local_law, problem.safe_law)
        }

    def advance(
        self,
        state: Array,
        applied: Array | BoundFunction,
        duration: float,
        disturbance: Array | float = 0.0,
    ) -> tuple[Array, float]:
        """The end state and the cost under a held input, the local law or the safe law."""
        end = self._steps(state, applied, duration, disturbance)[-1]
        return end[:-1], float(end[-1])

    def hold(self, state: Array, samples: Array, durations: Sequence[float] | Array) -> Path:
        pieces, cost = [state[None]], 0.0
        for sample, duration in zip(samples, durations, strict=True):
            rows = self._steps(pieces[-1][-1], sample, duration, 0.0)
            pieces.append(rows[:, :-1])
            cost += rows[-1, -1]
        return Path(np.vstack(pieces), float(cost))

    def _steps(
        self,
        state: Array,
        applied: Array | BoundFunction,
        duration: float,
        disturbance: Array | float,
    ) -> Array:
        if isinstance(applied, BoundFunction):
            stepper = self._feedback[applied]
            longest = self._longest * _REFINEMENT / FEEDBACK_REFINEMENT
        else:
            stepper, longest = self._held, self._longest
            stepper.inputs[1][:] = applied
        count = max(math.ceil(duration / longest), 1)
        current, following = stepper.inputs[0], stepper.outputs[0]
        current[:-1], current[-1] = state, 0.0
        stepper.inputs[2][:] = disturbance
        stepper.inputs[3][0] = duration / count
        rows = np.empty((count, len(current)))
        for index in range(count):
            stepper.evaluate()
            current[:] = rows[index] = following
        return rows
