"""Packets and bytes of the predictive rule against the best periodic MPC."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import table
from benchmarks.starts import runs_from, seeded_starts
from stmpc_ros.analysis.summary import Summary, summarize
from stmpc_ros.config.settings import load_settings
from stmpc_ros.simulation.loop import build_loop
from stmpc_ros.triggers.baselines import PeriodicRule

STARTS = 50
SAMPLES = (1, 2, 5)
DISTURBANCES = {"vehicle": 0.05, "pendulum": 0.001}
COST_LIMIT = 1.053
PERIOD_STEP = 1.04
FURTHER_PERIODS = 3  # a shorter period can need fewer packets, so the search does not stop at once


@dataclass(frozen=True)
class Result:
    summaries: list[Summary]
    period: float | None = None

    def mean(self, field: str) -> float:
        return float(np.mean([getattr(summary, field) for summary in self.summaries]))

    @property
    def worst_cost(self) -> float:
        return max(summary.cost_ratio or np.inf for summary in self.summaries)


def _overrides(rule: str, samples: int, bound: float) -> dict[str, object]:
    trigger = {"rule": rule, "samples": samples}
    return {"trigger": trigger, "disturbance.bound": bound, "run.time_limit": 60}


def predictive(model: str, samples: int, bound: float, sigma: float = 0.05) -> Result:
    overrides = _overrides("predictive", samples, bound) | {"trigger.sigma": sigma}
    settings = load_settings(model, overrides)
    runs = runs_from(seeded_starts(model, STARTS), settings, build_loop(settings)[1])
    return Result([summarize(run) for run in runs])


def best_periodic(model: str, samples: int, bound: float, cost_limit: float) -> Result | None:
    """Of the periods that bring every start home within the limit, the one with fewest packets."""
    settings = load_settings(model, _overrides("periodic", samples, bound))
    controller, starts = build_loop(settings)[1], seeded_starts(model, STARTS)
    order: list[Mapping[str, object]] = list(starts)
    passing: list[Result] = []
    period = settings.ocp.horizon
    while period > 0.02 and len(passing) <= FURTHER_PERIODS:
        controller.rule, summaries = PeriodicRule(samples, period), []
        for index, run in enumerate(runs_from(order, settings, controller)):
            summary = summarize(run)
            if not summary.reached or (summary.cost_ratio or np.inf) > cost_limit:
                order.insert(0, order.pop(index))  # it will likely fail the next period too
                break
            summaries.append(summary)
        else:
            by_start = [summaries[order.index(start)] for start in starts]
            passing.append(Result(by_start, period))
        period /= PERIOD_STEP
    return min(passing, key=lambda result: result.mean("packets"), default=None)


def _comparison(model: str, samples: int, bound: float) -> list[str]:
    ours = predictive(model, samples, bound)
    limit = max(COST_LIMIT, ours.worst_cost)
    arrived = sum(bool(summary.reached) for summary in ours.summaries)
    row = [model, f"{bound:g}", str(samples), f"{arrived}/{STARTS}", f"{limit:.3f}"]
    peer = best_periodic(model, samples, bound, limit)
    if peer is None:
        return [*row, "none", f"{ours.mean('packets'):.1f}", *["-"] * 4]
    pairs = list(zip(ours.summaries, peer.summaries, strict=True))
    tied = sum(a.packets == b.packets for a, b in pairs)
    lost = sum(a.packets > b.packets for a, b in pairs)
    return [
        *row,
        f"{peer.period:.2f}",
        f"{ours.mean('packets'):.1f} / {peer.mean('packets'):.1f}",
        f"{ours.mean('packets') / peer.mean('packets'):.2f}",
        f"{tied} / {lost}",
        *(f"{ours.mean(way):.0f} / {peer.mean(way):.0f}" for way in ("bytes_down", "bytes_up")),
    ]


def section() -> str:
    header = ["Plant", "w_max", "N", "Arrived", "Cost limit", "Best period (s)", "Packets"]
    header += ["Ratio", "Starts tied / lost", "Bytes down", "Bytes up"]
    rows = [
        _comparison(model, samples, bound)
        for model, disturbance in DISTURBANCES.items()
        for bound, samples in product((0.0, disturbance), SAMPLES)
    ]
    _plot(Path(__file__).parents[1] / "docs" / "img" / "packets-against-cost.png")
    return f"""## Packets against the best periodic MPC

Each row is {STARTS} seeded starts on an ideal link, in virtual time. The vehicle starts 2 to 6 m \
from its goal, with any heading. The pendulum's cart starts 0.5 to 1.5 m out, with the rod within \
0.01 rad. Pairs are means per run, `predictive` / `periodic`.

The cost limit bounds every run's cost ratio. It is {COST_LIMIT}, or the predictive rule's own \
worst ratio where a disturbance takes that higher. The baseline has the same N. Its period is the \
one with the fewest packets among those that bring all starts home within the limit, searched in \
steps of {PERIOD_STEP - 1:.0%} from the horizon down.

{table(header, rows)}

![Packets against cost](img/packets-against-cost.png)

The plot sweeps sigma and the period over the same starts, for N = 2 and no disturbance. Periods \
that lose a start are left out."""


def _plot(path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, model in zip(figure.subplots(1, 2), DISTURBANCES, strict=True):
        ours = [predictive(model, 2, 0.0, sigma) for sigma in (0.01, 0.02, 0.05, 0.1, 0.2)]
        settings = load_settings(model, _overrides("periodic", 2, 0.0))
        controller, peers = build_loop(settings)[1], []
        for period in np.geomspace(0.2, 3, 12):
            controller.rule = PeriodicRule(2, period)
            runs = runs_from(seeded_starts(model, STARTS), settings, controller)
            result = Result([summarize(run) for run in runs])
            if result.worst_cost > 1.4:
                break
            peers.append(result)
        for label, results, marker in (("predictive", ours, "o"), ("periodic", peers, "s")):
            costs = [result.worst_cost for result in results]
            packets = [result.mean("packets") for result in results]
            axes.plot(costs, packets, marker=marker, label=label)
        axes.axvline(COST_LIMIT, color="grey", linestyle=":", label="cost limit")
        axes.set(title=model, xlabel="worst cost ratio", ylabel="mean packets", ylim=(0, None))
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    print(section())
