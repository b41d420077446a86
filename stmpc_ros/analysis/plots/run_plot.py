"""One figure of a run: where the plant went, its inputs, the packets' lengths and the cost."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from stmpc_ros.analysis.goals import Goal, GoalAttempt, Stop, attempts, goal_of
from stmpc_ros.analysis.plots.applied_inputs import AppliedInputs
from stmpc_ros.analysis.plots.path_plots import draw_fleet, draw_path, is_vehicle
from stmpc_ros.analysis.plots.style import (
    BELOW,
    BLUE,
    GREEN,
    GREY,
    INK,
    LEGEND,
    MOST_SERIES,
    RED,
    SERIES,
    as_table,
    drawable,
    finish,
    known_states,
    mark,
    transmissions,
)
from stmpc_ros.analysis.plots.traffic_plot import animate_traffic, draw_traffic
from stmpc_ros.analysis.route_packets import guided
from stmpc_ros.analysis.tracking import Followed, followed
from stmpc_ros.analysis.waits import shares_floor
from stmpc_ros.arrays import Array
from stmpc_ros.bags.run import Run
from stmpc_ros.bags.timeline import STAMP_RESOLUTION, Exchange, Timeline
from stmpc_ros.bags.values import count, finite, held_samples
from stmpc_ros.config.settings import UNNAMED_MODEL
from stmpc_ros.errors import InputError
from stmpc_ros.protocol.messages import Cause, ControlPacket, Decrease, Kind, Phase
from stmpc_ros.protocol.reasons import lacks_certificate

_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".gif")
_DPI = 120
_REFERENCE: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 1.0, "zorder": 3}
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


def plot_runs(runs: Mapping[str, Run], path: str | Path) -> None:
    """A fleet of vehicles on one map, or else the first plant's run. A GIF is an animation."""
    check_plot_path(path)
    try:
        if Path(path).suffix.lower() == ".gif":
            animate_traffic(
                {name: run for name, run in runs.items() if is_vehicle(run)}, Path(path)
            )
        else:
            (draw_all(runs) or draw_run(next(iter(runs.values())))).savefig(path, dpi=_DPI)
    except OSError as error:
        raise _cannot_write(path, error) from error


def draw_all(runs: Mapping[str, Run]) -> Figure | None:
    """The vehicles of a fleet. None for a single plant, or for plants that are no vehicles."""
    if len(runs) < 2:
        return None
    return draw_traffic(runs) if shares_floor(runs) else draw_fleet(runs)


def as_png(figure: Figure) -> bytes:
    image = BytesIO()
    figure.savefig(image, format="png", dpi=_DPI)
    return image.getvalue()


def draw_run(run: Run) -> Figure:
    timeline = Timeline(run)
    goal_attempts = attempts(timeline)
    goals = [goal_of(attempt, timeline) for attempt in goal_attempts]
    applied = AppliedInputs(timeline, goal_attempts)
    on_route = guided(run, timeline.exchanges, goal_attempts)
    figure = Figure(figsize=(12, 6.4), layout="constrained")
    halves = figure.add_gridspec(1, 2)
    left, right = (figure.add_subfigure(halves[index]) for index in range(2))
    panels = right.subplot_mosaic([["input"], ["length"], ["cost"]])
    timed, state_panel, states = list(panels.values()), left.subplots(), known_states(timeline)
    reference = followed(run, timeline)
    if is_vehicle(run) and states.shape[1] >= 4:
        if reference and len(reference.states) == 2:
            state_panel.plot(*reference.values.T, label="reference", **_REFERENCE)
        is_aimless = reference and len(goals) == 1
        draw_path(state_panel, run, timeline, states, goals, shows_goals=not is_aimless)
    else:
        for index, values in enumerate(reference.values.T if reference else ()):
            assert reference
            state_panel.plot(reference.times, values, label="reference" * (not index), **_REFERENCE)
        if not reference and len(states):
            _draw_goals(state_panel, goals, end=states[-1, 0])
        _draw_states(state_panel, timeline, states)
        timed.append(state_panel)
    _draw_inputs(panels["input"], timeline, applied, _VEHICLE_INPUTS if is_vehicle(run) else ())
    _draw_lengths(panels["length"], timeline)
    if reference:
        _draw_error(panels["cost"], reference, is_traced=bool(timeline.trace))
    else:
        _draw_cost(panels["cost"], timeline, goal_attempts, on_route)
    _share_time(timed, timeline, applied, goals)
    for name in ("input", "length"):
        panels[name].tick_params(labelbottom=False)
    figure.suptitle(
        _title(run, timeline, bool(on_route or reference)), fontweight="bold", parse_math=False
    )
    return figure


