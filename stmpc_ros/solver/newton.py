"""A primal-dual interior-point method for small models, on which fatrop is mostly overhead.

It has the inertia correction and filter line search of Waechter and Biegler (2006), with their
constants, but none of their recovery steps: where the search fails, it gives up.
"""

import math
from typing import NamedTuple

import casadi as ca

from stmpc_ros.arrays import Array
from stmpc_ros.solver.functions import BoundFunction

_MOST_ITERATIONS, _MOST_HALVINGS, _MOST_DAMPINGS = 60, 10, 20  # then fatrop takes over
_CENTRED, _LOWERING = 30.0, 0.1  # a residual within this many barriers lowers it by this factor
_LEAST_PIVOT = 1e-12  # below it the step is damped


class IterationFigures(NamedTuple):
    cost: float
    logarithms: float  # of the slacks
    error_sum: float  # of the rows
    slope_sum: float  # of the Lagrangian; a maximum would pass over NaN
    error: float
    slope: float
    least_product: float  # of a slack and its multiplier, negated
    most_product: float

    def merit(self, barrier: float) -> float:
        return self.cost - barrier * self.logarithms

    def residual(self, barrier: float) -> float:
        off_centre = max(self.most_product - barrier, barrier + self.least_product)
        return max(self.error, self.slope, off_centre)


class Newton:
    def __init__(self, functions: list[ca.Function], rows: int, tolerance: float) -> None:
        """`functions` are those of `riccati.iteration_functions`, for a program of `rows`."""
        self._step, self._trial = map(BoundFunction, functions)
        self._tolerance, self._rows, self._damping = tolerance, rows, 0.0
        # The trial reads the step's own arrays, so an iteration copies only the point it accepts.
        for index, array in enumerate((*self._step.inputs[:2], self._step.outputs[0])):
            self._trial.buffer.set_arg(index, array.data)

    def solve(self, point: Array, given: Array, barrier: float) -> tuple[Array, Array] | None:
        """The variables and the multipliers, if it converges. Its slacks keep it feasible."""
        current, trial, tolerance = self._step.inputs[0], self._trial.outputs[1], self._tolerance
        current[:], self._step.inputs[1][:], self._step.outputs[0][:] = point, given, 0.0
        self._damping, here = 0.0, self._judge(0.0, 0.0)
        size = max(here.error_sum, 1.0)
        barred = [(1e4 * size, -math.inf)]  # the filter: pairs of error and merit
        for _ in range(_MOST_ITERATIONS):
            if not math.isfinite(here.cost + here.logarithms + here.error_sum + here.slope_sum):
                return None
            if here.error <= tolerance / 100 and here.residual(0.0) <= tolerance:
                multipliers = current[-2 * self._rows : -self._rows]
                return current[: -2 * self._rows].copy(), multipliers.copy()
            while barrier > tolerance / 10 and here.residual(barrier) <= _CENTRED * barrier:
                barrier = max(min(_LOWERING * barrier, barrier**1.5), tolerance / 10)
                del barred[1:]
            if not self._find_step(barrier):
                return None
            if (there := self._search(here, barrier, barred, 1e-4 * size)) is None:
                return None
            current[:], here = trial, there
        return None

    def _judge(self, length: float, price_length: float) -> IterationFigures:
        lengths = self._trial.inputs[3]
        lengths[0], lengths[1] = length, price_length
        self._trial.evaluate()
        return IterationFigures._make(self._trial.outputs[0].tolist())

    def _find_step(self, barrier: float) -> bool:
        """Damps the model until it is convex."""
        step, last, damping = self._step, self._damping, 0.0
        for _ in range(_MOST_DAMPINGS):
            step.inputs[2][0], step.inputs[2][1] = barrier, damping
            step.evaluate()
            pivot, slope, _, _ = step.outputs[1].tolist()
            if pivot > _LEAST_PIVOT:
                self._damping = damping or last
                return math.isfinite(slope)
            damping = damping * (8 if last else 100) or last / 3 or 1e-4
        return False

    def _search(
        self,
        here: IterationFigures,
        barrier: float,
        barred: list[tuple[float, float]],
        feasible: float,
    ) -> IterationFigures | None:
        """Leaves the point that it accepts in the trial's output."""
        _, slope, of_slack, of_price = self._step.outputs[1].tolist()
        most = max(0.99, 1 - barrier)
        length, price_length = most / max(of_slack, most), most / max(of_price, most)
        error, merit = here.error_sum, here.merit(barrier)
        for _ in range(_MOST_HALVINGS):
            there = self._judge(length, price_length)
            new_error, new_merit = there.error_sum, there.merit(barrier)
            if all(new_error < e or new_merit < m for e, m in barred):
                if error <= feasible and slope < 0 and length * (-slope) ** 2.3 > error**1.1:
                    if new_merit <= merit + 1e-8 * length * slope + 1e-14 * abs(merit):
                        return there
                elif new_error <= (1 - 1e-5) * error or new_merit <= merit - 1e-8 * error:
                    barred.append(((1 - 1e-5) * error, merit - 1e-8 * error))
                    return there
            length /= 2
        return None
