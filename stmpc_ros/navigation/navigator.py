"""The map and the route planner that all of a controller's robots share."""

from stmpc_ros.config.schema import Settings
from stmpc_ros.control.problem import Problem
from stmpc_ros.navigation.agreement import check_settings
from stmpc_ros.navigation.maps.distance_field import DistanceField, far_for
from stmpc_ros.navigation.maps.grid import GridMap
from stmpc_ros.navigation.maps.map_file import read_map
from stmpc_ros.navigation.packets.planner import Planner
from stmpc_ros.navigation.session import NavigationSession


class Navigator:
    def __init__(self, settings: Settings, problem: Problem) -> None:
        """Raises InputError for a map that cannot be read, or settings that rule a route out."""
        check_settings(settings)
        self._planner = Planner(settings, problem)
        if settings.navigation.avoids and settings.navigation.map:
            self.set_map(read_map(settings.navigation.map), explore=False)
        if settings.navigation.avoids or settings.waypoints:
            self._planner.warm_up()

    @property
    def map(self) -> GridMap | None:
        return self._planner.walls.grid if self._planner.walls else None

    def set_map(self, grid: GridMap | None, *, explore: bool = True) -> None:
        """Replaces the map. Each route is tested on it at its robot's next report.

        To `explore` is to let routes cross unknown cells, as a map that still grows needs.
        Raises InputError for one that is too large, and then keeps the old one.
        """
        far = far_for(self._planner.robot.radius)
        walls = None if grid is None else DistanceField(grid, far, explore=explore)
        if walls and not explore:
            walls.prepare()
        self._planner.walls = walls

    def session(self) -> NavigationSession:
        return NavigationSession(self._planner)

    def adopt(self, lent: NavigationSession) -> None:
        """Lets a session from another process plan here."""
        lent.join(self._planner)
