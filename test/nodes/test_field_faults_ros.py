"""Faults that users of these robots report, on the real nodes."""

import math
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import Quaternion, Twist, TwistStamped
from nav_msgs.msg import Odometry
from robot_graph import (
    BURGER,
    CRUISE,
    FAR_GOAL,
    ZERO,
    Base,
    Cruise,
    cruising,
    let_pass,
    next_commands,
    stands,
    steppable_clock,
    wait_for_log,
)
from robot_rig import Rig, is_parked
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header

from stmpc_ros.nodes.common.poses import pose_message
from stmpc_ros.nodes.common.topics import FRESH


def watched(graph, **options):
    watchdog = graph.start("watchdog", BURGER)
    driver, base, _ = cruising(graph, **options)
    graph.wait(lambda: "Watching" in watchdog.output and "reach the base" in watchdog.output)
    return watchdog, driver, base


def time_to_stop(graph, base, process, number):
    next_commands(graph, base, 2)
    graph.wait(lambda: base.command == CRUISE)
    first, sent = len(base.commands), time.time()
    process.send_signal(number)
    graph.wait(lambda: ZERO in base.commands[first:], 5)
    return base.stamps[base.commands.index(ZERO, first)] - sent


def test_a_killed_controller_stops_the_robot_and_a_new_one_finishes_the_run(graph):
    parameters = BURGER | {"goal": [0.9, 0.0, 0.0], "trigger.max_interval": 1.0}
    base, driver = Base(graph), graph.start("driver", parameters)
    graph.wait(lambda: "waiting for a controller" in driver.output)
    controller = graph.start("controller", parameters)
    graph.wait(lambda: base.command not in (None, ZERO))
    controller.kill()
    wait_for_log(graph, driver, "the controller does not answer")
    assert stands(graph, base)
    assert 0 < base.body.pose[0] < 0.45  # two packets of 1 s
    graph.start("controller", parameters)
    graph.wait(lambda: "The goal is reached" in driver.output)
    assert is_parked(base.body.pose, parameters["goal"])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_zero_as_the_last_command_and_no_traceback(graph, number):
    driver, base, _ = cruising(graph)
    driver.send_signal(number)
    assert graph.wait_for_exit(driver) == 0
    graph.wait(lambda: not graph.node.count_publishers("cmd_vel"))
    let_pass(graph, 0.2)
    assert base.command == ZERO
    assert "Traceback" not in driver.output


def test_an_exception_in_the_driver_leaves_zero_as_the_last_command(graph):
    crash_under_way = """
from stmpc_ros.nodes.main import main
from stmpc_ros.robot.driver import RobotDriver
step = RobotDriver.step
RobotDriver.step = lambda self, now: 1 / 0 if self.command.any() else step(self, now)
main("driver")
"""
    base, _ = Base(graph), Cruise(graph)
    arguments = ["--ros-args", "-p", "plant.model:=turtlebot3_burger"]
    driver = graph.spawn(sys.executable, "-c", crash_under_way, *arguments)
    graph.wait_for_exit(driver)
    assert "ZeroDivisionError" in driver.output
    graph.wait(lambda: CRUISE in base.commands and base.command == ZERO, 5)


def test_the_watchdog_stops_a_frozen_or_killed_driver_in_half_a_second_then_keeps_quiet(graph):
    watchdog, driver, base = watched(graph)
    assert "casadi" not in Path(f"/proc/{watchdog.pid}/maps").read_text()
    watchdog.send_signal(signal.SIGSTOP)  # its own stall is no silence of the driver's
    try:
        let_pass(graph, 0.5)
    finally:
        watchdog.send_signal(signal.SIGCONT)
    next_commands(graph, base, 4)
    assert "gone silent" not in watchdog.output
    try:
        assert time_to_stop(graph, base, driver, signal.SIGSTOP) < 0.5
    finally:
        driver.send_signal(signal.SIGCONT)
    graph.wait(lambda: base.command == CRUISE)
    assert time_to_stop(graph, base, driver, signal.SIGKILL) < 0.5
    let_pass(graph, 1.0)
    sent = len(base.commands)
    let_pass(graph, 0.5)
    assert watchdog.end() == 0
    let_pass(graph, 0.2)
    assert (len(base.commands), base.command) == (sent, ZERO)


def test_a_watchdog_that_is_ended_as_the_driver_dies_still_stops_the_base(graph):
    watchdog, driver, base = watched(graph, kind=Twist)
    driver.kill()
    assert watchdog.end() == 0
    let_pass(graph, 0.2)
    assert base.command == ZERO


def test_the_twist_type_follows_a_base_that_comes_late_and_restarts_with_the_other(graph):
    base, controller = Base(graph, kind=None), Cruise(graph)
    driver = graph.start("driver", FAR_GOAL)
    graph.wait(lambda: driver.output.rstrip().endswith("no base subscribes to /cmd_vel"))
    assert not controller.reports
    for kind in (Twist, TwistStamped):
        base.take(kind)
        graph.wait(lambda: base.command == CRUISE)


def test_a_parameter_overrides_the_twist_type(graph):
    base, _ = Base(graph, kind=TwistStamped), Cruise(graph)
    driver = graph.start("driver", FAR_GOAL | {"robot.cmd_vel_type": "twist"})
    graph.wait(lambda: driver.output.rstrip().endswith("subscribes to /cmd_vel as Twist"))
    assert not base.commands
    base.take(Twist)
    graph.wait(lambda: base.command == CRUISE)


