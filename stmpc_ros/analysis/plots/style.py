"""The colours, marks and finish that all plots share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from stmpc_ros.arrays import Array
from stmpc_ros.bags.timeline import Timeline
from stmpc_ros.bags.values import finite_list
from stmpc_ros.protocol.messages import Kind
from stmpc_ros.protocol.reasons import Failure, read_reason

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
SERIES = (BLUE, ORANGE, GREEN, "#cc79a7", "#56b4e9", RED)
INK, GREY = "#222222", "#8a8a8a"
MOST_SERIES = 30  # as many as a plant has states; a damaged bag may claim more
_MOST_COLUMNS = 6  # of a legend
LEGEND: dict[str, Any] = {
    "fontsize": 9,
    "frameon": False,
    "handlelength": 1.2,
    "handletextpad": 0.4,
    "columnspacing": 1.0,
}
# Outside the axes, where a legend can hide no data.
BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4}
_ABOVE: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}


def as_table(rows: Sequence[tuple[float, Sequence[float]]]) -> Array:
    """Rows of a time and values, without those that are not finite or of an unusual size."""
    usable = [row for time, values in rows if len(row := finite_list([time, *values])) > 1]
    if not usable:
        return np.empty((0, 2))
    size = np.bincount([len(row) for row in usable]).argmax()
    return np.array([row for row in usable if len(row) == size])[:, : 1 + MOST_SERIES]


def is_placed(reason: str) -> bool:
    """A robot that waits for a localiser tells its pose in the odometry's frame, not the map's."""
    return read_reason(reason).failure is not Failure.NO_POSE


def known_states(timeline: Timeline) -> Array:
    """The trace, or else the states that the plant sent."""
    rows = [(row.stamp, row.state) for row in timeline.trace if is_placed(row.note)]
    if not rows:
        rows = [(report.stamp, report.state) for report in timeline.reports]
        rows += [(s.stamp, s.state) for s in timeline.statuses if s.goal_id and is_placed(s.reason)]
        rows.sort(key=lambda row: row[0])
    return as_table([(stamp - timeline.origin, state) for stamp, state in rows])


def transmissions(timeline: Timeline, width: int) -> Array:
    """The time and state at which each packet with samples starts."""
    packets = [exchange.packet for exchange in timeline.of_kind(Kind.PLANNED, Kind.LOCAL)]
    table = as_table([(p.start_time - timeline.origin, p.start_state) for p in packets])
    return table if table.shape[1] == width else np.empty((0, width))


def mark(axes: Axes, x: Any, y: Any, label: str, **style: Any) -> None:
    if len(x):
        size = 5.5 if len(x) <= 40 else 3.0
        axes.plot(x, y, **{"marker": "o", "ms": size, **style}, linestyle="none", label=label)


def drawable(text: str) -> str:
    """The font has no glyph for much of what a bag may hold."""
    return text.encode("unicode_escape").decode()[:40]


def finish(axes: Axes, title: str, *, legend_below: bool = False) -> None:
    axes.set_title(title, loc="left", fontsize=11)
    axes.grid(color="#e6e6e6", linewidth=0.7)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    if not axes.lines:
        axes.text(0.5, 0.5, "none recorded", transform=axes.transAxes, ha="center", color=GREY)
        axes.set_yticks([])
    if labels := axes.get_legend_handles_labels()[1]:
        columns = len(labels) if len(labels) <= _MOST_COLUMNS else (len(labels) + 1) // 2
        axes.legend(ncol=columns, **LEGEND, **(BELOW if legend_below else _ABOVE))
