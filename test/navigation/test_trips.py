"""Whole trips past what is in the way. The emulated world judges contact."""

import math
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from navigation_rig import BURGER, TURTLEBOT4, WAFFLE, Trip, drawn

from benchmarks.robot.vendors import TURTLEBOTS
from stmpc_ros import simulate
from stmpc_ros.bags.codec import encode
from stmpc_ros.navigation.maps.grid import UNKNOWN, GridMap
from stmpc_ros.protocol.messages import Cause, Kind, Phase, Sketch
from stmpc_ros.protocol.reasons import Failure, read_reason

HALL = drawn(5, 3)
ONE_DOOR = drawn(4, 3, (2, 2.1, 0, 1.1), (2, 2.1, 1.9, 3))
TWO_DOORS = drawn(4, 5, (2, 2.1, 0, 0.6), (2, 2.1, 1.4, 3.9), (2, 2.1, 4.7, 5))
LOWER_DOOR, UPPER_DOOR = [2.05, 1.0, 0.42], [2.05, 4.3, 0.42]  # discs that close them


def narrow_door(model):
    half = TURTLEBOTS[model].radius + 0.1
    return drawn(3, 2.5, (1.5, 1.6, 0, 1.23 - half), (1.5, 1.6, 1.23 + half, 3), resolution=0.005)


@pytest.mark.slow
def test_the_room_scenario_parks_with_few_packets():
    summary = simulate("room")
    assert summary.reached
    assert summary.collisions == 0
    assert summary.transmissions <= 7
    assert summary.uncertified == summary.decrease_violations == 0


@pytest.mark.slow
@pytest.mark.parametrize("model", [BURGER, WAFFLE, TURTLEBOT4])
def test_a_door_a_fifth_of_a_metre_wider_than_the_robot_is_passed_without_a_stop(tmp_path, model):
    trip = Trip(tmp_path, narrow_door(model), [0.5, 0.5, 0], [2.5, 0.6, 0], model)
    trip.park()
    assert not trip.stops


@pytest.mark.slow
def test_a_dead_end_deeper_than_the_lidar_sees_is_left_again(tmp_path):
    world = drawn(6, 3.5, (1, 4.6, 1.2, 1.3), (1, 4.6, 2.2, 2.3), (4.5, 4.6, 1.2, 2.3))
    start, goal = [0.5, 1.75, 0], [5.4, 1.75, 0]
    trip = Trip(tmp_path, None, start, goal, TURTLEBOT4, world, base__lidar_range=1.5)
    trip.park()
    x, y = trip.path.T
    assert ((x > 2.9) & (x < 4.5) & (abs(y - 1.75) < 0.45)).any()


def test_a_person_who_crosses_is_not_hit_and_is_then_forgotten(tmp_path):
    person = [1.9, 0.3, 0.2, 1.9, 2.7, 2.0, 10.0]
    trip = Trip(tmp_path, HALL, [0.5, 1.5, 0], [4.5, 1.5, 0], base__moving_obstacles=person)
    trip.until(lambda: (np.hypot(*(trip.navigation.seen - (1.8, 1.5)).T) < 0.5).any(), 10)
    trip.park()
    assert (np.hypot(*(trip.navigation.seen - (1.8, 1.5)).T) > 0.5).all()


def test_a_person_who_steps_in_and_stays_is_passed_without_a_stop(tmp_path):
    person = [2.5, 0.3, 0.2, 2.5, 1.5, 2.0, 4.0]
    trip = Trip(tmp_path, HALL, [0.5, 1.5, 0], [4.0, 1.5, 0], base__moving_obstacles=person)
    trip.park()
    early = next(report for report in trip.run.reports if report.cause == Cause.STRAYED)
    assert early.pending_samples[0] > 0.1
    assert not trip.stops
    assert max(len(encode(sketch)) for sketch in trip.run.sketches) <= 1000


@pytest.mark.slow
@pytest.mark.parametrize("no_echo", ["inf", "zero"])
def test_a_robot_waits_for_a_person_in_the_only_door(tmp_path, no_echo):
    person = [2.05, 1.5, 0.25, 3.0, 2.7, 10.0, 12.0]
    keys = {"base__moving_obstacles": person, "base__no_echo": no_echo, "base__lidar_range": 2.0}
    trip = Trip(tmp_path, ONE_DOOR, [0.8, 1.5, 0], [3.3, 1.0, 0], **keys)
    trip.park()
    assert {read_reason(reason).failure for reason in trip.stops} == {Failure.BLOCKED}


