"""Runs the benchmarks, and rewrites docs/benchmarks.md. Name some to renew only their sections."""

import os
import platform
import re
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

NAMES = (
    "one_start",
    "traffic",
    "disturbed",
    "speed",
    "scaling",
    "plants",
    "robots",
    "bases",
    "soak",
    "navigation",
    "any_base",
    "gate",
    "ir_sim",
    "link_bytes",
    "fleet",
)
PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"


def _introduction() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    libraries = ", ".join(f"{name} {version(name)}" for name in ("casadi", "do-mpc", "numpy"))
    return f"""# Benchmarks

`make bench` measures all of this and writes this page, in about an hour. \
`python -m benchmarks speed` renews one section. Nothing here ran on a real robot.

Machine: {model[1] if model else platform.machine()}, {os.cpu_count()} cores, \
Python {platform.python_version()}, {libraries}. It is a shared virtual machine, whose speed \
varies by up to 1.7 times, so trust ratios more than times.
"""


def main(chosen: list[str]) -> int:
    if unknown := set(chosen) - set(NAMES):
        print(f"no benchmark is named {unknown.pop()}; choose from {', '.join(NAMES)}")
        return 2
    kept = re.split(r"^<!-- (\w+) -->\n", PAGE.read_text() if PAGE.exists() else "", flags=re.M)
    sections = dict(zip(kept[1::2], kept[2::2], strict=True))
    for name in chosen or NAMES:
        sections[name] = import_module(f"benchmarks.{name}").section()
        print(sections[name], end="\n\n", flush=True)
        parts = [f"<!-- {n} -->\n{sections[n].strip()}\n" for n in NAMES if n in sections]
        PAGE.write_text("\n".join([_introduction(), *parts]))
    return 0


raise SystemExit(main(sys.argv[1:]))
