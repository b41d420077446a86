"""The driver's logic, an emulated base and the controller in virtual time, with room for faults."""

import heapq
import math
from functools import cache
from itertools import count

import numpy as np

from stmpc_ros.config.settings import load_settings
from stmpc_ros.protocol.controller import ControllerProtocol
from stmpc_ros.protocol.messages import Status
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.robot.driver import RobotDriver
from stmpc_ros.server.core import ControllerCore
from stmpc_ros.simulation.robot.base import EmulatedBase
from stmpc_ros.synthesis.resolve import build_problem

TICK = 0.05


@cache
def controller_of(model):
    settings = load_settings(model)
    return ControllerProtocol(settings, build_problem(settings), Timing.of(settings))


class Rig:
    """Replace `odometry`, `scan`, `obey` or `link` to inject a fault. A sensor may give None."""

    def __init__(self, goal, model="turtlebot3_burger", start=(0.0, 0.0, 0.0), now=0.0, **keys):
        keys = {key.replace("__", "."): value for key, value in keys.items()}
        settings = load_settings(model, keys)
        self.controller = controller_of(model)
        self.core = ControllerCore(self.controller.settings, self.controller)
        self.driver = RobotDriver(settings, self.controller.problem, Timing.of(settings))
        self.base = EmulatedBase(
            settings, np.array(start), now, np.random.default_rng(settings.seed)
        )
        if goal is not None:
            self.driver.protocol.set_goal(np.array(goal, dtype=float))
        self.odometry, self.scan = lambda pose: pose, lambda scan: scan
        self.obey = lambda speed, turn_rate: (speed, turn_rate)
        self.link = lambda packet: [(0.0, packet)]  # each delivery, with its delay
        self.now, self._ticks = now, 0
        self.reports, self.packets, self.news, self.sent = [], [], [], []
        self.times, self.commands, self.poses, self.statuses = [], [], [], []
        self._in_flight, self._order = [], count()

    def set_goal(self, goal):
        self.driver.set_goal(self.now, np.array(goal, dtype=float))

    def tick(self):
        driver, now = self.driver, self.now
        if (pose := self.odometry(self.base.odometry(now)[0])) is not None:
            driver.on_pose(now, pose)
        if self._ticks % 4 == 0 and (scan := self.scan(self.base.scan())) is not None:
            driver.on_scan(now, scan)
        while self._in_flight and self._in_flight[0][0] <= now:
            driver.receive(now, heapq.heappop(self._in_flight)[2])
        if report := driver.step(now):
            self.reports.append(report)
            self.packets += self.core.exchange(now, [report])
            for delay, packet in self.link(self.packets[-1]):
                heapq.heappush(self._in_flight, (now + delay, next(self._order), packet))
        if news := driver.status_change(now):
            self.news.append(news)
        if not driver.is_silent:
            self.sent.append(now)
            self.base.command(now, *self.obey(*driver.command.tolist()))
        self.times.append(now)
        self.commands.append(tuple(driver.command.tolist()))
        self.poses.append(self.base.pose)
        self.statuses.append(driver.status)
        self.now, self._ticks = now + TICK, self._ticks + 1

    def run(self, seconds):
        """Returns the commands of that time."""
        ticks = round(seconds / TICK)
        for _ in range(ticks):
            self.tick()
        return np.array(self.commands[-ticks:])

    def run_until(self, status, seconds=60.0):
        for _ in range(round(seconds / TICK)):
            self.tick()
            if self.driver.status == status:
                return
        raise AssertionError(
            f"still {self.driver.status!r} ({self.driver.note}) at {self.base.pose}"
        )

    def park(self):
        self.run_until(Status.ARRIVED)
        assert is_parked(self.base.odometry_pose, self.driver.protocol.goal)


def is_parked(pose, goal):
    turn = math.remainder(pose[2] - goal[2], math.tau)
    return math.dist(pose[:2], goal[:2]) <= 0.03 and abs(turn) <= 0.05
