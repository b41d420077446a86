"""The constants of Assumptions 1 and 3, of Lemma 1, and the minimum inter-execution time."""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.functions import bind
from stmpc_ros.control.intervals import HoldError
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import bounding_box

_SAMPLES = 1000


@dataclass(frozen=True)
class Slope:
    """The largest norm of a Jacobian on samples, and the state at which it was found."""

    value: float
    state: Array
    exact: bool  # the Jacobian is constant, so the value holds everywhere


@dataclass(frozen=True)
class Slopes:
    dynamics: Slope  # L_phi
    input_gain: Slope  # L_G
    stage_cost: Slope  # L_F
    terminal_cost: Slope  # L_Vf


def estimate_slopes(problem: Problem, radius: float) -> Slopes:
    """Samples all inputs, and the errors up to `radius`, which stand in for Sigma_V."""
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(_SAMPLES, problem.states))
    # Half of the samples lie on the boundary, where slopes are usually largest.
    lengths = radius * np.minimum(rng.uniform(0, 2, _SAMPLES), 1)
    states = directions * (lengths / np.linalg.norm(directions, axis=1))[:, None]
    lower, upper = bounding_box(problem.input_set)
    beyond = rng.uniform(-0.5, 1.5, (_SAMPLES, problem.inputs))
    inputs = [problem.saturate(row) for row in lower + beyond * (upper - lower)]
    state, applied = problem.dynamics.symbolic.sx_in()

    def largest(value: ca.SX, along: ca.SX) -> Slope:
        jacobian = ca.jacobian(value, along)
        evaluate = bind("jacobian", [state, applied], jacobian)
        matrices = np.array([evaluate(*sample) for sample in zip(states, inputs, strict=True)])
        finite = np.isfinite(matrices).all(axis=1)
        norms = np.full(_SAMPLES, np.inf)
        norms[finite] = np.linalg.norm(matrices[finite].reshape(-1, *jacobian.T.shape), 2, (1, 2))
        constant = not ca.depends_on(jacobian, ca.vertcat(state, applied))
        return Slope(float(norms.max()), states[norms.argmax()], constant)

    motion = problem.dynamics.symbolic(state, applied)
    return Slopes(
        largest(motion, state),
        largest(motion, applied),
        largest(problem.stage_cost.symbolic(state, applied), state),
        largest(problem.terminal_cost.symbolic(state), state),
    )


def lipschitz_cost(
    dynamics: float, stage_cost: float, terminal_cost: float, horizon: float
) -> float:
    """Lemma 1's L_J, from L_phi, L_F and L_Vf."""
    exponent = min(dynamics * horizon, 600.0)
    integral = math.expm1(exponent) / dynamics if exponent else horizon
    return stage_cost * integral + terminal_cost * math.exp(exponent)


def minimum_interval(bound: HoldError, cost_slope: float, sigma: float, least_cost: float) -> float:
    """Section V's delta_min,1, where F is at least `least_cost` outside the terminal set."""
    linear = sigma * least_cost / (2 * bound.rate_limit * bound.input_gain * cost_slope)
    growth = bound.lipschitz_dynamics
    return math.log1p(growth * linear) / growth if growth else linear


def is_input_affine(problem: Problem) -> bool:
    state, applied = problem.dynamics.symbolic.sx_in()
    return bool(ca.is_linear(problem.dynamics.symbolic(state, applied), applied))
