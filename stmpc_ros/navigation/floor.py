"""What a robot's route planning asks of whoever shares out the floor among several robots."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from stmpc_ros.arrays import Array
from stmpc_ros.navigation.maps.obstacle_map import ObstacleMap
from stmpc_ros.navigation.routes.route import Route

StrayRoom = Callable[[Array], Array]  # the largest stray limit at each place of a path, in m


@dataclass(frozen=True, eq=False)
class RouteRequest:
    stops: list[Array]  # the waypoints, then the goal
    obstacles: ObstacleMap
    route: Route  # as if no other robot were there
    speed: float


@dataclass(frozen=True)
class Permit:
    route: Route
    obstacles: ObstacleMap  # with the robots that stand beside the route
    farthest: float  # m along the route
    stray_room: StrayRoom
    gives_way: bool = False  # the route ends at a passing place, and not at the goal
    cut_by: str | None = None  # the robot that holds the floor beyond `farthest`
    held_for: float = 0.0  # s until that robot is to report, and so to free some of it


class SharedFloor(Protocol):
    """As one robot uses it, for its latest report. A PlanningError tells the robot to wait."""

    def without_robots(self, obstacles: ObstacleMap) -> ObstacleMap:
        """Drops the echoes that may be other robots, whose places must all be known."""

    def permit(self, request: RouteRequest) -> Permit: ...

    def claim(self, path: Array, stray_limit: float, duration: float) -> float:
        """Reserves the floor along a packet's path. Returns how near the robot must keep to it."""
