"""The dynamics that a simulated plant really has, where they differ from the model's."""

from collections.abc import Callable
from typing import TypeAlias

import casadi as ca

from stmpc_ros.config.schema import Settings
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.terminal import linearise
from stmpc_ros.errors import InputError
from stmpc_ros.models import shapes
from stmpc_ros.models.factory import load_plant
from stmpc_ros.models.plant import Plant
from stmpc_ros.models.tracing import trace
from stmpc_ros.solver.functions import Expression

Dynamics: TypeAlias = Callable[[Expression, Expression], Expression]
TruePlant: TypeAlias = Plant | Dynamics


def true_dynamics(
    settings: Settings, problem: Problem, given: TruePlant | None = None
) -> ca.Function | None:
    """dx/dt from the state and the input; None where it is the model's."""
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
    if given is None:
        return None
    key = "simulator.model" if named.model else "true_plant"
    if isinstance(given, Plant):
        if (given.states, given.input_set.size) != (states, inputs):
            raise InputError(
                f"{key} has {given.states} states and {given.input_set.size} inputs, but the "
                f"model has {states} and {inputs}"
            )
        given = given.dynamics
    if not callable(given):
        raise InputError(f"{key} must be a Plant or a function, not {type(given).__name__}")
    try:
        return trace("dynamics", given, states, states, inputs)
    except InputError as error:
        raise InputError(f"{key}: {error}") from error


def _linear(settings: Settings, problem: Problem) -> Dynamics:
    named, size = settings.simulator, problem.states
    if None in (named.A, named.B) and settings.plant.model not in ("linear", "pendulum"):
        raise InputError("give both simulator.A and simulator.B, since plant.model is not linear")
    a, b = linearise(problem.dynamics.symbolic, problem.goal_input)
    if named.A is not None:
        a = shapes.vector("simulator.A", named.A, a.size).reshape(size, -1)
    if named.B is not None:
        b = shapes.vector("simulator.B", named.B, b.size).reshape(size, -1)
    return lambda state, applied: ca.sparsify(ca.DM(a)) @ state + ca.sparsify(ca.DM(b)) @ applied
