"""Sends walkers into the way of emulated TurtleBots, and stands someone in their only door."""

import cmath
import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks import table
from benchmarks.robot.navigation.runs import LINK, controller_of
from benchmarks.robot.vendors import TURTLEBOTS
from stmpc_ros.config.settings import load_settings
from stmpc_ros.navigation.maps.map_file import read_map
from stmpc_ros.navigation.navigator import Navigator
from stmpc_ros.protocol.messages import ControlPacket, Kind, Status
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.server.core import ControllerCore
from stmpc_ros.simulation.remote_plant import RemotePlant

RUNS, TRIPS = 100, 30
STANDING, IN_VIEW, WAIT = 1.0, 1.0, 20.0  # s
AHEAD = 0.075, 0.275  # m from the robot's edge: 0.25 to 0.45 m from a TurtleBot 4's middle
GOAL = 4.0, 0.0, 0.0
STEP_TIME = 0.55  # s

Discs = list[tuple[complex, float]]  # the middle and the radius of each


def _posts(*corners: complex) -> list[float]:
    """A wall along these corners, as `base.obstacles` takes it."""
    sides = pairwise(corners)
    places = [p for a, b in sides for p in np.linspace(a, b, round(abs(b - a) / 0.05) + 1)]
    return [value for place in places for value in (place.real, place.imag, 0.05)]


HALL = _posts(-1 - 3j, 5 - 3j, 5 + 3j, -1 + 3j, -1 - 3j)


@cache
def _navigator(model: str) -> Navigator:
    settings = load_settings(model, LINK | {"navigation.avoid": True})
    return Navigator(settings, controller_of(model).problem)


