"""Checks a Plant's own first guess and constraints, and restates them in errors from the goal."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.problem import Guesses
from stmpc_ros.errors import InputError
from stmpc_ros.models.plant import Plant
from stmpc_ros.models.tracing import describe, trace
from stmpc_ros.solver.functions import BoundFunction, bind


def load_guesses(plant: Plant, goal: Array) -> Guesses | None:
    """They work in errors from `goal`, where the user works in states."""
    if (own := plant.guess) is None:
        return None

    def guesses(start: Array, times: Array) -> Iterator[tuple[Array, Array]]:
        try:
            states, inputs = (
                np.array(rows, dtype=float) for rows in own(start + goal, times.copy())
            )
        except Exception as error:  # the user's own code can raise anything
            raise InputError(
                f"the Plant's guess must return states and inputs, but failed: {describe(error)}"
            ) from error
        states = _rows("states", states, len(times), plant.states)
        yield states - goal, _rows("inputs", inputs, len(times), plant.input_set.size)

    return guesses


def _rows(name: str, values: Array, count: int, size: int) -> Array:
    if size == 1 and values.shape == (count,):
        values = values[:, None]
    if values.shape not in ((count, size), (size,), ()) or not np.isfinite(values).all():
        raise InputError(
            f"the Plant's guess must return finite {name}, as one row of {size} for each of the "
            f"{count} times or one for all, but their shape is {values.shape}"
        )
    return np.broadcast_to(values, (count, size)).copy()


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
