"""One figure of a run: where the plant went, its inputs, the packets' lengths and the cost."""

import math
import tempfile
from collections.abc import Sequence
from io import BytesIO
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stmpc_ros.arrays import Array
from stmpc_ros.errors import InputError
from stmpc_ros.protocol.messages import Decrease, Kind
from stmpc_ros.recording.run import Run
from stmpc_ros.recording.timeline import Exchange, Timeline
from stmpc_ros.recording.values import count, finite, finite_list, held_samples

_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_DPI = 120
# Okabe and Ito's colours, which colour-blind readers can tell apart.
_BLUE, _ORANGE, _GREEN, _RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
_SERIES = (_BLUE, _ORANGE, _GREEN, "#cc79a7", "#56b4e9", _RED)
_INK, _GREY = "#222222", "#8a8a8a"
_MOST_SERIES = 30
_VEHICLE_INPUTS = ("speed (m/s)", "turn rate (rad/s)")


def check_plot_path(path: str | Path) -> None:
    """Raises InputError unless a plot can be saved there. It leaves nothing behind."""
    path = Path(path)
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"the plot {path} must end in one of {', '.join(_SUFFIXES)}")
    try:
        if path.exists():
            path.open("ab").close()
        else:
            tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise _cannot_write(path, error) from error


def plot_run(run: Run, path: str | Path) -> None:
    check_plot_path(path)
    try:
        draw_run(run).savefig(path, dpi=_DPI)
    except OSError as error:
        raise _cannot_write(path, error) from error


def png_of_run(run: Run) -> bytes:
    image = BytesIO()
    draw_run(run).savefig(image, format="png", dpi=_DPI)
    return image.getvalue()


def draw_run(run: Run) -> Figure:
    timeline = Timeline(run)
    model = str(run.parameters.get("plant.model", ""))
    is_vehicle = model == "vehicle" or model.startswith("turtlebot")
    figure = Figure(figsize=(12, 6.4), layout="constrained")
    panels = figure.subplot_mosaic([["state", "input"], ["state", "length"], ["state", "cost"]])
    rows = timeline.trace or timeline.reports
    states = _table([(row.stamp - timeline.origin, row.state) for row in rows])
    timed = [panels["input"], panels["length"], panels["cost"]]
    if is_vehicle and states.shape[1] >= 4:
        _draw_path(panels["state"], timeline, states)
    else:
        _draw_states(panels["state"], timeline, states)
        timed.append(panels["state"])
    _draw_inputs(panels["input"], timeline, _VEHICLE_INPUTS if is_vehicle else ())
    _draw_lengths(panels["length"], timeline)
    _draw_cost(panels["cost"], timeline)
    for axes in panels.values():
        _finish(axes)
    _share_time(timed, timeline)
    for name in ("input", "length"):
        panels[name].tick_params(labelbottom=False)
    figure.suptitle(_title(run, timeline), fontweight="bold", parse_math=False)
    return figure


def _cannot_write(path: str | Path, error: OSError) -> InputError:
    return InputError(f"cannot write the plot {path}: {error.strerror}")


def _title(run: Run, timeline: Timeline) -> str:
    parts = [str(run.parameters[k]) for k in ("plant.model", "trigger.rule") if k in run.parameters]
    parts.append(count(len(timeline.of_kind(Kind.PLANNED)), "planned packet"))
    if refused := timeline.of_kind(Kind.REFUSED):
        parts.append(f"{len(refused)} refused")
    # The font has no glyph for much of what a bag may hold.
    return "  ·  ".join(part.encode("unicode_escape").decode()[:40] for part in parts)


def _table(rows: Sequence[tuple[float, Sequence[float]]]) -> Array:
    """Rows of a time and values, without those that are not finite or of an unusual size."""
    usable = [row for time, values in rows if len(row := finite_list([time, *values])) > 1]
    if not usable:
        return np.empty((0, 2))
    size = np.bincount([len(row) for row in usable]).argmax()
    return np.array([row for row in usable if len(row) == size])[:, : 1 + _MOST_SERIES]


def _transmissions(timeline: Timeline, width: int) -> Array:
    """The time and state at which each packet with samples starts."""
    packets = [exchange.packet for exchange in timeline.of_kind(Kind.PLANNED, Kind.LOCAL)]
    table = _table([(p.start_time - timeline.origin, p.start_state) for p in packets])
    return table if table.shape[1] == width else np.empty((0, width))