def _cannot_write(path: str | Path, error: OSError) -> InputError:
    return InputError(f"cannot write the plot {path}: {error.strerror}")


def _title(run: Run, timeline: Timeline, navigates: bool) -> str:
    keys = ["plant.model"] if navigates else ["plant.model", "trigger.rule"]
    parts = [Path(str(run.parameters[k])).name for k in keys if k in run.parameters]
    parts = [part for part in parts if part != UNNAMED_MODEL]
    parts.append(count(len(timeline.of_kind(Kind.PLANNED)), "planned packet"))
    if refused := timeline.of_kind(Kind.REFUSED):
        parts.append(f"{len(refused)} refused")
    return "  ·  ".join(map(drawable, parts))


def _draw_goals(axes: Axes, goals: list[Goal], end: float) -> None:
    """A dotted line for each state, for as long as each goal held."""
    ends = [*(goal.time for goal in goals[1:]), end]
    for number, (goal, until) in enumerate(zip(goals, ends, strict=False)):
        target = goal.target[: len(SERIES)]
        style: dict[str, Any] = {"colors": SERIES[: len(target)], "linestyles": ":", "gid": "goal"}
        if target:
            axes.hlines(target, goal.time, until, label="goal" * (not number), lw=1, **style)


def _draw_states(axes: Axes, timeline: Timeline, states: Array) -> None:
    style = {} if timeline.trace else {"linestyle": "none", "marker": "."}
    _draw_series(axes, states, "x", (), **style)
    sent = transmissions(timeline, states.shape[1])
    for index, values in enumerate(sent[:, 1:].T):
        color = SERIES[index % len(SERIES)]
        mark(axes, sent[:, 0], values, "", color=color, mec=INK, mew=0.5)
    if len(sent):
        axes.plot([], [], "o", ms=5, color="white", mec=INK, label="transmission")
    finish(axes, "States")


def _draw_series(axes: Axes, table: Array, symbol: str, names: Sequence[str], **style: Any) -> None:
    columns = list(table[:, 1:].T) if len(table) else []
    if len(table) == 1:
        style["marker"] = "s"  # one point draws no line
    if len(names) != len(columns):
        names = [f"${symbol}_{{{index + 1}}}$" for index in range(len(columns))]
    for index, (name, values) in enumerate(zip(names, columns, strict=True)):
        label = name if len(names) <= len(SERIES) else ""
        axes.plot(table[:, 0], values, color=SERIES[index % len(SERIES)], label=label, **style)


def _draw_inputs(
    axes: Axes, timeline: Timeline, applied: AppliedInputs, names: Sequence[str]
) -> None:
    if timeline.trace:
        table = as_table([(row.stamp - timeline.origin, row.input) for row in timeline.trace])
    else:
        table = _held_inputs(applied, timeline.origin)
    _draw_series(axes, table, "u", names, drawstyle="steps-post")
    finish(axes, "Held inputs" if timeline.trace else "Held inputs, where known")


def _held_inputs(applied: AppliedInputs, origin: float) -> Array:
    """What the plant held, with NaN where that is not known."""
    rows: list[list[float]] = []
    for start, end, sample in applied.samples():
        if rows and len(rows[0]) != 1 + len(sample):
            continue
        if rows and start - origin > rows[-1][0] + STAMP_RESOLUTION:
            rows.append([rows[-1][0]] + [math.nan] * len(sample))
        rows += [[start - origin, *sample], [end - origin, *sample]]
    return np.array(rows)[:, : 1 + MOST_SERIES] if rows else np.empty((0, 2))


def _draw_lengths(axes: Axes, timeline: Timeline) -> None:
    planned = timeline.of_kind(Kind.PLANNED)
    applied = [exchange for exchange in planned if exchange.applied]
    certifies = any(each.packet.certified or lacks_certificate(each.packet) for each in planned)
    groups: list[tuple[str, str, str, list[Exchange]]] = [
        ("certified", BLUE, "o", [each for each in applied if each.packet.certified]),
        ("uncertified", RED, "^", [e for e in applied if certifies and not e.packet.certified]),
        ("baseline", BLUE, "s", [] if certifies else applied),
        ("not accepted", GREY, "x", [each for each in planned if not each.applied]),
    ]
    for label, color, marker, exchanges in groups:
        lengths = [(each.packet.start_time, held_samples(each.packet)[0]) for each in exchanges]
        table = as_table([(t - timeline.origin, [sum(held)]) for t, held in lengths if held])
        if len(table):
            axes.vlines(table[:, 0], 0, table[:, 1], color=color, linewidth=0.9, alpha=0.5)
            mark(axes, table[:, 0], table[:, 1], label, color=color, marker=marker)
    axes.margins(y=0.15)
    axes.set_ylim(bottom=0)
    finish(axes, "Packet length (s)")


