"""People who cross a robot's way or stand in a door. The emulated world judges contact."""

import math

import numpy as np
import pytest
from navigation_rig import BURGER, TURTLEBOT4, Trip, drawn

from benchmarks.robot.people import HALL, Scene, Walk, meet, wait_at_door
from stmpc_ros.protocol.messages import Kind, Phase
from stmpc_ros.protocol.reasons import Failure, read_reason

ROOM = drawn(5, 3)
ONE_DOOR = drawn(4, 3, (2, 2.1, 0, 1.1), (2, 2.1, 1.9, 3))
TWO_DOORS = drawn(4, 5, (2, 2.1, 0, 0.6), (2, 2.1, 1.4, 3.9), (2, 2.1, 4.7, 5))
DOOR, LOWER_DOOR, UPPER_DOOR = [2.05, 1.5, 0.25], [2.05, 1.0, 0.42], [2.05, 4.3, 0.42]


def at_the_door(folder, *others, **keys):
    keys["base__obstacles"] = [*DOOR, *others]
    trip = Trip(folder, ONE_DOOR, [0.8, 1.5, 0], [3.3, 1.0, 0], TURTLEBOT4, **keys)
    trip.until(lambda: trip.stops)
    return trip


@pytest.mark.parametrize("seed", range(4))
def test_without_a_link_a_walker_who_stops_in_the_way_is_not_touched(seed):
    assert meet(seed).least_gap > 0


@pytest.mark.parametrize("avoids", [True, False])
def test_the_robot_brakes_before_a_walker_is_in_its_way(avoids):
    scene = Scene(TURTLEBOT4, 0, HALL, **{"navigation.avoid": avoids})
    scene.run(4)
    stop = complex(*scene.base.pose[:2]) + 0.28 + 0.35
    scene.people, scene.has_link = Walk(stop, scene.now + 1, 1.2j, 0.15, False, False), False
    scene.run(0.7)
    assert scene.driver.command[0] < 0.15
    scene.run(2)
    assert scene.least_gap > 0.05


def test_a_walkers_velocity_is_estimated_and_forgotten_when_it_stands():
    scene = Scene(BURGER, 0, HALL)
    scene.people = Walk(1.5 + 1j, 3.0, -0.8 + 0.6j, 0.15, False, True)
    scene.run(2.9)
    [walker] = scene.driver.lidar.motion.walkers
    assert walker.velocity == pytest.approx(-0.8 + 0.6j, abs=0.2)
    scene.run(1.5)
    assert not scene.driver.lidar.motion.walkers


@pytest.mark.parametrize("no_echo", ["inf", "zero"])
def test_posts_that_come_into_view_are_no_walkers(tmp_path, no_echo):
    posts = [(x, y, 0.03 * x) for x in (1.5, 2.2, 2.9, 3.6) for y in (0.5, 1.4, 2.3)]
    keys = {"base__obstacles": np.ravel(posts).tolist(), "base__no_echo": no_echo}
    trip = Trip(tmp_path, ROOM, [0.5, 1.5, 2], [4.4, 1.5, 0], TURTLEBOT4, **keys)
    trip.until(lambda: trip.driver.lidar.motion.walkers or trip.base.pose[0] > 4)
    assert trip.base.pose[0] > 4


def test_someone_who_follows_the_robot_does_not_slow_it():
    scene = Scene(TURTLEBOT4, 0, HALL)
    scene.people = lambda time: [(complex(scene.base.pose[0] - 0.7), 0.15)]
    scene.run(3)
    scene.run(5, lambda: scene.driver.command[0] < 0.25)
    assert scene.driver.lidar.motion.walkers
    assert scene.now >= 8


@pytest.mark.parametrize("avoids", [True, False])
def test_a_stream_of_people_is_waited_for_in_silence(avoids):
    scene = Scene(TURTLEBOT4, 0, HALL, **{"navigation.avoid": avoids})
    scene.run(3)
    x, before = scene.base.pose[0] + 0.8, scene.driver.protocol.reports
    scene.people = lambda time: [(complex(x, (time + 1.5 * i) % 4.5 - 2), 0.15) for i in range(3)]
    scene.run(12)
    assert scene.driver.protocol.reports - before <= 3
    scene.people = lambda time: []
    assert scene.finish()
    assert scene.least_gap > 0


@pytest.mark.parametrize("seed", [0, 12])  # in the second, a scan may show a false gap
def test_a_wait_of_twenty_seconds_at_a_door_costs_two_packets(seed):
    has_arrived, packets, delay = wait_at_door(seed)
    assert has_arrived
    assert packets == 2
    assert 0 < delay < 5


def test_a_robot_at_a_closed_door_asks_rarely_and_gives_up_in_time(tmp_path):
    trip = at_the_door(tmp_path)
    status = trip.end()
    assert (status.phase, read_reason(status.reason).failure) == (Phase.STUCK, Failure.BLOCKED)
    assert [report.stamp for report in trip.run.reports] == pytest.approx([0, 28, 30], abs=1)


def test_people_who_come_and_go_beside_the_door_cost_few_packets(tmp_path):
    trip = at_the_door(tmp_path, 1.0, 2.5, 0.2)
    for turn in range(10):
        trip.wait(2)
        trip.base.world.obstacles = [DOOR, [1.0, 2.5 if turn % 2 else 0.5, 0.2]]
    assert len(trip.run.packets) <= 5


def test_a_waiting_robot_asks_for_a_goal_that_has_moved(tmp_path):
    trip = at_the_door(tmp_path)
    trip.driver.set_goal(trip.now, np.array([3.3, 1.1, 0]))
    trip.wait(8)
    asked = len(trip.run.reports)
    trip.driver.set_goal(trip.now, np.array([3.3, 1.3, 0]))
    trip.wait(3)
    assert trip.run.reports[asked].goal[1] == 1.3


def test_a_sketch_that_is_lost_as_the_door_clears_costs_one_more_question(tmp_path):
    trip = at_the_door(tmp_path)
    trip.wait(8)
    lost = len(trip.run.reports) + 1
    trip.up = lambda message: getattr(message, "report_id", math.nan) != lost
    trip.base.world.obstacles = []
    trip.until(lambda: trip.run.packets[-1].kind == Kind.PLANNED, 9)
    assert len(trip.run.reports) == lost + 1


@pytest.mark.slow
def test_a_door_that_has_come_free_out_of_sight_is_looked_at_again(tmp_path):
    keys = {"base__obstacles": LOWER_DOOR + UPPER_DOOR, "base__lidar_range": 1.5}
    trip = Trip(tmp_path, TWO_DOORS, [0.5, 1, 0], [3.5, 1, 0], TURTLEBOT4, **keys)
    trip.until(lambda: trip.base.pose[1] > 2.6)
    trip.until(lambda: trip.base.pose[1] < 2.3)
    trip.base.world.obstacles = [LOWER_DOOR]
    trip.park()
