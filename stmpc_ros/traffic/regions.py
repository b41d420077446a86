"""Parts of the floor around paths, and an obstacle map that has such parts as obstacles."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from stmpc_ros.arrays import Array
from stmpc_ros.navigation.maps.distance_field import (
    SPACING,
    distances_to,
    node_places,
    tree_of,
)
from stmpc_ros.navigation.maps.obstacle_map import ObstacleMap

_ROUNDING = 0.006  # m, just over that of a route's search


@dataclass(frozen=True, eq=False)
class Region:
    """The floor within `reach` of any of `points`, which are rows of x and y."""

    points: Array
    reach: float

    @cached_property
    def _tree(self) -> KDTree:
        return tree_of(self.points)

    @cached_property
    def box(self) -> tuple[float, ...]:
        """The least x and y, then the greatest."""
        low, high = self.points.min(axis=0) - self.reach, self.points.max(axis=0) + self.reach
        return (*low.tolist(), *high.tolist())

    def gaps(self, points: Array, far: float) -> Array:
        """From its edge to each point: negative inside, and at most `far`."""
        (left, bottom, right, top), x, y = self.box, points[..., 0], points[..., 1]
        # Most of a long route is far off, and a box tells that much sooner than the tree.
        is_near = (x > left - far) & (x < right + far) & (y > bottom - far) & (y < top + far)
        distances = np.full(is_near.shape, self.reach + far)
        if is_near.any():
            distances[is_near] = distances_to(self._tree, points[is_near], self.reach + far)
        return distances - self.reach

    def is_near(self, other: "Region", gap: float) -> bool:
        """False only if the two are surely more than `gap` apart."""
        (left, bottom, right, top), box = self.box, other.box
        return max(box[0] - right, left - box[2], box[1] - top, bottom - box[3]) <= gap

    def widened(self, by: float) -> "Region":
        return Region(self.points, self.reach + by)

    def outline(self) -> Array:
        turns = np.linspace(0, 2 * np.pi, int(2 * np.pi * self.reach / SPACING) + 4)
        ring = self.reach * np.column_stack([np.cos(turns), np.sin(turns)])
        points = (np.vstack([self.points[::4], self.points[-1:]])[:, None] + ring).reshape(-1, 2)
        return points[self.gaps(points, SPACING) > -SPACING / 5]


def leads_away(gaps: Array) -> NDArray[np.bool_]:
    """For each place of a path, whether the path has not come nearer than it has been before."""
    return np.asarray(gaps >= np.maximum.accumulate(gaps) - _ROUNDING)


class ObstaclesWithRegions(ObstacleMap):
    def __init__(self, plain: ObstacleMap, regions: Sequence[Region]) -> None:
        super().__init__(plain.radius, plain.walls, plain.seen)
        self._plain, self._regions = plain, regions

    @property
    def unmapped(self) -> Array:
        return np.vstack([self.seen, *(np.reshape(each.box, (2, 2)) for each in self._regions)])

    def gaps(self, points: Array) -> Array:
        return self._narrowed(self._plain.gaps(points), points)

    def gaps_at_nodes(self, columns: NDArray[np.intp], rows: NDArray[np.intp]) -> Array:
        gaps = self._plain.gaps_at_nodes(columns, rows)
        for region in self._regions:
            low, high = np.reshape(region.widened(self.far).box, (2, 2)) / SPACING
            across = slice(*np.searchsorted(columns, (low[0], high[0])))
            along = slice(*np.searchsorted(rows, (low[1], high[1])))
            part = gaps[along, across]
            if (is_open := part > 0).any():
                places = node_places(columns[across], rows[along])[is_open]
                part[is_open] = np.minimum(
                    part[is_open], region.gaps(places, self.far) - self.radius
                )
        return gaps

    def near(self, centre: Array, reach: float) -> Array:
        points = np.vstack([np.empty((0, 2)), *(each.outline() for each in self._regions)])
        is_near = np.hypot(*(points - centre).T) <= reach
        return np.vstack([self._plain.near(centre, reach), points[is_near]])

    def _narrowed(self, gaps: Array, points: Array) -> Array:
        if not gaps.size:
            return gaps
        asked = Region(points.reshape(-1, 2), self.far)
        for region in (each for each in self._regions if each.is_near(asked, 0.0)):
            gaps = np.minimum(gaps, region.gaps(points, self.far) - self.radius)
        return gaps
