"""No command takes a robot into what its lidar shows. The emulated world judges contact."""

import math
from dataclasses import replace

import numpy as np
import pytest
from navigation_rig import BURGER, TURTLEBOT4, WAFFLE, Trip, drawn
from robot_rig import TICK, Rig

from benchmarks.robot.vendors import TURTLEBOTS
from stmpc_ros.config.settings import load_settings
from stmpc_ros.models.differential_drive import DifferentialDrive
from stmpc_ros.protocol.messages import BaseDescription, Phase, Sketch, Status
from stmpc_ros.protocol.reasons import Failure, read_reason
from stmpc_ros.robot.estimation.estimator import MotionEstimator
from stmpc_ros.robot.lidar.lidar import Lidar
from stmpc_ros.robot.safety.gate import CollisionGate
from stmpc_ros.simulation.robot.base import EmulatedBase

HALL = drawn(5, 3)


class Gated:
    """A base with nothing but the gate between it and whoever gives the commands."""

    def __init__(self, model, keys, seed=0):
        settings = load_settings(model, {"navigation.avoid": True} | keys)
        self.robot, self.now, self._ticks = DifferentialDrive.of(settings), 0.0, 0
        self.base = EmulatedBase(settings, np.zeros(3), 0.0, np.random.default_rng(seed))
        self.estimator = MotionEstimator(settings, self.robot)
        self.lidar = Lidar(settings, self.robot, self.estimator)
        self.gate = CollisionGate(settings, self.robot, self.estimator, self.lidar)
        self.drive(0, 0, 0.5)

    def drive(self, speed, turn_rate, seconds):
        for _ in range(round(seconds / TICK)):
            self.estimator.update(self.now, self.base.odometry(self.now)[0])
            if self._ticks % 4 == 0:
                self.lidar.update(self.now, self.base.scan())
            verdict = self.gate.filter(self.now, np.array([speed, turn_rate], float))
            self.estimator.command(self.now, verdict.command)
            self.base.command(self.now, *verdict.command.tolist())
            self.now, self._ticks = self.now + TICK, self._ticks + 1
        return verdict


def ring(rng, radius):
    bearings = np.linspace(0, math.tau, 14, endpoint=False) + rng.uniform(0, 0.3, 14)
    sizes = rng.uniform(0.03, 0.4, 14)
    distances = radius + sizes + rng.uniform(0.25, 0.8, 14)
    discs = np.column_stack([distances * np.cos(bearings), distances * np.sin(bearings), sizes])
    return discs.ravel().tolist()


@pytest.mark.parametrize("seed", range(8))
def test_random_commands_never_take_a_random_base_into_anything(seed):
    rng = np.random.default_rng(seed)
    radius, top = rng.uniform(0.13, 0.35), rng.uniform(0.4, 1.0)
    keys = {"robot.radius": radius, "robot.wheel_separation": 1.4 * radius, "robot.max_speed": top}
    keys |= {"safety.scan_offset": (rng.uniform(-0.5, 0.5, 2) * radius).tolist()}
    keys |= {"base.obstacles": ring(rng, radius), "base.delay": rng.uniform(0, 0.2)}
    gated, slowed = Gated("differential_drive", keys, seed), 0
    for _ in range(12):
        speed, turn_rate = top * rng.choice([-1, 0.3, 1]), rng.choice([0, 0, -1, 1]) * top
        verdict = gated.drive(speed, turn_rate, rng.uniform(0.5, 2.5))
        slowed += abs(verdict.command[0]) < abs(speed)
    assert slowed and not gated.base.contacts


@pytest.mark.parametrize("model", TURTLEBOTS)
def test_no_series_of_nudges_wears_the_stopping_gap_down_and_the_way_back_is_open(model):
    gated = Gated(model, {"base.obstacles": [0.8, 0, 0.25]})
    gated.drive(0.2, 0, 4)
    for _ in range(25):
        gated.drive(0.03, 0, 0.3)
        gated.drive(0, 0, 0.3)
    assert gated.drive(0.03, 0, 0.1).refusal == "scan shows an obstacle ahead"
    assert 0.015 <= gated.base.least_clearance < 0.08
    gated.drive(0, 1.5, 2.3)
    assert gated.drive(0.2, 0, 1).command.tolist() == [0.2, 0]


def test_a_robot_that_is_put_against_a_wall_may_back_away_but_not_turn_into_it():
    gated = Gated(WAFFLE, {"base.obstacles": [1.22, 0, 1.0]})  # within the circle round its tail
    assert gated.drive(0, 1, 0.1).refusal == "scan shows an obstacle too near to turn"
    assert gated.drive(0.1, 0, 0.1).refusal
    gated.drive(-0.1, 0, 1.5)
    assert gated.drive(0, 1, 0.1).refusal is None


