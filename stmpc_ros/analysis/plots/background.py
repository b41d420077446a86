"""Draws what lies around the robots in a plot: the map, obstacles, echoes and waypoints."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import ListedColormap
from matplotlib.patches import Circle

from stmpc_ros.analysis.plots.style import GREEN, as_table, mark
from stmpc_ros.arrays import Array
from stmpc_ros.bags.maps import BASE_WORLD, PLANNING_MAP
from stmpc_ros.bags.run import Run
from stmpc_ros.bags.values import finite_list
from stmpc_ros.navigation.maps.grid import OCCUPIED, UNKNOWN, GridMap
from stmpc_ros.navigation.maps.sketch import echoes, is_sound

Box = tuple[float, float, float, float]  # the least and greatest x, then y

_WALL, _UNKNOWN, _UNMAPPED, _ECHO = "#3c3c3c", "#e4e4e4", "#b9a48a", "#cc79a7"
_LEAST_MARGIN, _MARGIN_SHARE = 1.5, 0.15  # round the paths, in m and of their longer side
_WORTH_SHOWING = 2.0  # a map whose sides are at most this many times the view's is shown whole
_MOST_PIXELS = 500  # along a side: fewer than the plot has, so that no thin wall drops out
_ECHO_GRAIN = 0.02  # m; echoes nearer than this would be one dot anyway
_NEAR = 3.0  # m from the paths, within which the view takes in echoes


def has_background(run: Run) -> bool:
    return bool(run.maps or len(_echoes([run])) or len(_waypoints(run)) or _discs(run))


def draw_background(axes: Axes, runs: Sequence[Run]) -> None:
    """Call it last: it sets the view by what is drawn. The runs share a frame and a world."""
    places = np.vstack([_waypoints(run) for run in runs])
    style = {"marker": "P", "ms": 8, "color": GREEN, "mec": "white", "mew": 0.5, "zorder": 3}
    mark(axes, places[:, 0], places[:, 1], "waypoint", **style)
    maps, seen = runs[0].maps, _echoes(runs)
    view = _view(axes, maps.get(PLANNING_MAP) or maps.get(BASE_WORLD), seen)
    if world := maps.get(BASE_WORLD):
        _draw_grid(axes, world, view, ("none", "none", _UNMAPPED), BASE_WORLD, 0.2)
    if grid := maps.get(PLANNING_MAP):
        _draw_grid(axes, grid, view, ("none", _UNKNOWN, "none"), "unknown", 0.1)
        _draw_grid(axes, grid, view, ("none", "none", _WALL), PLANNING_MAP, 0.3)
        axes.plot([], [], "s", color=_WALL, label="map")
    discs = _discs(runs[0])
    if discs:
        patches = PatchCollection(discs, facecolor=_UNMAPPED, zorder=0.4, gid="unmapped")
        axes.add_collection(patches, autolim=False)
    if discs or world:
        axes.plot([], [], "o", color=_UNMAPPED, label="not on the map" if grid else "obstacle")
    _draw_movers(axes, runs[0])
    if len(seen):
        dots = {"ms": 2.2, "mew": 0, "zorder": 1.5, "rasterized": True, "gid": "echoes"}
        axes.plot(seen[:, 0], seen[:, 1], "o", color=_ECHO, **dots)  # type: ignore[arg-type]
        axes.plot([], [], "o", ms=4, color=_ECHO, label="sketched echo")
    axes.set_aspect("equal", adjustable="box")
    axes.set(xlim=view[:2], ylim=view[2:])


def _waypoints(run: Run) -> Array:
    rows = [_rows(told.waypoints, 2) for told in run.itineraries]
    given = _rows(run.parameters.get("waypoints"), 3)[:, :2]
    is_taken = not run.parameters.get("robot.wait_for_goal")
    return np.unique(np.vstack([given if is_taken else given[:0], *rows]), axis=0)


def _echoes(runs: Sequence[Run]) -> Array:
    found = [
        echoes(each) for run in runs for each in run.sketches if each.ranges and is_sound(each)
    ]
    points = np.vstack([np.empty((0, 2)), *found])
    return points[np.unique(np.round(points / _ECHO_GRAIN), axis=0, return_index=True)[1]]


def _emulated(run: Run, key: str, width: int) -> Array:
    """A real robot may be run with a scenario's file, but does not meet its obstacles."""
    return _rows(run.parameters.get(key) if run.contacts else None, width)


