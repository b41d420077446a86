"""A node of many TurtleBots that cost little: the plant's protocol on bare kinematics.

The emulated base, with its lidar and driver, fills a core at about 200 robots, and would measure
itself in place of the controller. The result is one line of JSON.
"""

import gc
import heapq
import json
import math
import os
import time
from functools import partial

import numpy as np
import rclpy
from rclpy.experimental import EventsExecutor

from stmpc_ros.control.flow import Flow
from stmpc_ros.launching.udp_transport import udp_environment
from stmpc_ros.nodes.common.settings_node import SettingsNode
from stmpc_ros.nodes.common.topics import PlantEnd, Sender
from stmpc_ros.protocol.messages import ControllerMessage, Phase, QueueNotice, RobotStatus
from stmpc_ros.protocol.plant import PlantProtocol
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.synthesis.resolve import build_problem

LOOK_PERIOD = 0.5  # s between two checks for straying
_DISCOVERY_LIMIT, _SETTLING = 600.0, 3.0
_PARKING_STEP, _PARKING_STEPS = 0.05, 600


class Robot:
    def __init__(self, fleet: "Fleet", index: int, name: str) -> None:
        settings = fleet.settings
        draw = np.random.default_rng([settings.seed, index]).uniform(-1, 1, 3)
        self.pose = np.array(settings.initial_state) + settings.fleet.spread * draw
        self.protocol = PlantProtocol(fleet.problem, fleet.timing, fleet.flow)
        self.end = PlantEnd(fleet, partial(fleet.on_packet, index), name)
        self._statuses = Sender(fleet, RobotStatus, name)
        self._gains = settings.base.speed_gain, settings.base.turn_gain
        self._command, self._time, self._told = (0.0, 0.0), 0.0, 0
        self.due = self.began = self.handed_over = math.inf

    def step(self, now: float, packet: ControllerMessage | None = None) -> None:
        protocol = self.protocol
        self._roll(now - self._time)
        self._time = now
        if packet:
            protocol.receive(now, packet)
        if report := protocol.poll(now, self.pose):
            self.end.reports.send(report)
        if protocol.has_had_packet and not self._told:
            self._tell(Phase.DRIVING)
        if protocol.is_local(now):
            self._command, self.handed_over, self.due = (0.0, 0.0), now, math.inf
            self._tell(Phase.ARRIVED)
            return
        command = protocol.command(now)
        self._command = tuple(command.tolist()) if isinstance(command, np.ndarray) else (0.0, 0.0)
        self.due = min(protocol.next_event(now), now + LOOK_PERIOD)

    def parks(self) -> bool:
        """The local law needs no link, so it runs after the timed part."""
        problem = self.protocol.problem
        for _ in range(_PARKING_STEPS if math.isfinite(self.handed_over) else 0):
            error = problem.frame.error(self.pose, problem.goal)
            if problem.is_at_goal(error):
                return True
            self._command = tuple(problem.local_law(error).tolist())
            self._roll(_PARKING_STEP)
        return False

    def _roll(self, duration: float) -> None:
        way, turn = (duration * g * u for g, u in zip(self._gains, self._command, strict=True))
        x, y, yaw = self.pose.tolist()
        chord, course = way * (math.sin(turn / 2) / (turn / 2) if turn else 1.0), yaw + turn / 2
        self.pose = np.array(
            [x + chord * math.cos(course), y + chord * math.sin(course), yaw + turn]
        )

    def _tell(self, phase: Phase) -> None:
        self._told += 1
        pose, goal = tuple(self.pose.tolist()), tuple(self.protocol.goal.tolist())
        self._statuses.send(RobotStatus(self._told, 1, self._time, pose, goal, phase))


class Fleet(SettingsNode):
    def __init__(self) -> None:
        super().__init__("plant")
        self.problem, self.timing = build_problem(self.settings), Timing.of(self.settings)
        self.flow, self.notices = Flow(self.problem), 0
        self.robots = [Robot(self, *each) for each in enumerate(self.settings.fleet.plants)]
        self._events: list[tuple[float, int]] = []

    def on_packet(self, index: int, packet: ControllerMessage) -> None:
        self.notices += isinstance(packet, QueueNotice)
        if math.isfinite(self.robots[index].due):
            self._step(index, packet)

    def run(self, executor: EventsExecutor) -> dict[str, float]:
        robots, end = self.robots, time.monotonic() + _DISCOVERY_LIMIT
        while time.monotonic() < end and sum(not r.end.has_controller() for r in robots):
            executor.spin_once(timeout_sec=0.2)
        time.sleep(_SETTLING)
        first = time.monotonic()
        for index, robot in enumerate(robots):
            robot.due = robot.began = first + self.settings.fleet.ramp * index / len(robots)
            heapq.heappush(self._events, (robot.due, index))
        while self._events and (now := time.monotonic()) < first + self.settings.run.time_limit:
            due, index = self._events[0]
            if due != robots[index].due:
                heapq.heappop(self._events)
                continue
            executor.spin_once(timeout_sec=max(due - now, 0.0))
            if robots[index].due <= time.monotonic():
                self._step(index)
        return {
            "parked": sum(robot.parks() for robot in robots),
            "reports": sum(robot.protocol.reports for robot in robots),
            "on_time": sum(robot.protocol.answers_on_time for robot in robots),
            "notices": self.notices,
            "mean_time": float(np.mean([robot.handed_over - robot.began for robot in robots])),
        }

    def _step(self, index: int, packet: ControllerMessage | None = None) -> None:
        robot = self.robots[index]
        robot.step(time.monotonic(), packet)
        if math.isfinite(robot.due):
            heapq.heappush(self._events, (robot.due, index))


def main() -> None:
    os.environ.update(udp_environment(os.environ))  # as our nodes do
    rclpy.init()
    fleet, executor = Fleet(), EventsExecutor()
    executor.add_node(fleet)
    gc.freeze()
    print(json.dumps(fleet.run(executor)), flush=True)
    executor.shutdown()


if __name__ == "__main__":
    main()
