"""Waypoints: passed in order and without a stop, replaced, cancelled, and lost on the link."""

import math

import numpy as np
import pytest
from navigation_rig import TURTLEBOT4, Trip, drawn

from stmpc_ros.analysis.summary import summarize
from stmpc_ros.errors import InputError
from stmpc_ros.protocol.messages import Itinerary, Status
from stmpc_ros.robot.driver import CANCELLED

HALL = drawn(5, 4)
START, GOAL = [1, 1, 0], [1, 2.5, math.pi]
CORNERS = [[2.5, 1, 0], [2.5, 2.5, 0]]


def trip_by(folder, waypoints, grid=HALL, **keys):
    return Trip(
        folder, grid, START, GOAL, TURTLEBOT4, waypoints=np.ravel(waypoints).tolist(), **keys
    )


def assert_passed(trip, waypoints):
    """In order, and moving."""
    offsets = [np.hypot(*(trip.path - waypoint[:2]).T) for waypoint in waypoints]
    rows = [int(each.argmin()) for each in offsets]
    assert max(each.min() for each in offsets) < 0.3
    assert rows == sorted(rows)
    assert min(row.input[0] for row in trip.run.trace[rows[0] - 10 : rows[-1] + 10]) > 0.03


@pytest.mark.slow
@pytest.mark.parametrize("avoids", [True, False])
def test_waypoints_are_passed_in_order_without_a_stop(tmp_path, avoids):
    trip = trip_by(tmp_path, CORNERS, HALL if avoids else None, navigation__avoid=avoids)
    trip.park()
    assert_passed(trip, CORNERS)
    assert summarize(trip.run).cost_ratio is None  # it would mix metres with Problem 1's cost


@pytest.mark.slow
def test_a_dense_path_longer_than_one_itinerary_is_followed(tmp_path):
    angles = np.linspace(-1.4, 1.4, 130)
    arc = np.column_stack([1.2 + 2.4 * np.cos(angles), 1.75 + 0.9 * np.sin(angles), angles])
    trip = trip_by(tmp_path, arc)
    trip.park()
    assert_passed(trip, arc[10::10])
    assert len(trip.run.packets) <= 8


def test_a_round_that_ends_where_it_began_is_driven(tmp_path):
    trip = Trip(tmp_path, HALL, START, START, TURTLEBOT4, waypoints=[2.2, 1, 0])
    trip.park()
    assert trip.path[:, 0].max() > 1.9


def test_no_packet_is_held_that_was_planned_without_the_waypoints(tmp_path):
    trip = trip_by(tmp_path, CORNERS)
    trip.up = lambda message: not isinstance(message, Itinerary) or trip.now > 3
    trip.wait(3)
    assert trip.run.packets
    assert not any(any(row.input) for row in trip.run.trace)
    trip.park()
    assert_passed(trip, CORNERS)


@pytest.mark.parametrize("new", [[], [[3.5, 2, 0]]])
def test_waypoints_are_replaced_under_way(tmp_path, new):
    trip = trip_by(tmp_path, [[3, 1, 0], [3, 3.4, 0]])
    trip.wait(3)
    trip.driver.set_waypoints(trip.now, new)
    trip.park()
    assert trip.path[:, 1].max() < 2.8
    assert (trip.path[:, 0].max() > 3.2) == bool(new)


def test_a_cancelled_robot_stands_until_it_gets_a_goal_even_the_same(tmp_path):
    trip = trip_by(tmp_path, CORNERS)
    trip.wait(2)
    trip.driver.cancel(trip.now)
    trip.wait(3)
    assert not trip.base.is_moving
    assert (trip.driver.status, trip.run.statuses[-1].reason) == (Status.HALTED, CANCELLED)
    assert trip.driver.set_goal(trip.now, np.array(GOAL, dtype=float))
    trip.park()
    assert trip.path[:, 0].max() < 2


@pytest.mark.slow
def test_the_outlook_foretells_the_pose_and_the_time_left(tmp_path):
    trip = trip_by(tmp_path, CORNERS)
    trip.wait(4)
    route_progress = trip.navigation.route_progress(trip.now - trip.run.packets[-1].start_time)
    assert math.dist(route_progress.pose[:2], trip.base.pose[:2]) < 0.25
    assert route_progress.waypoints_left == 2
    assert route_progress.way_left == pytest.approx(3 + 2.5 - route_progress.pose[0], abs=0.15)
    assert route_progress.route[-1] == pytest.approx(GOAL[:2])
    trip.park()
    assert route_progress.time_left == pytest.approx(trip.now - 4, abs=3)


@pytest.mark.parametrize("bad", [[1, 2], [1, math.nan, 0]])
def test_malformed_waypoints_change_nothing(tmp_path, bad):
    trip = trip_by(tmp_path, CORNERS)
    with pytest.raises(InputError, match="three finite numbers"):
        trip.driver.set_goal(0.0, np.array([4.0, 1, 0]), bad)
    assert (len(trip.driver.waypoints), trip.driver.protocol.goal.tolist()) == (2, GOAL)
