"""The distance from any place to the nearest cell of a map that is not free."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from stmpc_ros.arrays import Array
from stmpc_ros.errors import InputError
from stmpc_ros.navigation.maps.grid import FREE, UNKNOWN, GridMap

SPACING = 0.05  # m between the nodes of the finest lattice, and between points along a wall
MOST_AREA = 40_000.0  # m^2 in the rectangle round the open cells

_WIDEST_GAP = 0.55  # m; no plan tells greater ones apart


def far_for(radius: float) -> float:
    """The distance from a robot's middle beyond which an obstacle makes no difference."""
    return radius + _WIDEST_GAP


def tree_of(points: Array) -> KDTree:
    return KDTree(points, balanced_tree=False, compact_nodes=False)


def distances_to(tree: KDTree, points: Array, far: float) -> Array:
    return np.asarray(np.minimum(tree.query(points, distance_upper_bound=far)[0], far))


def node_places(columns: NDArray[np.intp], rows: NDArray[np.intp]) -> Array:
    """The x and y of nodes of the finest lattice, by row and column."""
    return SPACING * np.stack(np.meshgrid(columns, rows), axis=-1)


class DistanceField:
    def __init__(self, grid: GridMap, far: float, *, explore: bool) -> None:
        """To `explore` is to take unknown cells, and all beyond the map, for free until seen."""
        self.grid, self.far, self.explores = grid, far, explore
        is_open = grid.cells == FREE
        if explore:
            is_open |= grid.cells == UNKNOWN
        _check_area(is_open, grid.resolution)
        self._is_open = np.pad(is_open, 1, constant_values=explore)
        self.lower = np.array(grid.origin, dtype=float)
        self.upper = self.lower + grid.resolution * np.array(grid.cells.shape[::-1])
        self.points = self.lower + grid.resolution * _outline(self._is_open, grid.resolution)
        self._tree = tree_of(self.points)
        # The lattice's distances among the walls are kept, once they have been needed.
        low, high = (
            (self.points.min(axis=0), self.points.max(axis=0))
            if len(self.points)
            else (self.lower, self.lower)
        )
        self.first_node = np.floor(low / SPACING).astype(int)
        self.last_node = np.ceil(high / SPACING).astype(int)
        self._at_nodes = np.full((self.last_node - self.first_node + 1)[::-1], np.nan, np.float32)

    def contains(self, point: Array) -> bool:
        return bool(((self.lower <= point) & (point < self.upper)).all())

    def is_unknown(self, points: Array) -> NDArray[np.bool_]:
        rows, columns = self._cells(points)
        height, width = self.grid.cells.shape
        inside = np.clip(rows, 0, height - 1), np.clip(columns, 0, width - 1)
        is_outside = (inside[0] != rows) | (inside[1] != columns)
        return np.asarray((self.grid.cells[inside] == UNKNOWN) | is_outside)

    def distances(self, points: Array) -> Array:
        """Zero where a robot may not go, and at most `far`."""
        rows, columns = self._cells(points)
        is_open = self._is_open[rows + 1, columns + 1]
        distances = np.zeros(is_open.shape)
        distances[is_open] = self.distances_to_outline(points[is_open])
        return distances

    def distances_to_outline(self, points: Array) -> Array:
        return distances_to(self._tree, points, self.far)

    def at_nodes(self, columns: NDArray[np.intp], rows: NDArray[np.intp]) -> Array:
        """`distances` of the lattice's nodes, by row and column."""
        (left, bottom), (right, top) = self.first_node, self.last_node
        has_row, has_column = (
            (bottom <= rows) & (rows <= top),
            (left <= columns) & (columns <= right),
        )
        block, kept = (
            np.ix_(rows[has_row] - bottom, columns[has_column] - left),
            np.ix_(has_row, has_column),
        )
        distances = np.full((len(rows), len(columns)), np.nan, np.float32)
        distances[kept] = self._at_nodes[block]
        if (is_new := np.isnan(distances)).any():
            distances[is_new] = self.distances(node_places(columns, rows)[is_new])
            self._at_nodes[block] = distances[kept]
        return distances.astype(float)

    def prepare(self) -> None:
        """Works out the coarse lattice now, so that the first goal does not wait for it."""
        first, last = (self.first_node + 1) // 2 * 2, self.last_node + 1
        self.at_nodes(np.arange(first[0], last[0], 2), np.arange(first[1], last[1], 2))

    def near(self, centre: Array, reach: float) -> Array:
        return self.points[self._tree.query_ball_point(centre, reach)]

    def _cells(self, points: Array) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Rows and columns, at most one outside the map."""
        cells = np.floor((points - self.lower) / self.grid.resolution)
        cells = np.clip(cells, -1, self.grid.cells.shape[::-1]).astype(int)
        return cells[..., 1], cells[..., 0]


def _check_area(is_open: NDArray[np.bool_], resolution: float) -> None:
    if is_open.any():
        width, height = (
            resolution * (np.ptp(np.flatnonzero(is_open.any(axis=axis))) + 1) for axis in (0, 1)
        )
        if width * height > MOST_AREA:
            raise InputError(
                f"the map's free space spans {width:.0f} by {height:.0f} m, and routes are found "
                f"on at most {MOST_AREA:,.0f} m^2: check its resolution, or crop it"
            )


def _outline(is_open: NDArray[np.bool_], resolution: float) -> Array:
    """Points along the edges between open cells and others, in cells from the map's corner."""
    parts = math.ceil(resolution / SPACING - 1e-6)
    steps = np.arange(parts + 1)
    upright = np.argwhere(is_open[1:-1, 1:] != is_open[1:-1, :-1]) * parts
    level = np.argwhere(is_open[1:, 1:-1] != is_open[:-1, 1:-1]) * parts
    points = np.concatenate(
        [
            (upright @ [1j, 1])[:, None] + 1j * steps,
            (level @ [1j, 1])[:, None] + steps,
        ]
    )
    points = np.unique(points) / parts
    return np.column_stack([points.real, points.imag])
