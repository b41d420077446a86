"""A trip through the room in the bag, the summary, the plots and the report."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from scipy.spatial import KDTree

from benchmarks.runs import simulate_run
from stmpc_ros.analysis.plots.path_plots import draw_fleet
from stmpc_ros.analysis.plots.run_plot import as_png, draw_run
from stmpc_ros.analysis.report import csv_report, html_report
from stmpc_ros.analysis.summary import progress_line, summarize
from stmpc_ros.bags.maps import PLANNING_MAP
from stmpc_ros.bags.reader import read_runs
from stmpc_ros.bags.run import Run
from stmpc_ros.bags.writer import write_runs
from stmpc_ros.config.settings import load_settings
from stmpc_ros.navigation.maps.grid import OCCUPIED, GridMap
from stmpc_ros.protocol.messages import (
    ControlPacket,
    Kind,
    Order,
    OrderReceipt,
    Phase,
    PlantState,
    RobotStatus,
    Sketch,
)

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("room")]

BOX, WAYPOINT = (3.75, 2.05, 0.2), (1.0, 2.2)


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    """Its map's file is gone."""
    folder = tmp_path_factory.mktemp("room")
    shutil.copytree(Path(__file__).parents[2] / "config" / "room", folder / "room")
    keys = {"navigation.map": str(folder / "room" / "map.yaml"), "waypoints": [*WAYPOINT, 0.0]}
    run = simulate_run(load_settings("room", keys | {"link.delay": 0.1}))
    run.add(Order(5, "map", (6.2, 3.0, 1.57)))
    run.add(OrderReceipt(5, 1, 0.0))
    write_runs({"": run}, folder / "bag")
    shutil.rmtree(folder / "room")
    return folder / "bag"


@pytest.fixture
def run(bag):
    return read_runs(bag)["/"]


def drawn(axes, name):
    (found,) = [a for a in axes.get_children() if name in (a.get_gid(), a.get_label())]
    return found


def walls(axes):
    image = drawn(axes, PLANNING_MAP)
    left, right, bottom, _ = image.get_extent()
    side = (right - left) / image.get_array().shape[1]
    return (left, bottom) + (np.argwhere(image.get_array() == 2)[:, ::-1] + 0.5) * side


def test_the_summary_counts_every_byte_on_the_link(bag, run):
    sizes = {}
    with AnyReader([bag]) as reader:
        for connection, _, data in reader.messages():
            sizes.setdefault(connection.topic[1:], []).append(len(data))
    summary = summarize(run)
    for topic, many, size in [
        ("sketch", summary.sketches, summary.sketch_bytes),
        ("itinerary", summary.itineraries, summary.itinerary_bytes),
        ("order", summary.orders, summary.order_bytes),
        ("order_receipt", summary.receipts, summary.receipt_bytes),
    ]:
        assert (many, size) == (len(sizes[topic]), sum(sizes[topic]))
    up = ("plant_state", "robot_status", "sketch", "itinerary", "order_receipt", "base_description")
    assert summary.bytes_up == sum(sum(sizes[topic]) for topic in up)
    assert summary.bytes_down == sum(sizes["control_packet"] + sizes["order"])
    assert f"{summary.sketches} sketches" in summary.text()


@pytest.mark.parametrize("has_parameters", [True, False])
def test_metres_of_a_route_are_never_called_a_cost(run, has_parameters):
    run = run if has_parameters else replace(run, parameters={})
    summary = summarize(run)
    driven = np.hypot(*np.diff(summary.states[:, :2], axis=0).T).sum()
    assert summary.navigates and summary.route_length == pytest.approx(driven, rel=0.15)
    assert summary.initial_cost is None and summary.cost_ratio is None
    assert all(step.optimal_cost is None and step.way_left > 0 for step in summary.steps)
    line = progress_line(run.packets[-2], 0.0, is_guided=True)
    for text in (summary.text(), html_report({"/": run}, "room"), line):
        assert "J*" not in text and "Cost ratio" not in text and "cost decrease" not in text
    assert csv_report({"/": run}).splitlines()[1].endswith(f",{summary.route_length}")


