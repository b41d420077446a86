"""The parts that a driver uses only when it navigates."""

import math

import numpy as np
import pytest
from navigation_rig import Trip, drawn

from stmpc_ros.config.settings import load_settings
from stmpc_ros.control.targets import RouteSegment
from stmpc_ros.models.differential_drive import DifferentialDrive
from stmpc_ros.protocol.messages import Phase
from stmpc_ros.protocol.reasons import Failure, read_reason
from stmpc_ros.robot.estimation.estimator import MotionEstimator
from stmpc_ros.robot.estimation.map_frame import MapFrame
from stmpc_ros.robot.motion.path_check import free_way
from stmpc_ros.simulation.robot.base import EmulatedBase

HALL = drawn(5, 4, (3, 3.5, 0, 0.5))


@pytest.mark.parametrize(("speed_gain", "turn_gain", "delay"), [(0.8, 1.05, 0.0), (1.0, 0.8, 0.3)])
def test_the_gains_and_the_pose_at_rest_are_measured(speed_gain, turn_gain, delay):
    keys = {"base.speed_gain": speed_gain, "base.turn_gain": turn_gain, "base.delay": delay}
    settings = load_settings("turtlebot4", keys)
    base = EmulatedBase(settings, np.zeros(3), 0.0, np.random.default_rng(0))
    estimator = MotionEstimator(settings, DifferentialDrive.of(settings))
    commands = np.repeat([[0, 0.9], [0, -0.5], [0, 0], [0.2, 0], [0.15, 0.5]], 40, axis=0)
    for tick, command in enumerate(commands):
        estimator.update(0.05 * tick, base.odometry(0.05 * tick)[0])
        estimator.command(0.05 * tick, command)
        base.command(0.05 * tick, *command)
    foretold = estimator.rest_pose(10.0)
    base.command(10.0, 0.0, 0.0)
    base.advance(13.0)
    assert estimator.gains == pytest.approx([speed_gain, turn_gain], abs=0.02)
    assert foretold == pytest.approx(base.pose, abs=0.06)  # it has 0.1 to 0.25 rad yet to turn


def test_the_way_is_free_along_a_curve_that_misses_what_is_straight_ahead():
    post, start = np.array([0.5 + 0j]), np.zeros(3)
    straight, curve = np.array([[1.0, 0.0, 5.0]]), np.array([[0.5, 1.6, 3.0]])
    assert free_way(post, start, straight, 0.1, 0.8) == pytest.approx([0.37, 0.39, 0.4], abs=0.02)
    assert np.isinf(free_way(post, start, curve, 0.1, 0.8)).all()


def test_a_robot_that_is_too_near_may_leave_but_not_come_nearer():
    wall = 0.105 + 1j * np.linspace(-0.3, 0.3, 40)
    assert np.isinf(free_way(wall, np.zeros(3), np.array([[-0.3, 0, 2]]), 0.1, 0.5)).all()
    assert free_way(wall, np.zeros(3), np.array([[0.3, 0, 2]]), 0.1, 0.5).at_all < 0.03


def localise(frame, time, pose):
    return frame.correct(frame.origin_for(time, np.array(pose)), is_parking=False)


def test_a_late_pose_is_paired_with_the_odometry_of_its_time():
    frame = MapFrame()
    for time in range(3):
        frame.note(time, np.array([0.2 * time, 0, 0]))
    localise(frame, 1.0, [5, 5, math.pi / 2])
    assert frame.to_map(np.array([0.4, 0, 0])) == pytest.approx([5, 5.2, math.pi / 2])


def test_a_small_correction_is_averaged_at_first_and_taken_in_full_if_it_stands():
    frame, offsets = MapFrame(), []
    for step in range(8):
        frame.note(step, pose := np.array([0.3 * step, 0, 0]))
        if step < 2:
            assert not localise(frame, step, [0.3 * step, 0.1 * step, 0])
        offsets.append(frame.to_map(pose)[1])
    assert 0.02 < offsets[1] < 0.06
    assert offsets[-1] == pytest.approx(0.1)


def test_a_reset_of_the_odometry_does_not_move_the_robot_on_the_map():
    frame = MapFrame()
    frame.origin_for(0.0, np.array([1.0, 2.0, 0.5]))  # before any odometry
    frame.note(0.0, np.array([3.0, 3.0, 3.0]))
    frame.carry_over(np.array([3.0, 3.0, 3.0]), np.zeros(3))
    assert frame.to_map(np.zeros(3)) == pytest.approx([1.0, 2.0, 0.5])


@pytest.mark.slow
def test_a_robot_that_is_led_in_circles_gives_up(tmp_path):
    trip = Trip(tmp_path, HALL, [2, 1.5, 0], [4.5, 3, 0], "turtlebot4")
    trip.navigation.next_segment = lambda *_: RouteSegment(np.array([[0.2, 0.8]]), np.array([10.0]))
    status = trip.end(200)
    assert (status.phase, read_reason(status.reason).failure) == (Phase.STUCK, Failure.NO_PROGRESS)


def test_a_refusal_counts_although_it_comes_after_the_next_report(tmp_path):
    trip = Trip(tmp_path, HALL, [1, 1, 0], [3.2, 0.2, 0])
    trip.down = lambda packet: False
    trip.wait(2)
    assert len(trip.run.reports) > 2
    trip.remote.send(trip.now, trip.run.packets[0])
    assert read_reason(trip.end(1).reason).failure is Failure.GOAL_OCCUPIED


def test_a_refusal_of_an_earlier_goal_does_not_end_the_next(tmp_path):
    trip = Trip(tmp_path, HALL, [1, 1, 0], [3.2, 0.2, 0])
    trip.until(lambda: trip.run.packets)
    trip.driver.set_goal(trip.now, np.array([1.8, 1.0, 0]))
    trip.park()


def test_a_moving_goal_that_leaves_a_wall_again_is_followed(tmp_path):
    trip = Trip(tmp_path, HALL, [2.2, 1, 0], [2.2, 1, 0])
    trip.driver.set_goal(0.0, np.array([3.2, 0.45, 0]))
    assert trip.end(2).phase == Phase.STUCK
    trip.driver.set_goal(trip.now, np.array([3.2, 0.8, 0]))
    trip.park()


def test_a_goal_that_moves_into_a_wall_while_the_robot_parks_is_refused(tmp_path):
    trip = Trip(tmp_path, HALL, [3.2, 1.3, -1.6], [3.2, 0.8, 0])
    trip.wait(1.5)
    trip.driver.set_goal(trip.now, np.array([3.2, 0.45, 0]))
    assert read_reason(trip.end(2).reason).failure is Failure.GOAL_OCCUPIED


def test_a_moving_goal_that_is_refused_has_the_refusals_reason(tmp_path):
    trip = Trip(tmp_path, HALL, [1, 1, 0], [1, 1, 0], robot__wait_for_goal=True)
    for step in range(40):
        trip.driver.set_goal(trip.now, np.array([3.05 + 0.01 * step, 0.2, 0]))
        trip.wait(0.09)
    assert trip.stops and all(read_reason(stop).failure for stop in trip.stops[1:])
    assert read_reason(trip.driver.note).failure is Failure.GOAL_OCCUPIED
