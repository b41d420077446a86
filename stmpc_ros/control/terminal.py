"""Designs the terminal cost and the local law, P_f and K, from the linearisation at the goal."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

from stmpc_ros.arrays import Array
from stmpc_ros.control.problem import Problem
from stmpc_ros.errors import InputError
from stmpc_ros.solver.degree import degree
from stmpc_ros.solver.functions import BoundFunction, Expression

# Where the model is not linear-quadratic, P_f is this much larger than the Riccati solution. The
# surplus decrease pays for the terms that the linearisation leaves out.
_NONLINEAR_SURPLUS = 1.5
_FLAT_COST_WEIGHT = 0.01  # of the largest weight; stands in where the cost is flat, as x^4 is
_STRICTNESS = 0.01  # of the slowest decay: V_f falls by this much more where F is only semidefinite


@dataclass(frozen=True)
class Regulator:
    weight: Array  # P_f
    gain: Array  # K, with kappa(x) = goal input + K x


def jacobian_at(value: Expression, variables: Expression, point: Array) -> Array:
    slopes = ca.Function("slopes", [variables], [ca.jacobian(value, variables)])
    return np.asarray(slopes(point).full())


def linearise(problem: Problem) -> tuple[Array, Array]:
    """A and B at the goal."""
    size = problem.states
    slopes = problem.linearisation_at(np.zeros(size), problem.goal_input)
    return slopes[:, :size], slopes[:, size:]


def stage_weights(problem: Problem) -> Array:
    """Half the Hessian of F at the goal, in the state and then the input."""

    def gradient(*both: Expression) -> Expression:
        return ca.gradient(problem.stage_cost.expression(*both), ca.vertcat(*both))

    return _slopes_at_goal(problem, "stage_weights", gradient) / 2


def terminal_weight(problem: Problem) -> Array:
    """P_f: half the Hessian of V_f at the goal."""

    def gradient(state: Expression, _: Expression) -> Expression:
        return ca.gradient(problem.terminal_cost.expression(state), state)

    return _slopes_at_goal(problem, "terminal_weight", gradient)[:, : problem.states] / 2


def local_gain(problem: Problem) -> Array:
    """K: the slope of the local law at the goal."""
    law = problem.unsaturated_law.expression
    return _slopes_at_goal(problem, "gain", lambda state, _: law(state))[:, : problem.states]


def _slopes_at_goal(problem: Problem, name: str, value: Callable[..., Expression]) -> Array:
    slopes = problem.function(name, lambda *both: ca.jacobian(value(*both), ca.vertcat(*both)).T)
    return slopes(0.0, problem.goal_input).reshape(-1, problem.states + problem.inputs)


def is_linear(problem: Problem) -> bool:
    return _degree(problem, problem.dynamics) <= 1


def is_linear_quadratic(problem: Problem) -> bool:
    """Whether the model and the local law are linear, and both costs quadratic."""
    has_linear_law = _degree(problem, problem.unsaturated_law) <= 1
    return is_linear(problem) and has_linear_law and has_quadratic_costs(problem)


def has_quadratic_costs(problem: Problem) -> bool:
    return all(_degree(problem, cost) <= 2 for cost in (problem.stage_cost, problem.terminal_cost))


def _degree(problem: Problem, function: BoundFunction) -> float:
    def find() -> float:
        arguments = problem.variables()[: len(function.inputs) - 1]
        return degree(function.expression(*arguments), *arguments)

    return problem.shared(("degree", function.function.name()), find)


def equilibrated(weight: Array) -> Array:
    """The same form in the units that make its diagonal one."""
    roots = np.sqrt(np.abs(np.diag(weight)))
    roots = np.where(roots > 0, roots, 1.0)
    return np.asarray(weight / np.outer(roots, roots))


def is_definite(weight: Array) -> bool:
    return bool(np.isfinite(weight).all() and np.linalg.eigvalsh(equilibrated(weight))[0] > 1e-13)


def riccati(a: Array, b: Array, weights: Array) -> Regulator | None:
    """The linear-quadratic regulator; None where A and B are not stabilisable."""
    size = len(a)
    unit = float(np.abs(weights[size:, size:]).max()) or 1.0  # tiny weights give the same gain
    weights = weights / unit
    q, cross, r = weights[:size, :size], weights[:size, size:], weights[size:, size:]
    try:
        weight = solve_continuous_are(a, b, q, r, s=cross)
        gain = -np.linalg.solve(r, b.T @ weight + cross.T)
        stable = _is_stable(a + b @ gain)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return Regulator(unit * weight, gain) if stable else None


def _is_stable(closed: Array) -> bool:
    modes = np.linalg.eigvals(closed)
    return bool(modes.real.max() < -1e-9 * min(np.abs(modes).max(), 1.0))


def _semidefinite_regulator(a: Array, b: Array, weights: Array) -> Regulator | None:
    """Where F sees every motion in time, V_f is definite and can fall strictly."""
    exact = riccati(a, b, weights)
    if exact is None or np.linalg.eigvalsh(equilibrated(exact.weight))[0] < 1e-8:
        return None
    if np.diag(exact.weight).min() < 1e-14 * np.diag(exact.weight).max():
        return None
    decay = -np.linalg.eigvals(a + b @ exact.gain).real.max()
    return riccati(a + _STRICTNESS * decay * np.eye(len(a)), b, weights)


def _made_definite(weights: Array, states: int) -> Array:
    own = np.diag(weights)[:states]
    if own.any() and is_definite(weights[states:, states:]):
        floor = _FLAT_COST_WEIGHT * np.where(own > 0, own, own[own > 0].min())
        return weights + np.diag(np.append(floor, np.zeros(len(weights) - states)))
    most = np.linalg.eigvalsh(weights)[-1]
    return np.asarray(weights + _FLAT_COST_WEIGHT * (most or 1.0) * np.eye(len(weights)))


def design_regulator(problem: Problem, gain: Array | None = None) -> Regulator:
    """The linear-quadratic regulator about the goal, or the cost to go under a law's `gain`."""
    (a, b), weights = linearise(problem), stage_weights(problem)
    remedy = (
        "so no terminal cost can be designed: {}, or give the Plant a terminal_cost and local_law"
    )
    for name, slopes in (("dynamics", np.hstack([a, b])), ("stage_cost", weights)):
        if not np.isfinite(slopes).all():
            cure = remedy.format("make it smooth")
            raise InputError(f"the Plant's {name} has no finite derivatives at the goal, {cure}")
    regulator = None
    if not is_definite(weights):
        regulator = _semidefinite_regulator(a, b, weights)
        weights = _made_definite(weights, len(a))
    regulator = regulator or riccati(a, b, weights)
    if regulator is None:
        raise InputError(
            "the model's linearisation at the goal is not stabilisable, "
            + remedy.format("check plant.A and plant.B or the Plant's dynamics")
        )
    if gain is not None:
        closed, lifted = a + b @ gain, np.vstack([np.eye(len(a)), gain])
        if not (np.isfinite(closed).all() and _is_stable(closed)):
            raise InputError(
                "the Plant's local_law must stabilise the linearisation at the goal, or come with "
                "a terminal_cost"
            )
        weight = solve_continuous_lyapunov(closed.T, -lifted.T @ weights @ lifted)
        return Regulator(_NONLINEAR_SURPLUS * weight, gain)
    exact = is_linear(problem) and _degree(problem, problem.stage_cost) <= 2
    return Regulator(regulator.weight * (1.0 if exact else _NONLINEAR_SURPLUS), regulator.gain)
