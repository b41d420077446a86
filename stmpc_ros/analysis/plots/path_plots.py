"""Vehicles seen from above: the path of one, and the map of a fleet."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stmpc_ros.analysis.goals import Goal, attempts, goal_of
from stmpc_ros.analysis.plots.background import draw_background, has_background
from stmpc_ros.analysis.plots.robot_path import places_at, predicted_way
from stmpc_ros.analysis.plots.style import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    RED,
    SERIES,
    as_table,
    drawable,
    finish,
    is_placed,
    known_states,
    mark,
    transmissions,
)
from stmpc_ros.analysis.route_packets import guided
from stmpc_ros.arrays import Array
from stmpc_ros.bags.maps import PLANNING_MAP
from stmpc_ros.bags.run import Run
from stmpc_ros.bags.timeline import Timeline
from stmpc_ros.config.schema import ROBOT_MODELS
from stmpc_ros.protocol.messages import Cause, Kind, PlantState

_MOST_LABELS = 30  # robots; more names would hide the paths
_START: dict[str, Any] = {"marker": "s", "ms": 10, "color": INK, "mfc": "none"}
_SENT: dict[str, Any] = {"color": ORANGE, "mec": INK, "mew": 0.6, "zorder": 4}
_STOP: dict[str, Any] = {
    "marker": "X",
    "ms": 9,
    "color": RED,
    "mec": "white",
    "mew": 0.5,
    "zorder": 5,
}


def is_vehicle(run: Run) -> bool:
    model = run.parameters.get("plant.model")
    return model in ("vehicle", *ROBOT_MODELS) or bool(run.statuses or run.sketches)


def draw_path(
    axes: Axes,
    run: Run,
    timeline: Timeline,
    states: Array,
    goals: list[Goal],
    *,
    shows_goals: bool = True,
) -> None:
    x, y, heading = states[:, 1:4].T
    navigates = _navigates(run, timeline)
    way = predicted_way(run, timeline, states) if navigates else states
    axes.plot(way[:, 1], way[:, 2], "-" if timeline.trace else ":", color=BLUE, linewidth=1.4)
    if timeline.trace:
        travelled = np.cumsum(np.hypot(np.diff(x, prepend=x[0]), np.diff(y, prepend=y[0])))
        spaced = np.unique(np.searchsorted(travelled, np.linspace(0, travelled[-1], 12)))
        _draw_headings(axes, x[spaced], y[spaced], heading[spaced])
    else:
        _draw_headings(axes, x, y, heading)
    sent = transmissions(timeline, states.shape[1])
    switches: Sequence[Sequence[float]] = [e.packet.start_state for e in timeline.hand_overs()]
    if navigates:
        _mark_reports(axes, timeline, states)
        switches = places_at(
            timeline, states, [e.report for e in timeline.hand_overs() if e.report]
        )
    else:
        mark(axes, sent[:, 1], sent[:, 2], "transmission", **_SENT)
    _mark_poses(axes, switches, "hand-over", marker="D", color=INK, mfc="white", zorder=4)
    mark(axes, x[:1], y[:1], "start", **_START)
    _mark_poses(axes, _stops(goals), "stop", **_STOP)
    targets = [goal.target for goal in goals if shows_goals]
    _mark_poses(axes, targets, "goal", marker="*", ms=14, color=GREEN, zorder=3)
    if 1 < len(goals) <= _MOST_LABELS:
        numbers: dict[tuple[float, ...], list[str]] = {}
        for number, target in enumerate(targets, 1):
            numbers.setdefault(tuple(target[:2]), []).append(str(number))
        for place, names in numbers.items():
            _label(axes, place, ", ".join(names), INK)
    joined = "Reported poses, joined " + ("as the packets predict" if navigates else "in order")
    _finish_map(axes, "Path and heading" if timeline.trace else joined, [run])


def draw_fleet(runs: Mapping[str, Run]) -> Figure | None:
    """All vehicles on one map, or None if there is none."""
    figure = Figure(figsize=(12, 6.4), layout="constrained")
    axes = figure.subplots()
    starts: list[Sequence[float]] = []
    goals: list[Goal] = []
    drawn: list[Run] = []
    sent: list[Sequence[float]] = []
    for (name, run), color in zip(runs.items(), cycle(SERIES)):
        timeline = Timeline(run)
        states = known_states(timeline)
        if not is_vehicle(run) or states.shape[1] < 4:
            continue
        style, way = "-" if timeline.trace else ".:", states
        if _navigates(run, timeline):
            style, way = style.lstrip("."), predicted_way(run, timeline, states)
            sent += places_at(timeline, states, timeline.reports)
        drawn.append(run)
        axes.plot(way[:, 1], way[:, 2], style, color=color, linewidth=1.4, gid=name)
        starts.append(states[0, 1:].tolist())
        goals += [goal_of(attempt, timeline) for attempt in attempts(timeline)]
        if len(runs) <= _MOST_LABELS:
            # Robots often share a start, the origin of their odometry, or else a goal.
            middle = np.hypot(*(states[:, 1:3] - states[[0, -1], 1:3].mean(axis=0)).T)
            _label(axes, states[middle.argmin(), 1:3].tolist(), name.lstrip("/"), color)
    if not starts:
        return None
    _mark_poses(axes, sent, "transmission", **_SENT | {"ms": 4})
    _mark_poses(axes, starts, "start", **_START | {"ms": 7})
    _mark_poses(axes, _stops(goals), "stop", **_STOP)
    for label, fill, is_reached in [("goal reached", GREEN, True), ("other goal", "white", False)]:
        targets = [goal.target for goal in goals if (goal.outcome == "reached") == is_reached]
        _mark_poses(axes, targets, label, marker="*", ms=12, color=GREEN, mfc=fill, zorder=3)
    grids = {run.maps.get(PLANNING_MAP) for run in drawn}
    if len(grids) == 1 and None not in grids:
        _finish_map(axes, "All paths on the common map", drawn)
    else:
        _finish_map(axes, "All paths, each in its own plant's frame", [])
    return figure


def _navigates(run: Run, timeline: Timeline) -> bool:
    return bool(guided(run, timeline.exchanges, attempts(timeline)))


def _mark_reports(axes: Axes, timeline: Timeline, states: Array) -> None:
    """Where the robot was at each report. Its sketch and the answer went at the same place."""
    refused = {each.report for each in timeline.of_kind(Kind.REFUSED) if each.report}
    early = {report for report in timeline.reports if report.cause == Cause.STRAYED} - refused
    groups: list[tuple[str, set[PlantState], dict[str, Any]]] = [
        ("transmission", set(timeline.reports) - early - refused, _SENT),
        ("early report", early, _SENT | {"marker": "^", "ms": 7}),
        ("refused", refused, _SENT | {"color": RED}),
    ]
    for label, reports, style in groups:
        _mark_poses(axes, places_at(timeline, states, reports), label, **style)


def _stops(goals: list[Goal]) -> list[list[float]]:
    return [stop.state for goal in goals for stop in goal.stops or [] if is_placed(stop.reason)]


def _mark_poses(axes: Axes, poses: Sequence[Sequence[float]], label: str, **style: Any) -> None:
    table = as_table([(0.0, pose) for pose in poses])
    if table.shape[1] >= 3:
        mark(axes, table[:, 1], table[:, 2], label, **style)


def _label(axes: Axes, place: Sequence[float], text: str, color: str) -> None:
    if len(place) == 2:
        style: dict[str, Any] = {"color": color, "fontsize": 9, "parse_math": False, "zorder": 6}
        point = (place[0], place[1])
        axes.annotate(drawable(text), point, (7, 7), textcoords="offset points", **style)


def _draw_headings(axes: Axes, x: Array, y: Array, heading: Array) -> None:
    """Arrowheads without a shaft, which would vanish in the path."""
    size: dict[str, Any] = {"units": "inches", "scale_units": "inches", "scale": 6, "width": 0.02}
    head: dict[str, Any] = {"headwidth": 5.5, "headlength": 8.3, "headaxislength": 6.3}
    axes.quiver(x, y, np.cos(heading), np.sin(heading), color=BLUE, pivot="mid", **size, **head)


def _finish_map(axes: Axes, title: str, runs: Sequence[Run]) -> None:
    axes.set(xlabel="x (m)", ylabel="y (m)")
    if is_scenic := any(map(has_background, runs)):
        draw_background(axes, runs)
    else:
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.1)
    finish(axes, title, legend_below=True)
    axes.grid(not is_scenic)
