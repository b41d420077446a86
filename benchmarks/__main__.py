"""Runs the benchmarks, and rewrites their page. Name some to renew only their sections."""

import os
import platform
import re
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from benchmarks.robot.navigation.public_data import SOURCES

SECTIONS = {
    "one_start": "control.one_start",
    "traffic": "control.traffic",
    "disturbed": "control.disturbed",
    "model_error": "control.model_error",
    "tracking": "control.tracking",
    "speed": "control.speed",
    "changes": "control.changes",
    "scaling": "control.scaling",
    "plants": "control.plants",
    "integrator": "control.integrator",
    "robots": "robot.robots",
    "bases": "robot.bases",
    "soak": "robot.soak.runs",
    "gate": "robot.gate",
    "navigation": "robot.navigation.maps",
    "any_base": "robot.any_base",
    "people": "robot.people",
    "floor_safety": "traffic.safety",
    "floor_trips": "traffic.trips",
    "floor_scaling": "traffic.scaling",
    "ir_sim": "peers.ir_sim",
    "gazebo": "gazebo.runs",
    "link_bytes": "link.link_bytes",
    "fleet": "link.fleet",
}
PAGE = Path(__file__).parents[1] / "docs" / "background" / "benchmarks.md"


def _introduction() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    libraries = ", ".join(f"{name} {version(name)}" for name in ("casadi", "do-mpc", "numpy"))
    sources = "\n".join(f"| {' | '.join(row)} |" for row in SOURCES)
    return f"""# Benchmarks

`make bench` measures all of this and writes this page, in about four hours. \
`python -m benchmarks speed` renews one section. Nothing here ran on a real robot.

Machine: {model[1] if model else platform.machine()}, {os.cpu_count()} cores, \
Python {platform.python_version()}, {libraries}. It is a shared virtual machine, whose speed \
varies by up to 1.7 times, so trust ratios more than times.

## Public data

The navigation benchmarks read public data that is not part of this repository. To repeat them, \
put it into one folder as below, and name that folder in the environment variable `STMPC_DATA`.

| Folder | Content | Repository on GitHub | Files there |
|---|---|---|---|
{sources}
"""


def main(chosen: list[str]) -> int:
    if unknown := set(chosen) - set(SECTIONS):
        print(f"no benchmark is named {unknown.pop()}; choose from {', '.join(SECTIONS)}")
        return 2
    kept = re.split(r"^<!-- (\w+) -->\n", PAGE.read_text() if PAGE.exists() else "", flags=re.M)
    sections = dict(zip(kept[1::2], kept[2::2], strict=True))
    for name in chosen or SECTIONS:
        sections[name] = import_module(f"benchmarks.{SECTIONS[name]}").section()
        print(sections[name], end="\n\n", flush=True)
        parts = [f"<!-- {n} -->\n{sections[n].strip()}\n" for n in SECTIONS if n in sections]
        PAGE.write_text("\n".join([_introduction(), *parts]))
    return 0


raise SystemExit(main(sys.argv[1:]))
