"""Bases that do not do as they are told: the driver parks them, or gives up and says why."""

import math

import numpy as np
import pytest
from robot_rig import TICK, Rig, is_parked

from benchmarks.robot.bases import trips_of
from benchmarks.robot.soak.judge import RULES, Judge
from benchmarks.robot.soak.runs import kind_of, soak
from benchmarks.robot.vendors import TURTLEBOTS
from stmpc_ros import simulate
from stmpc_ros.protocol.messages import ControlPacket, Kind, Phase, Status

GOALS = [(1.0, 0.6, 2.0), (-0.7, 0.3, -1.0), (0.05, -0.1, 0.3)]


def gives_up(rig, seconds):
    rig.run_until(Status.HALTED, seconds)
    assert rig.news[-1].phase == Phase.STUCK
    assert not rig.run(5).any()
    return rig.driver.note


@pytest.mark.slow
@pytest.mark.parametrize("model", TURTLEBOTS)
@pytest.mark.parametrize(("speed", "turn_rate"), [(0.04, 0.0), (0.03, 0.15), (0.06, 0.4)])
def test_a_base_that_ignores_slow_commands_parks(model, speed, turn_rate):
    for goal in GOALS:
        rig = Rig(goal, model, base__acceleration=0.5, base__delay=0.1)
        rig.obey = lambda v, w: (v * (abs(v) >= speed), w * (abs(w) >= turn_rate))
        rig.park()


@pytest.mark.parametrize("model", TURTLEBOTS)
@pytest.mark.slow
def test_random_bases_park(model):
    assert all(trip.is_parked for trip in trips_of(model, 8))


@pytest.mark.parametrize("model", TURTLEBOTS)
def test_a_base_that_obeys_most_of_a_second_late_parks_and_stays(model):
    rig = Rig(GOALS[0], model, base__delay=0.7)
    rig.run_until(Status.ARRIVED, 30)
    assert not rig.run(3).any()
    rig.park()


def test_a_base_that_obeys_seconds_late_is_given_up_with_that_cause():
    rig = Rig(GOALS[0], base__delay=2.5)
    assert "late" in gives_up(rig, 60)


@pytest.mark.slow
def test_the_local_law_over_the_network_parks_through_a_dead_band():
    keys = {"terminal.mode": "network", "base.dead_band": 0.04, "goal": GOALS[0]}
    assert simulate("turtlebot4", keys).reached


@pytest.mark.slow
@pytest.mark.parametrize("model", TURTLEBOTS)
@pytest.mark.parametrize("distance", [0.8, 1.95])
def test_a_base_that_backs_off_a_low_obstacle_gives_up_by_the_third_bump(model, distance):
    low = [distance + TURTLEBOTS[model].radius + 0.1, 0, 0.1]
    rig = Rig((2, 0, 0), model, base__low_obstacles=low, base__bump_reflex=True)
    assert "low obstacle" in gives_up(rig, 25)
    assert 1 <= rig.base.contacts <= 3
    rig.base.world.low_obstacles = np.empty((0, 3))
    rig.driver.resume(rig.now)
    rig.park()


@pytest.mark.parametrize("period", [0.1, 1, 5])
def test_a_repeated_goal_does_not_make_a_stuck_robot_try_again(period):
    rig = Rig(None, "turtlebot4", base__low_obstacles=[1.5, 0, 0.1])
    for _ in range(round(25 / period)):
        rig.set_goal((2, 0, 0))
        rig.run(period)
    assert 1 <= rig.base.contacts <= 3


def test_a_slow_stream_of_goals_that_differ_a_little_does_not_make_it_try_again():
    rig = Rig(None, "turtlebot4", base__low_obstacles=[1.5, 0, 0.1])
    for index in range(8):
        rig.set_goal((2, 0.01 * index, 0))
        rig.run(4)
    assert 1 <= rig.base.contacts <= 3


def test_noisy_odometry_is_not_taken_for_a_base_that_backs_off():
    rng, rig = np.random.default_rng(0), Rig((-0.8, 0.4, 2))
    rig.odometry = lambda pose: pose + rng.normal(size=3) * [0.005, 0.005, 0.01]
    rig.run_until(Status.ARRIVED)
    assert Status.HALTED not in rig.statuses


def test_a_goal_that_jitters_is_parked_on_and_its_last_value_counts():
    rng, rig = np.random.default_rng(0), Rig(None)
    for _ in range(160):
        rig.set_goal((1, 0.5, 1) + rng.normal(size=3) * 0.01)
        rig.run(0.1)
    assert rig.driver.status == Status.ARRIVED
    last = rig.driver.protocol.goal + np.array([0.05, 0, 0])
    rig.set_goal(last)
    rig.run(12)
    assert rig.driver.status == Status.ARRIVED and is_parked(rig.base.odometry_pose, last)


def test_stalled_wheels_are_named_and_the_same_goal_sent_again_tries_again():
    rig = Rig(None, base__low_obstacles=[0.6, 0, 0.1])
    rig.set_goal((2, 0, 0))
    assert "wheels are blocked" in gives_up(rig, 8)
    rig.base.world.low_obstacles = np.empty((0, 3))
    rig.set_goal((2, 0, 0))
    rig.park()


