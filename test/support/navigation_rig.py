"""A navigating robot and its controller in virtual time, in a world drawn from rectangles."""

import math
from functools import cache

import numpy as np
from robot_rig import controller_of

from benchmarks.robot.navigation.drawing import drawn as drawn
from benchmarks.robot.navigation.drawing import saved as saved
from stmpc_ros.bags.run import Run
from stmpc_ros.config.settings import load_settings
from stmpc_ros.navigation.navigator import Navigator
from stmpc_ros.protocol.messages import (
    Phase,
    Record,
    Status,
)
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.server.core import ControllerCore
from stmpc_ros.simulation.remote_plant import RemotePlant

BURGER, WAFFLE, TURTLEBOT4 = "turtlebot3_burger", "turtlebot3_waffle", "turtlebot4"


@cache
def _navigator(model, avoids):
    settings = load_settings(model, {"navigation.avoid": avoids, "ocp.compile": False})
    return Navigator(settings, controller_of(model).problem)


def navigator_on(grid, model=BURGER, avoids=True, explore=False):
    """The one that all tests share, since it takes a second to build."""
    navigator = _navigator(model, avoids)
    navigator.set_map(grid, explore=explore)
    return navigator


class Trip:
    """The controller knows `grid`, and the robot is in `world`, which is the same by default.

    Replace `up` or `down` to lose messages: each tells whether one gets through.
    """

    def __init__(self, folder, grid, start, goal, model=BURGER, world=None, **keys):
        keys = {key.replace("__", "."): value for key, value in keys.items()}
        given = {"initial_state": start, "link.delay": 0.1, "run.stop_at_goal": False}
        given |= {"navigation.avoid": True, "run.time_limit": 1000.0}
        if grid is not None:
            given["navigation.map"] = saved(grid, folder / "map.yaml")
        if world is not None:
            given["base.world"] = saved(world, folder / "world.yaml")
        settings = load_settings(model, given | keys)
        self.settings = settings
        self.served_by(grid, model, settings.navigation.avoids)
        self.run, self.now = Run(), 0.0
        self.remote = RemotePlant(settings, self.controller.problem, Timing.of(settings))
        self.driver, self.base = self.remote.plant.driver, self.remote.plant.base
        self.driver.protocol.set_goal(np.array(goal, dtype=float))
        self.up = self.down = lambda message: True

    def served_by(self, grid, model=BURGER, avoids=True, explore=False):
        """Puts a controller with another map or robot at the far end, before the trip begins."""
        self.navigator = navigator_on(grid, model, avoids, explore)
        self.controller = controller_of(model)
        self.core = ControllerCore(self.settings, self.controller, self.navigator)
        return self

    def until(self, condition, seconds=200.0):
        end = self.now + seconds
        while self.now < end:
            self.now = self.remote.next_event
            arrived = [
                message
                for message in self.remote.advance(self.now)
                if isinstance(message, Record) or self.up(message)
            ]
            sent = self.core.exchange(self.now, arrived)
            for message in (*arrived, *sent):
                self.run.add(message)
            for message in filter(self.down, sent):
                self.remote.send(self.now, message)
            if condition():
                return
        raise AssertionError(f"{self.driver.status!r} ({self.driver.note}) at {self.base.pose}")

    def wait(self, seconds):
        end = self.now + seconds
        self.until(lambda: self.now >= end, seconds + 1)

    def end(self, seconds=200.0):
        """Drives until the controller hears of an arrival or of giving up. Returns that status."""
        statuses, known = self.run.statuses, len(self.run.statuses)
        ends = Phase.ARRIVED, Phase.STUCK
        self.until(lambda: len(statuses) > known and statuses[-1].phase in ends, seconds)
        assert self.base.contacts == 0
        return statuses[-1]

    def park(self, within=0.15, seconds=200.0):
        """`within` of the goal in truth."""
        assert self.end(seconds).phase == Phase.ARRIVED, self.driver.note
        assert self.run.trace[-1].status == Status.ARRIVED
        assert self.miss <= within

    @property
    def navigation(self):
        return self.core.navigation_of("")

    @property
    def miss(self):
        """How far the robot truly is from its goal."""
        return math.dist(self.base.pose[:2], self.driver.protocol.goal[:2])

    @property
    def path(self):
        return np.array([row.state[:2] for row in self.run.trace])

    @property
    def stops(self):
        return [status.reason for status in self.run.statuses if status.phase == Phase.HALTED]
