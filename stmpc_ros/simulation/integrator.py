"""The simulated plant's own integrator. It shares nothing with the controller's."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.solver.functions import BoundFunction, Expression, bind

TOLERANCE = 1e-9  # of each state's size, in each step
_EASY_STEPS = 80  # enough to cross a jump of the rates; more means stiffness, or sliding along one
_MOST_STEPS = 20_000  # for one tick, which bounds the time
_SLIDING_STEPS = 64  # at least, in one tick, where no step meets the tolerance
# Step lengths, in time constants of the fastest mode.
_HELD_BY_STABILITY = 1.0
_AMPLY_SHORT = 0.01

# Dormand and Prince's pair of orders 5 and 4. The last row gives the end of the step.
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)


class IntegrationError(ArithmeticError):
    """The solution does not go on. The message says why."""


class IntegrationStep(NamedTuple):
    """One step that met the tolerance."""

    length: float
    end: Array
    at: Callable[[float], Array]  # the point at a time since the step began


class Integrator:
    """Solves d(point)/dt = rates(point, given). A point is the state, and the cost after it.

    A step is one call of CasADi, where SciPy's takes ten times as long. A stiff stretch goes
    to SciPy's Radau. Where the state slides along a jump of the rates, no step meets a tolerance:
    there the steps have a least length, and the error is of that order.
    """

    def __init__(self, point: Expression, given: Expression, rates: Expression) -> None:
        self._symbols = point, given, rates
        self.rates = bind("rates", [point, given], rates)
        length, scale = ca.SX.sym("length"), ca.SX.sym("scale", point.numel() - 1)
        slopes = [rates]
        for weights in _STAGES:
            end = point + length * (ca.horzcat(*slopes) @ ca.DM(weights))
            slopes.append(self.rates.symbolic(end, given))
        error = length * (ca.horzcat(*slopes) @ ca.DM(_ERROR))
        allowed = TOLERANCE * (scale + ca.fmax(ca.fabs(point), ca.fabs(end))[:-1])
        self._step = bind(
            "step", [point, given, scale, length], end, ca.norm_2(error[:-1] / allowed)
        )

    def steps(
        self, point: Array, given: Array, scale: Array, duration: float
    ) -> Iterator[IntegrationStep]:
        """The steps that make up `duration`. A state smaller than `scale` counts as that large."""
        left, length, least = duration, duration, 0.0
        self._step.inputs[1][:], self._step.inputs[2][:] = given, scale
        for attempt in range(1, _MOST_STEPS):
            if attempt % _EASY_STEPS == 0:
                fastest = self._fastest_mode(point, given)
                if length * fastest > _HELD_BY_STABILITY:
                    yield from self._stiff_steps(point, given, scale, left)
                    return
                least = duration / max(_SLIDING_STEPS, duration * fastest / _AMPLY_SHORT)
            length = min(max(length, least), left)
            end, error = self._try(point, length), float(self._step.outputs[1][0])
            if error <= 1 or (length <= least and np.isfinite(end).all()):
                yield IntegrationStep(length, end, partial(self._try, point))
                if length == left:
                    return
                point, left = end, left - length
            elif length <= least:
                raise IntegrationError("its dynamics is not finite there")
            length *= min(0.9 * (error + 1e-10) ** -0.2, 5.0) if error < 1e4 else 0.1
        raise IntegrationError("it moves too fast to be followed")

    def _try(self, point: Array, length: float) -> Array:
        step = self._step
        step.inputs[0][:], step.inputs[3][0] = point, length
        step.evaluate()
        return step.outputs[0].copy()

    @cached_property
    def _slopes(self) -> BoundFunction:
        point, given, rates = self._symbols
        return bind("slopes", [point, given], ca.jacobian(rates, point).T)

    def _jacobian(self, point: Array, given: Array) -> Array:
        slopes = self._slopes(point, given).reshape(len(point), -1)
        return np.asarray(np.nan_to_num(slopes, posinf=0, neginf=0))

    def _fastest_mode(self, point: Array, given: Array) -> float:
        return float(np.abs(np.linalg.eigvals(self._jacobian(point, given))).max())

    def _stiff_steps(
        self, point: Array, given: Array, scale: Array, duration: float
    ) -> Iterator[IntegrationStep]:
        from scipy.integrate import Radau  # slow to load, and seldom needed

        solver = Radau(
            lambda _, at: self.rates(at, given),
            0.0,
            point,
            duration,
            rtol=10 * TOLERANCE,
            atol=np.append(10 * TOLERANCE * scale, 1e100),
            jac=lambda _, at: self._jacobian(at, given),
        )
        for _ in range(_MOST_STEPS):
            began = solver.t
            if solver.step() is not None:
                break
            yield IntegrationStep(
                solver.t - began, solver.y, partial(_after, solver.dense_output(), began)
            )
            if solver.status == "finished":
                return
        raise IntegrationError("it moves too fast to be followed")


def _after(curve: Callable[[float], Array], began: float, time: float) -> Array:
    return curve(began + time)
