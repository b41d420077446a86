"""The costs and the local law: from the parameters, else from the Plant, else designed."""

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import CostSettings
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.terminal import is_definite, jacobian_at, linearise, riccati, stage_weights
from stmpc_ros.errors import InputError
from stmpc_ros.models import shapes
from stmpc_ros.models.plant import Plant
from stmpc_ros.models.tracing import trace
from stmpc_ros.solver.functions import BoundFunction, Data, Expression, bind


def designed_data(weights: CostSettings, plant: Plant) -> dict[str, Array]:
    """P_f and K where they are left to be designed, with values that stand in until then."""
    has_cost = weights.terminal_weight is not None or plant.terminal_cost
    cost = {} if has_cost else {"weight": np.eye(plant.states).ravel()}
    if plant.local_law:
        return cost | {"law_offset": np.zeros(plant.input_set.size)}
    return cost | {"gain": np.zeros(plant.input_set.size * plant.states)}


def stage_cost(weights: CostSettings, plant: Plant, data: Data) -> BoundFunction:
    """F."""
    inputs = plant.input_set.size
    error, applied = ca.SX.sym("error", plant.states), ca.SX.sym("input", inputs)
    effort = applied - data.symbol("goal_input")
    if plant.stage_cost and weights.state_weight is None and weights.input_weight is None:
        own = trace("stage_cost", plant.stage_cost, 1, plant.states, inputs)
        _require_minimum_at_goal(own)
        return bind("stage_cost", [error, applied], own(error, effort), data=data)
    state_weight = shapes.weight("cost.state_weight", weights.state_weight, plant.states, semi=True)
    input_weight = shapes.weight("cost.input_weight", weights.input_weight, inputs)
    cost = _quadratic(state_weight, error) + _quadratic(input_weight, effort)
    return bind("stage_cost", [error, applied], cost, data=data)


def terminal_cost(weights: CostSettings, plant: Plant, data: Data) -> BoundFunction:
    """V_f."""
    error = ca.SX.sym("error", plant.states)
    if (given := weights.terminal_weight) is not None:
        cost = _quadratic(shapes.weight("cost.terminal_weight", given, plant.states), error)
    elif plant.terminal_cost:
        own = trace("terminal_cost", plant.terminal_cost, 1, plant.states)
        _require_minimum_at_goal(own)
        cost = own(error)
    else:
        weight = ca.reshape(data.symbol("weight"), plant.states, plant.states)
        cost = ca.bilin(ca.triu2symm(ca.triu(weight)), error, error)
    return bind("terminal_cost", [error], cost, data=data)


def unsaturated_law(plant: Plant, data: Data) -> BoundFunction:
    """What kappa asks for."""
    error, inputs = ca.SX.sym("error", plant.states), plant.input_set.size
    if plant.local_law:
        own = trace("local_law", plant.local_law, inputs, plant.states)
        law = own(error) + data.symbol("law_offset")
    else:
        law = data.symbol("goal_input") + ca.reshape(data.symbol("gain"), inputs, -1) @ error
    return bind("unsaturated_law", [error], law, data=data)


def require_law_to_hold_goal(problem: Problem) -> None:
    # Not quite zero, in a model with large numbers.
    rest = problem.dynamics(0.0, problem.goal_input)
    given = problem.local_law(0.0)
    if not np.abs(problem.dynamics(0.0, given) - rest).max() < 1e-6 + np.abs(rest).max():
        raise InputError(
            f"the Plant's local_law must hold the goal with an input such as "
            f"{problem.goal_input.round(6).tolist()}, but gives {given.round(6).tolist()} there"
        )


def require_detectable(problem: Problem) -> None:
    a = linearise(problem)[0]
    weight = stage_weights(problem)[: len(a), : len(a)]
    if is_definite(weight) or not np.isfinite(a).all():
        return
    # Detectable is the dual of stabilisable. Neither depends on the units of time or cost.
    seen, rate = weight / (np.abs(weight).max() or 1.0), np.abs(a).max() or 1.0
    if riccati(a.T / rate, seen, np.eye(2 * len(a))) is None:
        raise InputError(
            "cost.state_weight leaves out a motion that does not die away by itself (the pair is "
            "not detectable): weight a state that takes part in it"
        )


def _quadratic(weight: Array, point: Expression) -> Expression:
    return ca.bilin(ca.sparsify(ca.DM(weight)), point, point)


def _require_minimum_at_goal(cost: ca.Function) -> None:
    arguments = cost.sx_in()
    every, value = ca.vertcat(*arguments), cost(*arguments)
    zero, gradient = np.zeros(every.numel()), ca.gradient(value, every)
    first = bind("first", [every], ca.vertcat(value, gradient))(zero)
    hessian = jacobian_at(gradient, every, zero)
    if not (np.isfinite(first).all() and np.isfinite(hessian).all()):
        raise InputError(f"the Plant's {cost.name()} must be finite and smooth at the goal")
    curvatures = np.linalg.eigvalsh(hessian)
    if np.abs(first).max() > 1e-9 or curvatures[0] < -1e-12 * abs(curvatures[-1]):
        raise InputError(
            f"the Plant's {cost.name()} must have a minimum of zero where its arguments are zero: "
            "they are measured from the goal"
        )
