"""Drives randomly described bases across a public map, and TurtleBots through narrow passages."""

import math
import tempfile
from dataclasses import dataclass
from itertools import product
from multiprocessing import Pool
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks import table
from benchmarks.robot.navigation.public_data import DATA, MISSING, map_path
from benchmarks.robot.navigation.runs import LINK
from benchmarks.robot.navigation.tasks import seeded_tasks
from benchmarks.robot.vendors import TURTLEBOTS
from benchmarks.runs import simulate_run
from stmpc_ros.config.settings import load_settings
from stmpc_ros.navigation.maps.map_file import read_map
from stmpc_ros.protocol.messages import Status

BASES, SEEDS, MAP, SPARE = 100, 20, "depot", 0.15
_CELL = 0.005  # m, so that a passage has its exact width


@dataclass(frozen=True)
class Crossing:
    is_parked: bool
    error: float
    contacts: int
    least_clearance: float
    packets: int
    way: float
    note: str


def draw_description(rng: np.random.Generator) -> dict[str, object]:
    radius = rng.uniform(0.08, 0.35)
    place = radius * math.sqrt(rng.random()) * np.exp(1j * rng.uniform(0, math.tau))
    return {
        "robot.radius": radius,
        "robot.wheel_separation": radius * rng.uniform(1.0, 1.9),
        "robot.max_speed": rng.uniform(0.15, 1.0),
        "robot.reverses": bool(rng.integers(2)),
        "safety.scan_offset": [place.real, place.imag],
        "safety.scan_yaw": rng.uniform(-math.pi, math.pi),
        "safety.scan_upside_down": bool(rng.integers(2)),
    }


def _drive(model: str, keys: dict[str, object]) -> Crossing:
    settings = load_settings(model, {**LINK, "run.time_limit": 900, "ocp.compile": False, **keys})
    run = simulate_run(settings)
    places, last = np.array([row.state[:2] for row in run.trace]), run.trace[-1]
    return Crossing(
        last.status == Status.ARRIVED,
        math.dist(places[-1], settings.goal[:2]),
        run.contacts[-1].collisions,
        run.contacts[-1].least_clearance,
        len(run.packets),
        float(np.hypot(*np.diff(places, axis=0).T).sum()),
        last.note,
    )


def cross(path: str, seed: int) -> Crossing:
    keys = draw_description(np.random.default_rng(seed))
    [task] = seeded_tasks(read_map(path), keys["robot.radius"], 1, seed)
    trip = {"navigation.map": path, "initial_state": task.start, "goal": task.goal, "seed": seed}
    return _drive("differential_drive", keys | trip)


def squeeze(model: str, seed: int) -> Crossing:
    """Between two rooms, by a passage 1.5 m long."""
    x, y = np.meshgrid(*(np.arange(_CELL / 2, side, _CELL) for side in (4.5, 2.2)))
    is_free = (np.abs(x - 2.25) < 2.15) & (np.abs(y - 1.1) < 1.0)
    is_free &= (np.abs(x - 2.25) > 0.75) | (np.abs(y - 1.1) < TURTLEBOTS[model].radius + SPARE / 2)
    with tempfile.TemporaryDirectory() as folder:
        image, path = Path(folder, "map.pgm"), Path(folder, "map.yaml")
        header = f"P5 {x.shape[1]} {x.shape[0]} 255\n".encode()
        image.write_bytes(header + (254 * is_free).astype(np.uint8).tobytes())
        path.write_text(
            f"image: map.pgm\nresolution: {_CELL}\norigin: [0, 0, 0]\nnegate: 0\n"
            "occupied_thresh: 0.65\nfree_thresh: 0.196\n"
        )
        trip = {"initial_state": [0.7, 0.6, 0], "goal": [3.8, 1.5, 0], "seed": seed}
        return _drive(model, {"navigation.map": str(path), **trip})


def _row(name: str, crossings: list[Crossing]) -> list[str]:
    for seed, each in enumerate(crossings):
        if each.contacts or not each.is_parked:
            print(name, seed, each)
    parked = [each for each in crossings if each.is_parked]
    return [
        name,
        f"{len(parked)} of {len(crossings)}",
        str(sum(each.contacts for each in crossings)),
        f"{min(each.least_clearance for each in crossings):.3f}",
        f"{max(each.error for each in parked):.3f}",
        f"{fmean(each.way for each in parked):.1f}",
        f"{fmean(each.packets for each in parked):.1f}",
    ]


def section() -> str:
    if not (DATA / "maps").is_dir():
        return f"## Any base\n\n{MISSING}"
    with Pool() as pool:
        cases = product([str(map_path(MAP))], range(BASES))
        rows = [_row(f"Random bases on `{MAP}`", pool.starmap(cross, cases, 1))]
        for model in TURTLEBOTS:
            crossings = pool.starmap(squeeze, product([model], range(SEEDS)), 1)
            rows.append(_row(f"`{model}` in the passage", crossings))
    header = ["Trips", "Parked", "Contacts", "Least clearance (m)", "Worst error (m)"]
    return f"""\
## Any base, and narrow passages

Each of {BASES} bases is drawn evenly: a radius from 0.08 to 0.35 m, a top speed from 0.15 to 1 m/s,
and a lidar anywhere on the body, at any yaw and either way up. Half of them cannot reverse. Each
makes one seeded trip as `differential_drive`, with no other key set. The passage is 1.5 m long and
{SPARE} m wider than the robot. The base, the link and the localiser are those of the navigation
benchmark, and errors are those of the true pose. Command: `python -m benchmarks any_base`.

{table([*header, "Way, mean (m)", "Packets, mean"], rows)}
"""