def test_only_the_trip_with_waypoints_is_measured_in_metres():
    run = Run()
    for number, goal, reason in [
        (1, 1.0, ""),
        (2, 5.0, "(via 1 waypoint, 0123abcd)"),
        (3, 5.0, ""),
    ]:
        run.add(PlantState(number, number, number, (0, 0, 0), (goal, 0, 0)))
        run.add(ControlPacket(number, number, Kind.PLANNED, optimal_cost=7.0, reason=reason))
    steps = summarize(run).steps
    assert [(s.optimal_cost, s.way_left) for s in steps] == [(7, None), (None, 7), (None, 7)]


def test_the_sketches_lie_on_the_drawn_walls_and_the_box(run):
    axes = draw_run(run).axes[-1]
    echoes = drawn(axes, "echoes").get_xydata()
    on_wall = KDTree(walls(axes)).query(echoes)[0] < 0.15
    on_box = np.abs(np.hypot(*(echoes - BOX[:2]).T) - BOX[2]) < 0.15
    assert (on_wall | on_box).mean() > 0.95 and on_box.sum() > 10
    assert drawn(axes, "unmapped").get_paths()[0].contains_point(BOX[:2])
    assert drawn(axes, "waypoint").get_xydata().tolist() == [list(WAYPOINT)]
    marks = [line for line in axes.lines if line.get_label() in ("transmission", "early report")]
    assert sum(len(line.get_xdata()) for line in marks) == len(run.reports)


def test_a_real_robots_way_follows_its_packets_in_the_maps_frame(run):
    unplaced = RobotStatus(0, 1, -1.0, (-40, 9, 0), (6.2, 3, 0), Phase.HALTED, "no pose in the map")
    real = replace(run, trace=[], contacts=[], statuses=[unplaced, *run.statuses])
    axes = draw_run(real).axes[-1]
    way, truth = axes.lines[0].get_xydata(), np.array([row.state[:2] for row in run.trace])
    assert KDTree(truth).query(way)[0].max() < 0.3
    assert KDTree(way).query(truth)[0].max() < 0.3
    assert axes.get_xlim()[0] > -1
    assert "unmapped" not in [each.get_gid() for each in axes.collections]


def test_a_huge_map_is_cropped_and_keeps_its_thin_walls(run):
    cells = np.zeros((4000, 4000), np.int8)
    cells[:, 2101] = OCCUPIED
    run.maps[PLANNING_MAP] = GridMap(cells, 0.01, (-20.0, -20.0))
    axes = draw_run(run).axes[-1]
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    assert -3 < left < 0.8 and 6.2 < right < 10 and -4 < bottom < 0.8 and 3 < top < 8
    assert walls(axes)[:, 0] == pytest.approx(1.015, abs=0.02) and len(walls(axes)) > 100


def test_a_fleet_is_drawn_on_its_common_map(run):
    axes = draw_fleet({"/a": run, "/b": replace(run, trace=[])}).axes[0]
    assert axes.get_title("left") == "All paths on the common map" and len(walls(axes))
    assert len(drawn(axes, "transmission").get_xdata()) == 2 * len(run.reports)
    assert not draw_fleet({"/a": run, "/b": replace(run, maps={})}).axes[0].images


def test_damaged_scenery_is_left_out(run):
    run.parameters |= {"base.obstacles": "abc", "waypoints": [1, 2], "base.low_obstacles": [None]}
    run.sketches += [Sketch(1, 0.0, (np.nan, 0, 0), ranges=(5,)), Sketch(1, 0.0, (0.0,))]
    run.itineraries.append(replace(run.itineraries[0], waypoints=(np.inf, 0.0)))
    run.maps[PLANNING_MAP] = GridMap(np.full((2, 2), -1, np.int8), 1.0, (900.0, 0.0))
    figure = draw_run(run)
    assert as_png(figure) and figure.axes[-1].get_xlim()[1] < 10
