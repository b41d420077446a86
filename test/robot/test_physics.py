"""The driver and the controller, on default parameters, against contact physics."""

import numpy as np
import pytest
from physics_base import PhysicsBase, box
from robot_rig import Rig, is_parked

from stmpc_ros.protocol.messages import Phase, Status
from stmpc_ros.robot.motion.parking import DRIVE, TURN, next_move

FURNITURE = [(2.8, 0.0), (-1.3, 0.3), (0.5, 1.3), (1.5, -1.3)]


def rig_on(base, goal):
    rig = Rig(goal, safety__scan_offset=[-0.02, 0])
    rig.base = base
    return rig


def test_friction_in_the_joints_eats_a_slow_command_and_part_of_a_fast_one():
    base = PhysicsBase(dead_bands=(0.03, 0.03))
    base.command(0.0, 0.02, 0.0)
    base.command(2.0, 0.13, 0.0)
    assert abs(base.pose[0]) < 0.005
    base.command(5.0, 0.0, 0.0)
    counted, _ = base.odometry(6.0)
    assert base.pose == pytest.approx([0.3, 0.0, 0.0], abs=0.01)
    assert counted == pytest.approx(base.pose, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("goal", "dead_bands"),
    [
        ((1.0, 0.5, 0.0), (0.033, 0.033)),
        ((-0.8, 0.3, 0.0), (0.033, 0.033)),
        ((0.0, 0.15, 0.0), (0.033, 0.033)),
        ((0.0, 0.0, 3.1), (0.033, 0.033)),
        ((0.5, -1.0, 2.0), (0.04, 0.02)),
        ((0.7, 0.7, -1.5), (0.0, 0.0)),
    ],
)
def test_it_parks_where_the_goal_really_is_and_stays(goal, dead_bands):
    rig = rig_on(PhysicsBase(dead_bands), goal)
    rig.run_until(Status.ARRIVED, seconds=30.0)
    assert not rig.run(2.0).any()
    assert is_parked(rig.base.pose, goal)
    assert rig.news[-1].phase is Phase.ARRIVED


def test_sliding_a_little_in_the_last_turn_does_not_start_the_parking_over():
    tolerance = np.array([0.03, 0.05])
    assert next_move(np.array([0.02, 0.0, 1.5]), tolerance, True) == (DRIVE, 0.02)
    assert next_move(np.array([0.015, 0.0, 1.5]), tolerance, True) == (TURN, 1.5)
    assert next_move(np.array([0.0, -0.02, 0.2]), tolerance, True) == (TURN, 0.2)
    assert next_move(np.array([0.0, -0.02, 0.0]), tolerance, True) is None


@pytest.mark.parametrize(("direction", "side"), [(1, "ahead"), (-1, "behind")])
def test_it_stops_short_of_a_box(direction, side):
    rig = rig_on(PhysicsBase(boxes=[box(direction * 0.8, 0.0, 0.4)]), (direction * 1.5, 0.0, 0.0))
    rig.run(10.0)
    assert not rig.base.has_touched
    assert direction * rig.base.pose[0] > 0.2
    assert rig.driver.note == f"scan shows an obstacle {side}"
    assert not np.any(rig.commands[-40:])


def test_it_gives_up_when_a_box_below_the_lidar_stalls_its_wheels():
    base = PhysicsBase((0.005, 0.005), boxes=[box(0.6, 0.0, 0.08)], torque=0.1)
    rig = rig_on(base, (1.5, 0.0, 0.0))
    rig.run(12.0)
    assert base.has_touched
    assert rig.news[-1].phase is Phase.STUCK
    assert "the wheels are blocked" in rig.news[-1].reason
    assert not np.any(rig.commands[-40:])


def test_wheels_that_spin_against_a_low_box_are_found_out_by_the_lidar():
    base = PhysicsBase(boxes=[box(0.6, 0.0, 0.08), *(box(x, y, 0.4, 1) for x, y in FURNITURE)])
    rig = rig_on(base, (1.5, 0.0, 0.0))
    rig.run(10.0)
    assert base.has_touched and base.odometry_pose[0] - base.pose[0] < 0.5
    assert "the scan stays the same" in rig.news[-1].reason
    assert not np.any(rig.commands[-40:])


def test_wheels_that_grip_are_not_taken_to_spin_among_the_same_furniture():
    rig = rig_on(PhysicsBase(boxes=[box(x, y, 0.4, 1) for x, y in FURNITURE]), (1.5, 0.0, 0.0))
    rig.run_until(Status.ARRIVED, 20)
