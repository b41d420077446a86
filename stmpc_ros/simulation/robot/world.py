"""What an emulated robot can see and hit. It shares no geometry with the planner that it judges."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.kinds import Values
from stmpc_ros.config.schema import TURTLEBOTS, Settings
from stmpc_ros.errors import InputError
from stmpc_ros.navigation.maps.map_file import read_map
from stmpc_ros.simulation.robot.crowd import Crowd
from stmpc_ros.simulation.robot.outlines import Nearest, Panes, Rays, Walls

_LIDAR_RADIUS = 0.035  # m: all that a TurtleBot's lidar sees of another is the other's lidar
_DISC = ("x", "y", "radius")
_MOVING_DISC = (*_DISC, "the x and y that it goes to", "when it leaves", "when it arrives")


class World:
    """Walls, glass and discs, in the map's frame. `time` is in s since the base started.

    A script may assign `obstacles` and `low_obstacles` at any time, as rows of x, y and radius.
    """

    def __init__(self, settings: Settings) -> None:
        base = settings.base
        path = base.world or settings.navigation.map
        self._walls = Walls(read_map(path)) if path else None
        self._low = _rows("base.low_obstacles", base.low_obstacles, _DISC)
        self.obstacles = _rows("base.obstacles", base.obstacles, _DISC)
        moving = _rows("base.moving_obstacles", base.moving_obstacles, _MOVING_DISC)
        if (moving[:, 6] < moving[:, 5]).any():
            raise InputError("base.moving_obstacles has a disc that arrives before it leaves")
        self._moving: list[list[float]] = moving.tolist()
        if len(base.glass) % 4:
            raise InputError("base.glass needs four numbers for each pane: x and y of both ends")
        self._glass = Panes(np.reshape(base.glass, (-1, 4))) if base.glass else None
        self.time = 0.0
        self._crowd: tuple[Crowd, int] | None = None  # and this robot's number in it
        is_turtlebot = settings.plant.model in TURTLEBOTS
        self._echo = _LIDAR_RADIUS if base.robot_echo is None and is_turtlebot else base.robot_echo

    def share(self, crowd: Crowd, x: float, y: float, radius: float) -> None:
        """From now on, this robot and the others of the crowd are each other's obstacles."""
        self._crowd = crowd, crowd.join(x, y, radius)

    def move_robot(self, x: float, y: float) -> None:
        if self._crowd:
            self._crowd[0].move(self._crowd[1], x, y)

    @property
    def obstacles(self) -> Array:
        return self._high

    @obstacles.setter
    def obstacles(self, discs: Array) -> None:
        self._place(discs, self._low)

    @property
    def low_obstacles(self) -> Array:
        return self._low

    @low_obstacles.setter
    def low_obstacles(self, discs: Array) -> None:
        self._place(self._high, discs)

    def moving_obstacles(self) -> list[tuple[float, float, float]]:
        """The x, y and radius of each, at `time`."""
        discs, time = [], self.time
        for x, y, radius, to_x, to_y, leaves, arrives in self._moving:
            share = 1.0 if time >= arrives else max(time - leaves, 0.0) / (arrives - leaves or 1.0)
            discs.append((x + share * (to_x - x), y + share * (to_y - y), radius))
        return discs

    def ranges(self, x: float, y: float, angles: Array, reach: float) -> Array:
        """How far each ray gets; infinite beyond `reach`."""
        rays = Rays(x, y, angles)
        if self._walls:
            self._walls.stop(rays, reach)
        if self._glass:
            self._glass.stop(rays, angles)
        discs = np.vstack([self._high, self.moving_obstacles()]) if self._moving else self._high
        if self._crowd and self._echo != 0:
            discs = np.vstack([discs, self._crowd[0].discs(self._crowd[1], self._echo)])
        if len(discs):
            rays.stop_at_discs(discs, reach)
        return np.where(rays.ranges > reach, np.inf, rays.ranges)

    def clearance(self, x: float, y: float) -> float:
        """From this point to the nearest obstacle of any kind; negative inside one."""
        return min(self.fixed_clearance(x, y), self.moving_clearance(x, y))

    def fixed_clearance(self, x: float, y: float) -> float:
        gap = self._discs.distance(x, y)
        gap = min(gap, self._glass.distance(x, y)) if self._glass else gap
        return min(gap, self._walls.distance(x, y)) if self._walls else gap

    def moving_clearance(self, x: float, y: float) -> float:
        gaps = [math.hypot(a - x, b - y) - radius for a, b, radius in self.moving_obstacles()]
        if self._crowd:
            gaps.append(self._crowd[0].clearance(self._crowd[1], x, y))
        return min(gaps, default=math.inf)

    def _place(self, high: Array, low: Array) -> None:
        self._high, self._low = (np.array(discs, float).reshape(-1, 3) for discs in (high, low))
        # A change in place would pass the index by.
        self._high.flags.writeable = self._low.flags.writeable = False
        self._discs = Nearest(np.vstack([self._high, self._low])[:, [0, 0, 1, 1, 2]])


def _rows(key: str, values: Values, columns: tuple[str, ...]) -> Array:
    count, words = (3, "three") if columns is _DISC else (7, "seven")
    if len(values) % count:
        names = f"{', '.join(columns[:-1])} and {columns[-1]}"
        raise InputError(f"{key} needs {words} numbers for each disc: {names}")
    discs = np.reshape(values, (-1, count))
    if (discs[:, 2] < 0).any():
        raise InputError(f"{key} has a disc with a negative radius")
    return discs
