"""What Nav2's actions do, in virtual time and without nav2_msgs: a real driver, a lossy link."""

import math

import numpy as np
import pytest
from navigation_rig import Trip, drawn

from stmpc_ros.protocol.messages import Order, OrderReceipt
from stmpc_ros.robot.activity import Activity
from stmpc_ros.robot.estimation.map_frame import MapFrame
from stmpc_ros.server.missions import End
from stmpc_ros.server.tours import Tour

pytestmark = pytest.mark.slow

ROOM = drawn(4.0, 2.0, (3.0, 3.1, 0.0, 2.0))
NEAR, FAR = (1.3, 0.5, 0.0), (2.6, 1.5, 0.0)


class Commanded(Trip):
    """Orders and receipts are lost with this chance. `is_cut` stops every message."""

    def __init__(self, folder, loss=0.0):
        keys = {"robot__wait_for_goal": True, "base__localiser_error": 0.0, "link__repeat": 0.3}
        keys |= {"link__jitter": 0.1, "navigation__patience": 10.0}
        super().__init__(folder, ROOM, (0.5, 0.5, 0.0), NEAR, **keys)
        self.missions, self.is_cut, rng = self.core.missions_of(""), False, np.random.default_rng(2)
        self.up = self.down = lambda message: (
            not (self.is_cut or (isinstance(message, Order | OrderReceipt) and rng.random() < loss))
        )
        self.wait(0.5)

    def start(self, *poses):
        return self.missions.start(self.now, np.array(poses), "map")

    def outcome(self, mission):
        self.until(lambda: mission.outcome, 60.0)
        return mission.outcome

    def progress(self):
        return self.core.progress_of(self.now, "")


def test_a_goal_crosses_a_lossy_link_once_and_its_feedback_follows_the_robot(tmp_path):
    trip, seen = Commanded(tmp_path, loss=0.5), []
    mission = trip.start((1.2, 1.4, 0.0), FAR)
    while not mission.outcome and trip.now < 60:
        if progress := trip.progress():
            seen.append(progress)
            assert math.dist(progress.pose[:2], trip.base.pose[:2]) < 0.3
        trip.wait(0.5)
    assert mission.outcome.end is End.ARRIVED and trip.driver.goal_id == 1
    assert math.dist(trip.base.pose[:2], FAR[:2]) < 0.06 and 1 < len(trip.run.orders) < 20
    assert seen[0].way_left == pytest.approx(2.5, abs=0.4) and seen[-1].way_left < 0.2
    assert (seen[0].poses_left, seen[-1].poses_left) == (2, 1)
    assert seen[4].time_left == pytest.approx(seen[-1].elapsed - seen[4].elapsed, rel=0.4)


def test_a_goal_where_the_robot_has_parked_succeeds_again(tmp_path):
    trip = Commanded(tmp_path)
    assert [trip.outcome(trip.start(NEAR)).end for _ in range(2)] == [End.ARRIVED] * 2


@pytest.mark.parametrize(
    ("goal", "code"), [((3.05, 1.0, 0.0), 206), ((9.0, 1.0, 0.0), 204), ((3.6, 1.0, 0.0), 208)]
)
def test_a_refused_goal_has_nav2s_code_and_the_next_goal_is_judged_afresh(tmp_path, goal, code):
    trip = Commanded(tmp_path)
    outcome = trip.outcome(trip.start(goal))
    assert (outcome.end, outcome.code) == (End.FAILED, code)
    assert trip.outcome(trip.start((0.7, 0.5, 0.0))).end is End.ARRIVED


def test_a_cancel_ends_only_once_the_robot_has_it(tmp_path):
    trip = Commanded(tmp_path, loss=0.5)
    mission = trip.start(FAR)
    trip.until(lambda: trip.driver.command[0] > 0.1)
    trip.is_cut = True
    trip.missions.cancel(trip.now, mission)
    trip.wait(2.0)
    assert mission.outcome is None
    trip.is_cut = False
    assert trip.outcome(mission).end is End.CANCELLED
    assert trip.driver.activity is Activity.IDLE


