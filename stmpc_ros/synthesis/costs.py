"""The costs and the local law: from the parameters, else from the Plant, else designed."""

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import CostSettings
from stmpc_ros.control.sets import InputSet
from stmpc_ros.control.terminal import (
    LocalLaw,
    design_regulator,
    is_definite,
    jacobian_at,
    linearise,
    riccati,
    stage_weights,
)
from stmpc_ros.errors import InputError
from stmpc_ros.models import shapes
from stmpc_ros.models.plant import Plant
from stmpc_ros.models.tracing import trace
from stmpc_ros.solver.functions import BoundFunction, Expression, bind


def stage_cost(weights: CostSettings, plant: Plant, goal_input: Array) -> BoundFunction:
    """F."""
    error, applied = ca.SX.sym("error", plant.states), ca.SX.sym("input", len(goal_input))
    effort = applied - goal_input
    if plant.stage_cost and weights.state_weight is None and weights.input_weight is None:
        own = trace("stage_cost", plant.stage_cost, 1, plant.states, len(goal_input))
        _require_minimum_at_goal(own)
        return bind("stage_cost", [error, applied], own(error, effort))
    state_weight = shapes.weight("cost.state_weight", weights.state_weight, plant.states, semi=True)
    input_weight = shapes.weight("cost.input_weight", weights.input_weight, len(goal_input))
    cost = _quadratic(state_weight, error) + _quadratic(input_weight, effort)
    return bind("stage_cost", [error, applied], cost)


def terminal_parts(
    weights: CostSettings,
    plant: Plant,
    limits: InputSet,
    dynamics: BoundFunction,
    stage_cost: BoundFunction,
    goal_input: Array,
) -> tuple[BoundFunction, LocalLaw]:
    """V_f and kappa."""
    error, cost, law = ca.SX.sym("error", plant.states), None, None
    if (given := weights.terminal_weight) is not None:
        cost = _quadratic(shapes.weight("cost.terminal_weight", given, plant.states), error)
    elif plant.terminal_cost:
        own = trace("terminal_cost", plant.terminal_cost, 1, plant.states)
        _require_minimum_at_goal(own)
        cost = own(error)
    if plant.local_law:
        law = trace("local_law", plant.local_law, limits.size, plant.states)(error)
    if cost is None or law is None:
        gain = None if law is None else jacobian_at(law, error, np.zeros(plant.states))
        if weights.state_weight is not None:
            _require_detectable(dynamics, stage_cost, goal_input)
        regulator = design_regulator(dynamics.symbolic, stage_cost.symbolic, goal_input, gain)
        cost = _quadratic(regulator.weight, error) if cost is None else cost
        law = goal_input + ca.DM(regulator.gain) @ error if law is None else law
    local_law, goal = LocalLaw(error, law, limits), np.zeros(plant.states)
    rest = dynamics(goal, goal_input)  # not quite zero, in a model with large numbers
    if not np.abs(dynamics(goal, local_law(goal)) - rest).max() < 1e-6 + np.abs(rest).max():
        raise InputError(
            f"the Plant's local_law must hold the goal with an input such as "
            f"{goal_input.round(6).tolist()}, but gives {local_law(goal).round(6).tolist()} there"
        )
    return bind("terminal_cost", [error], cost), local_law


def _require_detectable(
    dynamics: BoundFunction, stage_cost: BoundFunction, goal_input: Array
) -> None:
    a = linearise(dynamics.symbolic, goal_input)[0]
    weight = stage_weights(stage_cost.symbolic, goal_input)[: len(a), : len(a)]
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
