"""A Plant's own constraints on state and input."""

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.errors import InputError
from stmpc_ros.models.plant import Plant
from stmpc_ros.models.tracing import trace
from stmpc_ros.solver.functions import BoundFunction, bind


def load_constraints(plant: Plant, goal: Array, goal_input: Array) -> BoundFunction | None:
    """They take the error from `goal`, which must keep them strictly."""
    if plant.constraints is None:
        return None
    own = trace("constraints", plant.constraints, None, plant.states, len(goal_input))
    error, applied = ca.SX.sym("error", plant.states), ca.SX.sym("input", len(goal_input))
    constraints = bind("constraints", [error, applied], own(error + goal, applied))
    at_goal = constraints(np.zeros(plant.states), goal_input)
    if not (np.isfinite(at_goal) & (at_goal < 0)).all():
        raise InputError(
            f"the Plant's constraints must be finite and below zero at the goal {goal.tolist()} "
            f"with its input {goal_input.round(6).tolist()}, but are {at_goal.round(6).tolist()}"
        )
    return constraints