@pytest.mark.parametrize("model", TURTLEBOTS)
def test_a_robot_whose_sketches_never_arrive_gives_up_short_of_a_box(tmp_path, model):
    keys = {"base__obstacles": [2.2, 1.5, 0.25], "navigation__patience": 10}
    trip = Trip(tmp_path, None, [0.7, 1.5, 0], [4.3, 1.5, 0], model, HALL, **keys)
    trip.up = lambda message: not isinstance(message, Sketch)
    assert read_reason(trip.end().reason).failure is Failure.BLOCKED
    assert trip.base.least_clearance >= 0.015


def test_a_controller_that_knows_nothing_of_avoiding_cannot_creep_a_robot_into_a_box(tmp_path):
    trip = Trip(tmp_path, None, [0.7, 1.5, 0], [4.3, 1.5, 0], base__obstacles=[2.2, 1.5, 0.25])
    trip.served_by(None, avoids=False)
    trip.up = lambda message: not isinstance(message, Sketch | BaseDescription)
    assert trip.end().phase == Phase.STUCK
    assert trip.base.least_clearance >= 0.015


@pytest.mark.parametrize("offset", [[-0.064, 0], [0, 0], [0.1, -0.05]])
def test_a_goal_at_which_the_tail_would_hit_is_not_reached_wherever_the_lidar_sits(offset):
    keys = {"base__obstacles": [1.51, 0, 0.5], "safety__scan_offset": offset}
    rig = Rig((0.8, 0, 3.14), WAFFLE, safety__stop_distance=0, **keys)
    rig.run(20)
    assert Status.ARRIVED not in rig.statuses and not rig.base.contacts
    assert "obstacle" in rig.driver.note


@pytest.mark.parametrize("model", [BURGER, TURTLEBOT4])
@pytest.mark.parametrize("yaw", [0.0, 0.5])
def test_a_glass_pane_that_was_seen_head_on_is_not_forgotten_in_a_turn(tmp_path, model, yaw):
    pane = [2.5, 0.9, 2.5, 2.1]
    trip = Trip(tmp_path, HALL, [0.7, 1.5, yaw], [4.3, 1.5, 0], model, base__glass=pane)
    trip.end()
    assert trip.base.least_clearance > 0


@pytest.mark.parametrize("yaw", [0.0, 2.0])
def test_a_lidar_that_is_mounted_upside_down_leads_past_a_box(tmp_path, yaw):
    keys = {"safety__scan_upside_down": True, "safety__scan_yaw": yaw}
    trip = Trip(
        tmp_path, HALL, [0.7, 1.0, 0], [3.0, 0.7, 0], base__obstacles=[1.8, 1.0, 0.2], **keys
    )
    trip.park(within=0.05)
    assert not trip.stops


def test_echoes_are_placed_where_they_are_although_the_robot_turns_during_the_sweep():
    keys = {"base.obstacles": [0.9, 0.3, 0.3], "safety.scan_offset": [-0.1, 0.05]}
    gated = Gated(WAFFLE, keys | {"base.speckle": 0, "base.cut_scans": False})
    for _ in range(20):
        gated.drive(0, 1.5, 0.2)
        misses = np.abs(np.abs(gated.lidar.echoes.points - (0.9 + 0.3j)) - 0.3)
        assert len(misses) > 10 and np.median(misses) < 0.015  # 0.1 m, if taken for an instant


def cut(scan):
    """As the LDS-02's driver does, but on a fixed grid of angles."""
    first, *_, last = np.flatnonzero(scan.ranges > 0)
    return replace(scan, first_angle=first * scan.angle_step, ranges=scan.ranges[first : last + 1])


@pytest.mark.parametrize("no_echo", ["zero", "nan"])
def test_a_scan_that_is_cut_to_its_echoes_in_a_hall_does_not_hold_the_robot(no_echo):
    keys = {"base__obstacles": [-3.0, 0, 2.0], "base__no_echo": no_echo}
    rig = Rig((1.5, 0, 0), **keys)
    assert rig.base.scan().first_angle > 2
    rig.park()
    assert Status.HALTED not in rig.statuses
    rig = Rig((1.5, 0, 0), base__cut_scans=False, **keys)
    rig.scan = cut
    rig.park()


def test_a_lidar_that_truly_sees_only_the_rear_holds_the_robot():
    rig = Rig((1.5, 0, 0), base__obstacles=[-3.0, 0, 2.0], base__cut_scans=False, base__dropout=0)
    rig.scan = lambda scan: replace(
        scan, first_angle=math.radians(150), ranges=scan.ranges[150:211]
    )
    assert not rig.run(5).any()
    assert "does not cover the way ahead" in rig.driver.note