@pytest.mark.slow
def test_a_closed_door_means_the_way_round(tmp_path):
    trip = Trip(tmp_path, TWO_DOORS, [0.5, 1, 0], [3.5, 1, 0], TURTLEBOT4)
    trip.wait(1)
    trip.base.world.obstacles = [LOWER_DOOR]
    trip.park()
    assert trip.path[:, 1].max() > 3.9


def test_someone_who_passes_through_a_door_causes_no_detour(tmp_path):
    trip = Trip(tmp_path, TWO_DOORS, [0.5, 1, 0], [3.5, 1, 0], TURTLEBOT4)
    trip.wait(1)
    trip.base.world.obstacles = [LOWER_DOOR]
    trip.until(lambda: trip.stops)
    trip.base.world.obstacles = []
    trip.park()
    assert trip.path[:, 1].max() < 1.5


@pytest.mark.slow
def test_with_every_door_closed_the_robot_waits_and_then_names_the_failure(tmp_path):
    doors = LOWER_DOOR + UPPER_DOOR
    trip = Trip(tmp_path, TWO_DOORS, [0.5, 1, 0], [3.5, 1, 0], TURTLEBOT4, base__obstacles=doors)
    status = trip.end()
    assert (status.phase, read_reason(status.reason).failure) == (Phase.STUCK, Failure.BLOCKED)
    assert trip.now > 30
    trip.base.world.obstacles = []
    trip.wait(11)
    trip.driver.resume(trip.now)
    trip.park()


@pytest.mark.parametrize("jump_time", [4.0, 15.5])
def test_without_scan_matching_a_goal_is_followed_through_a_localisers_jump(tmp_path, jump_time):
    keys = {"base__localiser_jump": [0, 0.3, 0], "base__localiser_jump_time": jump_time}
    keys["navigation__match_scans"] = False
    trip = Trip(tmp_path, HALL, [0.5, 1.5, 0], [3.3, 1.5, 0], **keys)
    trip.park(within=0.45)
    assert math.dist(trip.base.pose[:2], (3.3, 1.2)) < 0.12


def test_a_wrong_start_is_put_right_before_a_door(tmp_path):
    trip = Trip(tmp_path, ONE_DOOR, [0.5, 0.7, 0], [3.3, 0.7, 0])
    localiser, trip.remote.plant.localiser = trip.remote.plant.localiser, None
    trip.driver.place(0.0, np.array([0.5, 1.0, 0.0]))
    trip.wait(4)
    trip.remote.plant.localiser = localiser
    trip.park()


@pytest.mark.slow
def test_a_link_cut_in_a_doorway_stops_the_robot_until_it_is_back(tmp_path):
    trip = Trip(tmp_path, narrow_door(BURGER), [0.5, 0.5, 0], [2.6, 0.4, 0])
    trip.until(lambda: trip.base.pose[0] > 1.4)
    trip.up = trip.down = lambda message: False
    trip.wait(18)
    assert not trip.base.is_moving
    assert trip.driver.note == "the controller does not answer"
    trip.up = trip.down = lambda message: True
    trip.park()


def test_without_a_link_the_robot_stops_short_of_what_steps_into_its_path(tmp_path):
    trip = Trip(tmp_path, HALL, [0.5, 1.5, 0], [4.5, 1.5, 0], TURTLEBOT4)
    trip.wait(3)
    trip.up = trip.down = lambda message: False
    trip.base.world.obstacles = [[trip.base.pose[0] + 0.55, trip.base.pose[1], 0.15]]
    trip.wait(5)
    assert trip.base.contacts == 0
    assert not trip.base.is_moving


def test_the_stray_limit_keeps_a_veering_robot_off_a_stair_that_no_lidar_sees(tmp_path):
    stair = drawn(5, 3, (1, 4, 1.8, 3))
    trip = Trip(tmp_path, stair, [0.5, 1.4, 0], [4.5, 1.4, 0], world=HALL, base__localiser_error=0)
    trip.wait(3)
    trip.up = trip.down = lambda message: False
    command = trip.base.command
    trip.base.command = lambda now, speed, turn: command(now, speed, turn + 0.2 * speed)
    trip.wait(14)
    assert trip.run.trace[-1].state[1] > 1.5
    assert trip.path[:, 1].max() + TURTLEBOTS[BURGER].radius < 1.8


@pytest.mark.parametrize("model", [BURGER, TURTLEBOT4])
def test_a_start_with_the_nose_at_a_wall_gets_away(tmp_path, model):
    start = [5 - TURTLEBOTS[model].radius - 0.012, 1.5, 0]
    trip = Trip(tmp_path, HALL, start, [3.8, 1.5, 0], model, base__localiser_error=0)
    trip.park()
    assert (trip.run.packets[0].samples[0] < 0) == TURTLEBOTS[model].reverses


