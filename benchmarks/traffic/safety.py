"""Blind robots on one floor, under every fault of the link, the robots and the controller."""

import logging
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks import table
from benchmarks.traffic.faults import DOWNTIME, seeded_faults
from benchmarks.traffic.floors import floor
from benchmarks.traffic.runs import BLIND, NO_LIDAR, Fleet, Outcome

RUNS, UNCOORDINATED_RUNS, LENGTH = 1000, 60, 40.0
_WITH_LIDAR = 11  # one run in so many, since a lidar makes a run four times as slow
_TOUCHING = 0.01  # m; an emulated base stalls just short of what it hits
_FLOORS = "corridor", "bay", "door", "lane", "circle", "hall"


def faulted(seed: int, *, coordinate: bool = True) -> tuple[str, Outcome]:
    logging.disable(logging.WARNING)  # of each late packet
    rng, name = np.random.default_rng(seed), _FLOORS[seed % len(_FLOORS)]
    count = 2 if name in ("corridor", "bay") else int(rng.integers(2, 9, 2).min())
    faults, link = seeded_faults([f"robot{index}" for index in range(count)], rng)
    keys = {"seed": seed, "run.time_limit": LENGTH, "fleet.coordinate": coordinate}
    keys |= BLIND if seed % _WITH_LIDAR == 0 else NO_LIDAR
    try:
        return name, Fleet(floor(name, count, seed), link | keys, faults).drive()
    finally:
        logging.disable(logging.NOTSET)


def _uncoordinated(seed: int) -> tuple[str, Outcome]:
    return faulted(seed, coordinate=False)


def _row(name: str, outcomes: list[Outcome]) -> list[str]:
    counts = [len(each.arrived) for each in outcomes]
    return [
        name,
        f"{len(outcomes):,}",
        f"{min(counts)} to {max(counts)}" if min(counts) < max(counts) else str(counts[0]),
        f"{sum(each.driven for each in outcomes):,.0f}",
        str(sum(each.least_gap < _TOUCHING for each in outcomes)),
        str(sum(each.contacts > 0 and each.least_gap >= _TOUCHING for each in outcomes)),
        f"{max(min(each.least_gap for each in outcomes), 0):.2f}",
        str(sum(each.unproved for each in outcomes)),
    ]


def section() -> str:
    with ProcessPoolExecutor() as pool:
        runs = list(pool.map(faulted, range(RUNS)))
        others = [outcome for _, outcome in pool.map(_uncoordinated, range(UNCOORDINATED_RUNS))]
    return report(runs, others)


def report(runs: list[tuple[str, Outcome]], others: list[Outcome]) -> str:
    outcomes = [each for _, each in runs]
    rows = [_row(name, [each for own, each in runs if own == name]) for name in _FLOORS]
    rows += [_row("All", outcomes), _row("Of those, with a lidar", outcomes[::_WITH_LIDAR])]
    rows.append(_row("Uncoordinated", others))
    head = "Floor", "Runs", "Robots", "Driven (m)", "Runs in which robots touch"
    head += "Runs in which one touches a wall", "Least gap (m)", "Led out"
    return f"""## Robots on one floor: no contact

Blind Burgers drive for {LENGTH:g} s in each seeded run, on the next section's drawn floors. In one
run of 11 their lidars see only the walls. In the others they have no lidar at all, and a localiser
that is off by 0.03 m (rms). The link loses 10 to 50% of all messages, delays them by up to 1.2 s,
and may reorder and repeat them. Most runs also have outages of up to 15 s, in one direction or
both. In a fifth, one robot stops dead or loses its link for good. In 40%, the controller restarts,
which takes {DOWNTIME:g} s. The gap is that between the true bodies. Claims do not concern walls,
and a robot with no lidar has no collision gate to keep it off them. "Led out" counts the packets
that [the proof does not cover](traffic.md#what-is-not-covered). The last row repeats the first
runs with `fleet.coordinate: false`.

{table([*head], rows)}
"""
