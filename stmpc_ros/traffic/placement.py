"""Checks the starts and goals of a simulated fleet, and gives each plant its own."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.errors import InputError
from stmpc_ros.models.differential_drive import DifferentialDrive
from stmpc_ros.traffic.claims import standing_reach
from stmpc_ros.traffic.order import PASSING_GAP

_MOST_NAMED = 8  # robots in one error


def check_placement(settings: Settings) -> None:
    """Raises one InputError that names the robots."""
    fleet, names = settings.fleet, [name or "the plant" for name in settings.fleet.namespaces]
    for key, values in (("fleet.starts", fleet.starts), ("fleet.goals", fleet.goals)):
        if values and not (settings.is_robot or settings.plant.model == "vehicle"):
            raise InputError(f"{key} needs a robot or the vehicle, whose state is x, y and yaw")
        if values and len(values) != 3 * len(names):
            raise InputError(
                f"{key} has {len(values)} numbers, but needs {3 * len(names)}: x, y and yaw for "
                f"each of fleet.plants, which are {_listed(names)}"
            )
    if not (settings.is_robot and fleet.starts):
        return
    if fleet.spread:
        raise InputError("fleet.spread could move fleet.starts into each other: give only one")
    robot = DifferentialDrive.of(settings)
    _check_apart("fleet.starts", np.array(fleet.starts), names, 2 * robot.radius, "their size")
    if not settings.robot.wait_for_goal:
        goals = fleet.goals or (settings.goal or (0.0, 0.0, 0.0)) * len(names)
        least, cause = 2 * robot.radius, "their size"
        if settings.coordinates:
            least = 2 * standing_reach(robot, settings, is_described=True) + PASSING_GAP
            cause = "their size, their braking and fleet.pose_error"
        _check_apart("fleet.goals", np.array(goals), names, least, cause)


def own_settings(settings: Settings, index: int) -> Settings:
    """With the start and the goal that the fleet's lists give this plant."""
    fleet, own = settings.fleet, slice(3 * index, 3 * index + 3)
    start, goal = fleet.starts[own] or settings.initial_state, fleet.goals[own] or settings.goal
    return replace(settings, initial_state=start, goal=goal)


def _check_apart(key: str, poses: Array, names: list[str], least: float, cause: str) -> None:
    if len(poses) != 3 * len(names):
        return  # a malformed `goal` has an error of its own
    places = poses.reshape(-1, 3)[:, :2]
    if pairs := sorted(KDTree(places).query_pairs(least)):
        found = [
            f"{names[one]} and {names[other]} ({math.dist(*places[[one, other]]):.2f} m)"
            for one, other in pairs[: _MOST_NAMED + 1]
        ]
        raise InputError(
            f"{key} overlap for {_listed(found)}; they must be {math.ceil(100 * least) / 100} m "
            f"apart, for {cause}"
        )


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + " and more" * (len(names) > _MOST_NAMED)