def _save_rooms(folder: str, door: complex, half_width: float) -> str:
    """Two rooms and the door between them, as a map server's files."""
    x, y = np.meshgrid(np.arange(-0.975, 5, 0.05), np.arange(1.675, -1.7, -0.05))
    is_free = (np.abs(x - 2) < 2.8) & (np.abs(y) < 1.5)
    is_free &= (np.abs(x - door.real) > 0.05) | (np.abs(y - door.imag) < half_width)
    header, path = f"P5 {x.shape[1]} {x.shape[0]} 255\n".encode(), Path(folder, "map.yaml")
    Path(folder, "map.pgm").write_bytes(header + (254 * is_free).astype(np.uint8).tobytes())
    path.write_text(
        "image: map.pgm\nresolution: 0.05\norigin: [-1, -1.7, 0]\nnegate: 0\n"
        "occupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
    return str(path)


class Scene:
    """A robot that avoids obstacles, among people whom a script moves."""

    def __init__(self, model: str, seed: int, walls: list[float], **keys: object) -> None:
        given = {"navigation.avoid": True, "base.obstacles": walls, "seed": seed, "goal": GOAL}
        given |= {"initial_state": [0, 0, 0], "run.stop_at_goal": False, "run.time_limit": 200.0}
        given["base.moving_obstacles"] = [0.0, 100.0, 0.0, 0.0, 100.0, 0.0, 0.0]  # see `_discs`
        settings, controller = load_settings(model, LINK | given | keys), controller_of(model)
        navigator = _navigator(model) if settings.navigation.avoids else None
        if navigator:
            path = settings.navigation.map
            navigator.set_map(read_map(path) if path else None, explore=False)
        self._core = ControllerCore(settings, controller, navigator)
        self._remote = RemotePlant(settings, controller.problem, Timing.of(settings))
        self.driver, self.base = self._remote.plant.driver, self._remote.plant.base
        self.driver.protocol.set_goal(np.array(GOAL))
        self.base.world.moving_obstacles = self._discs
        self.people: Callable[[float], Discs] = lambda _: []
        self.now, self.has_link, self.radius = 0.0, True, TURTLEBOTS[model].radius
        self.packets: list[tuple[float, ControlPacket]] = []
        self.least_gap = math.inf  # to a person, whether the robot moves or not
        self._speed = self.contact_speed = 0.0  # the robot's: now, and before its first contact

    def _discs(self) -> list[tuple[float, float, float]]:
        """In place of the world's own moving discs, which know only one straight walk."""
        discs = self.people(self.base.world.time) or [(100j, 0.0)]
        return [(place.real, place.imag, radius) for place, radius in discs]

    def run(self, seconds: float, until: Callable[[], bool] = lambda: False) -> None:
        end = self.now + seconds
        while self.now < end and not until():
            then, place, contacts = self.now, self.base.pose[:2], self.base.contacts
            self.now = self._remote.next_event
            arrived = self._remote.advance(self.now)
            if not self.base.contacts and self.now > then:
                self._speed = math.dist(place, self.base.pose[:2]) / (self.now - then)
            elif self.base.contacts and not contacts:
                self.contact_speed = self._speed
            for message in self._core.exchange(self.now, arrived if self.has_link else []):
                self._remote.send(self.now, message)
                if isinstance(message, ControlPacket):
                    self.packets.append((self.now, message))
            gap = self.base.world.moving_clearance(*self.base.pose[:2]) - self.radius
            self.least_gap = min(self.least_gap, gap)

    def finish(self) -> bool:
        self.run(60.0, lambda: self.driver.status == Status.ARRIVED)
        return self.driver.status == Status.ARRIVED


@dataclass(frozen=True)
class Walk:
    stop: complex
    stops_at: float
    velocity: complex
    radius: float
    has_legs: bool  # two discs that step in turns, in place of one
    was_standing: bool  # in view where it sets off; else it is not there until then
    goes_on: bool = False

    def __call__(self, time: float) -> Discs:
        since = time - self.stops_at
        if since < -IN_VIEW and not self.was_standing:
            return []
        since = min(max(since, -IN_VIEW), 2.0 if self.goes_on else 0.0)
        middle = self.stop + self.velocity * since
        if not self.has_legs:
            return [(middle, self.radius)]
        leg, across = self.radius / 3, 1j * self.velocity / abs(self.velocity)
        swing = self.velocity * STEP_TIME / math.pi * math.sin(math.pi * since / STEP_TIME)
        return [(middle + side * (2 * leg * across + swing), leg) for side in (1, -1)]


def _walk(rng: np.random.Generator, place: complex, heading: complex, stops_at: float) -> Walk:
    """To a stop ahead of `place`, where the robot's front will be."""
    course = heading * cmath.exp(1j * rng.choice([-1, 1]) * math.radians(rng.uniform(45, 135)))
    stop, velocity = place + heading * rng.uniform(*AHEAD), course * rng.uniform(0.5, 1.6)
    has_legs, was_standing = (rng.random(2) < 0.5).tolist()
    return Walk(stop, stops_at, velocity, rng.uniform(0.1, 0.2), has_legs, was_standing)


def _runs_into(walk: Walk, place: complex, velocity: complex, radius: float) -> bool:
    """Whether the walker would hit a robot that drove on, and were at `place` when it stops."""
    return any(
        abs(middle - place - velocity * since) < radius + size
        for since in np.linspace(-IN_VIEW, 0, 101)
        for middle, size in walk(walk.stops_at + since)
    )


def meet(
    seed: int, *, runs_into: bool = False, goes_on: bool = False, link: bool = False, **keys: object
) -> Scene:
    """Until 2 s after a blind walker has reached a place just ahead of where the robot would be."""
    rng, model = np.random.default_rng(seed), list(TURTLEBOTS)[seed % len(TURTLEBOTS)]
    scene = Scene(model, seed, HALL, **keys)
    scene.run(rng.uniform(2.5, 4.0))
    before, then = complex(*scene.base.pose[:2]), scene.now
    scene.run(0.5)
    velocity = (complex(*scene.base.pose[:2]) - before) / (scene.now - then)
    stops_at, heading = scene.now + STANDING + IN_VIEW, velocity / abs(velocity)
    place = before + velocity * (stops_at - then)
    walks = (_walk(rng, place + heading * scene.radius, heading, stops_at) for _ in range(1000))
    walk = next(w for w in walks if _runs_into(w, place, velocity, scene.radius) == runs_into)
    scene.people, scene.has_link = replace(walk, goes_on=goes_on), link
    scene.run(STANDING + IN_VIEW + 2.0)
    return scene


def wait_at_door(seed: int, **keys: object) -> tuple[bool, int, float]:
    """Whether it arrives untouched, the packets of its wait, and how late it goes on.

    Someone sways in the only door, and 20 s after that refusal walks off on either side of it.
    """
    rng, model = np.random.default_rng(seed), list(TURTLEBOTS)[seed % len(TURTLEBOTS)]
    door, half = complex(rng.uniform(1.5, 2.5), rng.uniform(-0.7, 0.7)), rng.uniform(0.4, 0.47)
    with tempfile.TemporaryDirectory() as folder:
        scene = Scene(
            model, seed, [], **{"navigation.map": _save_rooms(folder, door, half)}, **keys
        )
    size, sway, speed = rng.uniform(0.2, 0.25), rng.uniform(0, 0.03), rng.uniform(0.4, 1.2)
    out, aside = rng.choice([-0.6, 0.6]), -math.copysign(1.15, door.imag) - door.imag
    leaves_at = math.inf

    def person(time: float) -> Discs:
        way = speed * max(time - leaves_at, 0.0)
        across = np.clip(way - abs(out), 0, abs(aside)) * math.copysign(1, aside)
        along = math.copysign(min(way, abs(out)), out)
        return [(door + complex(along, across) + sway * cmath.exp(2j * time), size)]

    def is_refused() -> bool:
        return bool(scene.packets) and scene.packets[-1][1].kind == Kind.REFUSED

    scene.people = person
    scene.run(30.0, is_refused)
    before, leaves_at = len(scene.packets) - 1, scene.now + WAIT
    scene.run(WAIT)
    scene.run(30.0, lambda: not is_refused())
    packets, delay = len(scene.packets) - before, scene.now - leaves_at
    return scene.finish() and not scene.base.contacts, packets, delay


def _contacts_row(name: str, scenes: list[Scene]) -> list[str]:
    hit = sum(scene.base.contacts > 0 for scene in scenes)
    overrun = sum(scene.least_gap < 0 and not scene.base.contacts for scene in scenes)
    gaps = np.percentile([scene.least_gap for scene in scenes], [0, 50])
    speeds = [scene.contact_speed for scene in scenes if scene.base.contacts]
    speed = f"{np.median(speeds):.2f}, {max(speeds):.2f}" if speeds else ""
    return [name, str(len(scenes)), str(hit), speed, str(overrun), f"{gaps[0]:.3f}, {gaps[1]:.3f}"]


def _packets_row(name: str, scenes: list[Scene]) -> list[str]:
    arrived, packets = sum(scene.finish() for scene in scenes), [len(s.packets) for s in scenes]
    return [
        name,
        f"{arrived} of {len(scenes)}",
        str(sum(scene.base.contacts > 0 for scene in scenes)),
        f"{fmean(packets):.1f} ({max(packets)})",
        f"{fmean(scene.now for scene in scenes):.1f}",
    ]


def section() -> str:
    contacts = [
        _contacts_row(name, [meet(seed, runs_into=runs_into) for seed in range(RUNS)])
        for name, runs_into in (("stops in its way", False), ("steps into its place", True))
    ]
    alone = [Scene(list(TURTLEBOTS)[seed % 3], seed, HALL) for seed in range(TRIPS)]
    trips = [_packets_row("is not there", alone)] + [
        _packets_row(name, [meet(seed, goes_on=goes_on, link=True) for seed in range(TRIPS)])
        for name, goes_on in (("stops in its way", False), ("crosses and walks on", True))
    ]
    arrivals, packets, delays = zip(*map(wait_at_door, range(TRIPS)), strict=True)
    door = [
        f"{sum(arrivals)} of {TRIPS}",
        f"{fmean(packets):.1f} ({max(packets)})",
        f"{fmean(delays):.1f} ({max(delays):.1f})",
    ]
    contacts_head = ["Runs", "Contacts", "Speed then (m/s): median, most"]
    contacts_head += ["Walks into a standing robot", "Gap (m): least, median"]
    trips_head = ["Arrived", "Contacts", "Packets, mean (most)", "Mean time (s)"]
    door_head = ["Arrived untouched", "Packets, mean (most)", "Delay (s), mean (most)"]
    return f"""\
## People

The three TurtleBots take turns to drive {GOAL[0]:g} m through a hall. A walker who heeds nothing
comes from either side, at 45 to 135 degrees and 0.5 to 1.6 m/s. It is a disc of 0.1 to 0.2 m
radius, or two legs that step in turns. It appears or sets off from standing, and walks for
{IN_VIEW:g} s. Its middle stops {AHEAD[0]:g} to {AHEAD[1]:g} m ahead of where the robot's edge would
then be, which is 0.25 to 0.45 m from a TurtleBot 4's middle. The link is cut before it walks.

Some such walkers would themselves hit a robot that drove on, and they have a row of their own. A
contact is any overlap while the robot moves at over 1 mm/s, whoever ran into whom. An overlap that
begins while the robot stands is counted apart. Command: `python -m benchmarks people`.

{table(["The walker", *contacts_head], contacts)}

With a link, the robot goes on to its goal.

{table(["The walker", *trips_head], trips)}

Someone stands and sways in the only door of a mapped room, and walks off {WAIT:g} s after the first
refusal. The packets include that refusal, and the one with which the robot goes on. The delay runs
from the first step of that person until this last packet.

{table(door_head, [door])}
"""


if __name__ == "__main__":
    print(section())
