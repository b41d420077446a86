"""What a start from an empty cache costs, and a new goal, new parameters or a new reference."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import table
from benchmarks.control import loaded_plants
from stmpc_ros import Box, Controller, Loop, Plant
from stmpc_ros.solver.compiler import wait_for_compiler

FIRST_PACKET = """
import sys, time
began = time.perf_counter()
from benchmarks.control import loaded_plants
from stmpc_ros import Controller
from stmpc_ros.config.settings import load_settings
from stmpc_ros.solver.compiler import wait_for_compiler
name, keys = sys.argv[1], {"ocp.compile": sys.argv[2] == "on", "trigger.rule": "predictive"}
if case := hasattr(loaded_plants, name) and getattr(loaded_plants, name)():
    Controller(case.plant, case.keys | keys).step(case.keys["initial_state"])
else:
    Controller(name, keys).step(load_settings(name).initial_state)
print(time.perf_counter() - began)
wait_for_compiler()
print(time.perf_counter() - began)
"""
CART = Plant(
    states=2, dynamics=lambda x, u, p: [x[1], u[0] / p[0]], input_set=Box([-1], [1]), parameters=[1]
)
TRIES = 9


def _start_row(name: str) -> list[str]:
    times = {}
    for mode in ("off", "on"):
        with tempfile.TemporaryDirectory() as cache:
            done = subprocess.run(
                [sys.executable, "-c", FIRST_PACKET, name, mode],
                env=os.environ | {"XDG_CACHE_HOME": cache},
                cwd=Path(__file__).parents[2],
                capture_output=True,
                check=True,
            )
        times[mode] = list(map(float, done.stdout.split()))
    (plain, _), (first, compiled) = times["off"], times["on"]
    return [f"`{name}`", f"{plain:.1f}", f"{first:.1f}", f"{first / plain:.2f}", f"{compiled:.0f}"]


def _seconds(action: Callable[[float], object]) -> float:
    """The median over values from 0 to 1 that it has not had before."""
    times = []
    for share in np.linspace(0.1, 1, TRIES).tolist():
        began = time.perf_counter()
        action(share)
        times.append(time.perf_counter() - began)
    return median(times)


def _change_row(name: str, plant: Plant, keys: dict, goal_at: Callable) -> list[str]:
    controller, start = Controller(plant, keys), keys["initial_state"]
    wait_for_compiler()
    controller.step(start)

    def step(**change: object) -> None:
        controller.reset()
        controller.step(start, **change)

    usual = _seconds(lambda _: step())
    costs = [_seconds(lambda share: step(goal=goal_at(share))), np.nan]
    if plant.parameters:
        costs[1] = _seconds(lambda share: step(parameters=[1 + share / 5]))
    loop, controlled = Loop(plant, keys), np.array(start)[keys["controlled_states"]]
    aim, clock = np.array(keys["goal"])[keys["controlled_states"]], iter(range(TRIES))

    def follow(share: float) -> None:
        now, rate = 1e-6 * next(clock), share / loop._controller.problem.horizon
        loop.set_reference(lambda t: aim + (controlled - aim) * np.exp(-((rate * t) ** 2)))
        loop.update(now, start)

    costs.append(_seconds(follow))
    steps = ["-" if np.isnan(cost) else f"{cost / usual:.1f}" for cost in costs]
    return [name, f"{1e3 * usual:.1f}", *steps]


def section() -> str:
    starts = [_start_row(name) for name in ("vehicle", "pendulum", "maglev", "arm")]
    cruise, arm = loaded_plants.cruise(), loaded_plants.arm()
    trip = {"initial_state": [4, 0], "goal": [0, 0], "controlled_states": [0]}
    changes = [
        _change_row("cart", CART, trip, lambda share: [share, 0]),
        _change_row("`cruise`", cruise.plant, cruise.keys, lambda share: [25 + share]),
        _change_row("`arm`", arm.plant, arm.keys, lambda share: [0.7 - share / 2, 0.8, 0, 0]),
    ]
    header = ["Plant", "Uncompiled (s)", "Empty cache (s)", "Ratio", "Compiled after (s)"]
    return f"""\
## The first packet, and changes under way

The time to the first `predictive` packet counts from before the package is imported, in a new
process with an empty cache. It includes the search for a horizon. Command: `python -m benchmarks
changes`.

{table(header, starts)}

A usual step is a compiled one from the plant's start. Each change is followed by such a step, and
its time is given in usual steps, as the median of {TRIES} new values.

{table(["Plant", "Usual step (ms)", "New goal", "New parameters", "New reference"], changes)}
"""
