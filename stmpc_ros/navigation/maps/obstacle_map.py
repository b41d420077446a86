"""The obstacles that the controller knows for one robot: the map, and its lidar's echoes."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter
from scipy.spatial import KDTree

from stmpc_ros.arrays import Array
from stmpc_ros.navigation.maps.distance_field import (
    SPACING,
    DistanceField,
    distances_to,
    far_for,
    node_places,
    tree_of,
)
from stmpc_ros.navigation.maps.sketch import echoes, sight_towards
from stmpc_ros.protocol.messages import Sketch

_ON_THE_MAP = 0.015  # m from a wall: a lidar's noise, and what is left of the pose's error
_GRAIN = 0.01  # m: one echo is kept in each such square
_MOST_ECHOES = 30_000  # for one robot, which bounds the time of a search


class ObstacleMap:
    """A gap is the room between the robot's edge and the nearest thing, for a place of its middle.

    A sketch never frees a cell of the map, which may be a stair that no lidar sees.
    """

    def __init__(
        self, radius: float, walls: DistanceField | None, seen: Array | None = None
    ) -> None:
        self.radius, self.walls = radius, walls
        self.far = walls.far if walls else far_for(radius)
        self.seen: Array = np.zeros((0, 2)) if seen is None else seen

    @cached_property
    def _tree(self) -> KDTree:
        return tree_of(self.seen)

    @property
    def unmapped(self) -> Array:
        """Points that span all obstacles besides the map's."""
        return self.seen

    def after(self, sketch: Sketch, lidar_range: float) -> "ObstacleMap":
        """With the sketch's echoes, and without the older ones that it sees through."""
        if not sketch.ranges:
            return self
        old, new = self.seen, echoes(sketch)
        ranges = np.hypot(*(old - sketch.pose[:2]).T)
        old = old[ranges > sight_towards(sketch, old, lidar_range)]
        if self.walls:
            new = new[self.walls.distances(new) > _ON_THE_MAP]
        seen = np.concatenate([new, old])
        _, firsts = np.unique(np.round(seen / _GRAIN) @ [1, 1j], return_index=True)
        return ObstacleMap(self.radius, self.walls, seen[np.sort(firsts)[:_MOST_ECHOES]])

    def unseen(self) -> "ObstacleMap":
        """The map alone."""
        return ObstacleMap(self.radius, self.walls)

    def map_gaps(self, points: Array) -> Array:
        distances = (
            self.walls.distances(points) if self.walls else np.full(points.shape[:-1], self.far)
        )
        return distances - self.radius

    def gaps(self, points: Array) -> Array:
        return np.minimum(
            self.map_gaps(points), distances_to(self._tree, points, self.far) - self.radius
        )

    def gap(self, point: Array) -> float:
        return float(self.gaps(point[None, :2])[0])

    def gaps_at_nodes(self, columns: NDArray[np.intp], rows: NDArray[np.intp]) -> Array:
        """`gaps` on an evenly spaced part of the lattice, by row and column."""
        shape = len(rows), len(columns)
        distances = self.walls.at_nodes(columns, rows) if self.walls else np.full(shape, self.far)
        if len(self.seen):
            step = SPACING * (columns[1] - columns[0])
            nodes = np.round((self.seen - SPACING * np.array([columns[0], rows[0]])) / step)
            is_near = np.zeros(shape, dtype=bool)
            at_column, at_row = np.clip(nodes, 0, (shape[1] - 1, shape[0] - 1)).astype(int).T
            is_near[at_row, at_column] = True
            is_near = maximum_filter(is_near, 2 * round(self.far / step) + 1) & (
                distances > self.radius
            )
            seen = distances_to(self._tree, node_places(columns, rows)[is_near], self.far)
            distances[is_near] = np.minimum(distances[is_near], seen)
        return distances - self.radius

    def near(self, centre: Array, reach: float) -> Array:
        """The points of the walls' outlines, and the echoes, within `reach`."""
        seen = self.seen[self._tree.query_ball_point(centre, reach)]
        return np.concatenate([seen, self.walls.near(centre, reach)]) if self.walls else seen
