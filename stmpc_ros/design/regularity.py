"""Tests whether the model is input-affine, and whether it and the costs are Lipschitz."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.level_sets import LevelSets
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.terminal import has_quadratic_costs, stage_weights
from stmpc_ros.design.verdict import Verdict, fails_at
from stmpc_ros.solver.degree import degree
from stmpc_ros.triggers.lipschitz import Slopes, is_input_affine, sample_region


def input_affinity(problem: Problem, radius: float) -> Verdict:
    if is_input_affine(problem):
        return Verdict("holds", "the model's expression is f(x) + g(x) u")
    states, inputs = sample_region(problem, radius)
    for state, one, other in zip(states, inputs, inputs[::-1], strict=True):
        ends = np.array([problem.dynamics(state, one), problem.dynamics(state, other)])
        bend = problem.dynamics(state, (one + other) / 2) - ends.mean(axis=0)
        if np.abs(bend).max() > 1e-9 * np.abs(ends).max():
            reason = "dx/dt is not affine in the input, so `adaptive` and `optimal` do not apply"
            return fails_at(problem, state, reason)
    return Verdict("held on samples only", "the model's expression is not plainly f(x) + g(x) u")


def assumption_1(problem: Problem, slopes: Slopes, radius: float) -> Verdict:
    both = problem.dynamics.symbolic.sx_in()
    if degree(problem.dynamics.symbolic(*both), *both) <= 1:
        return Verdict("holds", "the model is linear, with L_phi = |A| and L_G = |B|")
    for slope in (slopes.dynamics, slopes.input_gain):
        if math.isinf(slope.value):
            return fails_at(problem, slope.state, "the model or its slope is not finite")
    return Verdict("held on samples only", f"the slopes are finite within {radius:.4g} of the goal")


def assumption_3(problem: Problem, slopes: Slopes, radius: float) -> Verdict:
    if has_quadratic_costs(problem):
        least, direction = _flattest(problem)
        if least > 0:
            return Verdict("holds", "F and V_f are positive definite quadratic forms")
        return fails_at(problem, radius * direction, "F can be zero away from the goal")
    for slope in (slopes.stage_cost, slopes.terminal_cost):
        if math.isinf(slope.value):
            return fails_at(problem, slope.state, "a cost or its slope is not finite")
    for state, applied in zip(*sample_region(problem, radius), strict=True):
        if min(problem.stage_cost(state, u)[0] for u in (applied, problem.goal_input)) <= 0:
            return fails_at(problem, state, "F is not positive away from the goal")
    return Verdict(
        "held on samples only",
        f"F is positive and both costs have finite slopes within {radius:.4g} of the goal",
    )


def least_stage_cost(problem: Problem, levels: LevelSets) -> float:
    """alpha_1(alpha_2^-1(eps_f)): the least F outside the largest ball in the terminal set."""
    radius = float(np.linalg.norm(levels.boundary(problem.terminal_level), axis=1).min())
    if has_quadratic_costs(problem):
        return _flattest(problem)[0] * radius**2
    states = sample_region(problem, radius)[0]
    states *= radius / np.linalg.norm(states, axis=1, keepdims=True)
    return max(min(float(problem.stage_cost(x, problem.goal_input)[0]) for x in states), 0.0)


def _flattest(problem: Problem) -> tuple[float, Array]:
    """The least of a quadratic F on the unit sphere, over all inputs, and where it is."""
    weights, size = stage_weights(problem), problem.states
    cross = weights[:size, size:]
    reduced = weights[:size, :size] - cross @ np.linalg.pinv(weights[size:, size:]) @ cross.T
    values, vectors = np.linalg.eigh(reduced)
    return (float(values[0]) if values[0] > 1e-14 * values[-1] else 0.0), vectors[:, 0]
