"""The driver's reasons to stand still, and what it may ever command."""

import math

import numpy as np
import pytest
from robot_rig import Rig

from benchmarks.robot.vendors import TURTLEBOTS
from stmpc_ros.protocol.messages import Status

NO_OBSTACLES = np.empty((0, 3))


@pytest.mark.parametrize("model", TURTLEBOTS)
def test_an_obstacle_ahead_stops_the_robot_in_silence_until_it_clears(model):
    rig = Rig((2, 0, 0), model, base__obstacles=[1.2, 0, 0.1])
    rig.run_until(Status.HALTED)
    reports = len(rig.reports)
    assert not rig.run(5).any()
    assert rig.driver.note == "scan shows an obstacle ahead"
    assert 0.05 < 1.1 - rig.base.pose[0] - TURTLEBOTS[model].radius < 0.2
    assert len(rig.reports) == reports
    rig.base.world.obstacles = NO_OBSTACLES
    rig.park()


def test_an_obstacle_behind_stops_a_reversing_robot():
    rig = Rig((-2, 0, 0), base__obstacles=[-1.2, 0, 0.1])
    rig.run_until(Status.HALTED)
    assert rig.driver.note == "scan shows an obstacle behind"


def test_an_obstacle_stops_the_robot_without_the_link():
    rig = Rig((2, 0, 0), base__obstacles=[0.8, 0, 0.1])
    rig.run(1)
    rig.link = lambda packet: []
    rig.run_until(Status.HALTED, 3)
    assert rig.driver.note == "scan shows an obstacle ahead"


@pytest.mark.parametrize("model", TURTLEBOTS)
def test_obstacles_beside_and_behind_the_way_do_not_stop_it(model):
    gap = TURTLEBOTS[model].radius + 0.2
    rig = Rig((2, 0, 0), model, base__obstacles=[1, gap, 0.1, 1, -gap, 0.1, -gap, 0, 0.1])
    rig.park()
    assert Status.HALTED not in rig.statuses


@pytest.mark.slow
@pytest.mark.parametrize("model", TURTLEBOTS)
@pytest.mark.parametrize("bearing", [2.0, 3.1, -2.5])
def test_a_new_goal_leads_away_from_an_obstacle(model, bearing):
    rig = Rig((2, 0, 0), model, base__obstacles=[1, 0, 0.2])
    rig.run_until(Status.HALTED)
    rig.run(1)
    rig.set_goal(rig.base.pose + np.array([math.cos(bearing), math.sin(bearing), 0]) * 1.5)
    rig.park()
    nearest = min(math.dist(pose[:2], (1, 0)) for pose in rig.poses)
    assert nearest > 0.2 + TURTLEBOTS[model].radius


@pytest.mark.parametrize(
    ("source", "topic", "timeout"), [("odometry", "odom", 0.5), ("scan", "scan", 1)]
)
def test_a_sensor_that_falls_silent_stops_the_robot_until_it_is_back(source, topic, timeout):
    rig = Rig((2, 0, 0))
    assert rig.run(2)[-1].any()
    setattr(rig, source, lambda message: None)
    rig.run(timeout)
    assert not rig.run(3).any()
    assert rig.driver.note == f"{topic} has gone silent"
    setattr(rig, source, lambda message: message)
    rig.park()


@pytest.mark.parametrize("required", [False, True])
def test_a_robot_without_a_lidar_drives_unless_a_scan_is_required(required):
    rig = Rig((2, 0, 0), safety__require_scan=required)
    rig.scan = lambda scan: None
    assert rig.run(2).any() != required


def test_a_new_goal_replaces_the_old_one_at_once():
    rig = Rig((3, 0, 0))
    rig.run(2)
    rig.set_goal(np.array([-1.0, 0.0, 0.0]))
    assert rig.run(1)[:, 0].max() <= 0
    rig.park()


def test_a_stop_outlasts_a_new_goal_and_ends_with_resume():
    rig = Rig((3, 0, 0))
    rig.run(2)
    rig.driver.stop(rig.now)
    rig.set_goal(np.array([1.0, 1.0, 0.0]))
    assert not rig.run(3).any()
    rig.driver.resume(rig.now)
    rig.park()


def test_parking_goes_on_without_a_controller():
    rig = Rig((1, 0.5, 0))
    rig.run_until(Status.LOCAL)
    rig.driver.has_controller = False
    rig.park()


def test_a_robot_at_rest_sends_no_report_without_a_controller():
    rig = Rig((1, 0.5, 0))
    rig.driver.has_controller = False
    rig.run(3)
    assert not rig.reports
    assert "waiting for a controller" in rig.driver.note


@pytest.mark.parametrize("goal", [(0.4, 0.1, 0.0), (0.0, 0.05, 3.0)])
def test_a_parked_robot_stays_when_its_base_restarts_with_zeroed_odometry(goal):
    rig = Rig(goal)
    rig.park()
    parked, rig.odometry = rig.base.pose, lambda pose: None
    rig.run(10)
    rig.odometry = lambda pose: pose - parked
    assert not rig.run(5).any()
    assert "jumped" in rig.driver.note


def test_frozen_odometry_stops_the_robot_within_a_metre():
    rig = Rig((2, 0, 0))
    rig.run(2)
    frozen = rig.base.pose
    rig.odometry = lambda pose: frozen
    assert not rig.run(20)[100:].any()
    assert "does not follow" in rig.driver.note and rig.base.pose[0] - frozen[0] < 1
    rig.odometry = lambda pose: pose
    rig.run(0.1)
    rig.driver.resume(rig.now)
    rig.park()
