"""A robot is a few numbers. Its controller plans for those, or the robot stands and says why."""

import math

import numpy as np
import pytest
from navigation_rig import BURGER, TURTLEBOT4, WAFFLE, Trip, drawn, saved

from benchmarks.robot.any_base import cross
from benchmarks.robot.vendors import TURTLEBOTS
from stmpc_ros import InputError, simulate
from stmpc_ros.bags.codec import encode
from stmpc_ros.config.settings import load_settings
from stmpc_ros.navigation.agreement import describe
from stmpc_ros.protocol.messages import BaseDescription, Kind
from stmpc_ros.protocol.reasons import Failure, read_reason
from stmpc_ros.robot.lidar.mount import Mount, mount_in, transform_matrix

HALL, STAIR = drawn(5, 3), drawn(5, 3, (2, 3, 0.8, 2.2))
TWO_GAPS = drawn(4, 4, (2, 2.1, 0, 0.8), (2, 2.1, 1.2, 2.8))  # of 0.4 m and of 1.2 m
OWN = {"robot.radius": 0.2, "robot.wheel_separation": 0.3, "robot.max_speed": 0.5}


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("robot.radius", -0.2),
        ("robot.radius", 200),
        ("robot.radius", math.nan),
        ("robot.wheel_separation", 0),
        ("robot.wheel_separation", 0.5),
        ("robot.max_speed", 3),
        ("robot.max_turn_rate", -1),
        ("robot.deceleration", 0),
        ("safety.scan_offset", [0.6, 0]),
        ("safety.scan_offset", [0.1]),
        ("base.scan_offset", [0, -3]),
    ],
)
def test_a_description_that_cannot_be_is_refused_by_its_key(key, value):
    with pytest.raises(InputError, match=key):
        simulate("differential_drive", OWN | {key: value})


def test_a_description_with_gaps_names_what_is_missing():
    with pytest.raises(InputError, match=r"needs robot\.wheel_separation, robot\.max_speed"):
        simulate("differential_drive", {"robot.radius": 0.2})


@pytest.mark.parametrize("model", TURTLEBOTS)
def test_a_turtlebots_numbers_are_its_vendors_and_fit_in_few_bytes(model):
    settings, vendor = load_settings(model), TURTLEBOTS[model]
    told = describe(settings, HALL)
    assert (told.radius, told.wheel_separation) == (vendor.radius, vendor.wheel_separation)
    assert told.max_wheel_speed <= vendor.wheel_speed and told.max_turn_rate <= vendor.turn_rate
    assert settings.safety.scan_offset == (vendor.lidar_x, 0)
    assert len(encode(told)) <= 48


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_random_base_crosses_a_flat_with_no_tuning(tmp_path, seed):
    flat = drawn(7, 5, (3, 3.1, 0, 2), (3, 3.1, 3.2, 5), (4.5, 5.2, 2, 3))
    crossing = cross(saved(flat, tmp_path / "map.yaml"), seed)
    assert crossing.is_parked and crossing.error < 0.08 and not crossing.contacts


def test_a_controller_plans_for_the_radius_that_the_robot_tells_it(tmp_path):
    trip = Trip(tmp_path, TWO_GAPS, [1, 1, 0], [3, 1, 0], robot__radius=0.24)
    trip.park()
    assert trip.path[:, 1].max() > 2.8


def test_a_controller_that_was_not_told_to_avoid_does_so_for_a_robot_that_was(tmp_path):
    trip = Trip(tmp_path, None, [0.7, 1.5, 0], [3.3, 1.5, 0], base__obstacles=[2.2, 1.5, 0.25])
    trip.served_by(None, avoids=False).park()


@pytest.mark.parametrize(("robot", "controller"), [(WAFFLE, BURGER), (TURTLEBOT4, WAFFLE)])
def test_a_controller_plans_a_route_within_the_robots_own_limits(tmp_path, robot, controller):
    trip = Trip(tmp_path, HALL, [1, 1, 0], [3, 2, 0], robot, robot__turn_gain=0.9)
    trip.served_by(HALL, controller).park()
    top = max(speed for packet in trip.run.packets for speed in packet.samples[::2])
    assert top == pytest.approx(
        trip.settings.base.speed_gain * trip.settings.robot.max_speed, abs=0.01
    )


@pytest.mark.parametrize(("robot", "controller"), [(WAFFLE, BURGER), (TURTLEBOT4, WAFFLE)])
def test_a_robot_that_cannot_obey_its_controllers_limits_stands(tmp_path, robot, controller):
    trip = Trip(tmp_path, None, [1, 1, 0], [3, 1, 0], robot, navigation__avoid=False)
    trip.served_by(None, controller, avoids=False)
    trip.wait(5)
    assert {packet.kind for packet in trip.run.packets} == {Kind.REFUSED}
    radii = TURTLEBOTS[robot].radius, TURTLEBOTS[controller].radius
    assert (
        "robot.radius is {} on the robot and {} on the controller".format(*radii) in trip.stops[0]
    )
    assert not np.ptp(trip.path, axis=0).any()


@pytest.mark.parametrize("other", [None, HALL])
def test_a_robot_stands_until_its_controller_has_the_same_map(tmp_path, other):
    trip = Trip(tmp_path, STAIR, [0.7, 1.5, 0], [4.3, 1.5, 0], world=HALL).served_by(other)
    trip.wait(5)
    assert read_reason(trip.stops[0]).failure is Failure.MISMATCH and "map" in trip.stops[0]
    assert not np.ptp(trip.path, axis=0).any()
    trip.navigator.set_map(STAIR)
    trip.park()


def test_a_controller_that_ignores_descriptions_cannot_lead_a_robot_over_its_stair(tmp_path):
    keys = {"world": HALL, "navigation__patience": 5}
    trip = Trip(tmp_path, STAIR, [0.7, 1.5, 0], [4.3, 1.5, 0], **keys).served_by(HALL)
    trip.up = lambda message: not isinstance(message, BaseDescription)
    assert "on the robot's map" in trip.end().reason
    assert trip.path[:, 0].max() < 2 - TURTLEBOTS[BURGER].radius


def test_the_mount_is_the_chain_of_static_transforms():
    half = math.sqrt(0.5)
    tree = {
        "base_link": ("base_footprint", transform_matrix((0.02, 0, 0.1), (0, 0, 0, 1))),
        "tower": ("base_link", transform_matrix((0.1, 0, 0.2), (0, 0, half, half))),
        "laser": ("tower", transform_matrix((0.05, 0, 0), (1, 0, 0, 0))),
        "tilted": ("tower", transform_matrix((0, 0, 0), (0, 0.26, 0, 0.97))),
    }
    assert mount_in(tree, "base_footprint", "laser").is_like(Mount(0.12 + 0.05j, math.pi / 2, True))
    assert mount_in(tree, "base_footprint", "another robot's") is None
    with pytest.raises(InputError, match="tilts the lidar by 30 degrees"):
        mount_in(tree, "base_footprint", "tilted")
