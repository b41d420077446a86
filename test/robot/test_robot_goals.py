"""Whole trips of the emulated robots, in virtual time."""

import math

import numpy as np
import pytest

from benchmarks.robot.robots import BAD_LINK, drive, seeded_goals
from benchmarks.robot.vendors import TURTLEBOTS
from stmpc_ros import simulate
from stmpc_ros.protocol.messages import Kind, Status

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("model", TURTLEBOTS)]


def missed(trips):
    return [
        (index, trip.distance, trip.heading, trip.run.trace[-1].note)
        for index, trip in enumerate(trips)
        if not (trip.arrived and trip.distance <= 0.03 and trip.heading <= 0.05)
    ]


def ring(distance):
    angles = np.linspace(-math.pi, math.pi, 8, endpoint=False)
    return [
        (distance * math.cos(a), distance * math.sin(a), h) for a in angles for h in angles[1::4]
    ]


def reversals(values):
    return np.count_nonzero(np.diff(np.sign(values[np.abs(values) > 0.02])))


def test_seeded_goals_park_each_with_fifty_times_fewer_packets(model):
    trips = drive(model, seeded_goals(8))
    assert len(trips) == 8
    assert not missed(trips)
    assert min(trip.saving for trip in trips) >= 50


def test_seeded_goals_park_over_a_bad_link(model):
    trips = drive(model, seeded_goals(8), BAD_LINK)
    assert not missed(trips)
    packets = sum(len(trip.run.packets) for trip in trips)
    assert 20 * sum(trip.duration for trip in trips) >= 50 * packets


def test_goals_up_to_twenty_metres_park_with_no_retuning(model):
    trips = drive(model, [*seeded_goals(1, 5, 20), (-20.0, 0.0, 0.0)], {"base.drift": 0})
    assert not missed(trips)
    assert min(trip.saving for trip in trips) >= 50


def test_goals_just_outside_the_hand_over_region_park_without_dithering(model):
    trips = drive(model, ring(0.42))
    assert not missed(trips)
    for trip in trips:
        kinds = [packet.kind for packet in trip.run.packets]
        assert len(kinds) <= 3
        assert kinds.count(Kind.HAND_OVER) == 1
        assert trip.duration < 15
        parking = np.array([row.input for row in trip.run.trace if row.status == Status.LOCAL])
        assert reversals(parking[:, 0]) <= 2
        assert reversals(parking[:, 1]) <= 8


def test_calibration_saves_packets(model):
    calibrated = {"robot.speed_gain": 0.92, "robot.turn_gain": 0.89, "robot.lag": 0.15}
    calibrated["ocp.compile"] = False
    before, after = (drive(model, seeded_goals(12), keys) for keys in ({}, calibrated))
    assert not missed(after)
    assert sum(len(t.run.packets) for t in after) < sum(len(t.run.packets) for t in before)


@pytest.mark.parametrize("loss", [0.0, 0.3])
def test_a_robot_parks_with_the_local_law_over_the_network(model, loss):
    overrides = {"terminal.mode": "network", "link.loss": loss, "run.time_limit": 90}
    assert simulate(model, overrides).reached
