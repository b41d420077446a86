"""A robot on a map knows where it is, or says that it is lost. It never claims a false arrival."""

import math

import numpy as np
import pytest
from navigation_rig import BURGER, TURTLEBOT4, WAFFLE, Trip, drawn

from stmpc_ros.config.settings import load_settings
from stmpc_ros.models.differential_drive import DifferentialDrive
from stmpc_ros.protocol.messages import Status
from stmpc_ros.protocol.reasons import Failure, read_reason
from stmpc_ros.robot.estimation.estimator import MotionEstimator

WALLS = (2, 2.1, 0, 1.1), (2, 2.1, 2.0, 3), (3.6, 4.2, 2.5, 3), (0, 0.4, 2.2, 3)
FLAT = drawn(5, 3, *WALLS)
START, GOAL = [0.7, 0.7, 0], [4.2, 0.8, 1.0]
ALONE = {"base__localiser": False}


def is_lost(trip):
    return read_reason(trip.driver.note).failure is Failure.NO_POSE


def arrives_or_is_lost(trip):
    trip.until(lambda: trip.driver.status == Status.ARRIVED or is_lost(trip))
    assert not trip.base.contacts
    assert is_lost(trip) or trip.miss <= 0.15


@pytest.mark.parametrize(
    "odometry",
    [{"base__odometry_turn_gain": 1.35}, {"base__odometry_speed_gain": 0.9}, {"base__drift": 0.05}],
)
def test_the_match_corrects_poor_odometry_with_no_localiser(tmp_path, odometry):
    Trip(tmp_path, FLAT, START, GOAL, **ALONE, **odometry).park(within=0.06)


def test_correcting_the_drift_costs_no_packets(tmp_path):
    trips = [
        Trip(tmp_path, FLAT, START, GOAL, **ALONE, base__drift=drift, navigation__match_scans=match)
        for drift, match in ((0.0, False), (0.01, True))
    ]
    for trip in trips:
        trip.park(within=0.05)
    assert len(trips[1].run.packets) <= len(trips[0].run.packets)


@pytest.mark.parametrize("way", [0.49, 2.0])
@pytest.mark.parametrize("is_moved_back", [False, True])
def test_odometry_that_starts_again_from_zero_ends_at_the_true_goal(tmp_path, way, is_moved_back):
    trip = Trip(tmp_path, FLAT, START, GOAL, **ALONE)
    trip.base.reset()
    trip.wait(0.5)
    trip.driver.place(trip.now, trip.base.pose)
    trip.driver.resume(trip.now)
    trip.until(lambda: math.dist(trip.base.pose[:2], START[:2]) > way)
    trip.base.reset(np.array(START, float) if is_moved_back else None)
    trip.wait(2)
    trip.driver.resume(trip.now)
    trip.park(within=0.06)


@pytest.mark.parametrize("error", [[0.2, 0, 0], [0, -0.35, 0], [0.42, 0.42, 0], [0, 0, 0.3]])
@pytest.mark.parametrize("since", [0.0, 8.0])
def test_a_localiser_that_stays_wrong_is_overruled_by_the_scan(tmp_path, error, since):
    keys = {"base__localiser_jump": error, "base__localiser_jump_time": since}
    Trip(tmp_path, FLAT, START, GOAL, **keys).park(within=0.08)


@pytest.mark.parametrize("match", [True, False])
def test_a_localiser_that_is_in_a_wall_for_two_seconds_only_delays_the_robot(tmp_path, match):
    trip = Trip(tmp_path, FLAT, START, GOAL, **ALONE, navigation__match_scans=match)
    trip.wait(3)
    for _ in range(10):
        trip.driver.on_localised(trip.now, np.array([2.05, 0.5, 0.0]))
        trip.wait(0.2)
    trip.driver.on_localised(trip.now, trip.base.pose)
    trip.park(within=0.08)


