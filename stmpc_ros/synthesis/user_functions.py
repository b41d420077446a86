"""Checks a Plant's own functions, and restates them in errors from the goal."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import PlantSettings
from stmpc_ros.control.problem import Guesses
from stmpc_ros.errors import InputError
from stmpc_ros.models import shapes
from stmpc_ros.models.plant import Plant
from stmpc_ros.models.tracing import describe, takes, trace
from stmpc_ros.solver.functions import BoundFunction, Data, bind


def load_guesses(plant: Plant) -> Guesses | None:
    """They work in errors, where the user works in states."""
    if (own := plant.guess) is None:
        return None

    def guesses(start: Array, times: Array, origin: Array) -> Iterator[tuple[Array, Array]]:
        try:
            states, inputs = (
                np.array(rows, dtype=float) for rows in own(start + origin, times.copy())
            )
        except Exception as error:  # the user's own code can raise anything
            raise InputError(
                f"the Plant's guess must return states and inputs, but failed: {describe(error)}"
            ) from error
        states = _rows("states", states, len(times), plant.states)
        yield states - origin, _rows("inputs", inputs, len(times), plant.input_set.size)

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


def load_constraints(plant: Plant, data: Data) -> BoundFunction | None:
    if plant.constraints is None:
        return None
    own = trace("constraints", plant.constraints, None, plant.states, plant.input_set.size)
    error, applied = ca.SX.sym("error", plant.states), ca.SX.sym("input", plant.input_set.size)
    rows = own(error + data.symbol("origin"), applied)
    return bind("constraints", [error, applied], rows, data=data)


def load_parameters(named: PlantSettings, plant: Plant) -> Array:
    own = np.array(() if plant.parameters is None else plant.parameters, dtype=float)
    values = own
    if named.parameters is not None:
        values = shapes.vector(
            "plant.parameters", named.parameters, len(own) or len(named.parameters)
        )
    if len(values) and not takes(plant.dynamics, 3):
        raise InputError("a Plant with parameters needs dynamics(x, u, p), which takes them as p")
    return values


def load_measured(named: PlantSettings, plant: Plant) -> ca.Function | None:
    if named.C is not None:
        if not named.C or len(named.C) % plant.states:
            raise InputError(
                f"plant.C needs rows of {plant.states} numbers, but has {len(named.C)} in all"
            )
        matrix = ca.sparsify(ca.DM(np.reshape(named.C, (-1, plant.states))))
        return trace("measured", lambda state: matrix @ state, None, plant.states)
    if plant.measured is None:
        return None
    measured = trace("measured", plant.measured, None, plant.states)
    if not measured.numel_out(0):
        raise InputError("the Plant's measured must return at least one value")
    return measured