def test_absent_odometry_is_named_and_nothing_moves(graph):
    commands, controller = graph.listen(TwistStamped, "cmd_vel", FRESH), Cruise(graph)
    driver = graph.start("driver", FAR_GOAL)
    graph.wait(lambda: driver.output.rstrip().endswith("Standing still: nothing publishes /odom"))
    let_pass(graph, 1.0)
    assert all(command.twist == Twist() for command in commands)
    assert not controller.reports


def test_best_effort_odometry_works_and_its_silence_or_a_second_source_stops_the_robot(graph):
    driver, base, _ = cruising(graph, reliable=False)  # it is reliable in most other tests
    seen = driver.output.count("odom has gone silent")
    base.edit = lambda message: None
    wait_for_log(graph, driver, "odom has gone silent")
    graph.wait(lambda: base.command == ZERO)
    assert stands(graph, base)
    assert driver.output.count("odom has gone silent") == seen + 1
    base.edit = lambda message: message
    graph.wait(lambda: base.command == CRUISE)

    second = graph.node.create_publisher(Odometry, "odom", 1)
    message = Odometry(header=Header(frame_id="odom"))
    graph.wait(lambda: "/odom has 2 publishers" in driver.output and base.command == ZERO)
    message.pose.pose = pose_message(base.body.pose)
    timer = graph.node.create_timer(0.2, lambda: second.publish(message))
    assert stands(graph, base, 3.0)
    graph.node.destroy_timer(timer)
    graph.node.destroy_publisher(second)
    graph.wait(lambda: base.command == CRUISE)


def test_broken_odometry_never_reaches_the_solver(graph):
    def nan(message):
        message.pose.pose.position.x = math.nan
        return message

    def zero_quaternion(message):
        message.pose.pose.position.x, message.pose.pose.orientation = 50.0, Quaternion(w=0.0)
        return message

    driver, base, controller = cruising(graph)
    edits = [nan, lambda message: message, zero_quaternion, lambda message: message] * 5
    base.edit = lambda message: edits.pop()(message) if edits else message
    graph.wait(lambda: not edits and base.command == CRUISE)
    assert "A message on odom was dropped" in driver.output
    assert "jumped" not in driver.output
    assert all(abs(report.state[0]) < 5 for report in controller.reports)


def test_a_held_sample_is_repeated_with_fresh_stamps_while_the_next_solve_takes_two_seconds(graph):
    began = time.time()
    _, base, controller = cruising(graph, duration=3.0, model="turtlebot4", reliable=False)
    controller.is_answering = False
    graph.wait(lambda: base.command == ZERO)
    let_pass(graph, 2.0)
    controller.is_answering = True
    first = base.commands.index(CRUISE)
    held = np.array(base.stamps[first : base.commands.index(ZERO, first) + 1])
    gaps = np.diff(base.stamps[first:])
    assert began < held[0] < held[-1] < time.time()
    assert held[-1] - held[0] == pytest.approx(3.0, abs=0.5)
    assert 0 < gaps.min() <= gaps.max() < 0.5  # the base's time-out
    assert np.median(gaps) == pytest.approx(0.05, abs=0.015)
    assert base.body.pose[0] == pytest.approx(0.92 * 0.15 * 3.0, abs=0.07)
    graph.wait(lambda: base.command == CRUISE)


def test_stamps_and_a_controller_clock_that_are_off_by_days_give_the_same_trajectory(graph):
    def ten_days_ahead(message):
        message.header.stamp.sec += 10 * 86400
        return message

    goal = [0.6, 0.05, 0.0]
    reference = Rig(goal)
    reference.park()
    environment, step = steppable_clock(graph.folder)
    step.touch()
    base, path = Base(graph), []
    base.edit = ten_days_ahead
    controller = graph.start("controller", BURGER, environment=environment)
    driver = graph.start("driver", BURGER | {"goal": goal})
    graph.wait(lambda: path.append(base.body.pose[:2]) or "goal is reached" in driver.output)
    logged_at = float(controller.output.split("[")[2].split("]")[0])
    assert time.time() - logged_at > 2 * 86400
    assert is_parked(base.body.pose, goal)
    expected = np.array(reference.poses)[:, :2]
    assert max(np.linalg.norm(expected - point, axis=1).min() for point in path) < 0.05


def test_the_stop_still_happens_when_the_wall_clock_steps_back(graph):
    environment, step = steppable_clock(graph.folder)
    _, base, controller = cruising(graph, duration=2.0, environment=environment)
    controller.is_answering = False
    step.touch()
    stepped_at = time.monotonic()
    graph.wait(lambda: base.command == ZERO, 2.5)
    assert time.monotonic() - stepped_at > 1.0  # nor is the sample cut short
    assert time.time() - base.stamps[-1] > 2 * 86400
    assert stands(graph, base)


def test_a_missing_clock_is_named_and_one_that_stops_stops_the_robot(graph):
    base, _ = Base(graph), Cruise(graph)
    driver = graph.start("driver", FAR_GOAL | {"use_sim_time": True})
    graph.wait(lambda: driver.output.rstrip().endswith("/clock is missing or has stopped"))
    assert stands(graph, base)

    def tick():
        now = Clock()
        now.clock.sec, now.clock.nanosec = divmod(time.monotonic_ns(), 10**9)
        clock.publish(now)

    clock = graph.node.create_publisher(Clock, "/clock", 1)
    timer = graph.node.create_timer(0.01, tick)
    graph.wait(lambda: base.command == CRUISE)
    timer.cancel()
    graph.wait(lambda: base.command == ZERO, 2)
