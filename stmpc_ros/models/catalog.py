"""Looks up the model that the settings name, with its input limits and first guesses."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from stmpc_ros.config.schema import Settings
from stmpc_ros.control.frames import OffsetFrame
from stmpc_ros.control.problem import Guesses
from stmpc_ros.control.sets import InputSet, Polytope, bounding_box
from stmpc_ros.control.targets import FixedGoal, TargetChoice
from stmpc_ros.errors import InputError
from stmpc_ros.models import shapes
from stmpc_ros.models.differential_drive import DifferentialDrive, horizon_for, reach_within
from stmpc_ros.models.factory import load_plant
from stmpc_ros.models.linear import linear_plant, pendulum_matrices
from stmpc_ros.models.plant import Plant
from stmpc_ros.models.pose_frame import Legs, PoseFrame
from stmpc_ros.models.unicycle import Unicycle

_SHORTEST_LEG = 0.5  # m, the least that robot.reach allows
SHORTEST_HORIZON = 12.0  # s; a quarter of it is the longest lead time


@dataclass(frozen=True)
class Model:
    plant: Plant  # with the input limits in force, and any local law of its own
    frame: OffsetFrame = field(default_factory=OffsetFrame)
    guesses: Guesses | None = None
    course: TargetChoice = field(default_factory=FixedGoal)
    is_driftless: bool = False  # it rests anywhere without input, and cannot blow up
    horizon: float | None = None  # s, where the model itself shows what it needs


def load_model(settings: Settings, plant: Plant | None = None) -> Model:
    """`plant` stands in for `plant.model`, where it is given."""
    named = settings.plant
    if (named.A or named.B) and named.model not in ("linear", "pendulum"):
        raise InputError(f"plant.A and plant.B need plant.model linear, not {named.model}")
    if plant is None and (named.model == "vehicle" or settings.is_robot):
        if named.C or settings.controlled_states not in ((), (0, 1)):
            raise InputError(
                "a vehicle measures its pose and controls x and y: leave out plant.C and "
                "controlled_states"
            )
        return _vehicle(settings)
    plant = plant or (load_plant(named.model) if ":" in named.model else _linear(settings))
    limits = shapes.input_set(settings.input, plant.input_set.size)
    return Model(replace(plant, input_set=limits) if limits else plant)


def _vehicle(settings: Settings) -> Model:
    limits, gains = shapes.input_set(settings.input, 2), (1.0, 1.0)
    if settings.is_robot:
        if settings.plant.parameters:
            raise InputError(
                "for a robot, set robot.speed_gain and turn_gain, not plant.parameters"
            )
        limits = narrowed(DifferentialDrive.of(settings).input_set(), limits)
        gains = settings.robot.speed_gain, settings.robot.turn_gain
    limits = _required(limits)
    unicycle = Unicycle(limits, shapes.tolerance(settings.goal_tolerance, 2)[0], gains)
    model = Model(unicycle.plant(), PoseFrame(), unicycle.guesses, is_driftless=True)
    if not settings.is_robot:
        return model
    reach, top = settings.robot.reach, (gains * bounding_box(limits)[1]).tolist()
    horizon = settings.ocp.horizon or max(math.ceil(horizon_for(reach, *top)), SHORTEST_HORIZON)
    # State bounds are fixed as the goal sees them, so they rule out legs.
    if np.isfinite([*(settings.state.lower or ()), *(settings.state.upper or ())]).any():
        return replace(model, horizon=horizon)
    legs = Legs(min(reach, max(reach_within(horizon, *top), _SHORTEST_LEG)))
    return replace(model, course=legs, horizon=horizon)


def narrowed(wheels: Polytope, limits: InputSet | None) -> Polytope:
    """The user's limits narrow the robot's, and never widen them."""
    if limits is None:
        return wheels
    if not isinstance(limits, Polytope):
        raise InputError("input.radius does not fit a robot: use input.upper")
    normals = np.vstack([wheels.normals, limits.normals])
    return Polytope(normals, np.append(wheels.offsets, limits.offsets))


def _linear(settings: Settings) -> Plant:
    named, (a, b) = settings.plant, pendulum_matrices()
    if named.model == "linear" or named.A is not None:
        a = shapes.square("plant.A", named.A)
    if named.model == "linear" or named.B is not None or len(a) != len(b):
        b = shapes.matrix("plant.B", named.B, len(a))
    return linear_plant(a, b, _required(shapes.input_set(settings.input, b.shape[1])))


def _required(limits: InputSet | None) -> InputSet:
    if limits is None:
        raise InputError("the input needs limits: set input.upper, input.radius or input.normals")
    return limits