def _draw_cost(
    axes: Axes, timeline: Timeline, goal_attempts: list[GoalAttempt], on_route: set[ControlPacket]
) -> None:
    packets = [each.packet for each in timeline.exchanges if finite(each.packet.optimal_cost)]
    if on_route:  # metres and costs share no axis
        packets = [packet for packet in packets if packet in on_route]
    broken = "progress violated" if on_route else "decrease violated"
    times = np.array([packet.start_time - timeline.origin for packet in packets], dtype=float)
    costs = np.array([packet.optimal_cost for packet in packets], dtype=float)
    violated = np.array([packet.decrease == Decrease.VIOLATED for packet in packets], dtype=bool)
    if packets:
        # The J* of one goal says nothing about another.
        breaks = np.searchsorted(
            times, [each.start - timeline.origin for each in goal_attempts[1:]]
        )
        line = [np.insert(values, breaks, math.nan) for values in (times, costs)]
        axes.plot(*line, color=BLUE, linewidth=1)
        mark(axes, times, costs, "", color=BLUE)
        mark(axes, times[violated], costs[violated], broken, color=RED, marker="X")
    axes.margins(y=0.15)
    axes.set_ylim(bottom=costs.min(initial=0) - 0.06 * costs.max(initial=0))
    finish(axes, "Way left on the route (m)" if on_route else "Optimal cost J*")


def _draw_error(axes: Axes, reference: Followed, *, is_traced: bool) -> None:
    style = "-" if is_traced else "."
    axes.plot(reference.error_times, reference.errors, style, color=BLUE, linewidth=1.2)
    axes.axhline(reference.tolerance, label="tolerance", **_REFERENCE)
    axes.margins(y=0.15)
    axes.set_ylim(bottom=0)
    finish(axes, "Error from the reference")


def _stood_until(stop: Stop, timeline: Timeline, end: float) -> float:
    """If its end is not recorded, only as long as nothing shows that the robot may have gone on."""
    if stop.duration is not None:
        return stop.time + stop.duration
    signs = [report.stamp for report in timeline.reports if report.cause != Cause.RETRY]
    signs += [s.stamp for s in timeline.statuses if s.phase in (Phase.DRIVING, Phase.ARRIVED)]
    times = (stamp - timeline.origin for stamp in signs)
    return min((time for time in times if time > stop.time + STAMP_RESOLUTION), default=end)


def _share_time(
    panels: list[Axes], timeline: Timeline, applied: AppliedInputs, goals: list[Goal]
) -> None:
    """Gives the panels one time axis, with the goals, hand-overs, stops and the local law on it."""
    origin = timeline.origin
    stops = [stop for goal in goals for stop in goal.stops or []]
    heard = [rows[-1].stamp - origin for rows in (timeline.reports, timeline.statuses) if rows]
    end = max([0.0, *heard, *(axes.dataLim.x1 for axes in panels if axes.lines)]) or 1.0
    spans = {
        ("local law", GREEN): [
            (start - origin, stop - origin) for start, stop in applied.local_spans()
        ],
        ("stopped", RED): [(stop.time, _stood_until(stop, timeline, end)) for stop in stops],
    }
    instants = {
        ("new goal", INK, "-"): [goal.time for goal in goals[1:]],
        ("hand-over", GREEN, "--"): [
            each.packet.start_time - origin for each in timeline.hand_overs()
        ],
    }
    key: dict[str, Any] = {}
    for axes in panels:
        axes.set_ylim(axes.get_ylim())  # the marks span the panel, and must not rescale it
        height: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "zorder": 1}
        for (label, color), pairs in spans.items():
            if bars := [(start, stop - start) for start, stop in pairs]:
                style: dict[str, Any] = {
                    "color": color,
                    "alpha": 0.12,
                    "linewidth": 0,
                    "gid": label,
                }
                key[label] = axes.broken_barh(bars, (0, 1), **style, **height)
        for (label, color, dashes), times in instants.items():
            if times:
                style = {"color": color, "linestyle": dashes, "linewidth": 0.8, "gid": label}
                key[label] = axes.vlines(times, 0, 1, **style, **height)
        axes.set_xlim(-0.02 * end, 1.02 * end)
    for axes in panels[2:]:
        axes.set_xlabel("time (s)")
    if key:
        # A second legend, since the panel may have its own.
        legend = Legend(panels[2], list(key.values()), list(key), **LEGEND, **BELOW, ncol=len(key))
        panels[2].add_artist(legend).set_clip_on(False)