def _mark(axes: Axes, x: Any, y: Any, label: str, **style: Any) -> None:
    if len(x):
        size = 5.5 if len(x) <= 40 else 3.0
        axes.plot(x, y, **{"marker": "o", "ms": size, **style}, linestyle="none", label=label)


def _draw_path(axes: Axes, timeline: Timeline, states: Array) -> None:
    x, y, heading = states[:, 1:4].T
    axes.plot(x, y, "-" if timeline.trace else ":", color=_BLUE, linewidth=1.4)
    travelled = np.cumsum(np.hypot(np.diff(x, prepend=x[0]), np.diff(y, prepend=y[0])))
    spaced = np.unique(np.searchsorted(travelled, np.linspace(0, travelled[-1], 12)))
    _draw_headings(axes, x[spaced], y[spaced], heading[spaced])
    sent = _transmissions(timeline, states.shape[1])
    _mark(axes, sent[:, 1], sent[:, 2], "transmission", color=_ORANGE, mec=_INK, mew=0.6, zorder=4)
    switches = _table([(0.0, each.packet.start_state) for each in timeline.hand_overs()[:1]])
    if switches.shape[1] >= 3:
        style: dict[str, Any] = {"marker": "D", "color": _INK, "mfc": "white", "zorder": 4}
        _mark(axes, switches[:, 1], switches[:, 2], "hand-over", **style)
    _mark(axes, x[:1], y[:1], "start", marker="s", ms=10, color=_INK, mfc="none")
    goals = _table([(0.0, goal) for goal in dict.fromkeys(r.goal for r in timeline.reports)])
    if goals.shape[1] >= 4:
        _mark(axes, goals[:, 1], goals[:, 2], "goal", marker="*", ms=14, color=_GREEN, zorder=3)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.1)
    _name(axes, "Path and heading")


def _draw_headings(axes: Axes, x: Array, y: Array, heading: Array) -> None:
    """Arrowheads without a shaft, which would vanish in the path."""
    size: dict[str, Any] = {"units": "inches", "scale_units": "inches", "scale": 6, "width": 0.02}
    head: dict[str, Any] = {"headwidth": 5.5, "headlength": 8.3, "headaxislength": 6.3}
    axes.quiver(x, y, np.cos(heading), np.sin(heading), color=_BLUE, pivot="mid", **size, **head)


def _draw_states(axes: Axes, timeline: Timeline, states: Array) -> None:
    _draw_series(axes, states, "x", (), linestyle="-" if timeline.trace else ":")
    sent = _transmissions(timeline, states.shape[1])
    for index, values in enumerate(sent[:, 1:].T):
        color = _SERIES[index % len(_SERIES)]
        _mark(axes, sent[:, 0], values, "", color=color, mec=_INK, mew=0.5)
    if len(sent):
        axes.plot([], [], "o", ms=5, color="white", mec=_INK, label="transmission")
    _name(axes, "States")


def _draw_series(axes: Axes, table: Array, symbol: str, names: Sequence[str], **style: Any) -> None:
    columns = list(table[:, 1:].T) if len(table) else []
    if len(table) == 1:
        style["marker"] = "s"  # one point draws no line
    if len(names) != len(columns):
        names = [f"${symbol}_{{{index + 1}}}$" for index in range(len(columns))]
    for index, (name, values) in enumerate(zip(names, columns, strict=True)):
        label = name if len(names) <= len(_SERIES) else ""
        axes.plot(table[:, 0], values, color=_SERIES[index % len(_SERIES)], label=label, **style)


def _draw_inputs(axes: Axes, timeline: Timeline, names: Sequence[str]) -> None:
    if timeline.trace:
        table = _table([(row.stamp - timeline.origin, row.input) for row in timeline.trace])
    else:
        table = _inputs_from_packets(timeline)
    _draw_series(axes, table, "u", names, drawstyle="steps-post")
    _name(axes, "Held inputs")


