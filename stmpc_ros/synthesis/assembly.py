"""Puts the control problem together from a model, on the grid that the settings give."""

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import MAX_INTERVALS, MAX_SUBSTEPS, Settings
from stmpc_ros.config.settings import SCENARIOS
from stmpc_ros.control.level_sets import Condition, LevelSets
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import Box, saturate
from stmpc_ros.errors import InputError
from stmpc_ros.models import shapes
from stmpc_ros.models.catalog import Model, load_model
from stmpc_ros.models.plant import Plant
from stmpc_ros.models.tracing import trace_dynamics
from stmpc_ros.solver.functions import Data, bind
from stmpc_ros.synthesis import costs, user_functions
from stmpc_ros.synthesis.designs import at_goal, designed
from stmpc_ros.synthesis.safe_input import guarded_local_law
from stmpc_ros.synthesis.scales import Scales

_REFERENCE_TOLERANCES = 5  # times the goal's, by default
_SWINGS = 40  # times the largest input, per horizon of 35 intervals
_RATE_HEADROOM = 1.5  # times what the local law needs on the samples that were tried


def assemble(settings: Settings, plant: Plant | None = None) -> Problem:
    """`settings` give a grid and an exact goal. `plant` stands in for `plant.model`."""
    draft = outline(settings, plant)
    try:
        problem = at_goal(draft, draft.goal)
        if "law_offset" in problem.data:  # a user's own law is written for this goal
            problem = problem.at({"law_offset": 0.0})
        costs.require_law_to_hold_goal(problem)
        problem = designed(problem, settings)
    except InputError:
        if not settings.expects_reference:
            raise
        stopped = draft.saturate(0.0)
        return draft.at(holds_goal=False, goal_input=stopped, rate_limit=_usual_rate_limit(draft))
    problem = problem.at(rate_limit=settings.input.rate_limit or _rate_limit(problem))
    if problem.frame.serves_any_goal:
        is_safe = settings.plant.safe_input == "local_law"
        return problem.at(safe_law=problem.local_law) if is_safe else problem
    scales = Scales(problem)
    problem = _with_substeps(problem, scales)
    if (choice := settings.plant.safe_input) != "zero":
        problem = problem.at(safe_law=problem.local_law if choice else guarded_local_law(problem))
    is_shipped = plant is None and settings.plant.model in SCENARIOS
    return problem.at(units={} if is_shipped else scales.units(initial_error(settings, problem)))


def outline(settings: Settings, plant: Plant | None = None) -> Problem:
    """All the problem's functions, but not yet the numbers that follow from its goal."""
    ocp = settings.ocp
    assert ocp.horizon and ocp.intervals and ocp.substeps
    is_own = plant is not None or settings.plant.model not in SCENARIOS
    model = load_model(settings, plant)
    plant, input_set = model.plant, model.plant.input_set
    goal = shapes.vector("goal", settings.goal, plant.states)
    tolerance = shapes.tolerance(settings.goal_tolerance, len(model.frame.distances(goal)))
    controlled, reference_tolerance = _controlled(settings, model, tolerance)
    is_controlled = np.isin(np.arange(plant.states), controlled).astype(float)

    data = _data(settings, model, goal, is_own)
    flow = trace_dynamics(
        plant.dynamics, plant.states, input_set.size, len(data.value("parameters"))
    )
    error, applied = ca.SX.sym("error", plant.states), ca.SX.sym("input", input_set.size)
    state = error if model.is_driftless else error + data.symbol("origin")
    motion = flow(state, applied, data.symbol("parameters")) + data.symbol("load")
    law = costs.unsaturated_law(plant, data)
    stopped = saturate(input_set, ca.SX.zeros(input_set.size))
    return Problem(
        data=data,
        model=flow,
        dynamics=bind("dynamics", [error, applied], motion, data=data),
        stage_cost=costs.stage_cost(settings.cost, plant, data),
        terminal_cost=costs.terminal_cost(settings.cost, plant, data),
        local_law=bind("local_law", [error], saturate(input_set, law.expression(error)), data=data),
        unsaturated_law=law,
        safe_law=bind("stopped", [error], stopped, data=data),
        saturate=bind("saturate", [applied], saturate(input_set, applied)),
        input_set=input_set,
        bounds=_bounds(settings, plant),
        rate_limit=settings.input.rate_limit or math.inf,
        horizon=ocp.horizon,
        intervals=ocp.intervals,
        substeps=ocp.substeps,
        terminal_level=0.0,
        handover_level=0.0,
        exit_level=0.0,
        frame=replace(model.frame, is_controlled=is_controlled),
        goal=goal,
        goal_input=np.zeros(input_set.size),
        goal_tolerance=tolerance,
        course=model.course,
        guesses=model.guesses or user_functions.load_guesses(plant),
        can_blow_up=not model.is_driftless,
        measured=user_functions.load_measured(settings.plant, plant),
        controlled=controlled,
        reference_tolerance=reference_tolerance,
        constraints=user_functions.load_constraints(plant, data),
    )


