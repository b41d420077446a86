"""How the step grows with the grid and with N; start-up time and memory."""

import os
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks import table
from benchmarks.control.steps import Steps
from stmpc_ros.cli.processes import node_command, private_environment

ROUNDS = 7
LONG_RUN = 10_000
GROWTH = {"ocp.intervals": (35, 350), "trigger.samples": (5, 50)}


def _growth(rule: str, key: str) -> list[str]:
    cases = [Steps({"trigger.rule": rule, key: size}) for size in GROWTH[key]]
    rounds = [[np.median(case.times(warm_only=False)) for case in cases] for _ in range(ROUNDS)]
    small, large = np.median(rounds, axis=0) * 1e3
    sizes = " to ".join(map(str, GROWTH[key]))
    return [f"`{rule}`", f"`{key}` {sizes}", f"{small:.2f}", f"{large:.2f}", f"{large / small:.1f}"]


def _resident_megabytes(process: int | str = "self") -> float:
    pages = int(Path(f"/proc/{process}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def _start_controller(rule: str, environment: dict[str, str]) -> tuple[float, float]:
    """Seconds from the start of the process to its being ready, and its memory then."""
    began = time.perf_counter()
    with subprocess.Popen(
        node_command("controller", "-p", f"trigger.rule:={rule}"),
        env=environment,
        stderr=subprocess.PIPE,
        text=True,
    ) as node:
        try:
            if not any("ready" in line for line in node.stderr or ()):
                raise RuntimeError("the controller ended before it was ready")
            return time.perf_counter() - began, _resident_megabytes(node.pid)
        finally:
            node.terminate()


def _footprint(rule: str) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        environment = private_environment(stack, Path(scratch)) | {"XDG_CACHE_HOME": scratch}
        cold, _ = _start_controller(rule, environment)
        warm, memory = np.median([_start_controller(rule, environment) for _ in range(5)], axis=0)
    steps, done = Steps({"trigger.rule": rule}, starts=10), 0
    steps.times(warm_only=False)
    before = _resident_megabytes()
    while done < LONG_RUN:
        done += len(steps.times(warm_only=False))
    growth = _resident_megabytes() - before
    return [f"`{rule}`", f"{cold:.1f}", f"{warm:.2f}", f"{memory:.0f}", f"{growth:.1f}"]


def section() -> str:
    rules = ("adaptive", "optimal", "predictive")
    growth = [_growth(rule, key) for rule in rules for key in GROWTH]
    footprints = [_footprint(rule) for rule in ("adaptive", "predictive")]
    header = ["Rule", "Ready, empty cache (s)", "Ready, warm cache (s)", "Memory (MB)"]
    return f"""## Scaling, start-up and memory

The median step of the vehicle's run, at the usual size and at ten times that.

{table(["Rule", "Size", "Before (ms)", "After (ms)", "Factor"], growth)}

Start-up runs from starting the controller node's process until it logs that it is ready, and \
memory is its resident size then. Growth is that of the benchmark's own process over \
{LONG_RUN:,} steps of the same controller object.

{table([*header, "Growth (MB)"], footprints)}"""


if __name__ == "__main__":
    print(section())
