"""Packets and errors along a reference: a figure eight, and a lane change."""

from itertools import product
from multiprocessing import Pool
from typing import Any

import numpy as np

from benchmarks import table
from benchmarks.control import loaded_plants
from benchmarks.control.loaded_plants import EIGHT_KEYS, LAP, UNICYCLE_KEYS, figure_eight
from stmpc_ros import Summary, simulate

LAPS, TOLERANCE, SETTING_OFF = 3, 0.05, 3.0
COMMON = {"run.time_limit": LAPS * LAP, "trigger.compute_budget": 60, "ocp.compile": False}
GAINS = [{"simulator.input_gain": list(each)} for each in product((0.95, 1.05), repeat=2)]
PERIODS = 30 / 1.1 ** np.arange(30)


def _error(run: Summary, reference: Any, since: float = 0.0) -> float:
    wanted = np.array([reference(time) for time in run.times])
    return float(np.hypot(*(run.states[:, :2] - wanted).T)[run.times >= since].max())


def _eight(model: str, keys: dict[str, object], since: float = 0.0) -> tuple[float, float]:
    run = simulate(model, COMMON | keys, reference=figure_eight)
    return run.transmissions / LAPS, _error(run, figure_eight, since)


def _best_periodic(keys: dict[str, object]) -> list[tuple[float, float]]:
    """The longest period that keeps the tolerance with all four pairs of gains."""
    for period in PERIODS.tolist():
        runs, rule = [], {"trigger.rule": "periodic_optimal", "trigger.period": period}
        for gains in GAINS:
            runs.append(_eight("vehicle", UNICYCLE_KEYS | keys | gains | rule))
            if runs[-1][1] > TOLERANCE:
                break
        else:
            break
    return runs


def _row(name: str) -> list[str]:
    keys: dict[str, object] = {"estimator.load": "learned" in name}
    if "Burger" in name:
        link = {"link.delay": 0.1, "link.loss": 0.2 * ("loss" in name)}
        cases = (EIGHT_KEYS | link | {"seed": seed} for seed in range(4))
        runs = [_eight("turtlebot3_burger", each, SETTING_OFF) for each in cases]
    elif "periodic" in name:
        runs = _best_periodic(keys)
    else:
        runs = [_eight("vehicle", UNICYCLE_KEYS | keys | gains) for gains in GAINS]
    packets, errors = zip(*runs, strict=True)
    return [name, f"{np.mean(packets):.1f} ({max(packets):.1f})", f"{max(errors):.3f}"]


def section() -> str:
    names = [
        "Unicycle, the best `periodic_optimal`",
        "Unicycle, `predictive`",
        "Unicycle, the best `periodic_optimal`, with learned gains",
        "Unicycle, `predictive`, with learned gains",
        "Emulated Burger",
        "Emulated Burger, with 20% loss each way",
    ]
    with Pool() as pool:
        rows = pool.map(_row, names, chunksize=1)
    case = loaded_plants.lane_change()
    lane = simulate(case.plant, case.keys, reference=loaded_plants.lane)
    return f"""\
## Following a reference

A figure eight of 2 by 1 m takes {LAP:g} s a lap, and is followed for {LAPS} laps with a tolerance
of {TOLERANCE} m. The unicycle has five samples a packet and an ideal link. Its two gains are each
5% high or low, in all four pairs. The period is the longest that keeps the tolerance, in steps of
10%. The Burger has its default faults, a delay of 0.1 s each way, and four seeds. It starts at
rest while the reference moves, so its first {SETTING_OFF:g} s do not count for the error. Errors
are those of the true position. Command: `python -m benchmarks tracking`.

{table(["Plant and rule", "Packets a lap, mean (most)", "Worst error (m)"], rows)}

A car at 10 m/s that starts 4 m beside its line joins it after {lane.reference_joined:.1f} s. It
then keeps within {lane.tracking_error:.3f} m, on {lane.transmissions} packets in
{lane.duration:.0f} s.
"""