def lifted(goal):
    """A TurtleBot3's wheels count the way, and its IMU the turn."""
    rig = Rig(goal)
    rig.obey = lambda speed, turn_rate: (speed, 0.0)
    rig.odometry = lambda pose: pose * [1, 0, 0]
    return rig


def test_with_its_wheels_off_the_ground_the_guides_first_goal_is_reached():
    lifted((0.15, 0, 0)).run_until(Status.ARRIVED, 15)


@pytest.mark.parametrize("goal", [(1.0, 0.5, 0.0), (2, 1, 0), (0, 0, 1.0), (0.6, 0, 0.3)])
def test_a_robot_that_does_not_turn_is_stopped_and_told_so(goal):
    assert "does not turn" in gives_up(lifted(goal), 30)


def test_a_base_that_is_wired_backwards_is_stopped_within_half_a_metre():
    rig = Rig((2, 0, 0))
    rig.obey = lambda speed, turn_rate: (-speed, turn_rate)
    assert "against its commands" in gives_up(rig, 5)
    assert rig.base.pose[0] > -0.5


@pytest.mark.parametrize("fault", [lambda v, w: (v, -w), lambda v, w: (v * 0.01, w * 0.01)])
def test_any_other_way_of_getting_nowhere_ends_too(fault):
    rig = Rig((1, 1, 0))
    rig.obey = fault
    assert gives_up(rig, 40)


@pytest.mark.slow
def test_a_slow_robot_is_not_taken_for_a_stuck_one():
    keys = {"input.upper": [0.06, 0.25], "robot.reach": 0.5, "ocp.horizon": 40, "goal": [-1, 0, 0]}
    assert simulate("turtlebot4", keys | {"ocp.compile": False}).reached


@pytest.mark.slow
def test_a_simulated_run_ends_when_the_robot_gives_up():
    result = simulate("turtlebot4", {"goal": [2, 0, 0], "base.low_obstacles": [1, 0, 0.1]})
    assert not result.reached and "low obstacle" in result.message and result.duration < 15


def test_each_fault_of_the_emulated_base_has_its_size():
    def travel(speed, seconds, **keys):
        base = Rig(None, "turtlebot3_waffle", base__speed_gain=1, **keys).base
        base.command(0.0, speed, 0.0)
        base.advance(seconds)
        return base.pose[0]

    ideal = {"base__delay": 0, "base__acceleration": 1e6}
    assert travel(0.2, 3, **ideal) == pytest.approx(0.2 * (3 - 0.16), abs=1e-3)
    assert travel(0.03, 3, base__dead_band=0.04) == 0
    assert travel(0.2, 3, base__friction=0.04, **ideal) == pytest.approx(0.16 * 2.84, abs=1e-3)
    late = travel(0.2, 3, base__delay=0.5, base__acceleration=0.5)
    assert late == pytest.approx(0.2 * (2.84 - 0.5) - 0.2**2 / (2 * 0.5), abs=4e-3)


@pytest.mark.slow
def test_the_odometry_drifts_by_the_root_of_the_way():
    errors = []
    for seed in range(60):
        base = Rig(None, seed=seed, base__drift=0.01).base
        base.command(0.0, 0.2, 0.0)
        for tick in range(110):
            base.odometry(tick * 0.2)
        errors.append(math.remainder(base.odometry_pose[2] - base.pose[2], math.tau))
    assert np.std(errors) == pytest.approx(0.01 * math.sqrt(4), rel=0.25)


def test_the_soaks_judge_finds_each_kind_of_wrong_command():
    judge = Judge(TURTLEBOTS["turtlebot4"])
    judge.delivered = [ControlPacket(1, 1.0, Kind.PLANNED, (0.2, 0.1), (0.3,))]
    judge.odometry_at = judge.scan_at = 1.0
    verdicts = [
        judge.broken(*command, False)
        for command in ((1.2, 0.2, 0.1), (1.3 + TICK, 0.2, 0.1), (1.2, 0.3, 1), (1.2, math.nan, 0))
    ]
    assert verdicts == [None, "expired", "out of limits", "not finite"]
    judge.broken(1.2, 0.2, 0.1, False)
    for arrival, turn_rate, verdict in ((1.25, 0.2, "expired"), (1.35, 0.3, None)):
        judge.deliver(arrival, ControlPacket(2, 0.0, Kind.PLANNED, (0.2, turn_rate), (0.3,)))
        assert judge.broken(arrival, 0.2, turn_rate, False) == verdict
    assert judge.broken(1.6, 0.2, 0.1, False) == "on a silent sensor"


@pytest.mark.slow
def test_a_slice_of_the_soak_breaks_no_rule():
    seeds = [*range(30), *(seed for seed in range(30, 200) if kind_of(seed)[2])]  # hostile ones
    seeds += [3969, 8773]  # a late packet after two like ones; a slow start on a frozen lidar
    runs = [soak(seed) for seed in seeds]
    assert [
        seed for seed, seen in zip(seeds, runs, strict=True) if any(seen[rule] for rule in RULES)
    ] == []
    assert all(
        sum(seen[name] for seen in runs) for name in ("obstacle halts", "parked", "low contacts")
    )
