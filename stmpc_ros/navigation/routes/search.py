"""Finds the cheapest way between two places: Dijkstra on a lattice, then pulled taut."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import label, map_coordinates
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from stmpc_ros.arrays import Array
from stmpc_ros.navigation.maps.distance_field import MOST_AREA, SPACING, node_places
from stmpc_ros.navigation.maps.obstacle_map import ObstacleMap

LEAST_GAP = 0.04  # m beside the robot, below which a passage counts as closed
ROUNDING = 0.005  # m by which a gap may be misjudged

_ROOMY, _TIGHT = 0.4, 0.14  # m of gap below which a way costs a little more, and much more
_UNKNOWN_GAP = 0.12  # unexplored space costs as much as a passage with this gap
_FIRST_MARGIN = 2.0  # m around the two places in which the search begins
_FINE_AREA = 100.0  # m^2; a larger search first tries every second node
_MOST_NODES = 1.1 * MOST_AREA / (2 * SPACING) ** 2
_ENTRY_REACH = 0.45  # m from a place to the nodes that it may be joined to
_STEPS = [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1) if down or right]


def cost_per_metre(gaps: Array) -> Array:
    """What a metre costs. Narrow places need more packets, and leave less room for error."""
    near, tight = np.maximum(1 - gaps / _ROOMY, 0), np.maximum(1 - gaps / _TIGHT, 0)
    return 1 + near**2 + 6 * tight**2


def lines(start: Array, ends: Array, count: int) -> Array:
    """`count` points on the way to each of `ends`."""
    return np.asarray(start + (ends - start)[:, None] * np.linspace(0, 1, count)[:, None])


def gaps_along(obstacles: ObstacleMap, start: Array, end: Array) -> Array:
    return obstacles.gaps(lines(start, end[None], int(math.dist(start, end) / SPACING) + 2)[0])


def is_clear(gaps: Array) -> NDArray[np.bool_]:
    """Whether each line keeps the least gap, or else gets no narrower than its ends are."""
    needed = np.minimum(np.minimum(gaps[..., 0], gaps[..., -1]), LEAST_GAP)
    return np.asarray(gaps.min(axis=-1) >= needed - ROUNDING)


def find_way(
    obstacles: ObstacleMap, start: Array, end: Array, *, is_local: bool = False
) -> Array | None:
    """The corners of the way, from `start` to `end`. None if there is none.

    A local search stays near the two places, so that it takes little time even when it fails.
    """
    distance = math.dist(start, end)
    if distance < 1000:
        gaps = gaps_along(obstacles, start, end)
        is_known = not (
            obstacles.walls and obstacles.walls.is_unknown(lines(start, end[None], 50)).any()
        )
        is_cheap = cost_per_metre(gaps).mean() < 1.02 or distance < _ENTRY_REACH
        if is_known and is_cheap and is_clear(gaps):
            return np.array([start, end])
    lower, upper = _extent(obstacles, start, end)

    def box(margin: float) -> tuple[Array, Array]:
        low, high = np.minimum(start, end) - margin, np.maximum(start, end) + margin
        return np.maximum(low, lower), np.minimum(high, upper)

    def search(low: Array, high: Array, finely: bool) -> tuple[Array, float] | None:
        area = float(np.prod(high - low))
        for stride in (1,) if area <= _FINE_AREA else (2, 1) if finely else (2,):
            if area > _MOST_NODES * (stride * SPACING) ** 2:
                break
            if found := _Lattice(obstacles, low, high, stride).way(start, end):
                return found
        return None

    found = search(*box(_FIRST_MARGIN), finely=False)
    if is_local:
        return found[0] if found else None
    # A way that leaves a box with this margin is longer than the one found.
    margin = math.sqrt(max(found[1] ** 2 - distance**2, 0)) / 2 if found else math.inf
    if not found or (margin > _FIRST_MARGIN and not np.allclose(box(margin), box(_FIRST_MARGIN))):
        wider = search(*box(margin), finely=not found)
        found = wider if wider and (not found or wider[1] < found[1]) else found
    return found[0] if found else None


def costs_around(obstacles: ObstacleMap, start: Array, reach: float) -> tuple[Array, Array]:
    """The places that a robot can get to within a square round `start`, and what each costs."""
    lower, upper = _extent(obstacles, start - reach, start + reach)
    low, high = np.maximum(start - reach, lower), np.minimum(start + reach, upper)
    stride = 1 if np.prod(high - low) <= _FINE_AREA else 2
    return _Lattice(obstacles, low, high, stride).costs_from(start)


def _extent(obstacles: ObstacleMap, start: Array, end: Array) -> tuple[Array, Array]:
    """The box that holds every sensible way."""
    known = [obstacles.unmapped, start, end]
    if walls := obstacles.walls:
        known += [SPACING * walls.first_node, SPACING * walls.last_node]
        if not walls.explores:
            return known[-2], known[-1]
    points, margin = np.vstack(known), 1.5 * obstacles.far
    return points.min(axis=0) - margin, points.max(axis=0) + margin


class _Lattice:
    def __init__(self, obstacles: ObstacleMap, low: Array, high: Array, stride: int) -> None:
        self._obstacles, self._step = obstacles, stride * SPACING
        columns, rows = (
            np.arange(math.ceil(a / self._step - 1e-6), math.floor(b / self._step + 1e-6) + 1)
            * stride
            for a, b in zip(low, high, strict=True)
        )
        self._is_empty = min(len(columns), len(rows)) < 2
        if self._is_empty:
            return
        places = node_places(columns, rows)
        self._gaps, self._origin = obstacles.gaps_at_nodes(columns, rows), places[0, 0]
        if obstacles.walls and obstacles.walls.explores:
            is_unknown = obstacles.walls.is_unknown(places)
            self._gaps[is_unknown] = np.minimum(self._gaps[is_unknown], _UNKNOWN_GAP)
        self._is_open = self._gaps >= LEAST_GAP
        self._places = places[self._is_open]

    def way(self, start: Array, end: Array) -> tuple[Array, float] | None:
        """Its corners, and its length before it was pulled taut."""
        if self._is_empty:
            return None
        firsts, lasts = self._entries(start), self._entries(end)
        parts = label(self._is_open, np.ones((3, 3)))[0][self._is_open]
        if not np.isin(parts[firsts], parts[lasts]).any():
            return None
        costs, following, _ = dijkstra(
            self._graph(), indices=lasts, min_only=True, return_predecessors=True
        )
        costs = costs[firsts] + 2 * np.hypot(*(self._places[firsts] - start).T)
        nodes = [firsts[costs.argmin()]]
        while following[nodes[-1]] >= 0:  # a tree's root ends it
            nodes.append(following[nodes[-1]])
        path = np.vstack([start, self._places[nodes], end])
        # A second pull, from the other end, takes out the corners that the first overshoots.
        taut = self._pulled(filled(self._pulled(path), self._step)[::-1])[::-1]
        return taut, float(costs.min())

    def costs_from(self, start: Array) -> tuple[Array, Array]:
        if self._is_empty or not len(firsts := self._entries(start)):
            return np.zeros((0, 2)), np.zeros(0)
        costs = dijkstra(self._graph(), indices=firsts, min_only=True)
        return self._places[np.isfinite(costs)], costs[np.isfinite(costs)]

    def _entries(self, place: Array) -> NDArray[np.intp]:
        """The nearest nodes that a straight line joins to the place."""
        rows = np.searchsorted(self._places[:, 1], place[1] + np.array([-1, 1]) * _ENTRY_REACH)
        distances = np.hypot(*(self._places[slice(*rows)] - place).T)
        for reach in (2 * self._step, _ENTRY_REACH):  # the nearest nodes nearly always serve
            near = np.flatnonzero(distances < reach)
            ends = self._places[rows[0] + near]
            near = near[is_clear(self._obstacles.gaps(lines(place, ends, 16)))]
            if (farthest := distances[near].min(initial=math.inf) + self._step) < reach:
                break
        return np.asarray(rows[0] + near[distances[near] <= farthest])

    def _graph(self) -> csr_matrix:
        count = len(self._places)
        own = np.arange(count, dtype=np.int32)
        numbers = np.full(np.add(self._is_open.shape, 2), -1, np.int32)
        numbers[1:-1, 1:-1][self._is_open] = own
        offsets = np.array(_STEPS) @ np.array([len(numbers[0]), 1])
        beside = numbers.ravel()[np.flatnonzero(numbers >= 0)[:, None] + offsets]
        beside = np.where(beside < 0, own[:, None], beside)  # an edge to itself is never taken
        costs = np.outer(
            cost_per_metre(self._gaps[self._is_open]), self._step * np.hypot(*np.array(_STEPS).T)
        )
        starts = np.arange(count + 1, dtype=np.int32) * len(_STEPS)
        return csr_matrix((costs.ravel(), beside.ravel(), starts), shape=(count, count))

    def _gaps_at(self, points: Array) -> Array:
        nodes = (points - self._origin) / self._step
        return np.asarray(map_coordinates(self._gaps, nodes.T[::-1], order=1, mode="nearest"))

    def _pulled(self, path: Array) -> Array:
        """Replaces each part of the path by a straight line, where that costs no more."""
        gaps = self._gaps_at(path)
        rates = cost_per_metre(gaps)
        pieces = np.hypot(*np.diff(path, axis=0).T) * (rates[1:] + rates[:-1]) / 2
        costs, kept = np.append(0.0, np.cumsum(pieces)), [0]
        while (first := kept[-1]) < len(path) - 1:
            ends = first + np.unique(np.geomspace(1, len(path) - 1 - first, 30).round().astype(int))
            lengths = np.hypot(*(path[ends] - path[first]).T)
            counts = (lengths / SPACING).astype(int) + 2
            starts, line = np.cumsum(counts) - counts, np.repeat(np.arange(len(ends)), counts)
            shares = (np.arange(len(line)) - starts[line] + 0.5) / counts[line]
            along = self._gaps_at(path[first] + shares[:, None] * (path[ends] - path[first])[line])
            straight = np.add.reduceat(cost_per_metre(along), starts) / counts * lengths
            narrowest = np.minimum.accumulate(gaps[first:])[ends - first]
            is_better = (straight <= 1.005 * (costs[ends] - costs[first])) & (
                np.minimum.reduceat(along, starts) >= np.minimum(narrowest, _TIGHT) - ROUNDING
            )
            kept.append(int(ends[is_better].max(initial=first + 1)))
        return path[kept]


def filled(corners: Array, step: float) -> Array:
    """With points in between, at most `step` apart."""
    parts = [
        np.linspace(start, end, int(math.dist(start, end) / step) + 1, endpoint=False)
        for start, end in pairwise(corners)
    ]
    return np.vstack([*parts, corners[-1]])
