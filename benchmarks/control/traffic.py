"""Packets of the predictive rule against the best periodic and event-triggered MPC."""

import math
from itertools import product
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import table
from benchmarks.control.comparison import COST_LIMIT, LENGTH_STEP, STARTS, Comparison, Result

SAMPLES = (1, 2, 5)
DISTURBANCES = {"vehicle": 0.05, "pendulum": 0.001}


def _conditions(model: str) -> dict[str, dict[str, object]]:
    bound = DISTURBANCES[model]
    return {
        "none": {},
        f"w_max {bound:g}": {"disturbance.bound": bound},
        "10% model error": {"simulator.input_gain": 1.1},
    }


def _against(ours: Result, peer: Result | None) -> list[str]:
    if peer is None:
        return ["none passes", "-"]
    setting = f"{peer.length:.2f} s"
    setting += f", {peer.stray_limit:.2f}" if math.isfinite(peer.stray_limit) else ""
    ratio = ours.mean("packets") / peer.mean("packets")
    return [
        f"{peer.mean('packets'):.2f} ({setting})",
        f"{ratio:.2f}" if ratio < 1 else f"**{ratio:.2f}**",
    ]


def _row(model: str, condition: str, samples: int) -> list[str]:
    conditions = _conditions(model)[condition]
    comparison = Comparison(model, samples, conditions)
    ours = comparison.predictive()
    limit = max(COST_LIMIT, ours.worst_cost)
    periodic = comparison.best_periodic(limit)
    event = comparison.best_event(limit, periodic) if conditions else periodic  # nothing strays
    arrived = sum(summary.cost_ratio is not None for summary in ours.summaries)
    return [
        *(model, condition, str(samples), f"{arrived}/{STARTS}", f"{limit:.3f}"),
        f"{ours.mean('packets'):.2f}",
        *_against(ours, periodic),
        *_against(ours, event),
    ]


def section() -> str:
    header = ["Plant", "Fault", "N", "Handed over", "Cost limit", "`predictive`"]
    header += ["`periodic_optimal` (period)", "Ratio", "`event` (length, stray limit)", "Ratio"]
    cases = [(m, *case) for m in DISTURBANCES for case in product(_conditions(m), SAMPLES)]
    with Pool() as pool:
        rows = pool.starmap(_row, cases, chunksize=1)
    _plot(Path(__file__).parents[2] / "docs" / "img" / "packets-against-cost.png")
    return f"""## Packets against the best periodic and event-triggered MPC

Each row is the mean of {STARTS} seeded starts on an ideal link, in virtual time, until the \
hand-over. The vehicle starts 2 to 6 m from its goal, with any heading. The pendulum's cart starts \
0.5 to 1.5 m out, with the rod within 0.01 rad. The model error makes the input 10% stronger for \
half the starts and 10% weaker for the rest, and no rule is told of it.

The cost limit bounds every run's cost ratio. It is {COST_LIMIT}, or the predictive rule's own \
worst ratio where a fault takes that higher. That rule runs on its defaults, whose two constants \
for the early report were fitted on these starts. Both baselines have the same N, and optimise \
their samples and hold times with the same program. Each is tuned anew for each row, to the fewest \
packets that bring all starts home within the limit: the period in steps of \
{LENGTH_STEP - 1:.0%} from 7 s down, and for `event` every second one of those lengths with each \
stray limit in steps of 41%. Where no stray limit helps, `event` is `periodic_optimal`. \
A bold ratio is a row that we do not win.

{table(header, rows)}

![Packets against cost](../img/packets-against-cost.png)

The plot sweeps sigma and the period over the same starts, for N = 2 and no fault. Periods that \
lose a start, or cost over 1.3, are left out."""


def _plot(path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, model in zip(figure.subplots(1, 2), DISTURBANCES, strict=True):
        comparison = Comparison(model, 2, {})
        ours = [comparison.predictive(sigma) for sigma in (0.01, 0.02, 0.05, 0.1, 0.2)]
        tried = (comparison.baseline(period, math.inf, 1.3) for period in np.geomspace(1, 4.5, 9))
        peers = [result for result in tried if result]
        for label, results, marker in (("predictive", ours, "o"), ("periodic_optimal", peers, "s")):
            costs = [result.worst_cost for result in results]
            packets = [result.mean("packets") for result in results]
            axes.plot(costs, packets, marker=marker, label=label)
        axes.axvline(COST_LIMIT, color="grey", linestyle=":", label="cost limit")
        axes.set(title=model, xlabel="worst cost ratio", ylabel="mean packets", ylim=(0, None))
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(path, dpi=100)
