"""Series of trips to random goals in the vendor's world."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.gazebo import judge
from benchmarks.gazebo.scene import VENDOR_WORLD, Pose, Robot
from benchmarks.gazebo.trial import ALONE, Trial, Trip

COUNT, LOSS = 20, 0.3
NEAREST, FARTHEST = 1.2, 3.0  # m from one goal to the next
ROOM_AT_GOAL = 0.4  # m from a goal to anything

_ARENA = 2.3  # m; all floor this near the origin lies within the walls


def goals(walls: np.ndarray, seed: int) -> Iterator[Pose]:
    rng, last = np.random.default_rng(seed), VENDOR_WORLD.spawn
    for x, y, yaw in rng.uniform(-1, 1, (100 * COUNT, 3)) * (_ARENA, _ARENA, math.pi):
        is_free = math.hypot(x, y) < _ARENA and judge.clearance(x + 1j * y, walls) > ROOM_AT_GOAL
        if is_free and NEAREST < math.dist((x, y), last[:2]) < FARTHEST:
            yield (last := (x, y, yaw))


def series(folder: Path, robot: Robot, has_map: bool, seed: int = 0) -> Iterator[Trip]:
    """Every second trip is lossy. A robot that has said it is lost is told its pose."""
    with Trial(folder, robot, VENDOR_WORLD) as trial:
        trial.launch(**({} if has_map else {"map": "none"}))
        user = trial.users[ALONE]
        for number, goal in zip(range(COUNT), goals(trial.walls, seed), strict=False):
            user.link.loss = LOSS * (number % 2)
            yield (trip := user.go(goal, "map" if has_map else "odom"))
            if trip.is_lost:
                user.place()
