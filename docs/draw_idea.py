"""Draws the guide's picture of reports and packets in time, from a simulated run."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.runs import simulate_run
from stmpc_ros.analysis.plots.style import BLUE, GREEN, GREY, INK, ORANGE
from stmpc_ros.config.settings import load_settings
from stmpc_ros.protocol.messages import Kind

DELAY = 0.15
KEYS = {"trigger.rule": "predictive", "trigger.max_interval": 2.0, "trigger.samples": 3}


def main() -> None:
    run = simulate_run(load_settings("vehicle", KEYS | {"link.delay": DELAY}))
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    link, held = figure.subplots(2, sharex=True, height_ratios=[1, 1.25])
    link.hlines([0, 1], 0, run.trace[-1].stamp, color=GREY, linewidth=1)
    for report, packet in zip(run.reports, run.packets, strict=True):
        sent, is_last = report.stamp, packet.kind == Kind.HAND_OVER
        for start, level, color in (
            (sent, 0, BLUE),
            (sent + DELAY, 1, GREEN if is_last else ORANGE),
        ):
            arrow = {"arrowstyle": "-|>", "color": color, "lw": 1.6, "shrinkA": 0, "shrinkB": 0}
            link.annotate("", (start + DELAY, 1 - level), (start, level), arrowprops=arrow)
        link.text(sent + 0.02, 0.25, "report", color=BLUE, ha="right")
        name = "hand-over" if is_last else "packet"
        link.text(sent + 2 * DELAY, 0.75, name, color=GREEN if is_last else ORANGE)
        span = packet.start_time, packet.start_time + sum(packet.durations)
        if is_last:
            span = span[0], run.trace[-1].stamp
        held.axvspan(span[0], span[1] - 0.03, color=GREEN if is_last else ORANGE, alpha=0.13, lw=0)
        label = "local law, with no link" if is_last else f"{len(packet.durations)} samples"
        switches = packet.start_time + np.cumsum(packet.durations) - packet.durations
        held.plot(switches, packet.samples[::2], "o", color=INK, markersize=4, zorder=3)
        held.text(np.mean(span), 1.72, label, ha="center", color=INK)
    first = run.reports[1]
    lead = {"arrowstyle": "|-|,widthA=0.25,widthB=0.25", "color": INK, "shrinkA": 0, "shrinkB": 0}
    link.annotate("", (first.start_time, -0.17), (first.stamp, -0.17), arrowprops=lead)
    link.text(first.start_time + 0.08, -0.17, "lead time", va="center", color=INK)
    link.set(ylim=(-0.35, 1.1), yticks=[0, 1], yticklabels=["plant", "controller"])
    times, speeds = zip(*((row.stamp, row.input[0]) for row in run.trace), strict=True)
    held.step(times, speeds, where="post", color=INK, linewidth=1.5)
    held.set(xlabel="time (s)", ylabel="commanded speed (m/s)", xlim=(-0.6, times[-1]))
    held.set_ylim(top=1.95)
    link.spines[:].set_visible(False)
    link.tick_params(length=0)
    held.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(__file__).parent / "img" / "idea.png", dpi=110)


if __name__ == "__main__":
    main()