def test_a_robot_that_is_placed_in_the_wrong_room_says_so_and_goes_on_once_it_fits(tmp_path):
    trip = Trip(tmp_path, FLAT, START, GOAL, **ALONE)
    trip.driver.place(0.0, np.array([3.0, 1.2, 2.0]))
    trip.wait(10)
    assert is_lost(trip) and ["does not fit the map" in stop for stop in trip.stops] == [True]
    assert math.dist(trip.base.pose[:2], START[:2]) < 0.1 and not trip.base.is_moving
    trip.driver.on_localised(trip.now, trip.base.pose + np.array([0.05, -0.05, 0.03]))
    trip.park(within=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_a_robot_that_is_carried_elsewhere_never_claims_a_false_arrival(tmp_path, seed):
    rng, trip = np.random.default_rng(seed), Trip(tmp_path, FLAT, START, GOAL, **ALONE)
    trip.wait(2)
    counted = trip.base.odometry_pose
    trip.base.reset(rng.uniform([2.6, 0.5, -3], [4.5, 2.0, 3]))
    trip.base._counted = counted.tolist()
    arrives_or_is_lost(trip)


@pytest.mark.parametrize("model", [BURGER, WAFFLE])
def test_furniture_that_has_come_or_gone_does_not_make_a_robot_lost(tmp_path, model):
    world = drawn(5, 3, *WALLS[:2], (0.1, 1.6, 2.5, 2.8), (4.7, 5, 0, 1.8), (2.1, 3.0, 0, 0.25))
    trip = Trip(tmp_path, FLAT, START, GOAL, model, world, **ALONE, base__drift=0.01)
    trip.park(within=0.08)
    assert not trip.stops


def test_a_bare_corridor_leaves_the_way_along_it_to_the_odometry(tmp_path):
    trip = Trip(tmp_path, drawn(14, 1.2), [5, 0.6, 0], [9, 0.6, 0], TURTLEBOT4, **ALONE)
    trip.park(within=0.05)
    assert not trip.stops


@pytest.mark.parametrize(("speed", "period"), [(0.25, 0.05), (0.6, 0.1)])
def test_odometry_that_stalls_and_then_comes_in_a_burst_is_no_jump(speed, period):
    keys = {"robot.radius": 0.2, "robot.wheel_separation": 0.3, "robot.max_speed": speed}
    settings = load_settings("differential_drive", keys)
    estimator = MotionEstimator(settings, DifferentialDrive.of(settings))
    for stamp in np.arange(0, 3, period):
        arrival = 1.8 if 1.5 <= stamp < 1.8 else stamp
        pose = np.array([speed * stamp, 0, 0])
        assert estimator.update(arrival, pose, 5e8 + stamp) is None
        estimator.command(arrival, np.array([speed, 0.0]))
    assert estimator.velocity == pytest.approx((speed, 0), abs=0.02)


def test_a_reset_finds_the_start_again_however_far_the_odometry_has_drifted(tmp_path):
    trip = Trip(tmp_path, FLAT, START, GOAL, **ALONE, base__odometry_turn_gain=0.7)
    trip.base.reset()
    trip.wait(0.5)
    trip.driver.place(trip.now, trip.base.pose)
    trip.driver.resume(trip.now)
    trip.park(within=0.08)
    trip.base.reset(np.array(START, float))
    trip.wait(2)
    assert trip.driver.pose == pytest.approx(START, abs=0.05) and not trip.driver.frame.fault()


def test_a_skid_that_the_odometry_misses_is_corrected_by_the_match(tmp_path):
    trip = Trip(tmp_path, FLAT, START, GOAL, **ALONE, base__skid=0.33)
    trip.driver.stop(trip.now)
    trip.wait(3)
    for command in ((0.0, 2.0), (0.2, 0.0), (0.0, 0.0)):  # by teleoperation
        trip.base.command(trip.now, *command)
        trip.wait(1)
    missed = math.remainder(trip.base.pose[2] - trip.base.odometry_pose[2], math.tau)
    assert missed == pytest.approx(0.33 * 2.0 * trip.settings.base.turn_gain, rel=0.1)
    trip.driver.resume(trip.now)
    trip.park(within=0.06)
