"""Whether robots that share a floor arrive, and what that costs in packets and time."""

import logging
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from benchmarks import table
from benchmarks.robot.navigation.public_data import DATA, MISSING
from benchmarks.robot.vendors import TURTLEBOTS
from benchmarks.traffic.floors import DRAWN, floor
from benchmarks.traffic.runs import BURGER, Fleet, Outcome


class Case(NamedTuple):
    words: str
    floor: str
    robots: int
    seeds: int
    loss: float = 0.0
    models: tuple[str, ...] = (BURGER,)
    is_compared: bool = False


CASES = [
    Case("Head-on in a corridor of 1.2 m", "corridor", 2, 3),
    Case("A lane of 0.7 m with one bay", "bay", 2, 3),
    Case("Two rooms and a door of 0.8 m", "door", 4, 3),
    Case("Two rooms and a lane of 0.5 m", "lane", 4, 3),
    Case("The same lane, with 30% loss", "lane", 4, 3, 0.3),
    Case("A swap on a circle 2 m across", "circle", 8, 3),
    Case("`turtlebot3_world`", "turtlebot3_world", 4, 3),
    Case("`lab`", "lab", 4, 3),
    Case("`home`", "home", 4, 3),
    Case("`depot`", "depot", 8, 6, is_compared=True),
    Case("`depot`, with 30% loss", "depot", 8, 2, 0.3, is_compared=True),
    Case("`depot`, all three TurtleBots", "depot", 6, 2, models=tuple(TURTLEBOTS)),
]


def drive(case: Case, seed: int, is_alone: bool = False) -> Outcome:
    logging.disable(logging.WARNING)
    place = floor(case.floor, case.robots, seed, 0.7 if len(case.models) == 1 else 1.0)
    keys = {"seed": seed, "link.loss": case.loss}
    return Fleet(place, keys, models=case.models, is_alone=is_alone).drive()


def _packets(outcomes: list[Outcome]) -> float:
    return 10 * sum(each.packets for each in outcomes) / sum(each.driven for each in outcomes)


def _row(case: Case, shared: list[Outcome], alone: list[Outcome]) -> list[str]:
    arrived = [has for each in shared for has in each.arrived]
    times = [sum(sum(each.durations) for each in own) for own in (shared, alone)]
    return [
        case.words,
        f"{case.seeds} of {case.robots}",
        f"{sum(arrived)} of {len(arrived)}",
        str(sum(each.contacts for each in shared)),
        f"{_packets(shared):.1f}",
        f"{10 * sum(each.calls for each in shared) / sum(each.driven for each in shared):.1f}",
        f"{_packets(alone):.1f}" if alone else "",
        f"{times[0] / times[1]:.2f}" if alone else "",
    ]


def section() -> str:
    cases = [case for case in CASES if case.floor in DRAWN or DATA.exists()]
    with ProcessPoolExecutor() as pool:
        jobs = [
            [
                [pool.submit(drive, case, seed, is_alone) for seed in range(case.seeds * is_run)]
                for is_alone, is_run in ((False, True), (True, case.is_compared))
            ]
            for case in cases
        ]
        rows = [
            _row(case, *([job.result() for job in each] for each in own))
            for case, own in zip(cases, jobs, strict=True)
        ]
    head = "Floor", "Runs of robots", "Arrived", "Contacts", "Packets per 10 m", "Calls per 10 m"
    return f"""## Robots on one floor: trips

Burgers drive to their goals over a link with a delay of 0.1 s, and each lidar sees the other
robots' lidars. On the drawn floors each goal is another robot's start. On the public maps, starts
and goals are seeded and at least 0.7 m apart, or 1 m in the mixed fleet. Packets include refusals,
hand-overs and lost ones. A call is the 8-byte request that ends a wait. "Alone" gives each robot
the same trip in a world of its own, and the last column divides the sums of the robots' times.

{table([*head, "Packets alone", "Time against alone"], rows)}
{"" if DATA.exists() else MISSING}"""
