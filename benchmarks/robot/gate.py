"""Times the collision gate, in the densest of the navigation benchmark's worlds."""

import time

import numpy as np

from benchmarks import table
from benchmarks.robot.navigation.public_data import DATA, MISSING, barn_worlds
from benchmarks.robot.navigation.runs import drive_barn
from benchmarks.robot.vendors import TURTLEBOTS
from stmpc_ros.robot.driver import RobotDriver
from stmpc_ros.robot.safety.gate import CollisionGate

WORLDS = 5


def _timed(owner: type, name: str) -> list[float]:
    """From now on, each call of that method adds its CPU time in ms to the list."""
    method, times = getattr(owner, name), []

    def timed(*arguments: object) -> object:
        began = time.process_time()
        result = method(*arguments)
        times.append(1e3 * (time.process_time() - began))
        return result

    setattr(owner, name, timed)
    return times


def section() -> str:
    if not (DATA / "barn").is_dir():
        return f"## The gate's cost\n\n{MISSING}"
    counts = [len(posts) for posts in barn_worlds()]
    plain = CollisionGate.filter, RobotDriver.on_scan
    parts = {"The gate, each tick": _timed(CollisionGate, "filter")}
    parts["Reading a scan, five times a second"] = _timed(RobotDriver, "on_scan")
    for model in TURTLEBOTS:
        for index in np.argsort(counts)[-WORLDS:].tolist():
            drive_barn(model, index)
    CollisionGate.filter, RobotDriver.on_scan = plain
    rows = [
        [name, f"{len(times):,}", *(f"{t:.2f}" for t in np.percentile(times, [50, 99]))]
        for name, times in parts.items()
    ]
    return f"""\
## The gate's cost

Each TurtleBot drives through the {WORLDS} BARN worlds that have the most posts. Times are CPU time.
Command: `python -m benchmarks gate`.

{table(["Work", "Calls", "Median (ms)", "99th percentile (ms)"], rows)}
"""
