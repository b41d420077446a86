"""The driver's reasons to stand still, and what it may ever command."""

import math
from dataclasses import replace

import numpy as np
import pytest
from robot_rig import Rig

from stmpc_ros.plants.turtlebots import TURTLEBOTS
from stmpc_ros.protocol.messages import Kind, Status
from stmpc_ros.robot.obstacles import Scan

# Rated speed and turn rate, wheel limit and wheel separation, from the vendors.
LIMITS = {
    "turtlebot3_burger": (0.22, 2.84, 0.209, 0.160),
    "turtlebot3_waffle": (0.26, 1.82, 0.267, 0.287),
    "turtlebot4": (0.306, 1.9, 0.306, 0.233),
}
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
    rig.base.obstacles = NO_OBSTACLES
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


@pytest.mark.parametrize("model", TURTLEBOTS)
@pytest.mark.parametrize("bearing", [2.0, 3.1, -2.5])
def test_a_new_goal_leads_away_from_an_obstacle(model, bearing):
    rig = Rig((2, 0, 0), model, base__obstacles=[1, 0, 0.2])
    rig.run_until(Status.HALTED)
    rig.run(1)
    rig.driver.set_goal(rig.base.pose + np.array([math.cos(bearing), math.sin(bearing), 0]) * 1.5)
    rig.park()
    nearest = min(math.dist(pose[:2], (1, 0)) for pose in rig.poses)
    assert nearest > 0.2 + TURTLEBOTS[model].radius


@pytest.mark.parametrize(
    ("reading", "stops"), [(0.0, False), (math.nan, False), (math.inf, False), (-math.inf, True)]
)
def test_a_ray_without_an_echo_is_free_and_one_too_near_is_not(reading, stops):
    rig = Rig((2, 0, 0))
    rig.scan = lambda scan: Scan(0.0, math.tau / 360, np.full(360, reading), 0.12)
    assert rig.run(2).any() != stops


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
    rig.driver.set_goal(np.array([-1.0, 0.0, 0.0]))
    assert rig.run(1)[:, 0].max() <= 0
    rig.park()


def test_a_stop_outlasts_a_new_goal_and_ends_with_resume():
    rig = Rig((3, 0, 0))
    rig.run(2)
    rig.driver.stop()
    rig.driver.set_goal(np.array([1.0, 1.0, 0.0]))
    assert not rig.run(3).any()
    rig.driver.resume()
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
    rig.driver.resume()
    rig.park()


class Chaos:
    """Seeded faults of link, odometry and scan. Each sensor fails in spells."""

    def __init__(self, rig, seed):
        self.rig, self.rng = rig, np.random.default_rng(seed)
        self.intact, self.odometry_at, self.scan_at = [], -math.inf, math.inf
        self._silent_until = {"odometry": 0.0, "scan": 0.0}
        rig.link, rig.odometry, rig.scan = self.link, self.odometry, self.scan

    def link(self, packet):
        if packet.kind == Kind.PLANNED:  # short packets, so that many expire
            packet = replace(packet, durations=tuple(min(d, 0.3) for d in packet.durations))
        copies = []
        for _ in range(self.rng.integers(4)):
            delay = self.rng.exponential(0.2) if self.rng.random() < 0.8 else self.rng.uniform(1, 5)
            if self.rng.random() < 0.3 and packet.kind == Kind.PLANNED:
                copies.append((delay, self._corrupt(packet)))
            else:
                copies.append((delay, packet))
                self.intact.append((self.rig.now + delay, packet))
        return copies

    def odometry(self, pose):
        if self._is_silent("odometry", 0.01):
            return None
        self.odometry_at = self.rig.now
        return pose + (self.rng.normal(size=3) * 3 if self.rng.random() < 0.003 else 0)

    def scan(self, scan):
        if self._is_silent("scan", 0.02):
            return None
        self.scan_at = self.rig.now
        readings = [math.nan, 0.0, -1.0, 1e30] + [-math.inf, 0.15] * (self.rng.random() < 0.03)
        return replace(scan, ranges=self.rng.choice(readings, len(scan.ranges)))

    def _is_silent(self, sensor, chance):
        if self.rng.random() < chance:
            self._silent_until[sensor] = self.rig.now + self.rng.uniform(0, 2)
        return self.rig.now < self._silent_until[sensor]

    def _corrupt(self, packet):
        field = self.rng.choice(["samples", "durations"])
        values = getattr(packet, field)
        wrong = self.rng.choice([math.nan, math.inf, -50.0, 50.0])
        return replace(packet, **{field: (wrong, *values[self.rng.integers(2) :])})

    def allows(self, now, command):
        """Whether a delivered packet holds this sample now. An obstacle may remove its speed."""
        for arrival, packet in self.intact:
            if arrival <= now and packet.start_time <= now:
                if packet.kind == Kind.HAND_OVER and self.rig.driver.status == Status.LOCAL:
                    return True
                index = np.searchsorted(
                    np.cumsum(packet.durations), now - packet.start_time + EDGES
                )
                for sample in (packet.samples[2 * i : 2 * i + 2] for i in index):
                    if sample and command in (pytest.approx(sample), pytest.approx((0, sample[1]))):
                        return True
        return False


EDGES = np.array([-1e-9, 1e-9])


@pytest.mark.parametrize("model", TURTLEBOTS)
@pytest.mark.parametrize("seed", range(3))
def test_no_expired_out_of_limit_or_non_finite_command_under_any_fault(model, seed):
    rig = Rig((1, 1, 0), model)
    chaos = Chaos(rig, seed)
    top_speed, top_turn_rate, top_wheel, separation = LIMITS[model]
    for tick in range(600):
        if tick % 200 == 199:
            rig.driver.set_goal(rig.base.pose + chaos.rng.uniform(-1, 1, 3))
        rig.tick()
        now, (speed, turn_rate) = rig.times[-1], rig.commands[-1]
        assert (0 if model == "turtlebot4" else -top_speed) <= speed <= top_speed + 1e-9
        assert abs(turn_rate) <= top_turn_rate + 1e-9
        assert abs(speed) + abs(turn_rate) * separation / 2 <= top_wheel
        if speed or turn_rate:
            assert chaos.allows(now, (speed, turn_rate))
            assert now - chaos.odometry_at <= 0.5 + 1e-9
            assert now - chaos.scan_at <= 1.0 + 1e-9
    assert {Status.HOLDING, Status.WAITING, Status.HALTED} <= set(rig.statuses)