@pytest.mark.slow
@pytest.mark.parametrize("yaw", [0.8, -2.4])
def test_parking_in_a_corner_touches_neither_wall(tmp_path, yaw):
    inset = TURTLEBOTS[WAFFLE].radius + 0.06
    goal = [5 - inset, 3 - inset, yaw]
    Trip(tmp_path, HALL, [3.5, 2.5, 0], goal, WAFFLE, base__localiser_error=0).park(within=0.04)


def test_a_robot_that_parks_past_a_post_aims_before_it_drives(tmp_path):
    keys = {"base__obstacles": [1.22, 1.25, 0.03], "base__localiser_error": 0}
    trip = Trip(tmp_path, HALL, [1, 1, 0.29], [1.55, 1, 0], TURTLEBOT4, **keys)
    trip.park()
    assert not trip.stops


def test_a_route_is_mended_as_the_map_grows(tmp_path):
    world = drawn(6, 3, (4, 4.1, 0, 2.1))
    cells = world.cells.copy()
    cells[:, 60:] = UNKNOWN
    start, goal = [0.5, 0.8, 0], [5.3, 0.8, 0]
    trip = Trip(tmp_path, None, start, goal, TURTLEBOT4, world, base__lidar_range=1.0)
    trip.navigator.set_map(GridMap(cells, world.resolution, world.origin))
    trip.wait(1)
    assert trip.navigation.route_progress().route[:, 1].max() < 1.5
    trip.navigator.set_map(GridMap(np.pad(world.cells, 10), world.resolution, (-0.6, -0.6)))
    trip.until(lambda: len(trip.run.packets) > 1)
    assert trip.navigation.route_progress().route[:, 1].max() > 2.2
    trip.park()


def test_a_driver_that_sends_no_sketch_is_led_through_a_door(tmp_path):
    trip = Trip(
        tmp_path, None, [0.5, 0.7, 0], [3.3, 0.9, 0], world=ONE_DOOR, navigation__avoid=False
    )
    trip.served_by(ONE_DOOR).park(within=0.04)
    assert not trip.run.sketches


def test_lost_sketches_cost_packets_but_no_contact(tmp_path):
    trip = Trip(tmp_path, HALL, [0.5, 1.5, 0], [3.5, 1.5, 0], base__obstacles=[1.8, 1.5, 0.2])
    trip.up = lambda message: not isinstance(message, Sketch) or message.report_id > 4
    trip.park()
    assert trip.run.sketches[0].report_id == 5


def test_a_robot_on_a_map_stands_until_it_is_placed(tmp_path):
    keys = {"base__localiser": False, "navigation__match_scans": False}
    trip = Trip(tmp_path, HALL, [1.5, 1.5, 0], [2.0, 1.0, 0], **keys)
    trip.driver.frame.__init__(needs_place=True)
    trip.wait(2)
    assert read_reason(trip.driver.note).failure is Failure.NO_POSE
    assert not trip.run.reports
    trip.driver.place(trip.now, np.array([1.0, 1.5, math.pi / 2]))
    trip.park(within=math.inf)
    assert trip.base.pose == pytest.approx([1.0, 0.5, -math.pi / 2], abs=0.06)


def test_a_goal_in_a_wall_is_refused_by_name_and_the_next_one_is_reached(tmp_path):
    trip = Trip(tmp_path, ONE_DOOR, [0.5, 0.5, 0], [2.05, 0.5, 0])
    assert read_reason(trip.end(3).reason).failure is Failure.GOAL_OCCUPIED
    assert [packet.kind for packet in trip.run.packets] == [Kind.REFUSED]
    trip.driver.set_goal(trip.now, np.array([1.3, 0.5, 0]))
    trip.park()


@pytest.mark.slow
def test_a_session_that_is_lent_to_another_process_for_each_answer_gives_the_same_trip(tmp_path):
    def packets(is_lent):
        grid = drawn(5.0, 3.0, (2.0, 2.1, 0.0, 2.0))
        trip = Trip(tmp_path, grid, (0.5, 0.5, 0), (4.5, 0.5, 0), base__obstacles=[3.3, 1.4, 0.2])
        controller = trip.controller

        def answer(report, session, persist):
            lent = pickle.loads(pickle.dumps(session.lend()))
            trip.navigator.adopt(lent.guidance)
            packet = controller.answer(report, lent)
            session.take_back(pickle.loads(pickle.dumps(lent)))
            return packet

        if is_lent:
            trip.core.dispatcher.controller = SimpleNamespace(answer=answer)
        trip.park()
        return [(packet.samples, packet.durations) for packet in trip.run.packets]

    assert packets(is_lent=True) == packets(is_lent=False)
