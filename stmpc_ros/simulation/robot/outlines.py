"""The exact geometry of the emulated world: the faces of walls, glass, and discs.

A face is a row of x from, x to, y from, y to, and the side that it shows: +1 or -1 along its
normal. A disc is a row of x, y and radius.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from stmpc_ros.arrays import Array
from stmpc_ros.navigation.maps.grid import OCCUPIED, GridMap

_TILES = (0.08, 0.64, 5.12)  # sides in m; each divides the next
_MAX_TILES = 50_000  # that are cached, which bounds the memory
_VIEW_TILE = 1.0  # m; all places in one share a list of the faces in range
_GRAZE = 1e-9  # rad, so that no ray slips between two faces that share a corner
_GLASS_ANGLE = math.radians(5)  # from head-on, within which a pane echoes

Indices = NDArray[np.intp]


class Rays:
    """Rays from one point. Each shape is tested only against those within its angles."""

    def __init__(self, x: float, y: float, angles: Array) -> None:
        self.x, self.y = x, y
        self.ranges = np.full(len(angles), np.inf)
        self._cos, self._sin = np.cos(angles), np.sin(angles)
        wrapped = angles % math.tau
        order = np.argsort(wrapped, kind="stable")
        self._order = np.concatenate([order, order])
        self._two_turns = np.concatenate([wrapped[order], wrapped[order] + math.tau])

    def stop_at_discs(self, discs: Array, reach: float) -> None:
        dx, dy, radii = discs[:, 0] - self.x, discs[:, 1] - self.y, discs[:, 2]
        distances = np.sqrt(dx * dx + dy * dy)
        if (distances < radii).any():
            self.ranges[:] = 0.0
            return
        near = np.flatnonzero((distances - radii < reach) & (radii > 0))
        dx, dy, radii, distances = dx[near], dy[near], radii[near], distances[near]
        half = np.arcsin(radii / distances)
        disc, ray = self._pairs(np.arctan2(dy, dx) - half, 2 * half)
        along = dx[disc] * self._cos[ray] + dy[disc] * self._sin[ray]
        depth = (radii**2 - distances**2)[disc] + along**2
        np.minimum.at(self.ranges, ray, along - np.sqrt(np.abs(depth)))

    def stop_at_faces(self, faces: Array) -> None:
        """`faces` has one column for each."""
        is_upright = faces[0] == faces[1]
        gaps = np.where(is_upright, faces[0] - self.x, faces[2] - self.y)
        shown = np.flatnonzero(gaps * faces[4] < 0)
        x0, x1, y0, y1, _ = faces.take(shown, axis=1)
        one, other = np.arctan2(y0 - self.y, x0 - self.x), np.arctan2(y1 - self.y, x1 - self.x)
        span = np.abs(other - one)
        wraps = span > math.pi
        first = np.where(wraps, np.maximum(one, other), np.minimum(one, other))
        face, ray = self._pairs(first, np.where(wraps, math.tau - span, span))
        face = shown[face]
        slopes = np.where(is_upright[face], self._cos[ray], self._sin[ray])
        with np.errstate(divide="ignore"):
            np.minimum.at(self.ranges, ray, np.abs(gaps[face] / slopes))

    def _pairs(self, first: Array, span: Array) -> tuple[Indices, Indices]:
        """Each shape with each ray that points between `first` and `first + span`."""
        first = first - _GRAZE
        first[first < 0] += math.tau
        begin = self._two_turns.searchsorted(first)
        counts = self._two_turns.searchsorted(first + span + 2 * _GRAZE) - begin
        shape = np.repeat(np.arange(len(first)), counts)
        return shape, self._order[np.arange(len(shape)) + (begin + counts - counts.cumsum())[shape]]


class Nearest:
    """The distance to the nearest of many rounded boxes: x from, x to, y from, y to and radius.

    Each tile of the plane that is asked about keeps the few that can be nearest within it.
    """

    def __init__(self, boxes: Array) -> None:
        self._boxes = boxes
        self._tiles: dict[tuple[int, int, int], Array] = {}
        self._tile, self._candidates = (math.inf, math.inf), list[list[float]]()

    def distance(self, x: float, y: float) -> float:
        if not len(self._boxes):
            return math.inf
        tile = (math.floor(x / _TILES[0]), math.floor(y / _TILES[0]))
        if tile != self._tile:
            self._tile, self._candidates = tile, self._within(0, x, y).tolist()
        least = math.inf
        for x0, x1, y0, y1, radius in self._candidates:
            dx = x0 - x if x < x0 else x - x1 if x > x1 else 0.0
            dy = y0 - y if y < y0 else y - y1 if y > y1 else 0.0
            if (gap := math.hypot(dx, dy) - radius) < least:
                least = gap
        return least

    def _within(self, level: int, x: float, y: float) -> Array:
        if level == len(_TILES):
            return self._boxes
        side = _TILES[level]
        column, row = math.floor(x / side), math.floor(y / side)
        x, y = (column + 0.5) * side, (row + 0.5) * side

        def select() -> Array:
            boxes = self._within(level + 1, x, y)
            gaps = _box_distances(boxes, x, y) - boxes[:, 4]
            return boxes[gaps <= gaps.min() + side * math.sqrt(2)]

        return _remembered(self._tiles, (level, column, row), select)


class Walls:
    """The squares of a map's occupied cells. Unknown cells, and all beyond the map, are open."""

    def __init__(self, grid: GridMap) -> None:
        self._grid, self._is_wall = grid, grid.cells == OCCUPIED
        (x, y), side = grid.origin, grid.resolution
        level, upright = _faces(self._is_wall), _faces(self._is_wall.T)[:, [2, 3, 0, 1, 4]]
        self._faces = np.vstack([level, upright]) * [side, side, side, side, 1] + [x, x, y, y, 0]
        self._nearest = Nearest(self._faces * [1, 1, 1, 1, 0])
        self._views: dict[tuple[int, int, int], Array] = {}

    def distance(self, x: float, y: float) -> float:
        """Negative inside a wall."""
        distance = self._nearest.distance(x, y)
        return -distance if self._contains(x, y) else distance

    def stop(self, rays: Rays, reach: float) -> None:
        if self._contains(rays.x, rays.y):
            rays.ranges[:] = 0.0
            return
        column, row = math.floor(rays.x / _VIEW_TILE), math.floor(rays.y / _VIEW_TILE)
        steps = math.ceil((reach + _VIEW_TILE / math.sqrt(2)) / 0.25)

        def select() -> Array:
            gaps = _box_distances(
                self._faces, (column + 0.5) * _VIEW_TILE, (row + 0.5) * _VIEW_TILE
            )
            return self._faces[gaps <= steps * 0.25].T.copy()

        rays.stop_at_faces(_remembered(self._views, (steps, column, row), select))

    def _contains(self, x: float, y: float) -> bool:
        (left, bottom), side = self._grid.origin, self._grid.resolution
        row, column = math.floor((y - bottom) / side), math.floor((x - left) / side)
        rows, columns = self._is_wall.shape
        return 0 <= row < rows and 0 <= column < columns and self._is_wall.item(row, column)


