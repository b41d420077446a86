"""Tests whether the local law lowers the terminal cost and keeps the input's rate limit."""

import casadi as ca
import numpy as np
from scipy.optimize import minimize

from stmpc_ros.arrays import Array
from stmpc_ros.control.level_sets import Condition, LevelSets
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import Ball, excess
from stmpc_ros.control.terminal import (
    is_linear_quadratic,
    linearise,
    local_gain,
    stage_weights,
    terminal_weight,
)
from stmpc_ros.design.verdict import Verdict, fails_at
from stmpc_ros.solver.degree import degree
from stmpc_ros.solver.functions import bind
from stmpc_ros.triggers.lipschitz import is_input_affine

_SHARES = np.geomspace(1, 1e-4, 25)  # of a level: the shells that sample a region
_CANDIDATES = 10  # failing states at which every input is tried
_ROUNDING = 1e-8  # relative; a condition that fails by less holds


class TerminalRegion:
    """The local law inside a level of V_f: by linear algebra where that applies, else sampled."""

    def __init__(self, problem: Problem, levels: LevelSets) -> None:
        self._problem, self._levels = problem, levels
        self._exact = is_linear_quadratic(problem)
        levels.sharpen(problem.handover_level)
        levels.sharpen(problem.terminal_level)
        self._weight, self._gain = terminal_weight(problem), local_gain(problem)
        a, b = linearise(problem)
        self._closed = a + b @ self._gain
        self._whiten = np.linalg.inv(np.linalg.cholesky(self._weight)).T

    def keeps(self, condition: Condition) -> bool:
        """Whether the condition holds on the samples, up to the hand-over level."""
        return bool(self._sample(self._problem.handover_level, condition)[1].max() <= 0)

    def assumption_2(self) -> Verdict:
        problem, level = self._problem, self._problem.handover_level
        if self._exact and self._decreases() and self._needs_no_saturation(level):
            return Verdict("holds", f"by linear algebra, up to V_f = {level:.4g}")
        states, shortfalls = self._sample(level, Condition.DECREASE)
        if shortfalls.max() <= 0:
            return Verdict(
                "held on samples only", f"{len(states):,} states up to V_f = {level:.4g}"
            )
        failing = states[np.argsort(-shortfalls, kind="stable")[: np.sum(shortfalls > 0)]]
        if (hopeless := _beyond_any_input(problem, failing)) is not None:
            state, least = hopeless
            reason = f"no input within the limits makes dV_f/dt + F <= 0; the least is {least:.3g}"
            return fails_at(problem, state, reason)
        return fails_at(problem, failing[0], "the local law does not make dV_f/dt + F <= 0")

    def remark_3(self) -> tuple[float, Verdict]:
        """The largest |d kappa / dt| in the terminal set, and whether K_u is at least that."""
        problem, level, limit = (
            self._problem,
            self._problem.terminal_level,
            self._problem.rate_limit,
        )
        states, beyond = self._sample(level, Condition.RATE)
        rate = float(beyond.max()) + limit
        if exact := self._exact and self._needs_no_saturation(level):
            rate = self._largest(self._gain @ self._closed, level)
        reason = f"the local law changes at up to {rate:.4g} per s, and K_u is {limit:.4g}"
        if rate > limit:
            return rate, fails_at(problem, states[beyond.argmax()], reason)
        return rate, Verdict("holds" if exact else "held on samples only", reason)

    def _sample(self, level: float, condition: Condition) -> tuple[Array, Array]:
        states = np.vstack([self._levels.boundary(level * share) for share in _SHARES])
        return states, self._levels.violations(states)[:, condition]

    def _largest(self, slope: Array, level: float) -> float:
        """The largest |slope x| on x' P_f x <= level."""
        return float(np.linalg.norm(np.atleast_2d(slope) @ self._whiten, 2) * np.sqrt(level))

    def _decreases(self) -> bool:
        problem, lifted = self._problem, np.vstack([np.eye(self._problem.states), self._gain])
        cost = lifted.T @ stage_weights(problem) @ lifted
        change = self._closed.T @ self._weight + self._weight @ self._closed
        is_centred = np.allclose(problem.local_law(np.zeros(problem.states)), problem.goal_input)
        # The Riccati solution meets the inequality with equality, so only to rounding.
        worst = np.linalg.eigvalsh(change + (1 - _ROUNDING) * cost).max()
        return bool(is_centred and worst <= 0)

    def _needs_no_saturation(self, level: float) -> bool:
        limits, held = self._problem.input_set, self._problem.goal_input
        if isinstance(limits, Ball):
            return bool(np.linalg.norm(held) + self._largest(self._gain, level) <= limits.radius)
        swings = [self._largest(normal @ self._gain, level) for normal in limits.normals]
        return bool((limits.normals @ held + swings <= limits.offsets).all())


def _beyond_any_input(problem: Problem, states: Array) -> tuple[Array, float] | None:
    """One of `states` at which dV_f/dt + F is positive for every input, and its least value.

    Only where that sum is convex in the input is a local minimum the least.
    """
    state, applied = problem.dynamics.symbolic.sx_in()
    cost = problem.stage_cost.symbolic(state, applied)
    if not is_input_affine(problem) or degree(cost, applied) > 2:
        return None
    motion = problem.dynamics.symbolic(state, applied)
    change = ca.jtimes(problem.terminal_cost.symbolic(state), state, motion)
    total = bind("total", [applied, state], change + cost)
    slope = bind("slope", [applied, state], ca.gradient(change + cost, applied))
    curvature = bind("curvature", [applied, state], ca.hessian(cost, applied)[0])
    grip = bind("grip", [applied, state], ca.sumsqr(ca.gradient(change, applied)) / cost)
    room = bind("room", [applied], -excess(problem.input_set, applied))
    held = problem.goal_input
    # The likeliest are those at which the input has least effect on V_f, and the law's worst.
    loosest = sorted(states, key=lambda at: (round(grip(held, at)[0], 9), -problem.level(at)))
    for at in [*loosest[:_CANDIDATES], *states[:_CANDIDATES]]:
        size, hessian = problem.stage_cost(at, held)[0], curvature(held, at).reshape(len(held), -1)
        if not (size > 0 and np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] >= 0):
            continue
        best = minimize(
            lambda u, at, size: (total(u, at)[0] / size, slope(u, at) / size),
            held,
            args=(at, size),
            jac=True,
            method="SLSQP",
            constraints={"type": "ineq", "fun": room},
            options={"ftol": 1e-12, "maxiter": 200},
        )
        if best.success and best.fun > 1e-4:
            return at, float(best.fun * size)
    return None
