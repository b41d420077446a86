"""The vendor's robots in the vendor's world in Gazebo: 80 trips, and some events."""

import math
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import table
from benchmarks.gazebo import events, judge, scene, trips
from benchmarks.gazebo.installation import MissingError, installation
from benchmarks.robot.navigation.public_data import MISSING

ROBOTS = {"Burger": scene.BURGER, "Waffle": scene.WAFFLE}
SERIES = [(robot, has_map) for has_map in (True, False) for robot in ROBOTS]
EVENTS = {
    f"Gazebo is paused for {events.PAUSE:g} s under way": (events.pause, "Burger"),
    "The world is reset under way, and a new goal follows": (events.reset, "Burger"),
    "Gazebo is restarted under way, and a new goal follows": (events.restart, "Burger"),
    f"A box is dropped {events.BOX_AHEAD} m ahead": (events.box, "Waffle"),
    "The driver is killed at full speed": (events.killed_driver, "Burger"),
    "One lap of the figure eight, with a tolerance of 0.05 m": (events.eight, "Waffle"),
    "The robot is dragged to a like place, one pillar on": (events.dragged, "Burger"),
    "Two robots swap places": (events.swap, "Waffle"),
}

_HEADING = "## Gazebo\n\n"


def series_row(folder: Path, robot: str, has_map: bool) -> list[str]:
    done = []
    for trip in trips.series(folder, ROBOTS[robot], has_map):
        print(robot, trip, flush=True)
        done.append(trip)
    errors = [trip.error for trip in done if trip.has_arrived] or [math.nan]
    return [
        f"{robot}, {'on the map' if has_map else 'by its lidar alone'}",
        str(sum(trip.has_arrived for trip in done)),
        str(sum(trip.is_lost for trip in done)),
        f"{np.median(errors):.3f} ({max(errors):.3f})",
        str(sum(trip.has_touched for trip in done)),
        f"{min(trip.gap for trip in done):.3f}",
        *(f"{np.mean([trip.packets for trip in done[first::2]]):.1f}" for first in (0, 1)),
    ]


def event_row(folder: Path, name: str) -> list[str]:
    happen, robot = EVENTS[name]
    text, gap = happen(folder, ROBOTS[robot])
    return [
        name,
        robot,
        text[0].upper() + text[1:],
        f"{gap:.3f}" if gap < math.inf else "bare floor",
    ]


def text(series: list[list[str]], happenings: list[list[str]]) -> str:
    header = ["Robot", "Arrived", "Lost", "Error (m), median (worst)", "Contacts", "Least gap (m)"]
    return f"""\
{_HEADING}The real nodes drive the vendor's robots through the vendor's world in Gazebo Harmonic, in
steps of 4 ms, with the settings of `gazebo.launch.py` and no localiser.
[Errors and gaps come from Gazebo's true poses](../reference/gazebo.md#the-judge), and a gap below
{judge.CONTACT} m is a contact. Each row is one series of {trips.COUNT} trips, to random goals
{trips.NEAREST:g} to {trips.FARTHEST:g} m apart and at least {trips.ROOM_AT_GOAL} m from a wall.
In every second trip, the link loses {trips.LOSS:.0%} each way. The events have no loss.
Command: `python -m benchmarks gazebo`.

{table([*header, "Packets a trip", "With loss"], series)}

On the map, the error includes that of the vendor's map itself. By the lidar alone, each goal is
given in the odometry's frame as it lies from the robot, so the error is that trip's drift.
The figure eight goes by the odometry too, so drift adds to the error that the robot can see.
Each event is one run, and runs on real nodes do not repeat exactly.

{table(["Event", "Robot", "Result", "Least gap (m)"], happenings)}
"""


def section() -> str:
    if not scene.has_vendor():
        return _HEADING + MISSING
    try:
        installation()
    except MissingError:
        return _HEADING + "Not measured: it needs Gazebo, and `make gazebo` says how to get that.\n"
    with tempfile.TemporaryDirectory() as scratch:
        series = [series_row(Path(tempfile.mkdtemp(dir=scratch)), *each) for each in SERIES]
        happenings = [event_row(Path(tempfile.mkdtemp(dir=scratch)), name) for name in EVENTS]
    return text(series, happenings)
