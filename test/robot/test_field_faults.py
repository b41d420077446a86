"""Faults that users of these robots report, on the driver's logic in virtual time.

Those about signals, types, QoS, clocks and processes are in test_field_faults_ros.py.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from robot_rig import TICK, Rig, is_parked

from benchmarks.robot.vendors import TURTLEBOTS
from stmpc_ros.errors import PlanningError
from stmpc_ros.geometry.poses import planar_pose
from stmpc_ros.protocol.messages import Kind, Status


def end_of(packet):
    return packet.start_time + sum(packet.durations)


def fastest_burger_wheel(commands):
    return (np.abs(commands) @ [1, 0.160 / 2]).max()


def test_a_dropped_link_stops_the_robot_when_its_samples_run_out_and_it_carries_on_later():
    rig = Rig((6, 0, 0), robot__speed_gain=0.92)
    rig.run(1)
    working, rig.link = rig.link, lambda packet: []
    rig.run(20)
    moving = [time for time, command in zip(rig.times, rig.commands, strict=True) if any(command)]
    assert moving[-1] == pytest.approx(end_of(rig.packets[0]), abs=1.01 * TICK)
    assert rig.driver.note == "the controller does not answer"
    rig.link = working
    rig.park()


def test_no_burger_wheel_is_asked_for_more_than_its_motor_takes():
    rig = Rig((1.0, 2.0, 3.0))
    rig.park()
    assert 0.2 < fastest_burger_wheel(rig.commands) <= 0.209


def test_a_plan_beyond_a_burgers_wheels_is_never_played():
    rig = Rig((2, 0, 0))
    rig.link = lambda packet: [(0.0, replace(packet, samples=(0.2, 1.0) * len(packet.durations)))]
    assert not rig.run(3).any()


def test_yaw_3_1_to_minus_3_1_is_a_short_turn():
    rig = Rig((0, 0, -3.1), start=(0.0, 0.0, 3.1))
    rig.park()
    turns = np.diff(np.unwrap(np.array(rig.poses)[:, 2]))
    assert 0.083 - 0.05 <= turns.sum() <= np.abs(turns).sum() <= 0.083 + 0.01


def test_odometry_that_starts_far_from_the_origin_is_normal():
    far, near = Rig((27.5, 14.5, 1), start=(26.0, 14.0, 0.0)), Rig((1.5, 0.5, 1))
    far.park()
    near.park()
    assert Status.HALTED not in far.statuses
    assert np.array(far.poses) - [26, 14, 0] == pytest.approx(np.array(near.poses), abs=1e-3)


@pytest.mark.parametrize("jump", [(5, 0, 0), (0, 0, 2)])
def test_an_odometry_jump_stops_the_robot_and_is_reported(jump):
    rig = Rig((28, 14, 0), start=(26.0, 14.0, 0.0))
    assert rig.run(2)[-1].any()
    rig.odometry = lambda pose: pose + jump
    assert not rig.run(5).any()
    assert "the odometry jumped by" in rig.driver.note
    assert len(rig.reports) == 1
    rig.driver.resume(rig.now)
    assert rig.run(1).any()


@pytest.mark.parametrize(
    "broken",
    [
        (math.nan, 0.0, (0, 0, 0, 1)),
        (0.0, math.inf, (0, 0, 0, 1)),
        (0.0, 0.0, (0, 0, math.nan, 1)),
        (0.0, 0.0, (0, 0, 0, 0)),
    ],
)
def test_odometry_with_nan_or_a_zero_quaternion_gives_no_pose(broken):
    assert planar_pose(*broken) is None


@pytest.mark.parametrize("model", TURTLEBOTS)
@pytest.mark.parametrize("side", [0.1, -0.1])
def test_a_goal_straight_to_the_side_is_parked_at_before_any_arrival_is_claimed(model, side):
    rig = Rig((0, side, 0), model)
    rig.park()
    rig.run(5)
    assert set(rig.statuses[-100:]) == {Status.ARRIVED}
    assert all(is_parked(pose, (0, side, 0)) for pose in rig.poses[-100:])


def test_a_robot_that_cannot_move_never_claims_an_arrival():
    rig = Rig((0, 0.1, 0))
    rig.odometry = lambda pose: np.zeros(3)
    rig.run(20)
    assert Status.ARRIVED not in rig.statuses


def test_a_turtlebot4_turns_and_drives_forward_to_a_goal_behind_it():
    rig = Rig((-1.5, 0, 0), "turtlebot4")
    rig.park()
    assert np.array(rig.commands)[:, 0].min() >= 0
    assert np.abs(np.array(rig.poses)[:, 2]).max() > 2.5


def test_the_burst_after_a_stall_starts_the_robot_but_not_for_its_former_goal():
    rig = Rig((-2, 0, 0))
    rng, working = np.random.default_rng(0), rig.link
    rig.link = lambda packet: [(5 - rig.now + delay, packet) for delay in rng.uniform(0, 0.2, 3)]
    assert not rig.run(3.5).any()
    assert len(rig.packets) >= 5 and rig.packets[0].samples[0] < 0
    rig.set_goal((2, 0, 0))
    assert not rig.run(1.5).any()
    assert rig.run(0.3)[-1, 0] > 0.1
    rig.link = working
    rig.park()
    assert np.array(rig.commands)[: -round(5 / TICK), 0].min() >= 0


def test_a_failed_solve_sends_no_input_and_the_next_one_is_clean(monkeypatch):
    undisturbed, rig = Rig((2, 1, 0)), Rig((2, 1, 0))
    undisturbed.run(1)

    def fail(*arguments, **options):
        raise PlanningError("no convergence")

    with monkeypatch.context() as patch:
        patch.setattr(rig.controller.ocp, "solve", fail)
        assert not rig.run(0.5).any()
    assert rig.driver.note == "no convergence"
    rig.park()
    failed, clean = rig.packets[:2]
    assert (failed.kind, failed.samples) == (Kind.REFUSED, ())
    assert clean.certified
    assert clean.optimal_cost == pytest.approx(undisturbed.packets[0].optimal_cost, rel=0.01)
