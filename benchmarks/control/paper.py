"""Regenerates the paper's tables and result figures: `python -m benchmarks.control.paper`."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import fmean

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks import table
from benchmarks.runs import simulate_run
from stmpc_ros.analysis.summary import Summary, summarize
from stmpc_ros.arrays import Array
from stmpc_ros.config.settings import load_settings

SAMPLES = (1, 2, 3, 4, 5)
RULES = {"adaptive": "Algorithm 1", "optimal": "`optimal`"}
# As printed, in seconds: Table I by sigma, and Tables II (a) and (b) by rule and N.
PENDULUM_INTERVALS = {0.6: 0.13, 0.99: 0.19}
VEHICLE_INTERVALS = {
    "adaptive": (0.17, 0.24, 0.41, 0.58, 0.68),
    "optimal": (0.17, 0.30, 0.58, 0.74, 0.83),
}
VEHICLE_STEP_TIMES = {
    "adaptive": (0.31, 0.35, 0.41, 0.47, 0.52),
    "optimal": (0.31, 7.78, 11.9, 16.3, 35.8),
}
_COLOURS = ("#0072b2", "#d55e00")


@dataclass(frozen=True)
class Result:
    summary: Summary
    times: Array
    states: Array
    inputs: Array


Pendulums = dict[float, Result]
Vehicles = dict[tuple[str, int], Result]


def run(scenario: str, parameters: dict[str, object]) -> Result:
    recorded = simulate_run(load_settings(scenario, parameters))
    summary = summarize(recorded)
    if not summary.reached:
        raise SystemExit(f"{scenario} with {parameters}: {summary.outcome()}")
    rows = [(row.stamp, row.state, row.input) for row in recorded.trace]
    return Result(summary, *map(np.array, zip(*rows, strict=True)))


def tables(pendulums: Pendulums, vehicles: Vehicles) -> str:
    """Markdown. Each cell has our figure, and the printed one in brackets."""
    header = ["N", *map(str, SAMPLES)]
    first = [
        f"{pendulums[sigma].summary.mean_interval:.3f} ({printed})"
        for sigma, printed in PENDULUM_INTERVALS.items()
    ]
    intervals, times = [], []
    for rule, name in RULES.items():
        intervals.append([name])
        times.append([name])
        for index, samples in enumerate(SAMPLES):
            summary = vehicles[rule, samples].summary
            step = fmean(each.compute_time or 0.0 for each in summary.steps)
            printed = VEHICLE_INTERVALS[rule][index]
            intervals[-1].append(f"{summary.mean_interval:.3f} ({printed:.2f})")
            times[-1].append(f"{step:.4f} ({VEHICLE_STEP_TIMES[rule][index]})")
    parts = [
        "Table I. The pendulum's mean transmission interval in s: ours (printed).",
        table(["sigma", *map(str, PENDULUM_INTERVALS)], [["Algorithm 1", *first]]),
        "Table II (a). The vehicle's mean transmission interval in s: ours (printed).",
        table(header, intervals),
        "Table II (b). Mean calculation time of a step in s: here (printed, on another machine).",
        table(header, times),
    ]
    return "\n\n".join(parts) + "\n"


def pendulum_figures(pendulums: Pendulums, periodic: Pendulums) -> dict[str, Figure]:
    figures = {}
    names = ("$x_1$ (m)", "$x_2$ (m/s)", "$x_3$ (rad)", "$x_4$ (rad/s)")
    for sigma, period in PENDULUM_INTERVALS.items():
        figure, panels = _figure(f"Pendulum, sigma = {sigma}: states", 2, 2)
        for index, (axes, name) in enumerate(zip(panels, names, strict=True)):
            compared = {
                "self-triggered": pendulums[sigma],
                f"periodic, {period} s": periodic[sigma],
            }
            for (label, result), style in zip(compared.items(), _styles(), strict=True):
                axes.plot(result.times, result.states[:, index], label=label, **style)
            axes.set(xlabel="time (s)", ylabel=name)
        panels[0].legend()
        figures[f"pendulum-states-{sigma}"] = figure
    compared = {f"sigma = {sigma}": result for sigma, result in pendulums.items()}
    figures["pendulum-input"] = _inputs("Pendulum: input", compared, ["$u$ (N)"])
    figures["pendulum-intervals"] = _intervals("Pendulum: transmission intervals", compared)
    figures["pendulum-cost"], (axes,) = _figure("Pendulum: optimal cost")
    for (label, result), style in zip(compared.items(), _styles(), strict=True):
        times, costs = np.array([(s.time, s.optimal_cost) for s in result.summary.steps]).T
        axes.plot(times, costs, marker=".", label=label, **style)
    axes.set(xlabel="time (s)", ylabel="$J^*$", ylim=(0, None))
    axes.legend()
    return figures


def vehicle_figures(vehicles: Vehicles) -> dict[str, Figure]:
    compared = {name.strip("`"): vehicles[rule, 2] for rule, name in RULES.items()}
    path, (axes,) = _figure("Vehicle, N = 2: path")
    for (label, result), style in zip(compared.items(), _styles(), strict=True):
        axes.plot(*result.states[:, :2].T, label=label, **style)
    x, y, heading = np.array([step.state for step in vehicles["adaptive", 2].summary.steps]).T
    for at_x, at_y, angle in zip(x, y, heading, strict=True):
        corners = angle + np.array([0, 2.6, -2.6])
        axes.fill(at_x + 0.13 * np.cos(corners), at_y + 0.13 * np.sin(corners), _COLOURS[0])
    axes.plot([], [], ">", color=_COLOURS[0], label="transmission and heading")
    axes.plot(0, 0, "k*", label="goal")
    axes.set(xlabel="$x$ (m)", ylabel="$y$ (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend()
    inputs = ["$v$ (m/s)", r"$\omega$ (rad/s)"]
    return {
        "vehicle-path": path,
        "vehicle-input": _inputs("Vehicle, N = 2: input", compared, inputs),
        "vehicle-intervals": _intervals("Vehicle, N = 2: transmission intervals", compared),
    }


def _figure(title: str, rows: int = 1, columns: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(3 + 2.5 * columns, 2 + 1.6 * rows), layout="constrained")
    figure.suptitle(title)
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.grid(color="#e6e6e6")
        axes.set_axisbelow(True)
    return figure, panels


def _styles() -> list[dict[str, str]]:
    return [{"color": c, "linestyle": s} for c, s in zip(_COLOURS, ("-", "--"), strict=True)]


def _inputs(title: str, compared: dict[str, Result], names: list[str]) -> Figure:
    figure, panels = _figure(title, len(names))
    for index, (axes, name) in enumerate(zip(panels, names, strict=True)):
        for (label, result), style in zip(compared.items(), _styles(), strict=True):
            axes.step(result.times, result.inputs[:, index], where="post", label=label, **style)
        first = next(iter(compared.values()))
        axes.axvline(first.summary.handover_time, color="grey", linewidth=0.8, label="hand-over")
        axes.set(xlabel="time (s)", ylabel=name)
    panels[0].legend()
    return figure


def _intervals(title: str, compared: dict[str, Result]) -> Figure:
    figure, (axes,) = _figure(title)
    for (label, result), colour, marker in zip(compared.items(), _COLOURS, "ox", strict=True):
        times, lengths = np.array([(s.time, sum(s.intervals)) for s in result.summary.steps]).T
        axes.plot(times, lengths, marker, color=colour, markersize=4, label=label)
    axes.set(xlabel="time (s)", ylabel="interval (s)", ylim=(0, None))
    axes.legend()
    return figure


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("runs/paper"), metavar="DIR")
    output = parser.parse_args(argv).output
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot create {output}: {error.strerror}")
    pendulums = {sigma: run("pendulum", {"trigger.sigma": sigma}) for sigma in PENDULUM_INTERVALS}
    periodic = {
        sigma: run("pendulum", {"trigger.rule": "periodic", "trigger.period": period})
        for sigma, period in PENDULUM_INTERVALS.items()
    }
    vehicles = {
        (rule, samples): run("vehicle", {"trigger.rule": rule, "trigger.samples": samples})
        for samples, rule in product(SAMPLES, RULES)
    }
    text = tables(pendulums, vehicles)
    (output / "tables.md").write_text(text)
    figures = pendulum_figures(pendulums, periodic) | vehicle_figures(vehicles)
    for name, figure in figures.items():
        figure.savefig(output / f"{name}.png", dpi=100)
    print(f"{text}\nWrote tables.md and {len(figures)} figures to {output}")


if __name__ == "__main__":
    main()
