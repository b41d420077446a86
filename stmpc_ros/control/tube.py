"""How far a bounded disturbance can move the plant from a plan.

With the Gramian W(t), the integral of Phi Phi^T, a disturbance of norm at most w leaves an error e
with e^T W(t)^-1 e <= w^2 t, by the Cauchy-Schwarz inequality. That is exact for a linear model, and
of first order for any other, which is linearised along the plan.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import runge_kutta
from stmpc_ros.control.limits import Limits
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.terminal import terminal_weight
from stmpc_ros.solver.functions import BoundFunction

_LARGEST = 1e100  # an unstable mode's growth is capped here, short of overflow


@dataclass(frozen=True)
class Tube:
    """Times count from the plan's start. The disturbance has acted for `lead` by then."""

    step: float
    lead: float
    bound: float
    gramians: Array  # at each node
    slopes: Array  # of the limits, at each node
    root: Array  # of P_f

    def shape(self, time: float) -> Array:
        """S: every error lies in the ellipsoid e^T S^-1 e <= 1."""
        return np.asarray(self.bound**2 * (time + self.lead) * self.gramians[self._after(time)])

    def margins(self, times: Array) -> Array:
        """By how much each row of the limits can rise, at each time."""
        slopes = self.slopes[
            np.minimum(np.rint(times / self.step).astype(int), len(self.slopes) - 1)
        ]
        squares = (slopes @ self.gramians[self._after(times)] * slopes).sum(axis=2)
        return np.asarray(self.bound * np.sqrt((times + self.lead)[:, None] * squares.clip(0)))

    @cached_property
    def spreads(self) -> Array:
        """The largest `Problem.distance` that a disturbance of norm 1 causes, at each node."""
        largest = np.linalg.eigvalsh(self.root.T @ self.gramians @ self.root)[:, -1]
        return np.asarray(np.sqrt(self.step * np.arange(len(largest)) * largest.clip(0)))

    def spread(self, time: float) -> float:
        nodes = np.arange(len(self.gramians))
        return self.bound * float(np.interp((time + self.lead) / self.step, nodes, self.spreads))

    def least_disturbance(self, deviation: Array, time: float) -> float:
        """No disturbance of a smaller norm could have caused this."""
        gramian = self.gramians[max(int(self._after(time)), 1)]
        scale = np.sqrt(np.diag(gramian))
        regular = gramian / np.outer(scale, scale) + 1e-12 * np.eye(len(scale))
        square = (deviation / scale) @ np.linalg.solve(regular, deviation / scale)
        return math.sqrt(max(square, 0.0) / (time + self.lead))

    def _after(self, times: Array | float) -> np.ndarray:
        """The Gramian only grows, so the next node's is safe."""
        nodes = np.ceil((times + self.lead) / self.step - 1e-9).astype(int)
        return np.asarray(np.minimum(nodes, len(self.gramians) - 1))


class Tubes:
    def __init__(self, problem: Problem, bound: float) -> None:
        self._problem, self._bound = problem, bound
        self._gramians = problem.shared("gramians", self._build).at(problem.data)
        self._limits = Limits(problem) if len(problem.room) else None
        values, vectors = np.linalg.eigh(terminal_weight(problem))
        self._root = vectors * np.sqrt(np.maximum(values, 0))

    def _build(self) -> BoundFunction:
        problem = self._problem
        size, step = problem.states, problem.step_expression / problem.substeps
        (state, held), gramian = problem.variables(), ca.SX.sym("gramian", size, size)
        end = runge_kutta(problem, state, held, step)[0]
        transition, half = ca.jacobian(end, state), step / 2 * ca.SX.eye(size)  # the trapezoid
        following = ca.densify(transition @ (gramian + half) @ transition.T + half)
        given = [gramian, state, held, problem.data.symbols]
        one = ca.Function("step", given, [following, end], {"cse": True})
        given = one.mx_in()
        reached = given[:2]
        for _ in range(problem.substeps):
            reached = one(*reached, *given[2:])
        chain = ca.Function("interval", given, [reached[0]]).mapaccum(problem.intervals)
        along = [*chain.mx_in()[:3], given[3]]
        return BoundFunction(ca.Function("gramians", along, [chain(*along)]), problem.data)

    def along(self, states: Array, inputs: Array, lead: float = 0.0) -> Tube:
        """`states` and `inputs` are those at the grid's nodes."""
        size, limits = self._problem.states, self._limits
        flat = np.append(
            np.zeros(size**2), self._gramians(0.0, states[:-1].ravel(), inputs[:-1].ravel())
        )
        gramians = np.where(np.abs(flat) < _LARGEST, flat, _LARGEST).reshape(-1, size, size)
        slopes = limits.slopes(states, inputs) if limits else np.zeros((len(states), 0, size))
        return Tube(self._problem.grid_step, lead, self._bound, gramians, slopes, self._root)

    def at_goal(self, lead: float = 0.0) -> Tube:
        problem, nodes = self._problem, self._problem.intervals + 1
        resting = np.tile(problem.goal_input, (nodes, 1))
        return self.along(np.zeros((nodes, problem.states)), resting, lead)
