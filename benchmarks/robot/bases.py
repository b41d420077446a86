"""Parks 200 randomly drawn bases of each robot, with the controller's and driver's defaults."""

from statistics import fmean

import numpy as np

from benchmarks import table
from benchmarks.robot.robots import Trip, drive, seeded_goals
from benchmarks.robot.vendors import TURTLEBOTS

COUNT, TIME_LIMIT = 200, 90.0


def draw_base(rng: np.random.Generator) -> dict[str, object]:
    """Half the dead bands ignore a slow command, and half take that much off every command."""
    return {
        str(rng.choice(["base.dead_band", "base.friction"])): rng.uniform(0, 0.04),
        "base.delay": rng.uniform(0, 0.3),
        "base.speed_gain": rng.uniform(0.8, 1.05),
        "base.turn_gain": rng.uniform(0.8, 1.05),
        "base.acceleration": rng.uniform(0.5, 2.0),
        "base.speckle": rng.uniform(0, 0.5),
    }


def trips_of(model: str, count: int = COUNT) -> list[Trip]:
    rng = np.random.default_rng(list(TURTLEBOTS).index(model))
    bases = [draw_base(rng) for _ in range(count)]
    return drive(model, seeded_goals(count), {"run.time_limit": TIME_LIMIT}, bases)


def _row(model: str) -> list[str]:
    trips = trips_of(model)
    parked = [trip for trip in trips if trip.is_parked]
    failed = [trip for trip in trips if not trip.arrived]
    return [
        f"`{model}`",
        f"{len(parked)} of {len(trips)}",
        str(sum(trip.duration < TIME_LIMIT and bool(trip.run.trace[-1].note) for trip in failed)),
        str(sum(trip.duration >= TIME_LIMIT for trip in trips)),
        f"{max(t.distance for t in trips):.3f}, {max(t.heading for t in trips):.3f}",
        f"{fmean(t.duration for t in trips):.1f} ({max(t.duration for t in trips):.1f})",
        f"{fmean(len(t.run.packets) for t in trips):.1f}",
    ]


def section() -> str:
    header = [
        "Robot",
        "Parked",
        "Stopped and said why",
        f"Still trying at {TIME_LIMIT:g} s",
        "Worst error (m, rad)",
        "Time, mean (most) (s)",
        "Packets, mean",
    ]
    method = (
        f"{COUNT} emulated bases of each robot, each with a goal of its own 1 to 3 m away. They\n"
        "are drawn evenly: a dead band up to 0.04 m/s, as `base.dead_band` or as `base.friction`;\n"
        "a delay up to 0.3 s; gains from 0.8 to 1.05; an acceleration from 0.5 to 2 m/s^2; and\n"
        "speckle in up to half the scans. The other faults keep their defaults, and nothing is\n"
        "calibrated. A base is parked if its true pose is within 0.03 m and 0.05 rad of the goal.\n"
        "Command: `python -m benchmarks bases`."
    )
    return f"## Random bases\n\n{method}\n\n{table(header, [_row(m) for m in TURTLEBOTS])}\n"
