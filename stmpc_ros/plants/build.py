"""Builds the control problem from the settings and the model that they name."""

from collections.abc import Callable
from dataclasses import replace

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import MAX_STATES, Settings
from stmpc_ros.control.frames import OffsetFrame, PoseFrame
from stmpc_ros.control.functions import BoundFunction, Expression, bind
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import Box, InputSet, Polytope, bounding_box, excess, saturate
from stmpc_ros.control.terminal import LevelSets, LocalLaw, design_regulator
from stmpc_ros.errors import InputError
from stmpc_ros.plants import shapes
from stmpc_ros.plants.factory import load_plant
from stmpc_ros.plants.linear import linear_plant, pendulum_matrices
from stmpc_ros.plants.plant import Plant
from stmpc_ros.plants.turtlebots import TURTLEBOTS
from stmpc_ros.plants.unicycle import Unicycle


def build_problem(settings: Settings, plant: Plant | None = None) -> Problem:
    """`plant` stands in for `plant.model`, where it is given."""
    named = settings.plant
    if (named.A or named.B) and named.model not in ("linear", "pendulum"):
        raise InputError(f"plant.A and plant.B need plant.model linear, not {named.model}")
    vehicle = _vehicle(settings) if plant is None else None
    plant = vehicle.plant() if vehicle else plant or _named_plant(settings)
    if not 1 <= plant.states <= MAX_STATES:
        raise InputError(f"a plant has 1 to {MAX_STATES} states, not {plant.states}")
    input_set = plant.input_set
    if vehicle is None:
        input_set = shapes.input_set(settings.input, input_set.size) or input_set
    frame = PoseFrame() if vehicle else OffsetFrame()
    goal = shapes.vector("goal", settings.goal, plant.states)

    error, applied = ca.SX.sym("error", plant.states), ca.SX.sym("input", input_set.size)
    # A vehicle's error moves as its pose does; any other model is shifted to the goal.
    motion = _trace(
        "dynamics", plant.dynamics, plant.states, error + (0 if vehicle else goal), applied
    )
    dynamics = bind("dynamics", [error, applied], motion)
    goal_input = np.zeros(2) if vehicle else _equilibrium_input(dynamics, input_set)
    stage_cost = bind(
        "stage_cost", [error, applied], _stage_cost(settings, plant, error, applied - goal_input)
    )
    terminal_cost, law = _terminal_parts(settings, plant, error, dynamics, stage_cost, goal_input)
    local_law = LocalLaw(error, law, input_set)
    stops = (named.safe_input or ("zero" if vehicle else "local_law")) == "zero"
    stopped = bind("stopped", [error], saturate(input_set, ca.SX.zeros(input_set.size)))
    largest_input = float(np.abs(bounding_box(input_set)).max())
    problem = Problem(
        dynamics=dynamics,
        stage_cost=stage_cost,
        terminal_cost=bind("terminal_cost", [error], terminal_cost),
        local_law=local_law,
        safe_law=stopped if stops else local_law,
        saturate=bind("saturate", [applied], saturate(input_set, applied)),
        input_set=input_set,
        state_set=_state_set(settings, plant, frame, goal),
        rate_limit=settings.input.rate_limit or 40 * largest_input / settings.ocp.horizon,
        horizon=settings.ocp.horizon,
        intervals=settings.ocp.intervals,
        substeps=settings.ocp.substeps,
        terminal_level=0.0,
        handover_level=0.0,
        exit_level=0.0,
        frame=frame,
        goal=goal,
        goal_input=goal_input,
        goal_tolerance=_tolerance(settings, len(frame.distances(goal))),
        reach=settings.robot.reach if vehicle and named.model in TURTLEBOTS else np.inf,
        guesses=vehicle.guesses if vehicle else None,
    )
    return _with_levels(problem, settings)


def initial_error(settings: Settings, problem: Problem) -> Array:
    start = shapes.vector("initial_state", settings.initial_state, problem.states)
    return problem.frame.error(start, problem.goal)


def _vehicle(settings: Settings) -> Unicycle | None:
    robot = TURTLEBOTS.get(settings.plant.model)
    if robot is None and settings.plant.model != "vehicle":
        return None
    limits = shapes.input_set(settings.input, 2)
    if robot is None:
        return Unicycle(_required(limits), _tolerance(settings, 2)[0])
    wheels = robot.input_set()
    if isinstance(limits, Polytope):  # the user's limits narrow the robot's, and never widen them
        wheels = Polytope(
            np.vstack([wheels.normals, limits.normals]), np.append(wheels.offsets, limits.offsets)
        )
    elif limits is not None:
        raise InputError("input.radius does not fit a TurtleBot: use input.upper")
    gains = settings.robot.speed_gain, settings.robot.turn_gain
    return Unicycle(wheels, _tolerance(settings, 2)[0], gains)


def _named_plant(settings: Settings) -> Plant:
    named = settings.plant
    if ":" in named.model:
        return load_plant(named.model)
    a, b = pendulum_matrices()
    if named.model == "linear" or named.A is not None:
        a = shapes.square("plant.A", named.A)
    if named.model == "linear" or named.B is not None or len(a) != len(b):
        b = shapes.matrix("plant.B", named.B, len(a))
    return linear_plant(a, b, _required(shapes.input_set(settings.input, b.shape[1])))


def _required(limits: InputSet | None) -> InputSet:
    if limits is None:
        raise InputError("the input needs limits: set input.upper, input.radius or input.normals")
    return limits


