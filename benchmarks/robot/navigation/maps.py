"""Drives each TurtleBot through six real maps, and through the BARN worlds with no map."""

import os
from itertools import product
from multiprocessing import Pool
from statistics import fmean

import numpy as np

from benchmarks import table
from benchmarks.robot.navigation import scaling
from benchmarks.robot.navigation.public_data import BARN_TIME_LIMIT, DATA, MISSING, barn_worlds
from benchmarks.robot.navigation.runs import (
    LINK,
    MAPS,
    Trip,
    drive,
    drive_barn,
    tasks_on,
)
from benchmarks.robot.robots import STREAM_RATE
from benchmarks.robot.vendors import TURTLEBOTS
from stmpc_ros.config.settings import load_settings
from stmpc_ros.protocol.timing import Timing

TRIPS, LOSS = 20, 0.3
SHORT = {"turtlebot3_burger": "Burger", "turtlebot3_waffle": "Waffle", "turtlebot4": "TurtleBot 4"}

Results = dict[tuple[str, str], list[list[Trip]]]  # by map and robot: a list for each link


def _trips(case: tuple[str, str]) -> list[list[Trip]]:
    name, model = case
    if name == "barn":
        return [[drive_barn(model, index) for index in range(len(barn_worlds()))]]
    tasks = list(enumerate(tasks_on(name, model, TRIPS)))
    return [
        [drive(model, name, task, {"seed": seed, "link.loss": loss}) for seed, task in tasks]
        for loss in (0.0, LOSS)
    ]


def measure() -> Results:
    cases = list(product(reversed(("barn", *MAPS)), TURTLEBOTS))  # the longest first
    with Pool(os.cpu_count()) as pool:
        return dict(zip(cases, pool.map(_trips, cases, chunksize=1), strict=True))


def _per_10_m(trips: list[Trip]) -> float:
    return 10 * sum(trip.packets for trip in trips) / sum(trip.driven for trip in trips)


def _saving(trips: list[Trip]) -> float:
    return STREAM_RATE * sum(trip.duration for trip in trips) / sum(trip.packets for trip in trips)


def _map_row(name: str, model: str, clean: list[Trip], lossy: list[Trip]) -> list[str]:
    allowed = [1.3 * trip.task.shortest / TURTLEBOTS[model].speed + 10 for trip in clean]
    shares = [trip.duration / limit for trip, limit in zip(clean, allowed, strict=True)]
    most_packets = max(_per_10_m([trip]) for trip in clean)
    return [
        f"`{name}`",
        SHORT[model],
        f"{fmean(trip.task.shortest for trip in clean):.1f}",
        ", ".join(str(sum(trip.is_parked for trip in trips)) for trips in (clean, lossy)),
        ", ".join(str(sum(trip.contacts for trip in trips)) for trips in (clean, lossy)),
        f"{_per_10_m(clean):.1f} ({most_packets:.1f}), {_per_10_m(lossy):.1f}",
        f"{_saving(clean):.0f} ({min(_saving([trip]) for trip in clean):.0f})",
        f"{fmean(shares):.2f} ({max(shares):.2f})",
    ]


def _barn_row(model: str, trips: list[Trip]) -> list[str]:
    solved = [t for t in trips if t.near_goal_at <= BARN_TIME_LIMIT and not t.contacts]
    return [
        SHORT[model],
        f"{len(solved)} of {len(trips)}",
        str(sum(trip.contacts for trip in trips)),
        f"{min(trip.least_clearance for trip in trips):.3f}",
        f"{fmean(t.near_goal_at for t in solved):.0f} ({max(t.near_goal_at for t in solved):.0f})",
        f"{_per_10_m(trips):.1f}",
    ]


def _maps_text(results: Results) -> str:
    header = [
        "Map",
        "Robot",
        "Shortest route, mean (m)",
        f"Parked of {TRIPS}: clean, lossy",
        "Contacts: clean, lossy",
        "Packets per 10 m: clean (worst trip), lossy",
        "Times fewer than 20 Hz (worst trip)",
        "Share of the time allowed, mean (worst)",
    ]
    rows = [_map_row(*case, *results[case]) for case in product(MAPS, TURTLEBOTS)]
    clean = [trip for case in product(MAPS, TURTLEBOTS) for trip in results[case][0]]
    trips = clean + [trip for case in product(MAPS, TURTLEBOTS) for trip in results[case][1]]
    return f"""\
Each robot makes {TRIPS} seeded trips on each of six public maps, in virtual time. The emulated base
has its default faults and is not calibrated. Its lidar sits where the vendor puts it, and takes
0.2 s for a sweep. The localiser is off by 0.05 m, and the driver matches its scans to the map.
The link takes {LINK["link.delay"]} s each way. The lossy link also loses {LOSS:.0%} of the
messages each way. \
Start and goal are at
least 2 m apart and 0.15 m clear of walls, and doors 0.2 m wider than the robot join them.

Every packet sent counts, lost ones and the hand-over too, for each 10 m driven. The time allowed is
1.3 times the shortest route at the rated speed, plus 10 s. That route is for the bare disc, from a
search in 32 directions that shares no code with the planner. The emulated world judges contact. A
robot is parked within 0.03 m and 0.05 rad of the goal by its own localisation.

{table(header, rows)}

Over both links, the true pose ends at most {max(t.error for t in trips if t.is_parked):.2f} m \
from the goal, and the least clearance is {min(t.least_clearance for t in trips):.3f} m.
Of {sum(t.planned for t in trips):,} planned packets, {sum(t.uncertified for t in trips)} are \
uncertified, and {sum(t.guessed for t in trips)} are the verified first guess.
A sketch has {max(t.largest_sketch for t in trips)} bytes, and a robot on the clean link sends \
{sum(t.bytes_up for t in clean) / sum(t.duration for t in clean):.0f} bytes a second in all."""


def _barn_text(results: Results) -> str:
    header = ["Robot", "Solved", "Contacts", "Least clearance (m)", "Time, mean (most) (s)"]
    rows = [_barn_row(model, results["barn", model][0]) for model in TURTLEBOTS]
    return f"""\
The 50 test worlds of the BARN benchmark, with the lidar alone, on the same base and clean link. A
world is solved within 1 m of the goal in 100 s, with no contact.

{table([*header, "Packets per 10 m"], rows)}"""


def _speed_text(results: Results) -> str:
    settings = load_settings("turtlebot3_burger", LINK)
    margin = Timing.of(settings).lead - 2 * LINK["link.delay"]
    times = [
        t for links in results.values() for each in links for x in each for t in x.answer_times
    ]
    firsts = [trip.answer_times[0] for m in TURTLEBOTS for trip in results["warehouse", m][0]]
    return f"""\
Times are CPU time. The lead time leaves the controller {margin:.2f} s, and \
{np.mean(np.array(times) <= margin):.1%} of the {len(times):,} answers above
take no longer: the median is {np.median(times):.3f} s, and the 99th percentile \
{np.percentile(times, 99):.3f} s. A new goal on `warehouse`
takes at most {max(firsts):.2f} s.

{scaling.text()}"""


def page(results: Results) -> str:
    return (
        f"## Navigation\n\n{_maps_text(results)}\nCommand: `python -m benchmarks navigation`.\n\n"
        f"### BARN\n\n{_barn_text(results)}\n\n### Time to answer\n\n{_speed_text(results)}\n"
    )


def section() -> str:
    if not (DATA / "maps").is_dir():
        return f"## Navigation\n\n{MISSING}"
    return page(measure())
