"""Floors on which robots must meet, each with seeded starts and goals."""

import math
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.robot.navigation.drawing import drawn, saved
from benchmarks.robot.navigation.public_data import map_path
from benchmarks.robot.navigation.tasks import seeded_tasks
from stmpc_ros.navigation.maps.map_file import read_map

# The width and height of each room, and its walls.
DRAWN = {
    "corridor": (4, 1.2),
    "door": (5, 3, (2.45, 2.55, 0, 1.1), (2.45, 2.55, 1.9, 3)),
    "lane": (6.5, 3, (2.5, 4, 0, 1.25), (2.5, 4, 1.75, 3)),
    "bay": (5, 1.6, (0, 2, 0.7, 1.6), (3, 5, 0.7, 1.6)),
    "circle": (4, 4),
    "hall": (5, 4, (1.4, 1.8, 1.2, 1.6), (3.2, 3.6, 2.4, 2.8)),
}
_FOLDER = tempfile.TemporaryDirectory(prefix="stmpc-floors-")


@dataclass(frozen=True)
class Floor:
    map: str
    starts: list[list[float]]
    goals: list[list[float]]


@cache
def path_of(name: str) -> str:
    if name not in DRAWN:
        return str(map_path(name))
    return saved(drawn(*DRAWN[name]), Path(_FOLDER.name, f"{name}.yaml"))


def floor(name: str, count: int, seed: int = 0, apart: float = 0.7) -> Floor:
    """On the drawn floors but the hall, every robot's goal is another's start, if they are even."""
    rng = np.random.default_rng([seed, count])
    if name == "circle":
        angles = rng.uniform(0, math.tau) + math.tau * np.arange(count) / count
        offsets = np.column_stack([np.cos(angles), np.sin(angles)])
        starts, goals = 2 + offsets, 2 - offsets
    elif name in ("corridor", "bay"):
        starts = np.array(
            [[0.5, 0.6], [3.5, 0.6]] if name == "corridor" else [[0.5, 0.35], [4.5, 0.35]]
        )
        goals = starts[::-1]
    elif name in ("door", "lane"):
        width, height = DRAWN[name][:2]
        west = [(x, y) for x in (0.9, 1.7) for y in (0.5, height - 0.5)]
        west = rng.permutation(west)[: (count + 1) // 2]
        east = np.column_stack([width - west[:, 0], west[:, 1]])
        starts = np.stack([west, east], axis=1).reshape(-1, 2)[:count]
        goals = np.stack([rng.permutation(east), rng.permutation(west)], axis=1).reshape(-1, 2)
    else:
        starts, goals = _seeded_trips(name, count, seed, apart)
    yaws = rng.uniform(-math.pi, math.pi, (2, count))
    poses = (
        np.column_stack([p[:count], yaw]) for p, yaw in zip((starts, goals), yaws, strict=True)
    )
    return Floor(path_of(name), *(each.tolist() for each in poses))


@cache
def _pool(name: str, radius: float) -> np.ndarray:
    tasks = seeded_tasks(read_map(path_of(name)), radius, 400, 0, measures=False)
    return np.array([[task.start[:2], task.goal[:2]] for task in tasks])


def _seeded_trips(name: str, count: int, seed: int, apart: float) -> np.ndarray:
    """Starts that are `apart` from each other, and likewise goals."""
    chosen: list[np.ndarray] = []
    for trip in np.random.default_rng(seed).permutation(_pool(name, apart / 2 - 0.2)):
        if all(np.hypot(*(trip - other).T).min() >= apart for other in chosen):
            chosen.append(trip)
        if len(chosen) == count:
            return np.swapaxes(chosen, 0, 1)
    raise ValueError(f"{name} has no room for {count} robots")
