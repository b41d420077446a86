"""Plants that differ from their model, with and without learning what differs."""

import math
from itertools import product
from multiprocessing import Pool

import numpy as np

from benchmarks import table
from benchmarks.control import loaded_plants
from benchmarks.control.comparison import COST_LIMIT, Comparison, Result
from stmpc_ros import simulate

CASES = ("cruise", "tclab", "noisy_tclab", "maglev", "arm")
STARTS, SAMPLES = 20, (1, 2, 5)
ERROR = {"simulator.input_gain": 1.1}
LEARNING = {"vehicle": {"estimator.parameters": [0, 1]}, "pendulum": {"estimator.parameters": [0]}}


def _loaded_row(name: str) -> list[str]:
    case, cells = getattr(loaded_plants, name)(), []
    for load in (False, True):
        keys = {"estimator.load": load, "run.stop_at_goal": False, "trigger.compute_budget": 60}
        run = simulate(case.plant, case.keys | keys, true_plant=case.truth)
        since = 0.75 * run.duration
        offsets = np.abs(run.states[run.times > since] - case.keys["goal"])
        times = [step.time for step in run.steps] + run.goals[0].handover_times
        late = sum(time > since for time in times)
        worst = offsets[:, case.keys["controlled_states"]].max()
        cells += [f"{run.transmissions} ({late})", f"{worst:.2g}"]
    return [f"`{name}`", f"{run.duration:.0f}", *cells]


def _packets(result: Result | None) -> float:
    return result.mean("packets") if result else math.inf


def _comparison_row(model: str, samples: int) -> list[str]:
    both = [Comparison(model, samples, ERROR | keys, STARTS) for keys in ({}, LEARNING[model])]
    ours = [comparison.predictive() for comparison in both]
    limit, peers = max(COST_LIMIT, *(result.worst_cost for result in ours)), []
    for comparison in both:
        periodic = comparison.best_periodic(limit)
        peers.append([_packets(periodic), _packets(comparison.best_event(limit, periodic))])
    columns = [_packets(ours[0]), *peers[0], _packets(ours[1]), *peers[1]]
    ratios = [columns[3] / min(each) for each in peers]
    return [model, str(samples), f"{limit:.3f}", *(f"{value:.2f}" for value in columns + ratios)]


def section() -> str:
    with Pool() as pool:
        cases = list(product(reversed(LEARNING), SAMPLES))  # the longest first
        compared = pool.starmap_async(_comparison_row, cases, chunksize=1)
        loaded = pool.map(_loaded_row, CASES, chunksize=1)
        rows = compared.get()
    header = ["Plant", "Run (s)", "No load estimate: packets (last quarter)", "Offset"]
    header += ["With it: packets (last quarter)", "Offset"]
    rules = "`predictive`", "`periodic_optimal`", "`event`"
    names = ["Plant", "N", "Cost limit", *rules, *(f"{rule}, learning" for rule in rules)]
    names += ["Ratio to the best without learning", "Ratio to the best with it"]
    return f"""\
## Plants that differ from their model

The plants of `benchmarks/control/loaded_plants.py` each carry a load that their model lacks. Only
`controlled_states` is set, and for `noisy_tclab` the noise of its two sensors. The offset is the
largest error of a controlled state in the last quarter of the run, in that state's unit.
Command: `python -m benchmarks model_error`.

{table(header, loaded)}

The next table repeats the rows of 10% model error from
[the comparison above](#packets-against-the-best-periodic-and-event-triggered-mpc), on its first \
{STARTS} starts. With learning, the plant estimates the gain of each input, under every rule alike.
The cost limit is the worst ratio of `predictive`, with or without learning, and each baseline is
tuned to it anew. The ratios are those of `predictive` with learning to the better baseline.

{table(names, rows)}
"""