def test_a_newer_goal_preempts_and_a_late_copy_of_the_old_one_is_ignored(tmp_path):
    trip = Commanded(tmp_path)
    first = trip.start(FAR)
    trip.until(lambda: first.receipt)
    second = trip.start(NEAR)
    assert first.outcome.end is End.FAILED and "newer goal" in first.outcome.reason
    trip.until(lambda: second.receipt)
    trip.remote.send(trip.now, first.order)
    assert trip.outcome(second).end is End.ARRIVED
    assert math.dist(trip.base.pose[:2], NEAR[:2]) < 0.06


def test_a_goal_from_elsewhere_aborts_the_action_and_outlives_a_late_cancel(tmp_path):
    trip = Commanded(tmp_path)
    mission = trip.start(FAR)
    trip.until(lambda: mission.receipt)
    trip.driver.set_goal(trip.now, np.array(NEAR))
    assert "another goal" in trip.outcome(mission).reason
    trip.remote.send(trip.now, Order(id=mission.receipt.order_id + 1))
    trip.park()


@pytest.mark.parametrize("is_under_way", [False, True])
def test_a_robot_that_was_out_of_reach_does_not_go_on_with_an_aborted_goal(tmp_path, is_under_way):
    trip = Commanded(tmp_path)
    mission = trip.start((0.5, 1.5, 0.0), (2.5, 0.5, 0.0), (0.5, 0.5, 0.0), FAR)
    if is_under_way:
        trip.until(lambda: trip.driver.command.any())
    trip.is_cut = True
    assert trip.outcome(mission).code == 105
    trip.is_cut = False
    trip.wait(2.0)
    assert trip.driver.activity is Activity.IDLE


def test_a_robot_with_no_pose_in_the_map_gives_the_transform_error(tmp_path):
    trip = Commanded(tmp_path)
    trip.driver.frame, trip.remote.plant.localiser = MapFrame(needs_place=True), None
    assert trip.outcome(trip.start(FAR)).code == 202


def test_a_halted_robot_keeps_its_mission_while_it_lives_and_loses_it_when_it_dies(tmp_path):
    trip = Commanded(tmp_path)
    mission = trip.start(FAR)
    trip.until(lambda: trip.driver.command.any())
    trip.driver.stop(trip.now)
    trip.wait(30)
    assert mission.outcome is None and trip.driver.goal_id == 1 and len(trip.run.orders) < 10
    trip.is_cut, died_at = True, trip.now
    assert trip.outcome(mission).code == 105 and trip.now - died_at < 11


def run_tour(trip, tour, condition=lambda: False):
    """Returns where the robot was each time that the tour went on."""
    stops, index = [], tour.index

    def has_ended():
        nonlocal index
        tour.step(trip.now)
        if tour.index != index or tour.outcome:
            index = tour.index
            stops.append(trip.base.pose[:2])
        return tour.outcome or condition()

    trip.until(has_ended)
    return stops


def test_a_tour_stops_at_each_pose_and_goes_on_after_one_that_it_cannot_reach(tmp_path):
    trip, poses = Commanded(tmp_path), np.array([(0.9, 0.5, 0.0), (3.05, 1.0, 0.0), NEAR])
    tour = Tour(trip.missions, trip.now, poses, "map", first=2, repeats=1)
    stops = run_tour(trip, tour)
    assert np.array(stops) == pytest.approx(poses[[2, 0, 0, 2], :2], abs=0.06)
    assert tour.outcome.end is End.ARRIVED
    assert [(index, outcome.code) for index, outcome in tour.missed] == [(1, 206)]


@pytest.mark.parametrize("cause", ["cancel", "newer goal", "dead link"])
def test_a_tour_ends_with_what_is_not_its_poses_fault(tmp_path, cause):
    trip = Commanded(tmp_path)
    tour = Tour(trip.missions, trip.now, np.array([FAR, NEAR]), "map", first=0, repeats=0)
    run_tour(trip, tour, lambda: trip.base.is_moving)
    if cause == "cancel":
        tour.cancel(trip.now)
    elif cause == "newer goal":
        trip.start(NEAR)
    trip.is_cut = cause == "dead link"
    run_tour(trip, tour)
    assert tour.outcome.end is (End.CANCELLED if cause == "cancel" else End.FAILED)
    assert (tour.index, tour.missed) == (0, [])