class Panes:
    """Glass: line segments that stop the robot, but only those rays that meet them head-on."""

    def __init__(self, ends: Array) -> None:
        self._starts, self._sides = ends[:, :2] @ [1, 1j], (ends[:, 2:] - ends[:, :2]) @ [1, 1j]
        self._lengths = np.abs(self._sides)
        self._along = np.exp(1j * np.angle(self._sides))

    def distance(self, x: float, y: float) -> float:
        offsets = (complex(x, y) - self._starts) / self._along
        return float(np.abs(offsets - np.clip(offsets.real, 0, self._lengths)).min())

    def stop(self, rays: Rays, angles: Array) -> None:
        offsets = (complex(rays.x, rays.y) - self._starts) / self._along
        directions = np.exp(1j * angles)[:, None] / self._along
        is_head_on = np.abs(directions.imag) >= math.cos(_GLASS_ANGLE)
        ranges = -offsets.imag / np.where(is_head_on, directions.imag, 1.0)
        along = offsets.real + ranges * directions.real
        is_hit = is_head_on & (ranges > 0) & (along >= 0) & (along <= self._lengths)
        rays.ranges = np.minimum(rays.ranges, ranges.min(axis=1, where=is_hit, initial=np.inf))


def _faces(is_wall: NDArray[np.bool_]) -> Array:
    """The faces between rows, in cells, each as long as it runs straight."""
    padded = np.pad(is_wall, 1).view(np.int8)
    sides = padded[:-1] - padded[1:]
    changes = np.flatnonzero(np.diff(sides.ravel())) + 1
    begins, ends = changes[:-1], changes[1:]
    side = sides.ravel()[begins]
    row, column = np.divmod(begins, sides.shape[1])
    faces = np.column_stack([column - 1, column - 1 + ends - begins, row, row, side])
    return faces[side != 0].astype(float)


def _box_distances(boxes: Array, x: float, y: float) -> Array:
    dx = np.minimum(np.maximum(x, boxes[:, 0]), boxes[:, 1]) - x
    dy = np.minimum(np.maximum(y, boxes[:, 2]), boxes[:, 3]) - y
    return np.sqrt(dx * dx + dy * dy)


def _remembered(
    tiles: dict[tuple[int, int, int], Array], key: tuple[int, int, int], select: Callable[[], Array]
) -> Array:
    if key not in tiles:
        if len(tiles) >= _MAX_TILES:
            tiles.clear()
        tiles[key] = select()
    return tiles[key]