def usual_reference_tolerance(settings: Settings, plant: Plant | None) -> list[float]:
    model = load_model(settings, plant)
    size = len(model.frame.distances(np.zeros(model.plant.states)))
    tolerance: list[float] = _controlled(
        settings, model, shapes.tolerance(settings.goal_tolerance, size)
    )[1].tolist()
    return tolerance


def initial_error(settings: Settings, problem: Problem) -> Array:
    start = shapes.vector("initial_state", settings.initial_state, problem.states)
    return problem.frame.error(start, problem.goal)


def _data(settings: Settings, model: Model, goal: Array, is_own: bool) -> Data:
    """What a vehicle never varies is left out, which keeps its solver as fast as can be."""
    plant, estimator = model.plant, settings.estimator
    parameters = user_functions.load_parameters(settings.plant, plant)
    shapes.indices("estimator.parameters", estimator.parameters, len(parameters), "parameters")
    vectors = {"origin": goal, "parameters": parameters, "terminal_level": np.ones(1)}
    vectors |= costs.designed_data(settings.cost, plant)
    if model.is_driftless:
        del vectors["law_offset"]
        return Data.of(**vectors)
    if is_own if estimator.load is None else estimator.load:
        vectors["load"] = np.zeros(plant.states)
    vectors |= {"exit_level": np.ones(1), "grid_step": np.ones(1)}
    return Data.of(**vectors, goal_input=np.zeros(plant.input_set.size))


def _controlled(settings: Settings, model: Model, tolerance: Array) -> tuple[list[int], Array]:
    """The controlled states, and how near each must keep to a reference."""
    states, inputs = model.plant.states, model.plant.input_set.size
    named = shapes.indices("controlled_states", settings.controlled_states, states, "states")
    if len(named) > inputs:
        raise InputError(
            f"controlled_states names {len(named)} states, but {inputs} input"
            f"{'s' * (inputs > 1)} can hold only {inputs} of them against a load: name fewer, or "
            "leave it out to come as near as possible in all"
        )
    controlled = [0, 1] if model.is_driftless else named or list(range(states))
    if (given := settings.reference.tolerance) is not None:
        return controlled, shapes.tolerance(given, len(controlled), "reference.tolerance")
    return controlled, _REFERENCE_TOLERANCES * tolerance[
        [0, 0] if model.is_driftless else controlled
    ]


def _bounds(settings: Settings, plant: Plant) -> Box | None:
    given, size = settings.state, plant.states
    lower = shapes.vector("state.lower", given.lower or plant.state_lower, size, -np.inf)
    upper = shapes.vector("state.upper", given.upper or plant.state_upper, size, np.inf)
    between = f"between state.lower {lower.tolist()} and state.upper {upper.tolist()}"
    goal = shapes.vector("goal", settings.goal, size)
    is_inside = (lower < upper) if settings.expects_reference else (lower < goal) & (goal < upper)
    if not is_inside.all():
        raise InputError(f"goal {goal.tolist()} must lie strictly {between}")
    if np.isinf(lower).all() and np.isinf(upper).all():
        return None
    start = shapes.vector("initial_state", settings.initial_state, size)
    if settings.initial_state and not ((lower <= start) & (start <= upper)).all():
        raise InputError(f"initial_state {start.tolist()} must lie {between}")
    return Box(lower, upper)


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
    return problem.at(substeps=substeps, feedback_rate=scales.fastest_closed)


def _rate_limit(problem: Problem) -> float:
    """One that hinders neither a plan on this grid nor the local law in its region."""
    usual = _usual_rate_limit(problem)
    if problem.frame.serves_any_goal:  # a vehicle's law is not smooth
        return usual
    levels = LevelSets(problem.at(rate_limit=0.0))
    needed = levels.violations(levels.boundary(problem.handover_level))[:, Condition.RATE].max()
    return float(f"{max(usual, _RATE_HEADROOM * needed if needed < math.inf else 0.0):.3g}")


def _usual_rate_limit(problem: Problem) -> float:
    largest_input = float(np.abs(problem.input_box).max())
    return _SWINGS * largest_input / problem.horizon * max(problem.intervals / 35, 1)
