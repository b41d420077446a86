"""The real driver's logic on an emulated base, as one simulated plant."""

from dataclasses import replace

from stmpc_ros.arrays import Array
from stmpc_ros.protocol.messages import PlantState, PlantTrace, Status
from stmpc_ros.robot.driver import RobotDriver
from stmpc_ros.simulation.base import ODOMETRY_PERIOD, SCAN_PERIOD, EmulatedBase

_ODOMETRY_AGE = 0.02  # the base and the driver do not tick together


class SimulatedRobot:
    def __init__(self, driver: RobotDriver, base: EmulatedBase, now: float) -> None:
        self.driver, self.base, self.protocol = driver, base, driver.protocol
        driver.on_pose(now, base.odometry(now)[0])
        self._next_odometry = now + ODOMETRY_PERIOD - _ODOMETRY_AGE
        self._next_scan = now

    def set_goal(self, goal: Array) -> None:
        self.driver.set_goal(goal)

    def next_event(self, now: float) -> float:
        return self.driver.next_event(now)

    def advance(self, now: float) -> None:
        while self._next_odometry <= now:
            self.driver.on_pose(self._next_odometry, self.base.odometry(self._next_odometry)[0])
            self._next_odometry += ODOMETRY_PERIOD
        self.base.advance(now)
        if now >= self._next_scan:
            self.driver.guard.update(now, self.base.scan())
            self._next_scan += SCAN_PERIOD

    def poll(self, now: float) -> PlantState | None:
        report = self.driver.step(now)
        self.base.command(now, *self.driver.command.tolist())
        return report

    def trace(self, now: float) -> PlantTrace:
        """The driver's trace, but with the true pose, by which an arrival is judged too."""
        trace, pose, problem = self.driver.trace(now), self.base.pose, self.protocol.problem
        assert trace is not None
        status = trace.status
        if status == Status.ARRIVED and not problem.is_at_goal(
            problem.frame.error(pose, self.protocol.goal)
        ):
            status = Status.LOCAL
        return replace(trace, state=tuple(pose.tolist()), status=status)
