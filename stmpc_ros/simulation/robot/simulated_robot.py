"""The real driver's logic on an emulated base, as one simulated plant."""

from collections.abc import Sequence
from dataclasses import replace

from stmpc_ros.arrays import Array
from stmpc_ros.protocol.messages import (
    ControlPacket,
    PlantState,
    PlantTrace,
    QueueNotice,
    ReportAttachment,
    ReportRequest,
    RobotStatus,
    Status,
)
from stmpc_ros.robot.activity import Activity
from stmpc_ros.robot.driver import RobotDriver
from stmpc_ros.simulation.robot.base import ODOMETRY_PERIOD, EmulatedBase
from stmpc_ros.simulation.robot.lidar import SCAN_PERIOD
from stmpc_ros.simulation.robot.localiser import EmulatedLocaliser

_ODOMETRY_AGE = 0.02  # s; the base and the driver do not tick together


class SimulatedRobot:
    def __init__(
        self,
        driver: RobotDriver,
        base: EmulatedBase,
        now: float,
        localiser: EmulatedLocaliser | None = None,
    ) -> None:
        """A robot with a `localiser` is on a map, and is told where it starts."""
        self.driver, self.base, self.protocol = driver, base, driver.protocol
        driver.on_pose(now, base.odometry(now)[0])
        self.localiser = localiser
        if localiser:
            driver.place(now, base.pose)
        self._next_odometry = now + ODOMETRY_PERIOD - _ODOMETRY_AGE
        self._next_scan = now

    def set_goal(self, now: float, goal: Array) -> None:
        self.driver.set_goal(now, goal)

    def next_event(self, now: float) -> float:
        return self.driver.next_event(now)

    def advance(self, now: float) -> None:
        while self._next_odometry <= now:
            self.driver.on_pose(self._next_odometry, self.base.odometry(self._next_odometry)[0])
            self._next_odometry += ODOMETRY_PERIOD
        self.base.advance(now)
        self.base.world.move_robot(*self.base.pose[:2].tolist())
        if now >= self._next_scan:
            if self.base.has_lidar:
                self.driver.on_scan(now, self.base.scan())
            self._localise(now)
            self._next_scan += SCAN_PERIOD

    def _localise(self, now: float) -> None:
        if self.localiser and (pose := self.localiser.update(now, self.base.pose)) is not None:
            self.driver.on_localised(now, pose)

    def receive(
        self, now: float, message: ControlPacket | QueueNotice | ReportRequest
    ) -> str | None:
        return self.driver.receive(now, message)

    def poll(self, now: float) -> Sequence[ReportAttachment | PlantState]:
        report = self.driver.step(now)
        if not self.driver.is_silent:
            self.base.command(now, *self.driver.command.tolist())
        return [*self.driver.attachments, report] if report else []

    def status_change(self, now: float) -> RobotStatus | None:
        return self.driver.status_change(now)

    @property
    def is_stuck(self) -> bool:
        """It has given up, and has come to rest."""
        return self.driver.activity is Activity.STUCK and not self.base.is_moving

    def trace(self, now: float) -> PlantTrace:
        """The driver's trace, but with the true pose.

        An arrival is judged where the robot believes itself to be, free of the odometry's noise.
        """
        trace, problem = self.driver.trace(now), self.protocol.problem
        assert trace is not None
        status = trace.status
        if status == Status.ARRIVED and not problem.is_at_goal(
            problem.frame.error(
                self.driver.frame.to_map(self.base.odometry_pose), self.protocol.goal
            )
        ):
            status = Status.LOCAL
        return replace(trace, state=tuple(self.base.pose.tolist()), status=status)
