"""The controller's side of navigation, shared by all its robots: the map and the solver.

A node builds one `Navigator(settings, problem)` for a robot, whatever the settings, and:

- gives each robot's `Memory` a guide: `Memory(journey := navigator.journey())`;
- passes each `BaseDescription`, `Sketch` and `Itinerary` to `journey.hear`, before the report;
- passes each map from a topic to `navigator.set_map`, if `navigator.avoids`;
- reads `journey.outlook(elapsed)` for feedback and for drawing.

A trip has failed when a `RobotStatus` says STUCK. `Failure.named_in(reason)` then tells how.
"""

from stmpc_ros.config.schema import Settings
from stmpc_ros.control.problem import Problem
from stmpc_ros.navigation.grid import GridMap
from stmpc_ros.navigation.journey import Journey
from stmpc_ros.navigation.map_file import read_map
from stmpc_ros.navigation.planner import Planner
from stmpc_ros.navigation.settings import check_settings
from stmpc_ros.navigation.walls import Walls, far_for


class Navigator:
    def __init__(self, settings: Settings, problem: Problem) -> None:
        """Raises InputError for a map that cannot be read, or settings that rule a route out."""
        check_settings(settings)
        self.avoids = settings.navigation.avoids
        self._planner = Planner(settings, problem)
        if self.avoids and settings.navigation.map:
            self.set_map(read_map(settings.navigation.map), explore=False)
        if self.avoids or settings.waypoints:
            self._planner.warm_up()

    @property
    def map(self) -> GridMap | None:
        return self._planner.walls.grid if self._planner.walls else None

    def set_map(self, grid: GridMap | None, *, explore: bool = True) -> None:
        """Replaces the map. Each route is tested on it at its robot's next report.

        To `explore` is to let routes cross unknown cells, as a map that still grows needs.
        Raises InputError for one that is too large, and then keeps the old one.
        """
        walls = (
            None
            if grid is None
            else Walls(grid, far_for(self._planner.robot.radius), explore=explore)
        )
        if walls and not explore:
            walls.prepare()
        self._planner.walls = walls

    def journey(self) -> Journey:
        return Journey(self._planner)

    def adopt(self, lent: Journey) -> None:
        """Lets a journey from another process plan here."""
        lent.join(self._planner)
