"""The parts of `make gazebo` that need no Gazebo."""

import math
import shutil

import numpy as np
import pytest

from benchmarks.gazebo import installation, judge, scene
from stmpc_ros.config.settings import load_settings
from stmpc_ros.navigation.maps.grid import FREE
from stmpc_ros.navigation.maps.map_file import read_map

needs_vendor = pytest.mark.skipif(not scene.has_vendor(), reason="the vendor's models are absent")


def outline(thing):
    return judge.outline(scene.read_model(thing.file, "thing"))


def cell(grid, x, y):
    column, row = ((x, y) - np.array(grid.origin)) // grid.resolution
    return grid.cells[int(row), int(column)]


@pytest.mark.parametrize(
    ("pose", "gap"),
    [
        ((-1.0, -0.3, 0.0), 0.7 - 0.1),  # its front faces the partition
        ((-1.0, -0.3, math.pi), 0.7 - 0.14),  # its tail does
        ((-1.0, -0.3, math.pi / 2), 0.7 - 0.16),  # a wheel does
        ((0.7, 0.7, 0.0), 0.5 - 0.15 - 0.1),  # the pillar
        ((-0.33, -0.3, 0.0), 0.0),  # it lies across the partition, with no corner on it
    ],
)
def test_the_gap_is_between_the_collision_shapes(pose, gap):
    body = judge.placed(outline(scene.OWN_ROBOT), pose)
    assert judge.gap(body, outline(scene.ROOM)) == pytest.approx(gap, abs=1e-3)


def test_the_drawn_map_has_the_rooms_walls_where_they_stand(tmp_path):
    grid = read_map(judge.draw_map(outline(scene.ROOM), scene.ROOM.spawn, tmp_path / "map.yaml"))
    free = [(-1.99, 0), (1.99, 0), (0, 1.49), (-0.31, -1), (-0.19, -1), (-0.25, 0.11), (1.2, 0.5)]
    taken = [(-2.01, 0), (0, -1.51), (-0.29, -1), (-0.21, -1), (1.2, 0.7), (1.2, 0.62)]
    assert [cell(grid, *at) == FREE for at in free + taken] == [True] * 7 + [False] * 6


@pytest.mark.parametrize(
    ("robot", "scenario"),
    [
        (scene.OWN_ROBOT, scene.OWN / "robot.yaml"),
        pytest.param(scene.BURGER, "turtlebot3_burger", marks=needs_vendor),
        pytest.param(scene.WAFFLE, "turtlebot3_waffle", marks=needs_vendor),
    ],
)
def test_each_robots_radius_encloses_its_body_in_gazebo(robot, scenario):
    assert 0 <= load_settings(scenario).robot.radius - np.abs(outline(robot)).max() < 0.005


@needs_vendor
def test_the_vendors_meshes_lie_where_its_map_has_walls():
    grid, walls = read_map(scene.VENDOR_MAP), outline(scene.VENDOR_WORLD)
    rows, columns = np.nonzero(grid.cells == 100)
    places = complex(*grid.origin) + grid.resolution * (columns + 0.5 + 1j * (rows + 0.5))
    assert max(judge.clearance(place, walls) for place in places[::5]) < 0.15


@pytest.mark.parametrize(
    ("absent", "advice"), [("cmake", "apt install cmake"), ("micromamba", "install micromamba")]
)
def test_what_is_missing_is_named(tmp_path, monkeypatch, absent, advice):
    (tmp_path / "mesa.json").touch()
    monkeypatch.setattr(installation, "HOME", tmp_path)
    monkeypatch.setattr(installation, "_MESA", tmp_path)
    monkeypatch.setattr(shutil, "which", lambda name: None if name in ("gz", absent) else name)
    with pytest.raises(installation.MissingError, match=advice):
        installation.installation()
