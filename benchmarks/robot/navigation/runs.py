"""Drives the trips of the navigation benchmark. Each process keeps what trips can share."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks.robot.navigation.public_data import (
    BARN_GOAL,
    BARN_START,
    BARN_TIME_LIMIT,
    POST_RADIUS,
    barn_worlds,
    map_path,
)
from benchmarks.robot.navigation.tasks import Task, seeded_tasks
from benchmarks.robot.vendors import TURTLEBOTS
from benchmarks.runs import loop_of
from stmpc_ros.bags.codec import encode
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import load_settings, with_overrides
from stmpc_ros.navigation.maps.map_file import read_map
from stmpc_ros.navigation.navigator import Navigator
from stmpc_ros.protocol.controller import ControllerProtocol
from stmpc_ros.protocol.messages import Kind, Status
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.simulation.remote_plant import RemotePlant
from stmpc_ros.synthesis.resolve import build_problem

MAPS = ("turtlebot3_world", "small_lab", "lab", "home", "depot", "warehouse")
LINK = {"link.delay": 0.1}


@dataclass(frozen=True)
class Trip:
    task: Task
    is_parked: bool
    note: str
    duration: float
    driven: float
    error: float  # of the true pose from the goal, in m
    near_goal_at: float  # when it first came within BARN's 1 m
    contacts: int
    least_clearance: float
    packets: int  # every one that was sent: lost ones, refusals and the hand-over too
    planned: int
    uncertified: int
    guessed: int
    bytes_up: int
    largest_sketch: int
    answer_times: list[float]


def tasks_on(name: str, model: str, count: int) -> list[Task]:
    seed = 10 * MAPS.index(name) + list(TURTLEBOTS).index(model)
    return seeded_tasks(read_map(map_path(name)), TURTLEBOTS[model].radius, count, seed)


@cache
def controller_of(model: str) -> ControllerProtocol:
    """Its stopwatch is the process's CPU time, which other work on the machine does not stretch."""
    settings = load_settings(model, LINK)
    timing = Timing.of(settings)
    return ControllerProtocol(settings, build_problem(settings), timing, time.process_time)


@cache
def navigator_of(model: str, name: str | None) -> Navigator:
    return Navigator(_settings(model, name), controller_of(model).problem)


def _settings(model: str, name: str | None) -> Settings:
    keys = {"navigation.map": str(map_path(name))} if name else {"navigation.avoid": True}
    return load_settings(model, LINK | keys)


def drive(model: str, name: str | None, task: Task, keys: Mapping[str, object]) -> Trip:
    controller = controller_of(model)
    own = {"initial_state": task.start, "goal": task.goal, "run.time_limit": 900.0, **keys}
    settings = with_overrides(_settings(model, name), own)
    remote = RemotePlant(settings, controller.problem, Timing.of(settings))
    remote.plant.protocol.set_goal(np.array(task.goal))
    loop = loop_of(controller, remote, navigator_of(model, name))
    run = loop.run()[""]
    last, base = run.trace[-1], remote.plant.base
    places = np.array([row.state[:2] for row in run.trace])
    is_near = np.hypot(*(places - task.goal[:2]).T) <= 1.0
    planned = [packet for packet in run.packets if packet.kind == Kind.PLANNED]
    return Trip(
        task,
        last.status == Status.ARRIVED,
        last.note,
        last.stamp,
        float(np.hypot(*np.diff(places, axis=0).T).sum()),
        math.dist(last.state[:2], task.goal[:2]),
        run.trace[is_near.argmax()].stamp if is_near.any() else math.inf,
        base.contacts,
        base.least_clearance,
        len(run.packets),
        len(planned),
        sum(not packet.certified for packet in planned),
        loop.core.navigation_of("").guessed_packets,
        sum(len(encode(each)) for each in (*run.reports, *run.sketches, *run.statuses)),
        max((len(encode(sketch)) for sketch in run.sketches), default=0),
        [packet.compute_time for packet in run.packets],
    )


def drive_barn(model: str, index: int) -> Trip:
    posts = [v for x, y in barn_worlds()[index] for v in (x, y, POST_RADIUS)]
    task = Task(list(BARN_START), [*BARN_GOAL, BARN_START[2]])
    keys = {"base.obstacles": posts, "seed": index, "run.time_limit": BARN_TIME_LIMIT}
    return drive(model, None, task, keys)
