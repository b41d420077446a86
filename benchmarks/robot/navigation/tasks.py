"""Seeded trips on a map, each with its shortest route, found apart from the planner."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_matrix, csr_matrix
from scipy.sparse.csgraph import dijkstra

from stmpc_ros.navigation.maps.grid import FREE, GridMap

ROOM_TO_PASS, ROOM_TO_STAND = 0.1, 0.15  # m beside the robot
LEAST_DISTANCE = 2.0

_MOST_NODES = 200_000
# With these 32 directions, a path on the grid is at most this much longer than a straight line.
_STEPS = [(a, b) for a in range(4) for b in range(-3, 4) if math.gcd(a, b) == 1 and (a or b > 0)]
_OVERSHOOT = 1 / math.cos(math.atan(1 / 3) / 2)


@dataclass(frozen=True)
class Task:
    start: list[float]
    goal: list[float]
    shortest: float = math.nan


def seeded_tasks(
    grid: GridMap, radius: float, count: int, seed: int, *, measures: bool = True
) -> list[Task]:
    """Within the largest part of the map that doors 0.2 m wider than the robot hold together."""
    is_free = np.pad(grid.cells == FREE, 1)
    to_centres = ndimage.distance_transform_edt(is_free)[1:-1, 1:-1] * grid.resolution
    stride = math.ceil(math.sqrt((to_centres > 0).sum() / _MOST_NODES))
    gaps = to_centres - grid.resolution / 2 - radius
    parts, _ = ndimage.label(gaps >= ROOM_TO_PASS)
    is_usable = (parts == np.bincount(parts[parts > 0]).argmax()) & (gaps >= ROOM_TO_STAND)
    is_open, step = gaps[::stride, ::stride] >= 0, stride * grid.resolution
    nodes = np.argwhere(is_usable[::stride, ::stride])
    graph, rng = _graph(is_open, step), np.random.default_rng(seed)
    pairs = nodes[rng.integers(len(nodes), size=(100 * count, 2))]
    pairs = pairs[np.hypot(*(pairs[:, 0] - pairs[:, 1]).T) * step >= LEAST_DISTANCE][:count]
    numbers, tasks = np.cumsum(is_open).reshape(is_open.shape) - 1, []
    for pair, yaws in zip(pairs, rng.uniform(-np.pi, np.pi, (count, 2)), strict=True):
        first, last = numbers[tuple(pair.T)]
        length = dijkstra(graph, indices=first)[last] / _OVERSHOOT if measures else math.nan
        places = grid.origin + (stride * pair[:, ::-1] + 0.5) * grid.resolution
        tasks.append(Task(*np.column_stack([places, yaws]).tolist(), float(length)))
    return tasks


def _graph(is_open: np.ndarray, step: float) -> csr_matrix:
    numbers = np.pad(np.where(is_open, np.cumsum(is_open).reshape(is_open.shape), 0), 3) - 1
    rows, columns = np.nonzero(numbers >= 0)
    edges = []
    for down, right in _STEPS:
        passed = [
            numbers[rows + round(share * down), columns + round(share * right)]
            for share in (0, 1 / 3, 2 / 3, 1)
        ]
        first, *_, last = np.array(passed)[:, np.min(passed, axis=0) >= 0]
        edges.append((np.full(len(first), step * math.hypot(down, right)), first, last))
    lengths, firsts, lasts = map(np.concatenate, zip(*edges, strict=True))
    graph = coo_matrix((lengths, (firsts, lasts)), shape=(len(rows), len(rows)))
    return (graph + graph.T).tocsr()
