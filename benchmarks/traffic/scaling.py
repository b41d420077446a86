"""How the controller's time and memory grow with the robots that share the warehouse."""

import logging
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks import table
from benchmarks.robot.navigation.public_data import DATA, MISSING
from benchmarks.traffic.floors import floor
from benchmarks.traffic.replay import Log, replayed
from benchmarks.traffic.runs import Fleet, Outcome
from stmpc_ros.config.schema import Settings

COUNTS = 5, 20, 50


def _drive(count: int, coordinate: bool) -> tuple[Settings, Outcome, Log]:
    logging.disable(logging.WARNING)
    fleet = Fleet(floor("warehouse", count, apart=1.0), {"fleet.coordinate": coordinate})
    return fleet.settings, fleet.drive(), fleet.controller.log


def _row(settings: Settings, outcome: Outcome, log: Log) -> list[str]:
    load = replayed(settings, log)
    latencies = np.array(load.latencies)
    return [
        str(len(outcome.arrived)),
        "yes" if settings.coordinates else "no",
        str(sum(outcome.arrived)),
        str(outcome.contacts),
        f"{np.mean(outcome.durations):.0f}",
        f"{10 * outcome.packets / outcome.driven:.1f}",
        f"{np.mean(latencies <= settings.link.margin):.1%}",
        *(f"{1e3 * value:.0f}" for value in np.percentile(latencies, (50, 99))),
        f"{load.core_share:.1%}",
        f"{load.memory:.0f}",
    ]


def section() -> str:
    title = "## Robots on one floor: 5 to 50 in the warehouse\n\n"
    if not DATA.exists():
        return title + MISSING
    cases = [(count, coordinate) for count in COUNTS[::-1] for coordinate in (False, True)]
    with ProcessPoolExecutor() as pool:
        runs = list(pool.map(_drive, *zip(*cases, strict=True)))
    rows = [_row(*run) for run in runs[::-1]]  # one at a time, on an otherwise idle machine
    head = "Robots", "Coordinated", "Arrived", "Contacts", "Mean trip (s)", "Packets per 10 m"
    head += "In time", "Median (ms)", "99% (ms)", "Of one core", "Memory (MB)"
    return f"""{title}\
Burgers set off together on seeded trips through `warehouse`, in virtual time. The messages of
each run are then fed to a new controller in a process of its own, on one core. An answer's time is
its own CPU time and that of all work that it had to wait for. It is in time if that is within
`link.margin`, 0.25 s, which is what the lead time leaves beside the link. DDS is not included.
Uncoordinated robots have only their lidars, which see each other's lidars. A trip that is given up
counts until then.

{table([*head], rows)}
"""
