"""Builds the control problem from the settings and the model that they name."""

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.flow import FEEDBACK_REFINEMENT
from stmpc_ros.control.frames import OffsetFrame
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import Box, Polytope, bounding_box, saturate
from stmpc_ros.control.terminal import Condition, LevelSets, linearise, local_gain
from stmpc_ros.errors import InputError
from stmpc_ros.plants import costs, equilibrium, shapes
from stmpc_ros.plants.constraints import load_constraints
from stmpc_ros.plants.models import load_model
from stmpc_ros.plants.plant import Plant
from stmpc_ros.plants.resolve import resolve
from stmpc_ros.plants.tracing import trace
from stmpc_ros.solver.functions import bind

_MOST_SUBSTEPS = 20
_LEVEL_REMEDIES = {
    Condition.INPUT: "choose a goal whose input lies strictly inside them",
    Condition.DECREASE: (
        "make the model smooth there and leave out cost.terminal_weight and the Plant's "
        "terminal_cost"
    ),
    Condition.RATE: "raise it",
    Condition.STATE: "move the goal away from them",
}


def build_problem(settings: Settings, plant: Plant | None = None) -> Problem:
    """`plant` stands in for `plant.model`, where it is given."""
    settings = resolve(settings, plant)
    horizon = settings.ocp.horizon or 0.0
    model = load_model(settings, plant)
    plant, frame, input_set = model.plant, model.frame, model.plant.input_set
    goal = shapes.vector("goal", settings.goal, plant.states)

    error, applied = ca.SX.sym("error", plant.states), ca.SX.sym("input", input_set.size)
    flow = trace("dynamics", plant.dynamics, plant.states, plant.states, input_set.size)
    state = error if frame.serves_any_goal else error + goal
    dynamics = bind("dynamics", [error, applied], flow(state, applied))
    goal_input: Array = np.zeros(input_set.size)
    if not model.is_driftless:
        goal_input = equilibrium.goal_input(dynamics, input_set, goal)
    stage_cost = costs.stage_cost(settings.cost, plant, goal_input)
    terminal_cost, local_law = costs.terminal_parts(
        settings.cost, plant, input_set, dynamics, stage_cost, goal_input
    )
    stops = (settings.plant.safe_input or ("zero" if model.is_driftless else "local_law")) == "zero"
    stopped = bind("stopped", [error], saturate(input_set, ca.SX.zeros(input_set.size)))
    largest_input = float(np.abs(bounding_box(input_set)).max())
    problem = Problem(
        dynamics=dynamics,
        stage_cost=stage_cost,
        terminal_cost=terminal_cost,
        local_law=local_law,
        safe_law=stopped if stops else local_law,
        saturate=bind("saturate", [applied], saturate(input_set, applied)),
        input_set=input_set,
        state_set=_state_set(settings, plant, frame, goal),
        rate_limit=settings.input.rate_limit or 40 * largest_input / horizon,
        horizon=horizon,
        intervals=settings.ocp.intervals or 0,
        substeps=settings.ocp.substeps or 0,
        terminal_level=0.0,
        handover_level=0.0,
        exit_level=0.0,
        frame=frame,
        goal=goal,
        goal_input=goal_input,
        goal_tolerance=shapes.tolerance(settings.goal_tolerance, len(frame.distances(goal))),
        course=model.course,
        guesses=model.guesses,
        can_blow_up=not model.is_driftless,
        constraints=load_constraints(plant, goal, goal_input),
    )
    return _with_levels(problem if model.is_driftless else _with_substeps(problem), settings)


def initial_error(settings: Settings, problem: Problem) -> Array:
    start = shapes.vector("initial_state", settings.initial_state, problem.states)
    return problem.frame.error(start, problem.goal)


def _state_set(
    settings: Settings, plant: Plant, frame: OffsetFrame, goal: Array
) -> Polytope | None:
    """The state bounds, as they look from the goal."""
    given, size = settings.state, plant.states
    lower = shapes.vector("state.lower", given.lower or plant.state_lower, size, -np.inf)
    upper = shapes.vector("state.upper", given.upper or plant.state_upper, size, np.inf)
    between = f"between state.lower {lower.tolist()} and state.upper {upper.tolist()}"
    if not ((lower < goal) & (goal < upper)).all():
        raise InputError(f"goal {goal.tolist()} must lie strictly {between}")
    if np.isinf(lower).all() and np.isinf(upper).all():
        return None
    start = shapes.vector("initial_state", settings.initial_state, size)
    if settings.initial_state and not ((lower <= start) & (start <= upper)).all():
        raise InputError(f"initial_state {start.tolist()} must lie {between}")
    box = Box(lower - goal, upper - goal)
    axes = np.array([frame.error(goal + axis, goal) for axis in np.eye(size)])
    return Polytope(box.normals @ axes, box.offsets)


def _with_substeps(problem: Problem) -> Problem:
    """Enough Runge-Kutta steps for the fastest mode at the goal: one for each time constant."""
    a, b = linearise(problem.dynamics.symbolic, problem.goal_input)
    own, closed = (
        np.abs(np.linalg.eigvals(np.nan_to_num(matrix, posinf=0, neginf=0))).max()
        for matrix in (a, a + b @ np.nan_to_num(local_gain(problem), posinf=0, neginf=0))
    )
    needed = max(own, closed / FEEDBACK_REFINEMENT) * problem.grid_step
    if needed > 2 * _MOST_SUBSTEPS:  # a little more, and the method itself is unstable
        raise InputError(
            f"the model has a time constant of {1 / max(own, closed):.2g} s, too short for the "
            f"grid: shorten ocp.horizon or raise ocp.intervals by a factor of "
            f"{math.ceil(needed / _MOST_SUBSTEPS)}"
        )
    return replace(problem, substeps=max(problem.substeps, min(math.ceil(needed), _MOST_SUBSTEPS)))


def _with_levels(problem: Problem, settings: Settings) -> Problem:
    terminal = settings.terminal
    handover = terminal.handover_level
    if handover is None:
        handover, limit = LevelSets(problem).largest_level()
        if limit is not None and not handover:
            raise InputError(
                f"the local law breaks {limit.text} however near the goal: "
                f"{_LEVEL_REMEDIES[limit]}, or set terminal.handover_level yourself"
            )
    level = terminal.level or handover / 2
    if level >= handover:
        raise InputError(
            f"terminal.level ({level:g}) must be below terminal.handover_level ({handover:g})"
        )
    exit_level = terminal.exit_factor * handover
    return replace(problem, terminal_level=level, handover_level=handover, exit_level=exit_level)
