"""`make gazebo`: two short trips in Gazebo, each of which must end at its goal with no contact."""

import shutil
import signal
import sys
import tempfile
from pathlib import Path

from benchmarks.gazebo import judge, scene
from benchmarks.gazebo.installation import MissingError, installation
from benchmarks.gazebo.trial import ALONE, Trial, Trip
from benchmarks.gazebo.trips import LOSS

_TOLERANCE = 0.1  # m
_BEHIND_THE_PARTITION, _BEHIND_A_PILLAR = (0.5, -0.3, -1.5), (-0.55, 0.3, 1.5)


def own_room(folder: Path) -> bool:
    """The robot is then driven into a wall, so that a judge that sees no contact would show."""
    with Trial(folder, scene.OWN_ROBOT, scene.ROOM, is_spawned=False) as trial:
        nodes, user = trial.launch(), trial.users[ALONE]
        has_passed = _tell("Our robot on its map", user.go(_BEHIND_THE_PARTITION))
        nodes["driver"].terminate()
        trial.require(lambda: nodes["driver"].poll() is not None, "The driver's end")

        def has_hit() -> bool:
            trial.gazebo.command(ALONE, 0.3, 0.0)
            return judge.gap(judge.placed(trial.body, user.pose), trial.walls) < judge.CONTACT

        trial.require(has_hit, "Driving into a wall", 60.0)
        return has_passed


def lossy(folder: Path) -> bool:
    if scene.has_vendor():
        name, models = "The vendor's Waffle on the vendor's map", (scene.WAFFLE, scene.VENDOR_WORLD)
        arguments, goal, frame = {}, _BEHIND_A_PILLAR, "map"
    else:
        name, models = "Our robot by its lidar alone", (scene.OWN_ROBOT, scene.ROOM)
        arguments, goal, frame = {"map": "none"}, _BEHIND_THE_PARTITION, "odom"
    with Trial(folder, *models, is_spawned=False) as trial:
        trial.launch(**arguments)
        trial.users[ALONE].link.loss = LOSS
        return _tell(f"{name}, with {LOSS:.0%} loss", trial.users[ALONE].go(goal, frame))


def _tell(name: str, trip: Trip) -> bool:
    print(
        f"{name}: {trip.end} after {trip.duration:.0f} s, {trip.error:.3f} m from the goal, with "
        f"{trip.packets} packets and a least gap of {trip.gap:.3f} m",
        flush=True,
    )
    return trip.has_arrived and trip.error <= _TOLERANCE and not trip.has_touched


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Gazebo must not outlive us
    try:
        print(f"Using {installation().gz}", flush=True)
    except MissingError as error:
        print(error, file=sys.stderr)
        return 2
    results = []
    for case in (own_room, lossy):
        folder = Path(tempfile.mkdtemp(prefix="stmpc-gazebo-"))
        try:
            results.append(case(folder))
        except RuntimeError as error:
            print(error, file=sys.stderr)
            results.append(False)
        if results[-1]:
            shutil.rmtree(folder)
        else:
            print(f"That has failed. The logs are in {folder}", file=sys.stderr)
    print(f"gazebo: {results.count(True)} passed, {results.count(False)} failed")
    return 0 if all(results) else 1


raise SystemExit(main())
