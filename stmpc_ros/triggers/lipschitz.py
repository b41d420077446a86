"""Estimates the Lipschitz constants that the paper's trigger condition needs."""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.terminal import stage_weights, terminal_weight
from stmpc_ros.solver.degree import degree
from stmpc_ros.solver.functions import bind
from stmpc_ros.triggers.intervals import HoldError

_SAMPLES = 1000  # states and inputs at which a slope is taken
_LARGEST_EXPONENT = 600.0  # exp overflows a little beyond it


@dataclass(frozen=True)
class Slope:
    """The largest norm of a Jacobian on samples, and the state at which it was found."""

    value: float
    state: Array


@dataclass(frozen=True)
class Slopes:
    dynamics: Slope  # L_phi
    input_gain: Slope  # L_G
    stage_cost: Slope  # L_F
    terminal_cost: Slope  # L_Vf


def sample_region(problem: Problem, radius: float) -> tuple[Array, Array]:
    """Errors up to `radius` within the state bounds, which stand in for Sigma_V, and inputs."""
    rng, size = np.random.default_rng(0), problem.states
    directions = rng.normal(size=(_SAMPLES, size))
    # Half of the samples lie on the boundary, where slopes are usually largest.
    lengths = np.minimum(rng.uniform(0, 2, _SAMPLES), 1)
    inside = directions * (lengths / np.linalg.norm(directions, axis=1))[:, None]
    # A quadratic cost is steepest, and flattest, along an eigenvector.
    weights = stage_weights(problem)[:size, :size]
    axes = np.vstack(
        [np.linalg.eigh(np.nan_to_num(each))[1].T for each in (weights, terminal_weight(problem))]
    )
    states = radius * np.vstack([axes, -axes, inside])
    if bounds := problem.state_set:
        states /= np.maximum((states @ bounds.normals.T / bounds.offsets).max(axis=1), 1)[:, None]
    lower, upper = problem.input_box
    beyond = rng.uniform(-0.5, 1.5, (len(states), problem.inputs))
    return states, np.array([problem.saturate(row) for row in lower + beyond * (upper - lower)])


def estimate_slopes(problem: Problem, radius: float) -> Slopes:
    """A slope is infinite where the function or its Jacobian is not finite on a sample."""
    states, inputs = sample_region(problem, radius)
    state, applied = problem.dynamics.symbolic.sx_in()

    def largest(value: ca.SX, along: ca.SX) -> Slope:
        evaluate = bind("slope", [state, applied], ca.horzcat(value, ca.jacobian(value, along)))
        rows = np.array([evaluate(*sample) for sample in zip(states, inputs, strict=True)])
        finite = np.isfinite(rows).all(axis=1)
        jacobians = rows.reshape(len(rows), -1, value.numel())[finite, 1:]
        norms = np.full(len(rows), np.inf)
        norms[finite] = np.linalg.norm(jacobians, 2, (1, 2))
        return Slope(float(norms.max()), states[norms.argmax()])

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
    """Lemma 1's L_J, from L_phi, L_F and L_Vf; infinite where it would overflow."""
    exponent = dynamics * horizon
    if exponent > _LARGEST_EXPONENT:
        return math.inf
    integral = math.expm1(exponent) / dynamics if exponent else horizon
    return stage_cost * integral + terminal_cost * math.exp(exponent)


def minimum_interval(bound: HoldError, cost_slope: float, sigma: float, least_cost: float) -> float:
    """Section V's delta_min,1, where F is at least `least_cost` outside the terminal set."""
    linear = sigma * least_cost / (2 * bound.rate_limit * bound.input_gain * cost_slope)
    growth = bound.lipschitz_dynamics
    return math.log1p(growth * linear) / growth if growth else linear


def is_input_affine(problem: Problem) -> bool:
    state, applied = problem.variables()
    return degree(problem.dynamics.expression(state, applied), applied) <= 1
