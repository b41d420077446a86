"""Robots on a shared floor: their paths and waits in one figure, and an animation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from io import BytesIO
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from stmpc_ros.analysis.plots.background import draw_background
from stmpc_ros.analysis.plots.robot_path import predicted_way
from stmpc_ros.analysis.plots.style import GREY, INK, SERIES, drawable, finish, known_states
from stmpc_ros.analysis.waits import Wait, fleet_origin, waits_of
from stmpc_ros.arrays import Array
from stmpc_ros.bags.run import Run
from stmpc_ros.bags.timeline import Timeline
from stmpc_ros.bags.values import finite
from stmpc_ros.errors import InputError

_MOST_NAMED = 12  # robots; more names would hide the paths
_NAMED_SHARE = 0.07  # of the run; a shorter wait has no room for a name
_FRAMES, _FRAME_TIME, _LAST_FRAME_TIME = 100, 100, 1500  # the times in ms
_ANIMATION_SIZE, _ANIMATION_DPI, _ANIMATION_COLOURS = (7.0, 5.2), 80, 48
_USUAL_RADIUS = 0.15  # m, for a robot whose bag has no description


@dataclass(frozen=True)
class _Robot:
    name: str
    run: Run
    timeline: Timeline
    way: Array  # rows of the fleet's time, x, y and yaw
    color: str

    def pose(self, time: float) -> Array:
        x, y, yaw = self.way[:, 1], self.way[:, 2], np.unwrap(self.way[:, 3])
        return np.array([np.interp(time, self.way[:, 0], part) for part in (x, y, yaw)])


def _robots(runs: Mapping[str, Run]) -> tuple[list[_Robot], list[Wait]]:
    timelines = {name: Timeline(run) for name, run in runs.items()}
    origin, robots = fleet_origin(timelines), []
    for (name, timeline), color in zip(timelines.items(), cycle(SERIES)):
        states = known_states(timeline)
        if len(states) and states.shape[1] == 4:
            way = predicted_way(runs[name], timeline, states).copy()
            way[:, 0] += timeline.origin - origin
            robots.append(_Robot(name.lstrip("/"), runs[name], timeline, way, color))
    return robots, waits_of(timelines)


def draw_traffic(runs: Mapping[str, Run]) -> Figure | None:
    """None if no robot's path is known."""
    robots, waits = _robots(runs)
    if not robots:
        return None
    rows = min(0.3 * len(robots) + 0.9, 6.0)
    figure = Figure(figsize=(12, 6.4 + rows), layout="constrained")
    floor, chart = figure.subplots(2, height_ratios=(6.4, rows))
    for robot in robots:
        label = drawable(robot.name) if len(robots) <= _MOST_NAMED else None
        floor.plot(*robot.way[:, 1:3].T, color=robot.color, lw=1.6, label=label, gid=robot.name)
        floor.plot(*robot.way[0, 1:3], "s", ms=11, color=robot.color, mfc="none", mew=1.5)
        floor.plot(*robot.way[-1, 1:3], "o", ms=7, color=robot.color, mec=INK, mew=0.6, zorder=4)
        for wait in (each for each in waits if each.robot == robot.name):
            floor.plot(
                *robot.pose(wait.end)[:2], "X", ms=8, color=robot.color, mec="white", mew=0.5
            )
    floor.plot([], [], "s", color=INK, mfc="none", label="start")
    floor.plot([], [], "o", ms=5, color=INK, label="end")
    floor.plot([], [], "X", color=INK, label="wait")
    _draw_floor(floor, robots)
    floor.set(xlabel="x (m)", ylabel="y (m)")
    finish(floor, "Each robot's path", legend_below=True)
    floor.grid(False)
    _draw_waits(chart, robots, waits)
    return figure


def _draw_floor(axes: Axes, robots: list[_Robot]) -> None:
    draw_background(axes, [replace(robot.run, sketches=[]) for robot in robots])


