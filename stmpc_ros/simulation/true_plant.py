"""The dynamics that a simulated plant really has, where they differ from the model's."""

from collections.abc import Callable
from typing import TypeAlias

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.terminal import linearise
from stmpc_ros.errors import InputError
from stmpc_ros.models import shapes
from stmpc_ros.models.factory import load_plant
from stmpc_ros.models.plant import Plant
from stmpc_ros.models.tracing import trace_dynamics
from stmpc_ros.solver.functions import Expression

Dynamics: TypeAlias = Callable[..., Expression]
TruePlant: TypeAlias = Plant | Dynamics


def true_dynamics(
    settings: Settings, problem: Problem, given: TruePlant | None = None
) -> tuple[ca.Function, Array | None]:
    """dx/dt from the state, input and parameters; and those, unless they are the model's."""
    named, states, inputs = settings.simulator, problem.states, problem.inputs
    has_matrices = named.A is not None or named.B is not None
    if has_matrices + (named.model is not None) + (given is not None) > 1:
        raise InputError(
            "give only one of simulator.model, simulator.A with simulator.B, and true_plant"
        )
    if has_matrices:
        given = _linear(settings, problem)
    elif named.model is not None:
        given = load_plant(named.model, "simulator.model")
    own = None if named.parameters is None else np.array(named.parameters)
    if given is None:
        if own is not None:
            shapes.vector("simulator.parameters", named.parameters, len(problem.parameters))
        return problem.model, own
    key = "simulator.model" if named.model else "true_plant"
    if isinstance(given, Plant):
        if (given.states, given.input_set.size) != (states, inputs):
            raise InputError(
                f"{key} has {given.states} states and {given.input_set.size} inputs, but the "
                f"model has {states} and {inputs}"
            )
        if own is None and given.parameters is not None:
            own = np.array(given.parameters, dtype=float)
        given = given.dynamics
    if not callable(given):
        raise InputError(f"{key} must be a Plant or a function, not {type(given).__name__}")
    try:
        count = len(problem.parameters if own is None else own)
        return trace_dynamics(given, states, inputs, count), own
    except InputError as error:
        raise InputError(f"{key}: {error}") from error


def _linear(settings: Settings, problem: Problem) -> Dynamics:
    named, size = settings.simulator, problem.states
    if None in (named.A, named.B) and settings.plant.model not in ("linear", "pendulum"):
        raise InputError("give both simulator.A and simulator.B, since plant.model is not linear")
    a, b = linearise(problem)
    if named.A is not None:
        a = shapes.vector("simulator.A", named.A, a.size).reshape(size, -1)
    if named.B is not None:
        b = shapes.vector("simulator.B", named.B, b.size).reshape(size, -1)
    return lambda state, applied: ca.sparsify(ca.DM(a)) @ state + ca.sparsify(ca.DM(b)) @ applied
