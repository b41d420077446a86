"""Puts the control problem together from a model, on the grid that the settings give."""

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import MAX_INTERVALS, MAX_SUBSTEPS, Settings
from stmpc_ros.config.settings import SCENARIOS
from stmpc_ros.control.frames import OffsetFrame
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import Box, Polytope, bounding_box, saturate
from stmpc_ros.control.terminal import Condition, LevelSets
from stmpc_ros.errors import InputError
from stmpc_ros.models import shapes
from stmpc_ros.models.catalog import load_model
from stmpc_ros.models.plant import Plant
from stmpc_ros.models.tracing import trace
from stmpc_ros.solver.functions import BoundFunction, bind
from stmpc_ros.synthesis import costs
from stmpc_ros.synthesis.equilibrium import equilibrium
from stmpc_ros.synthesis.safe_input import guarded_local_law
from stmpc_ros.synthesis.scales import Scales
from stmpc_ros.synthesis.user_functions import load_constraints, load_guesses

_SWINGS = 40  # times the largest input, per horizon of 35 intervals
_RATE_HEADROOM = 1.5  # times what the local law needs on the samples that were tried
_LEVEL_REMEDIES = {
    Condition.INPUT: "choose a goal whose input lies strictly inside them",
    Condition.DECREASE: (
        "make the model smooth there and leave out cost.terminal_weight and the Plant's "
        "terminal_cost"
    ),
    Condition.RATE: "raise it",
    Condition.STATE: "move the goal away from them",
}


def assemble(settings: Settings, plant: Plant | None = None) -> Problem:
    """`settings` give a grid and an exact goal. `plant` stands in for `plant.model`."""
    ocp = settings.ocp
    assert ocp.horizon and ocp.intervals and ocp.substeps
    is_shipped = plant is None and settings.plant.model in SCENARIOS
    model = load_model(settings, plant)
    plant, frame, input_set = model.plant, model.frame, model.plant.input_set
    goal = shapes.vector("goal", settings.goal, plant.states)
    tolerance = shapes.tolerance(settings.goal_tolerance, len(frame.distances(goal)))

    error, applied = ca.SX.sym("error", plant.states), ca.SX.sym("input", input_set.size)
    dynamics = _dynamics(plant, np.zeros_like(goal) if frame.serves_any_goal else goal)
    goal_input: Array = np.zeros(input_set.size)
    if not model.is_driftless:
        goal_input = equilibrium(dynamics, input_set, goal, tolerance)[1]
    stage_cost = costs.stage_cost(settings.cost, plant, goal_input)
    terminal_cost, local_law = costs.terminal_parts(
        settings.cost, plant, input_set, dynamics, stage_cost, goal_input
    )
    stops = (settings.plant.safe_input or ("zero" if model.is_driftless else "local_law")) == "zero"
    stopped = bind("stopped", [error], saturate(input_set, ca.SX.zeros(input_set.size)))
    problem = Problem(
        dynamics=dynamics,
        stage_cost=stage_cost,
        terminal_cost=terminal_cost,
        local_law=local_law,
        safe_law=stopped if stops else local_law,
        saturate=bind("saturate", [applied], saturate(input_set, applied)),
        input_set=input_set,
        state_set=_state_set(settings, plant, frame, goal),
        rate_limit=settings.input.rate_limit or math.inf,
        horizon=ocp.horizon,
        intervals=ocp.intervals,
        substeps=ocp.substeps,
        terminal_level=0.0,
        handover_level=0.0,
        exit_level=0.0,
        frame=frame,
        goal=goal,
        goal_input=goal_input,
        goal_tolerance=tolerance,
        course=model.course,
        guesses=model.guesses or load_guesses(plant, goal),
        can_blow_up=not model.is_driftless,
        constraints=load_constraints(plant, goal, goal_input),
    )
    problem = _with_levels(problem, settings)
    problem = replace(problem, rate_limit=settings.input.rate_limit or _rate_limit(problem))
    if model.is_driftless:
        return problem
    scales = Scales(problem)
    problem = _with_substeps(problem, scales)
    if settings.plant.safe_input is None:
        problem = replace(problem, safe_law=guarded_local_law(problem))
    units = {} if is_shipped else scales.units(initial_error(settings, problem))
    return replace(problem, units=units)


def initial_error(settings: Settings, problem: Problem) -> Array:
    start = shapes.vector("initial_state", settings.initial_state, problem.states)
    return problem.frame.error(start, problem.goal)


def nearest_equilibrium(settings: Settings, plant: Plant) -> Array:
    """The goal itself if it is one, else one within the goal's tolerance."""
    goal = shapes.vector("goal", settings.goal, plant.states)
    tolerance = shapes.tolerance(settings.goal_tolerance, plant.states)
    return goal + equilibrium(_dynamics(plant, goal), plant.input_set, goal, tolerance)[0]


def _dynamics(plant: Plant, origin: Array) -> BoundFunction:
    error, applied = ca.SX.sym("error", plant.states), ca.SX.sym("input", plant.input_set.size)
    flow = trace("dynamics", plant.dynamics, plant.states, plant.states, plant.input_set.size)
    return bind("dynamics", [error, applied], flow(error + origin, applied))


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


def _with_substeps(problem: Problem, scales: Scales) -> Problem:
    """Enough Runge-Kutta steps for the fastest mode at the goal: one for each time constant."""
    needed = scales.fastest * problem.grid_step
    if needed > 2 * MAX_SUBSTEPS:  # a little more, and the method itself is unstable
        factor = math.ceil(needed / MAX_SUBSTEPS)
        remedy = f"shorten ocp.horizon or raise ocp.intervals by a factor of {factor}"
        if problem.intervals >= MAX_INTERVALS:
            remedy = f"shorten ocp.horizon by a factor of {factor}, or take that mode as settled"
        raise InputError(
            f"the model has a time constant of {1 / scales.fastest:.2g} s, too short for the grid "
            f"of a {problem.horizon:g} s horizon: {remedy}"
        )
    substeps = max(problem.substeps, min(math.ceil(needed), MAX_SUBSTEPS))
    return replace(problem, substeps=substeps, feedback_rate=scales.fastest_closed)


def _rate_limit(problem: Problem) -> float:
    """One that hinders neither a plan on this grid nor the local law in its region."""
    largest_input = float(np.abs(bounding_box(problem.input_set)).max())
    usual = _SWINGS * largest_input / problem.horizon * max(problem.intervals / 35, 1)
    if problem.frame.serves_any_goal:  # a vehicle's law is not smooth
        return usual
    levels = LevelSets(replace(problem, rate_limit=0.0))
    needed = levels.violations(levels.boundary(problem.handover_level))[:, Condition.RATE].max()
    return float(f"{max(usual, _RATE_HEADROOM * needed if needed < math.inf else 0.0):.3g}")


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