def _draw_waits(axes: Axes, robots: list[_Robot], waits: list[Wait]) -> None:
    """Each wait has the colour of the robot that it was for."""
    colors, end = {robot.name: robot.color for robot in robots}, _end(robots)
    for row, robot in enumerate(robots):
        axes.plot(robot.way[[0, -1], 0], [row, row], color=robot.color, lw=2)
        for wait in (each for each in waits if each.robot == robot.name):
            length, color = wait.end - wait.start, colors.get(wait.other, GREY)
            hatch = "" if wait.is_queued else "////"
            axes.barh(row, length, 0.7, wait.start, color=color, hatch=hatch, ec="white", zorder=3)
            if length > _NAMED_SHARE * end and len(robots) <= _MOST_NAMED:
                text, middle = f"for {drawable(wait.other)}", wait.start + length / 2
                axes.text(middle, row, text, ha="center", va="center", size=9, parse_math=False)
    names = [drawable(robot.name) for robot in robots]
    step = len(robots) // (2 * _MOST_NAMED) + 1
    axes.set_yticks(range(0, len(robots), step), names[::step], parse_math=False)
    axes.set(xlabel="time (s)", ylim=(len(robots) - 0.4, -0.6), xlim=(0, 1.01 * end or 1.0))
    title = "Trips (lines) and waits (bars), each wait in the colour of the robot that it was for"
    if not all(wait.is_queued for wait in waits):
        title += " (hatched if that one was not under way)"
    finish(axes, title)


def _end(robots: list[_Robot]) -> float:
    return max(float(robot.way[-1, 0]) for robot in robots)


def animate_traffic(runs: Mapping[str, Run], path: Path) -> None:
    """A GIF. The band ahead of each robot is what it goes on to drive of its present packet."""
    robots, waits = _robots(runs) if runs else ([], [])
    if not robots:
        raise InputError(f"{path} cannot be drawn: the run has no vehicle's path to animate")
    figure = Figure(figsize=_ANIMATION_SIZE, dpi=_ANIMATION_DPI)
    axes = figure.add_axes((0.01, 0.01, 0.98, 0.92))
    for robot in robots:
        axes.plot(*robot.way[:, 1:3].T, color="none")
        axes.plot(*robot.way[-1, 1:3], "*", ms=11, color=robot.color)
    _draw_floor(axes, robots)
    axes.set_axis_off()
    axes.apply_aspect()
    fixed, frames = {*axes.get_children()}, []
    origin = fleet_origin({robot.name: robot.timeline for robot in robots})
    starts = [
        [each.packet.start_time - origin for each in robot.timeline.exchanges if each.applied]
        for robot in robots
    ]
    for time in np.linspace(0, _end(robots), _FRAMES).tolist():
        for robot, own in zip(robots, starts, strict=True):
            wait = next(
                (w for w in waits if w.robot == robot.name and w.start <= time < w.end), None
            )
            until = min((start for start in own if start > time), default=np.inf)
            _draw_robot(axes, robot, time, time if wait else until, wait)
        sent = sum(start <= time for own in starts for start in own)
        axes.set_title(f"{time:.0f} s, {sent} answers from the controller", loc="left", size=12)
        figure.savefig(image := BytesIO(), format="png")
        frames.append(Image.open(image).convert("RGB"))
        for artist in {*axes.get_children()} - fixed:
            artist.remove()
    # One palette for all frames keeps the file small, since then only what moves is stored.
    palette = frames[len(frames) // 3].quantize(_ANIMATION_COLOURS, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations = [_FRAME_TIME] * len(rest) + [_LAST_FRAME_TIME]
    first.save(path, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)


def _draw_robot(axes: Axes, robot: _Robot, time: float, until: float, wait: Wait | None) -> None:
    (x, y, yaw), times = robot.pose(time), robot.way[:, 0]
    told = finite(robot.run.descriptions[-1].radius) if robot.run.descriptions else None
    radius = told or _USUAL_RADIUS
    points_per_metre = axes.bbox.width / np.ptp(axes.get_xlim()) * 72 / _ANIMATION_DPI
    band = {"lw": 2 * radius * points_per_metre, "alpha": 0.3, "solid_capstyle": "round"}
    ahead, behind = robot.way[(time <= times) & (times < until)], robot.way[times <= time]
    axes.plot(*ahead[:, 1:3].T, color=robot.color, **band)
    axes.plot(*behind[:, 1:3].T, color=robot.color, lw=1)
    axes.add_artist(Circle((x, y), radius, color=robot.color, zorder=4))
    axes.plot([x, x + radius * np.cos(yaw)], [y, y + radius * np.sin(yaw)], color=INK, zorder=5)
    text = drawable(robot.name) + (f"\nwaits for {drawable(wait.other)}" if wait else "")
    axes.text(x, y + 1.3 * radius, text, ha="center", size=9, zorder=6, parse_math=False)