def _discs(run: Run) -> list[Circle]:
    rows = [*_emulated(run, "base.obstacles", 3), *_emulated(run, "base.low_obstacles", 3)]
    return [Circle((x, y), radius) for x, y, radius in rows]


def _draw_movers(axes: Axes, run: Run) -> None:
    movers = _emulated(run, "base.moving_obstacles", 7)
    for x, y, radius, to_x, to_y, leaves, arrives in movers:
        for place in ((x, y), (to_x, to_y)):
            axes.add_artist(Circle(place, radius, fill=False, color=_UNMAPPED, ls="--"))
        if arrives > leaves:
            axes.plot([x, to_x], [y, to_y], "--", color=_UNMAPPED, linewidth=1, zorder=1)
    if len(movers):
        axes.plot([], [], "--", color=_UNMAPPED, label="moving obstacle")


def _rows(values: object, width: int) -> Array:
    """None unless the values, which come from a bag, are whole rows of numbers."""
    numbers: list[float] = []
    if isinstance(values, list | tuple) and all(isinstance(v, int | float) for v in values):
        numbers = finite_list(values)
    return np.reshape(numbers if len(numbers) % width == 0 else [], (-1, width))


def _view(axes: Axes, grid: GridMap | None, seen: Array) -> Box:
    drawn = as_table([(0.0, point) for point in axes.dataLim.get_points().tolist()])[:, 1:]
    low, high = drawn.min(axis=0), drawn.max(axis=0)
    margin = max(_LEAST_MARGIN, _MARGIN_SHARE * (high - low).max())
    if grid and len(known := _known_corners(grid)):
        if (known[1] - known[0]).max() <= _WORTH_SHOWING * (high - low + 2 * margin).max():
            low, high, margin = np.minimum(low, known[0]), np.maximum(high, known[1]), 0.0
    elif len(near := seen[((seen > low - _NEAR) & (seen < high + _NEAR)).all(axis=1)]):
        low, high, margin = np.minimum(low, near.min(0)), np.maximum(high, near.max(0)), 0.3
    sides = (high - low) * 1.05 + 2 * margin
    sides = np.maximum(sides, max(0.6 * sides.max(), 1e-6 * np.abs(high).max()))  # never a strip
    (left, bottom), (right, top) = (low + high - sides) / 2, (low + high + sides) / 2
    return left, right, bottom, top


def _known_corners(grid: GridMap) -> Array:
    """Savers pad a map with unknown cells, often to many times its size."""
    is_known = grid.cells != UNKNOWN
    columns, rows = np.flatnonzero(is_known.any(axis=0)), np.flatnonzero(is_known.any(axis=1))
    if not len(rows):
        return np.empty((0, 2))
    cells = np.array([[columns[0], rows[0]], [columns[-1] + 1, rows[-1] + 1]])
    return np.asarray(grid.origin + cells * grid.resolution)


def _draw_grid(
    axes: Axes, grid: GridMap, view: Box, colors: Sequence[str], name: str, depth: float
) -> None:
    """`colors` are for free, unknown and occupied. A pixel shows the worst of its cells."""
    edges = (np.reshape(view, (2, 2)).T - grid.origin) / grid.resolution + [[0], [1]]
    (left, bottom), (right, top) = np.clip(edges, 0, grid.cells.shape[::-1]).astype(int).tolist()
    cells = grid.cells[bottom:top, left:right]
    if not cells.size:
        return
    shades = (cells == UNKNOWN) + np.uint8(2) * (cells == OCCUPIED)
    stride = math.ceil(max(cells.shape) / _MOST_PIXELS)
    for axis in (0, 1):
        shades = np.maximum.reduceat(shades, np.arange(0, cells.shape[axis], stride), axis=axis)
    x, y = grid.origin + np.array([left, bottom]) * grid.resolution
    height, width = np.array(shades.shape) * stride * grid.resolution
    axes.imshow(
        shades,
        ListedColormap(list(colors)),
        vmin=0,
        vmax=2,
        origin="lower",
        extent=(x, x + width, y, y + height),
        interpolation="nearest",
        zorder=depth,
        gid=name,
    )