def _inputs_from_packets(timeline: Timeline) -> Array:
    """What the plant held, with NaN where no sample was valid."""
    applied = [exchange.packet for exchange in timeline.exchanges if exchange.applied]
    rows: list[list[float]] = []
    for index, packet in enumerate(applied):
        durations, samples = held_samples(packet)
        if not samples or (rows and len(rows[0]) != 1 + len(samples[0])):
            continue
        cut = applied[index + 1].start_time if index + 1 < len(applied) else math.inf
        *starts, end = accumulate(durations, initial=packet.start_time)
        held = [[t, *sample] for t, sample in zip(starts, samples, strict=True) if t <= cut]
        end = min(end, cut)
        rows += [*held, [end, *held[-1][1:]]]
        if end < cut - 1e-6:
            rows.append([end] + [math.nan] * len(samples[0]))
    table = np.array(rows) if rows else np.empty((0, 2))
    table[:, 0] -= timeline.origin
    return table[:, : 1 + _MOST_SERIES]


def _draw_lengths(axes: Axes, timeline: Timeline) -> None:
    planned = timeline.of_kind(Kind.PLANNED)
    applied = [exchange for exchange in planned if exchange.applied]
    groups: list[tuple[str, str, str, list[Exchange]]] = [
        ("certified", _BLUE, "o", [each for each in applied if each.packet.certified]),
        ("uncertified", _RED, "^", [each for each in applied if not each.packet.certified]),
        ("not accepted", _GREY, "x", [each for each in planned if not each.applied]),
    ]
    for label, color, marker, exchanges in groups:
        lengths = [(each.packet.start_time, held_samples(each.packet)[0]) for each in exchanges]
        table = _table([(t - timeline.origin, [sum(held)]) for t, held in lengths if held])
        if len(table):
            axes.vlines(table[:, 0], 0, table[:, 1], color=color, linewidth=0.9, alpha=0.5)
            _mark(axes, table[:, 0], table[:, 1], label, color=color, marker=marker)
    axes.margins(y=0.15)
    axes.set_ylim(bottom=0)
    _name(axes, "Packet length (s)")


def _draw_cost(axes: Axes, timeline: Timeline) -> None:
    packets = [each.packet for each in timeline.exchanges if finite(each.packet.optimal_cost)]
    times = np.array([packet.start_time - timeline.origin for packet in packets])
    costs = np.array([packet.optimal_cost for packet in packets])
    violated = np.array([packet.decrease == Decrease.VIOLATED for packet in packets], dtype=bool)
    if packets:
        axes.plot(times, costs, color=_BLUE, linewidth=1)
        _mark(axes, times, costs, "", color=_BLUE)
        _mark(axes, times[violated], costs[violated], "decrease violated", color=_RED, marker="X")
    axes.margins(y=0.15)
    axes.set_ylim(bottom=costs.min(initial=0) - 0.06 * costs.max(initial=0))
    _name(axes, "Optimal cost J*")


def _name(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", fontsize=11)


def _finish(axes: Axes) -> None:
    axes.grid(color="#e6e6e6", linewidth=0.7)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    if not axes.lines:
        axes.text(0.5, 0.5, "none recorded", transform=axes.transAxes, ha="center", color=_GREY)
        axes.set_yticks([])
    if labels := axes.get_legend_handles_labels()[1]:
        # Beside the title, where it can hide no data.
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        spacing: dict[str, Any] = {"handlelength": 1.2, "handletextpad": 0.4, "columnspacing": 1.0}
        axes.legend(ncol=len(labels), fontsize=9, frameon=False, **place, **spacing)


def _share_time(panels: list[Axes], timeline: Timeline) -> None:
    """Gives the panels one time axis, shaded where the local law is in charge."""
    end = max((axes.dataLim.x1 for axes in panels if axes.lines), default=0.0)
    end = end if end > 0 else 1.0
    spans = _local_spans(timeline, end)
    for axes in panels:
        axes.set_xlim(-0.02 * end, 1.02 * end)
        for start, stop in spans:
            axes.axvspan(start, stop, color=_GREEN, alpha=0.08, linewidth=0)
    for axes in panels[2:]:
        axes.set_xlabel("time (s); shaded: the local law" if spans else "time (s)")


def _local_spans(timeline: Timeline, end: float) -> list[tuple[float, float]]:
    edges: list[float] = []
    for exchange in timeline.of_kind(Kind.PLANNED, Kind.LOCAL, Kind.HAND_OVER):
        is_local, was_local = exchange.packet.kind != Kind.PLANNED, len(edges) % 2 == 1
        if exchange.applied and is_local != was_local:
            edges.append(exchange.packet.start_time - timeline.origin)
    return list(zip(edges[::2], [*edges[1::2], end], strict=False))
