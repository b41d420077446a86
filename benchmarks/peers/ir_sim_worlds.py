"""Seeded flats for ir-sim: three rooms in a row, two doors, and clutter that no map shows."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml
from PIL import Image

LENGTH, WIDTH = 9.0, 5.0
DOOR_PLAY = (0.3, 0.6)  # m by which a door is wider than the robot
CLUTTER = 8

_WALL, _CELL = 0.1, 0.05
_PERSON_RADIUS, _PERSON_SPEED = 0.2, 0.3

Wall = tuple[float, float, float, float]  # the least and greatest x, then y


@dataclass(frozen=True)
class World:
    start: list[float]
    goal: list[float]
    walls: list[Wall]
    things: list[dict]  # in ir-sim's terms

    def obstacles(self) -> list[dict]:
        walls = [
            _box((left + right) / 2, (low + high) / 2, 0.0, right - left, high - low)
            for left, right, low, high in self.walls
        ]
        return walls + self.things

    def save_map(self, folder: Path) -> Path:
        """Of the walls alone. A cell is occupied if its centre is in one."""
        x, y = np.meshgrid(*(np.arange(-0.5, side + 0.5, _CELL) for side in (LENGTH, WIDTH)))
        x, y, grey = x + _CELL / 2, y + _CELL / 2, np.full(x.shape, 254, np.uint8)
        for left, right, low, high in self.walls:
            grey[(left <= x) & (x <= right) & (low <= y) & (y <= high)] = 0
        Image.fromarray(grey[::-1]).save(folder / "map.pgm")
        keys = {"image": "map.pgm", "resolution": _CELL, "origin": [-0.5, -0.5, 0.0], "negate": 0}
        keys |= {"occupied_thresh": 0.65, "free_thresh": 0.196}
        (folder / "map.yaml").write_text(yaml.safe_dump(keys))
        return folder / "map.yaml"


def seeded_world(seed: int, radius: float, *, has_person: bool) -> World:
    draw = np.random.default_rng(seed).uniform
    start, goal = ([x, draw(0.8, WIDTH - 0.8), draw(-math.pi, math.pi)] for x in (0.8, 8.2))
    walls = [(x, x + _WALL, -_WALL, WIDTH + _WALL) for x in (-_WALL, LENGTH)]
    walls += [(0.0, LENGTH, y, y + _WALL) for y in (-_WALL, WIDTH)]
    doors = []
    for x in (draw(2.6, 3.2), draw(5.8, 6.4)):
        y, half = draw(0.8, WIDTH - 0.8), radius + draw(*DOOR_PLAY) / 2
        walls += [(x, x + _WALL, 0.0, y - half), (x, x + _WALL, y + half, WIDTH)]
        doors.append((x, y))
    way = np.array([start[:2], *doors, goal[:2]])
    lane = (doors[0][0] + doors[1][0]) / 2  # where the person walks
    things: list[dict] = []
    places: list[list[float]] = []
    for attempt in range(10_000):
        if len(things) == CLUTTER:
            break
        place = [draw(0.3, LENGTH - 0.3), draw(0.3, WIDTH - 0.3)]
        if len(things) < 2 and attempt < 100:  # two stand right on the straight way
            leg = int(draw(0, 3))
            place = (way[leg] + draw() * (way[leg + 1] - way[leg])).tolist()
        is_apart = all(math.dist(place, other) > 1.0 + radius for other in (*way, *places))
        if is_apart and not (has_person and abs(place[0] - lane) < 0.6):
            disc = {"shape": {"name": "circle", "radius": draw(0.04, 0.25)}, "state": [*place, 0]}
            box = _box(*place, draw(0, math.pi), draw(0.2, 0.5), draw(0.2, 0.4))
            things.append(disc if len(things) % 2 else box)
            places.append(place)
    return World(start, goal, walls, things + [_person(lane)] * has_person)


def _box(x: float, y: float, yaw: float, length: float, width: float) -> dict:
    return {"shape": {"name": "rectangle", "length": length, "width": width}, "state": [x, y, yaw]}


def _person(x: float) -> dict:
    """Paces across the middle room, and steps round the robot by ir-sim's own rule."""
    return {
        "name": "person",
        "shape": {"name": "circle", "radius": _PERSON_RADIUS},
        "kinematics": {"name": "omni"},
        "state": [x, 0.5, 0],
        "goal": [[x, WIDTH - 0.5, 0], [x, 0.5, 0]],
        "behavior": {"name": "rvo", "loop": True, "vxmax": _PERSON_SPEED, "vymax": _PERSON_SPEED},
        "vel_min": [-_PERSON_SPEED] * 2,
        "vel_max": [_PERSON_SPEED] * 2,
    }
