"""Bounds the optimal cost at a packet's end, wherever a disturbance may have taken the plant."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

from stmpc_ros.control.ocp import Ocp
from stmpc_ros.control.plan import Plan
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.terminal import is_linear_quadratic, linearise
from stmpc_ros.control.tube import Tube
from stmpc_ros.solver.degree import degree

_SPARE = 1.25  # on what is known only to first order
_UNWATCHED = 0.01  # of the horizon, between two looks of the plant at its state, at most


def is_convex(problem: Problem) -> bool:
    """Then J* is a convex function of the state."""

    def has_linear_limits() -> bool:
        point = problem.variables()
        return degree(problem.limits.expression(*point), *point) <= 1

    return is_linear_quadratic(problem) and problem.shared("linear limits", has_linear_limits)


class CostBound:
    def __init__(self, ocp: Ocp) -> None:
        self._ocp, self._problem = ocp, ocp.problem
        self._is_convex = is_convex(ocp.problem)
        drift = linearise(ocp.problem)[0]
        self._drift = np.nan_to_num(drift, posinf=0, neginf=0)
        self._growths: dict[float, float] = {}

    def worst_cost(
        self,
        successor: Plan,
        tube: Tube,
        length: float,
        stray_limit: float,
        has_time: Callable[[], bool],
    ) -> float:
        """Infinite if a plan is not known to exist from everywhere that the plant may be."""
        # A plant that holds its packet to the end was within the stray limit at its last look.
        unwatched = min(_UNWATCHED * self._problem.horizon, self._problem.grid_step)
        near = self._growth(tube, tube.lead + unwatched) * stray_limit + tube.spread(unwatched)
        if self._is_convex or len(self._problem.room):  # by a bound, no slope tells what is left
            worst = self._at_corners(successor, tube, length, near, has_time)
            return successor.cost + (1 if self._is_convex else _SPARE) * (worst - successor.cost)
        root_cost = math.sqrt(max(successor.cost, 1e-300))
        slope = np.linalg.norm(np.linalg.solve(tube.root, self._ocp.slope(successor)))
        level = max(self._problem.level(successor.states[0]), 1e-300)
        steepness = max(float(slope) / (2 * root_cost), root_cost / math.sqrt(level), 1.0)
        return (root_cost + _SPARE * steepness * min(near, tube.spread(length))) ** 2

    def _at_corners(
        self, successor: Plan, tube: Tube, length: float, near: float, has_time: Callable[[], bool]
    ) -> float:
        """A convex function is largest at a corner of a polytope, here one around the errors."""
        squares, axes = np.linalg.eigh(tube.root.T @ tube.shape(length) @ tube.root)
        radii = np.sqrt(squares.clip(0))
        stretch = math.sqrt(len(radii) * (2 if radii[0] < near < radii[-1] else 1))
        corners = np.linalg.solve(tube.root.T, axes * stretch * np.minimum(radii, near)).T
        worst, guess = successor.cost, successor.shifted(0.0)
        for corner in np.vstack([corners[::-1], -corners[::-1]]):
            plan = self._ocp.solve_from(successor.states[0] + corner, guess) if has_time() else None
            if plan is None:
                return math.inf
            worst = max(worst, plan.cost)
        return worst

    def _growth(self, tube: Tube, time: float) -> float:
        """The most that a deviation grows by itself within this time."""
        key = round(time / self._problem.grid_step, 6)
        if key not in self._growths:
            drift = tube.root.T @ self._drift @ np.linalg.inv(tube.root.T)
            norms = (np.linalg.norm(expm(drift * part), 2) for part in np.linspace(0, time, 9))
            self._growths = {key: float(max(norms))}
        return self._growths[key]
