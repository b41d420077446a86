"""The driver among others: goals that repeat or move, a shared `cmd_vel`, and what it tells."""

import math

import numpy as np
import pytest
from robot_rig import Rig

from stmpc_ros.config.schema import LinkSettings
from stmpc_ros.protocol.messages import Phase, Status
from stmpc_ros.robot.activity import Activity, Event, StateMachine
from stmpc_ros.simulation.link import Link


def told(rig):
    return [(news.goal_id, Phase(news.phase).name, news.reason) for news in rig.news]


def drive_by_hand(rig, seconds):
    for _ in range(round(seconds / 0.1)):
        rig.base.command(rig.now, 0.15, 0.0)
        rig.run(0.1)
    rig.base.command(rig.now, 0.0, 0.0)


@pytest.mark.slow
@pytest.mark.parametrize("period", [0.1, 0.25, 1.0, 4.0])
@pytest.mark.parametrize("jitter", [0.0, 0.001])
def test_an_unchanged_goal_keeps_the_plan(period, jitter):
    once, rig, rng = Rig((2, 1, 0)), Rig(None, robot__wait_for_goal=True), np.random.default_rng(0)
    once.run(24)
    for _ in range(round(24 / period)):
        rig.set_goal((2, 1, 0) + jitter * rng.uniform(-1, 1, 3))
        rig.run(period)
    assert len(rig.reports) == len(once.reports)
    assert told(rig) == [(1, "DRIVING", ""), (1, "ARRIVED", "")]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["turtlebot3_burger", "turtlebot4"])
@pytest.mark.parametrize("period", [0.1, 1.0])
@pytest.mark.parametrize(("start", "speed"), [(1.5, 0.1), (0.3, 0.15), (0.3, 0.35)])
def test_a_moving_goal_is_followed_without_a_halt(model, period, start, speed):
    rig = Rig(None, model, robot__wait_for_goal=True)
    for time in np.arange(0, 20, period):
        rig.set_goal((start + speed * time, 0.5 * math.sin(0.2 * time), 0))
        rig.run(period)
    assert np.array(rig.commands[10:]).any(axis=1).all()
    assert len(rig.reports) <= 30
    rig.park()
    assert told(rig) == [(1, "DRIVING", ""), (1, "ARRIVED", "")]


def test_an_idle_or_parked_robot_falls_silent_after_a_few_zeros():
    rig = Rig(None, robot__wait_for_goal=True)
    rig.run(3)
    assert 1 <= len(rig.sent) <= 5
    rig.set_goal((1, 0, 0))
    rig.park()
    sent = len(rig.sent)
    rig.run(5)
    assert len(rig.sent) - sent <= 5


def test_a_robot_that_is_stopped_sends_zeros_until_it_stands():
    rig = Rig((3, 0, 0), base__acceleration=0.2)
    rig.run(3)
    rig.driver.stop(rig.now)
    rig.run(5)
    assert 3.9 < rig.sent[-1] < 5.1


def test_a_parked_robot_lets_itself_be_driven_away():
    rig = Rig((0.5, 0, 0))
    rig.park()
    rig.run(1)
    sent = len(rig.sent)
    drive_by_hand(rig, 3)
    rig.run(5)
    assert len(rig.sent) == sent and rig.base.pose[0] > 0.85
    assert "driven the robot off its goal" in rig.driver.note


@pytest.mark.parametrize("shove", [0.1, 0.45])
def test_a_parked_robot_makes_up_for_a_shove(shove):
    rig = Rig((0.5, 0, 0))
    rig.park()
    rig.run(1)
    offset = np.array([0, shove, 0])
    rig.odometry = lambda pose: pose + offset
    rig.run_until(Status.LOCAL, 2)
    rig.run_until(Status.ARRIVED, 20)
    assert math.dist((rig.base.pose + offset)[:2], (0.5, 0)) < 0.03


def test_a_parameter_keeps_the_zeros_and_the_goal():
    rig = Rig((0.5, 0, 0), robot__hold_base=True)
    rig.park()
    rig.obey = lambda speed, turn_rate: (0.2, 0.0)
    rig.run(2)
    rig.obey = lambda speed, turn_rate: (speed, turn_rate)
    rig.park()
    rig.run(3)
    assert rig.sent == rig.times


def test_each_change_is_told_once_with_its_reason():
    rig = Rig(None, robot__wait_for_goal=True, base__obstacles=[1, 0, 0.1])
    rig.run(1)
    rig.set_goal((2, 0, 0))
    rig.run(8)
    rig.base.world.obstacles = np.empty((0, 3))
    rig.park()
    rig.link = lambda packet: []
    rig.set_goal((0, 0, 0))
    rig.run(10)
    assert told(rig) == [
        (0, "HALTED", "waiting for a goal"),
        (1, "DRIVING", ""),
        (1, "HALTED", "scan shows an obstacle ahead"),
        (1, "DRIVING", ""),
        (1, "ARRIVED", ""),
        (2, "DRIVING", ""),
        (2, "HALTED", "the controller does not answer"),
    ]
    assert [news.id for news in rig.news] == list(range(1, 8))


def test_the_simulated_link_delivers_each_status_once_and_in_order():
    faults = LinkSettings(delay=0.1, jitter=0.5, loss=0.6, repeat=1)
    link = Link(faults, np.random.default_rng(0))
    for number in range(50):
        link.send_reliably(0.1 * number, number)
    assert len(link.arrivals(5.6)) < 50
    link = Link(faults, np.random.default_rng(0))
    for number in range(50):
        link.send_reliably(0.1 * number, number)
    assert link.arrivals(1000) == list(range(50))


def test_only_a_person_ends_being_stuck():
    leaving = set()
    for event in Event:
        StateMachine(Activity.STUCK, lambda _, heard: leaving.add(heard)).happen(0.0, event)
    assert leaving == {Event.NEW_GOAL, Event.RESUMED, Event.CANCELLED}
