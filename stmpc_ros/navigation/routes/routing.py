"""Keeps a robot's route while it is free, finds a new one, or says why there is none."""

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.navigation.maps.obstacle_map import ObstacleMap
from stmpc_ros.navigation.packets.verification import CLEARANCE
from stmpc_ros.navigation.routes.route import Leg, Route
from stmpc_ros.navigation.routes.search import LEAST_GAP, find_way
from stmpc_ros.protocol.reasons import Failure, NavigationError

_FARTHEST_UNMAPPED = 100.0  # m between two stops, which bounds the lattice of a search


def find_route(
    obstacles: ObstacleMap,
    start: Array,
    stops: list[Array],
    old: Route | None,
    *,
    ends_at_goal: bool,
) -> tuple[Route, bool]:
    """The route by way of `stops`, and whether it is all what was left of the `old` one."""
    _check_start(obstacles, start)
    names = [f"the waypoint at {_text(stop)}" for stop in stops]
    if ends_at_goal:
        names[-1] = f"the goal at {_text(stops[-1])}"
    for stop, name in zip(stops, names, strict=True):
        _check_stop(obstacles, stop, name)
    # Waypoints are passed from the front, so old legs line up with the stops from the back.
    known: list[Leg | None] = [None] * len(stops)
    known = [*known, *(old.legs if old else ())][-len(stops) :]
    legs: list[Leg] = []
    is_kept = True
    for stop, name, leg in zip(stops, names, known, strict=True):
        origin = legs[-1].end if legs else start
        if leg and not np.array_equal(leg.end, stop):
            leg = None
        if leg and not np.array_equal(leg.points[0], origin):
            leg = leg.joined_from(origin, obstacles)
        if leg is None or not leg.is_good(obstacles):
            leg, is_kept = _new_leg(obstacles, origin, stop, name), False
        legs.append(leg)
    return Route(tuple(legs)), is_kept


def _new_leg(obstacles: ObstacleMap, start: Array, stop: Array, name: str) -> Leg:
    if not obstacles.walls and np.hypot(*(stop - start)) > _FARTHEST_UNMAPPED:
        cause = f"{name} is over {_FARTHEST_UNMAPPED:g} m away, which needs a map or waypoints"
        raise NavigationError(Failure.NO_ROUTE, cause)
    is_taken = obstacles.gap(stop) < CLEARANCE
    if not is_taken and (corners := find_way(obstacles, start, stop)) is not None:
        return Leg.through(corners, obstacles)
    if len(obstacles.seen) and find_way(obstacles.unseen(), start, stop) is not None:
        cause = f"something at {name}" if is_taken else f"no way through to {name}"
        raise NavigationError(Failure.BLOCKED, f"the lidar shows {cause}")
    width = 2 * (obstacles.radius + LEAST_GAP)
    raise NavigationError(Failure.NO_ROUTE, f"the map has no way {width:.2f} m wide to {name}")


def _check_start(obstacles: ObstacleMap, start: Array) -> None:
    if (walls := obstacles.walls) is None:
        return
    where, advice = f"the robot at {_text(start)}", "check its localisation, or send initialpose"
    if not (walls.explores or walls.contains(start)):
        raise NavigationError(Failure.START_OUTSIDE_MAP, f"{where} is off the map: {advice}")
    if walls.distances(start[None])[0] == 0:
        what = "unknown space" if walls.is_unknown(start[None])[0] else "a wall"
        raise NavigationError(Failure.START_OCCUPIED, f"{where} is in {what}: {advice}")


def _check_stop(obstacles: ObstacleMap, stop: Array, name: str) -> None:
    if (walls := obstacles.walls) is None:
        return
    if not walls.contains(stop):
        span = f"{_text(walls.lower)} to {_text(walls.upper)}"
        raise NavigationError(Failure.GOAL_OUTSIDE_MAP, f"{name} is not within {span}")
    distance, needed = float(walls.distances(stop[None])[0]), obstacles.radius + CLEARANCE
    if distance == 0:
        what = "unknown space" if walls.is_unknown(stop[None])[0] else "a wall"
        raise NavigationError(Failure.GOAL_OCCUPIED, f"{name} is in {what}")
    if distance < needed:
        cause = f"{name} is {distance:.2f} m from a wall, and the robot needs {needed:.2f} m"
        raise NavigationError(Failure.GOAL_OCCUPIED, cause)


def _text(place: Array) -> str:
    return f"({place[0]:.2f}, {place[1]:.2f})"