def _tolerance(settings: Settings, size: int) -> Array:
    values = settings.goal_tolerance
    tolerance = shapes.vector("goal_tolerance", values * size if len(values) == 1 else values, size)
    if not (tolerance > 0).all():
        raise InputError(f"goal_tolerance must be positive, but is {tolerance.tolist()}")
    return tolerance


def _trace(
    name: str, function: Callable[..., Expression], size: int, *arguments: Expression
) -> Expression:
    """Calls a function of the user's on symbols."""
    try:
        result = function(*arguments)
        listed = isinstance(result, list | tuple | np.ndarray)
        result = ca.vec(ca.SX(ca.vertcat(*result) if listed else result))
        symbols = ca.symvar(ca.vertcat(*arguments))
        at_goal = ca.Function(name, symbols, [result]).call([0.0] * len(symbols))[0]
    except Exception as error:  # the user's own code can raise anything
        cause = str(error).strip().splitlines()[-1:] or [""]
        raise InputError(
            f"the Plant's {name} failed: {type(error).__name__}: {cause[0]}"
        ) from error
    if result.numel() != size:
        raise InputError(f"the Plant's {name} must return {size} values, not {result.numel()}")
    if not at_goal.is_regular():
        raise InputError(
            f"the Plant's {name} is not finite at the goal; use casadi.sin and its like, since "
            "the functions of `math` turn a symbol into NaN"
        )
    return result


def _equilibrium_input(dynamics: BoundFunction, input_set: InputSet) -> Array:
    error, applied = dynamics.symbolic.sx_in()
    gain = bind("gain", [error, applied], ca.jacobian(dynamics.symbolic(error, applied), applied).T)
    goal, held = np.zeros(error.numel()), np.zeros(input_set.size)
    for _ in range(20):
        slopes = np.nan_to_num(gain(goal, held)).reshape(len(goal), -1)
        held = held - np.linalg.lstsq(slopes, dynamics(goal, held), rcond=None)[0]
    drift = dynamics(goal, held)
    if not np.abs(drift).max() < 1e-6:
        raise InputError(
            f"goal must be an equilibrium, but at best the state moves at {drift.round(6).tolist()}"
        )
    if float(ca.mmax(excess(input_set, ca.DM(held)))) > 1e-9:
        raise InputError(f"goal needs the input {held.round(6).tolist()}, outside the input limits")
    return held


def _stage_cost(
    settings: Settings, plant: Plant, error: Expression, effort: Expression
) -> Expression:
    cost = settings.cost
    if plant.stage_cost and cost.state_weight is None and cost.input_weight is None:
        return _trace("stage_cost", plant.stage_cost, 1, error, effort)
    state_weight = shapes.weight("cost.state_weight", cost.state_weight, error.numel())
    input_weight = shapes.weight("cost.input_weight", cost.input_weight, effort.numel())
    return _quadratic(state_weight, error) + _quadratic(input_weight, effort)


def _terminal_parts(
    settings: Settings,
    plant: Plant,
    error: Expression,
    dynamics: BoundFunction,
    stage_cost: BoundFunction,
    goal_input: Array,
) -> tuple[Expression, Expression]:
    """V_f and kappa: as given, or else designed."""
    cost = law = None
    if (given := settings.cost.terminal_weight) is not None:
        cost = _quadratic(shapes.weight("cost.terminal_weight", given, plant.states), error)
    elif plant.terminal_cost:
        cost = _trace("terminal_cost", plant.terminal_cost, 1, error)
    if plant.local_law:
        law = _trace("local_law", plant.local_law, len(goal_input), error)
    if cost is None or law is None:
        regulator = design_regulator(dynamics.symbolic, stage_cost.symbolic, goal_input)
        cost = _quadratic(regulator.weight, error) if cost is None else cost
        law = goal_input + ca.DM(regulator.gain) @ error if law is None else law
    return cost, law


def _quadratic(weight: Array, point: Expression) -> Expression:
    return ca.bilin(ca.sparsify(ca.DM(weight)), point, point)


def _state_set(
    settings: Settings, plant: Plant, frame: OffsetFrame, goal: Array
) -> Polytope | None:
    """The state bounds, as they look from the goal."""
    given, size = settings.state, plant.states
    lower = shapes.vector("state.lower", given.lower or plant.state_lower, size, -np.inf)
    upper = shapes.vector("state.upper", given.upper or plant.state_upper, size, np.inf)
    if not ((lower < goal) & (goal < upper)).all():
        raise InputError(
            f"goal {goal.tolist()} must lie strictly between state.lower {lower.tolist()} and "
            f"state.upper {upper.tolist()}"
        )
    if np.isinf(lower).all() and np.isinf(upper).all():
        return None
    box = Box(lower - goal, upper - goal)
    axes = np.array([frame.error(goal + axis, goal) for axis in np.eye(size)])
    return Polytope(box.normals @ axes, box.offsets)


def _with_levels(problem: Problem, settings: Settings) -> Problem:
    terminal = settings.terminal
    handover = terminal.handover_level or LevelSets(problem).largest_level()[0]
    if not handover:
        raise InputError(
            "no terminal level satisfies Assumption 2 for this model and local law: set "
            "terminal.handover_level yourself"
        )
    level = terminal.level or handover / 2
    if level >= handover:
        raise InputError(
            f"terminal.level ({level:g}) must be below terminal.handover_level ({handover:g})"
        )
    exit_level = terminal.exit_factor * handover
    return replace(problem, terminal_level=level, handover_level=handover, exit_level=exit_level)
