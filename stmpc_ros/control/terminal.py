"""Offline design of the terminal ingredients: P_f, K, and the largest admissible level."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.linalg import solve_continuous_are

from stmpc_ros.arrays import Array
from stmpc_ros.control.functions import BoundFunction, bind
from stmpc_ros.control.problem import Problem
from stmpc_ros.errors import InputError

# Where the model is not linear-quadratic, P_f is this much larger than the Riccati solution. The
# surplus decrease pays for the terms that the linearisation leaves out.
_NONLINEAR_SURPLUS = 1.5
_DIRECTIONS = 200
_LEVELS = np.geomspace(1e-9, 1e9, 18 * 8 + 1)


@dataclass(frozen=True)
class Regulator:
    weight: Array  # P_f
    gain: Array  # K, with kappa(x) = goal input + K x


def design_regulator(
    dynamics: ca.Function, stage_cost: ca.Function, goal_input: Array
) -> Regulator:
    """The linear-quadratic regulator of the model and cost, expanded about the goal."""
    state, applied = dynamics.sx_in()
    both, size = ca.vertcat(state, applied), state.numel()
    motion, cost = dynamics(state, applied), stage_cost(state, applied)
    expand = ca.Function(
        "expand", [both], [ca.jacobian(motion, both), ca.hessian(cost, both)[0] / 2]
    )
    jacobian, weights = (part.full() for part in expand(np.append(np.zeros(size), goal_input)))
    a, b = jacobian[:, :size], jacobian[:, size:]
    q, cross, r = weights[:size, :size], weights[:size, size:], weights[size:, size:]
    if not np.isfinite(weights).all() or np.linalg.eigvalsh(weights).min() <= 0:
        raise InputError(
            "the stage cost's Hessian at the goal is not positive definite, so no terminal cost "
            "can be designed: add a quadratic term, or give the Plant a terminal_cost and local_law"
        )
    try:
        riccati = solve_continuous_are(a, b, q, r, s=cross)
        gain = -np.linalg.solve(r, b.T @ riccati + cross.T)
        stable = np.linalg.eigvals(a + b @ gain).real.max() < -1e-9
    except (np.linalg.LinAlgError, ValueError):
        stable = False
    if not stable:
        raise InputError(
            "the model's linearisation at the goal is not stabilisable, so no terminal cost can "
            "be designed: check the model, or give the Plant a terminal_cost and local_law"
        )
    exact = ca.is_linear(motion, both) and ca.is_quadratic(cost, both)
    return Regulator(riccati * (1.0 if exact else _NONLINEAR_SURPLUS), gain)


def terminal_weight(problem: Problem) -> Array:
    """P_f: half the Hessian of V_f at the goal."""
    state = ca.SX.sym("state", problem.states)
    hessian = bind("hessian", [state], ca.hessian(problem.terminal_cost.symbolic(state), state)[0])
    return hessian(np.zeros(problem.states)).reshape(problem.states, -1) / 2


class LevelSets:
    """Samples the sets V_f = level, and tests the terminal conditions on them."""

    def __init__(self, problem: Problem, directions: int = _DIRECTIONS) -> None:
        self._problem = problem
        state = ca.SX.sym("state", problem.states)
        law = problem.local_law.symbolic(state)
        motion = problem.dynamics.symbolic(state, law)
        level = problem.terminal_cost.symbolic(state)
        stage_cost = problem.stage_cost.symbolic(state, law)
        shortfall = (ca.jtimes(level, state, motion) + stage_cost) / stage_cost
        input_rate = ca.norm_2(ca.jtimes(law, state, motion))
        self._level, self._shortfall, self._input_rate = (
            ca.Function("on_samples", [state], [value]) for value in (level, shortfall, input_rate)
        )
        values, vectors = np.linalg.eigh(terminal_weight(problem))
        if not values.min() > 0:
            raise InputError("the terminal cost's Hessian at the goal is not positive definite")
        # Limits are linear in the state, so their worst points are those along the gradients.
        whiten = vectors / np.sqrt(values)
        slopes = ca.Function(
            "slopes", [state], [ca.jacobian(ca.vertcat(law, ca.jtimes(law, state, motion)), state)]
        )
        normals = [np.eye(problem.states), np.nan_to_num(slopes(np.zeros(problem.states)).full())]
        if problem.state_set is not None:
            normals.append(problem.state_set.normals)
        special = np.vstack(normals) @ whiten
        random = np.random.default_rng(0).normal(size=(directions, problem.states))
        units = np.vstack([special, -special, random])
        lengths = np.linalg.norm(units, axis=1)
        self._rays = (units[lengths > 0] / lengths[lengths > 0, None]) @ whiten.T

    def boundary(self, level: float) -> Array:
        """States with V_f = level; exactly so where V_f is quadratic."""
        states = self._rays * np.sqrt(level)
        for _ in range(8):
            ratio = level / _on(self._level, states)
            if np.abs(ratio - 1).max() < 1e-6:
                break
            states = states * np.sqrt(np.clip(ratio, 0.25, 4))[:, None]
        return states

    def shortfall(self, states: Array) -> Array:
        """(dV_f/dt + F) / F under the local law. Assumption 2 needs it to be at most zero."""
        return _on(self._shortfall, states)

    def input_rate(self, states: Array) -> Array:
        """|d kappa / dt|, which Remark 3 needs to be at most K_u."""
        return _on(self._input_rate, states)

    def admits(self, level: float) -> bool:
        """Whether Assumption 2, Remark 3 and the limits hold on the samples of one level."""
        problem, states = self._problem, self.boundary(level)
        bounds = problem.state_set
        return bool(
            (self.shortfall(states) <= 1e-6).all()
            and (self.input_rate(states) <= problem.rate_limit).all()
            and (bounds is None or (states @ bounds.normals.T <= 0.99 * bounds.offsets).all())
        )

    def largest_level(self) -> float:
        """The largest level up to which every level is admissible; zero if none is."""
        return _last_passing(self.admits)


def _on(function: ca.Function, states: Array) -> Array:
    return np.asarray(BoundFunction(function.map(len(states)))(states.ravel()))


def _last_passing(admits: Callable[[float], bool]) -> float:
    failed = next((index for index, level in enumerate(_LEVELS) if not admits(level)), None)
    if failed is None:
        return float(_LEVELS[-1])
    if failed == 0:
        return 0.0
    low, high = _LEVELS[failed - 1], _LEVELS[failed]
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if admits(middle) else (low, middle)
    return float(low)
