"""Finds the equilibrium that serves a goal, and the input that holds the plant there."""

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.terminal import equilibrated, stage_weights
from stmpc_ros.errors import InputError
from stmpc_ros.solver.functions import Expression

_AT_REST = 1e-9  # of the terms that make up an entry of dx/dt, so that no unit matters
_ROUNDING = 1e-15  # of those terms; no step improves on it
_FREE = 1e3  # an input's whole range counts as this little of a state's tolerance
_MOST_STEPS = 50  # of Gauss-Newton
_MOVING_GOAL = "To follow a moving target, give a reference and set reference.tolerance"


class Equilibria:
    """Those near the origin of `problem`. A point is an error from there, and then an input."""

    def __init__(self, problem: Problem) -> None:
        def expansion(*both: Expression) -> Expression:
            motion = problem.dynamics.expression(*both)
            return ca.horzcat(motion, ca.jacobian(motion, ca.vertcat(*both)))

        self._problem, self._size = problem, problem.states
        self._expansion = problem.function("expansion", expansion)
        self._lower, upper = problem.input_box
        self._range, self._tolerance = upper - self._lower, problem.goal_tolerance
        self._sizes = np.append(np.maximum(np.abs(problem.origin), self._tolerance), self._range)
        # What may move without touching the goal. Of several inputs, the smallest is taken.
        is_free = np.ones(self._size) - problem.frame.is_controlled
        inputs = self._range if is_free.any() else np.ones(problem.inputs)
        self._free = np.diag(np.append(is_free * self._sizes[: self._size], inputs))

    def of_goal(self) -> tuple[Array, Array]:
        """How far the goal must move, and its input. Controlled states move within tolerance."""
        size, goal, found = self._size, self._problem.origin, []
        # Other starts than zero serve a model that is flat or undefined there, or has spare inputs.
        for start in [0 * self._lower, *(self._lower + s * self._range for s in (0.5, 0.75, 0.25))]:
            speed, point = self._settle(np.append(np.zeros(size), start), self._free)
            if speed < _AT_REST and self._is_allowed(point):
                return point[:size], self._problem.saturate(point[size:])
            found.append((speed, point))
        speed, point = min(found, key=lambda f: (max(f[0], _AT_REST), not self._is_allowed(f[1])))
        if speed < _AT_REST:
            raise InputError(
                f"goal needs the input {text(point[size:])}, outside the input limits: widen "
                f"those, or choose another goal. {_MOVING_GOAL}"
            )
        if speed > 1e300:
            raise InputError(f"the Plant's dynamics is not finite at goal {text(goal)}")
        drift = self._problem.dynamics(point[:size], point[size:])
        loose = np.diag(np.append(self._tolerance, np.zeros(len(self._range))))
        loose += np.diag(_FREE * self._sizes * (np.diag(self._free) > 0))
        speed, near = self._settle(point, loose)
        is_one = speed < _AT_REST and self._is_allowed(near)
        if is_one and self._problem.is_at_goal(near[:size]):
            return near[:size], self._problem.saturate(near[size:])
        hint = f"; {text(goal + near[:size], 12)} is one" if is_one else f". {_MOVING_GOAL}"
        raise InputError(
            "goal must be an equilibrium, or within goal_tolerance of one, but at best the state "
            f"moves at {text(drift)}{hint}"
        )

    def nearest(self) -> tuple[Array, Array]:
        """The error and input at which a model with another load or other parameters can rest.

        The controlled states meet the goal, or else all come as near as the state weight and the
        input limits allow. Where nothing can rest within the bounds, the error is zero.
        """
        problem, size = self._problem, self._size
        start = np.append(np.zeros(size), problem.goal_input)
        is_named = bool(np.diag(self._free)[:size].any())
        speed, point = self._settle(start, self._free if is_named else self._weighted(_FREE), True)
        if speed < _AT_REST and not self._is_allowed(point):
            at_limit = np.append(np.zeros(size), problem.saturate(point[size:]))
            speed, point = self._settle(at_limit, self._weighted(0.0), True)
        if not (speed < _AT_REST and (problem.limits(point[:size], point[size:]) < 0).all()):
            inputs = np.diag(np.append(np.zeros(size), self._range))
            speed, point = self._settle(start, inputs)
            applied = problem.saturate(point[size:])
            is_usable = speed < 1e300 and (problem.limits(0.0, applied) < 0).all()
            return np.zeros(size), applied if is_usable else problem.goal_input
        return point[:size], point[size:]

    def _weighted(self, input_freedom: float) -> Array:
        """Steps that are least in the state weight, at most about a tolerance long."""
        size, weight = self._size, stage_weights(self._problem)[: self._size, : self._size]
        roots = np.sqrt(np.where(np.diag(weight) > 0, np.diag(weight), weight.max() or 1.0))
        values, vectors = np.linalg.eigh(equilibrated(weight))
        inverse_root = vectors / np.sqrt(values.clip(1e-8)) / roots[:, None]
        freedom = np.diag(np.append(np.zeros(size), input_freedom * self._range))
        freedom[:size, :size] = inverse_root * (self._tolerance * roots).min()
        return freedom

    def _expand(self, point: Array) -> tuple[Array, Array]:
        """dx/dt and its slopes, each entry as a share of its terms."""
        rows = self._expansion(point[: self._size], point[self._size :]).reshape(-1, self._size)
        terms = self._sizes @ np.where(np.isfinite(rows[1:]), np.abs(rows[1:]), 0.0)
        rows /= np.where(terms > 0, terms, 1.0)
        return rows[0], rows[1:].T

    def _settle(self, start: Array, freedom: Array, is_least: bool = False) -> tuple[float, Array]:
        """Gauss-Newton along the columns of `freedom`: the speed that is left, and the point.

        With `is_least` the whole way from `start` is the shortest, and else each step is.
        """
        point = start
        for _ in range(_MOST_STEPS):
            left, slopes = self._expand(point)
            if not (np.isfinite(slopes).all() and _ROUNDING <= np.abs(left).max() < np.inf):
                break
            base = start if is_least else point
            step = np.linalg.lstsq(slopes @ freedom, left - slopes @ (point - base), rcond=None)[0]
            point, last = base - freedom @ step, point
            if (np.abs(point - last) <= 1e-13 * self._sizes).all():
                break
        speed = float(np.abs(self._expand(point)[0]).max())
        return speed if speed < np.inf else np.inf, point

    def _is_allowed(self, point: Array) -> bool:
        applied = point[self._size :]
        miss = np.abs(self._problem.saturate(applied) - applied).max()
        return bool(miss <= 1e-9 * self._range.min())


def text(values: Array, digits: int = 6) -> str:
    noise = 1e-12 * np.abs(values).max(initial=0.0)
    return f"[{', '.join(f'{value if abs(value) > noise else 0:.{digits}g}' for value in values)}]"
