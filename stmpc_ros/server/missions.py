"""Goals that the controller's side gives one robot: getting them there, and telling their end."""

import math
import time
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.kinds import Values
from stmpc_ros.config.schema import Settings
from stmpc_ros.navigation.progress import RouteProgress
from stmpc_ros.navigation.routes.route import lengths_along
from stmpc_ros.protocol.messages import (
    ControlPacket,
    Order,
    OrderReceipt,
    Phase,
    PlantState,
    RobotStatus,
)
from stmpc_ros.protocol.reasons import Failure, read_reason

_REPEAT = 0.3  # s beyond a round trip, after which an order or its receipt was lost
_LEAST_WAIT = 10.0  # s for a word from the robot, however low navigation.patience is
_POSE_WAIT = 5.0  # s, for a localiser that has just been given its initial pose
_SAME_TIME = 1e-6  # s, above the rounding of a stamp


class End(Enum):
    ARRIVED = auto()
    CANCELLED = auto()
    FAILED = auto()


@dataclass(frozen=True)
class Outcome:
    end: End
    code: int = 0  # Nav2's
    reason: str = ""
    is_of_the_goal: bool = False  # the robot has reached it or given it up, and could take another

    def __str__(self) -> str:
        return self.end.name.lower() + f" with code {self.code}: {self.reason}" * bool(self.reason)


REPLACED = Outcome(End.FAILED, reason="a newer goal has replaced this one")


@dataclass(frozen=True)
class Progress:
    pose: Values
    elapsed: float
    way_left: float
    time_left: float
    poses_left: int  # the goal among them
    halts: int


@dataclass
class Mission:
    poses: Array
    began: float
    order: Order
    receipt: OrderReceipt | None = None
    cancelled_at: float | None = None
    outcome: Outcome | None = None
    halts: int = 0
    left: tuple[float, float, int] | None = None  # way, time and poses, as last predicted


class Missions:
    """One at a time. `now` is on the controller's clock, and call `step` several times a second."""

    def __init__(self, settings: Settings) -> None:
        self._period = settings.link.longest_round_trip + _REPEAT
        self._patience = max(settings.navigation.patience, _LEAST_WAIT)
        self._mission: Mission | None = None
        self.latest: Mission | None = None  # even after its end
        self._order: Order | None = None  # until its receipt comes
        self._order_id, self._order_at = 0, -math.inf
        self._status: RobotStatus | None = None
        self._status_at = self._expected_by = -math.inf
        self._pose: Values = ()  # as the robot last told it
        self._answer: tuple[float, float] | None = None  # its report's stamp, and when it starts

    def start(self, now: float, poses: Array, frame: str) -> Mission:
        """Rows of x, y and yaw: the waypoints, then the goal. It replaces any other mission."""
        self._end(REPLACED)
        order = self._give(tuple(poses.ravel().tolist()), frame)
        self._mission = self.latest = Mission(poses, now, order)
        return self._mission

    def cancel(self, now: float, mission: Mission) -> None:
        """It ends only once the robot has confirmed that."""
        if mission is self._mission and mission.cancelled_at is None:
            mission.cancelled_at = now
            self._give()

    def abandon(self, failure: Failure, reason: str) -> None:
        """Ends the mission now, and calls the robot off whenever it can be reached."""
        if self._mission:
            self._end(Outcome(End.FAILED, failure.nav2_code, reason))
            self._give()

    def on_receipt(self, now: float, receipt: OrderReceipt) -> None:
        if self._order is None or receipt.order_id != self._order.id:
            return
        self._order, self._expected_by = None, max(self._expected_by, now)
        if (mission := self._mission) is None:
            return
        if mission.cancelled_at is not None:
            self._end(Outcome(End.CANCELLED))
        elif receipt.refusal:
            failure = read_reason(receipt.refusal).failure or Failure.NO_PROGRESS
            self.abandon(failure, receipt.refusal)
        elif mission.receipt not in (None, receipt):
            self.abandon(Failure.NO_PROGRESS, "the robot's driver has restarted")
        else:
            mission.receipt = receipt
            self._judge()  # its statuses may have come first

    def on_status(self, now: float, status: RobotStatus) -> None:
        was_driving = self._status is not None and self._status.phase == Phase.DRIVING
        self._status, self._status_at = status, now
        self._expected_by = max(self._expected_by, now)
        if len(status.state) == 3:
            self._pose = status.state
        if self._mission and self._own_status() and was_driving and status.phase == Phase.HALTED:
            self._mission.halts += 1
        self._judge()

    def on_answer(self, now: float, report: PlantState, packet: ControlPacket) -> None:
        starts_at = now + report.start_time - report.stamp
        self._answer, self._expected_by = (
            (report.stamp, starts_at),
            starts_at + sum(packet.durations),
        )
        if len(report.state) == 3:
            self._pose = report.state

    def step(self, now: float) -> Order | None:
        """The order to send now, if any."""
        self._watch(now)
        if self._order is None or now - self._order_at < self._period:
            return None
        self._order_at = now
        return self._order

    def elapsed(self, now: float) -> float:
        """Since the start of the last answer."""
        return now - self._answer[1] if self._answer else 0.0

    def progress(self, now: float, route_progress: RouteProgress | None) -> Progress | None:
        """By the prediction while the robot drives, else by its last word. None before that."""
        mission, status, pose = self._mission, self._own_status(), self._pose
        if mission is None or mission.receipt is None or not pose:
            return None
        is_planned = self._answer and self._answer[0] >= mission.receipt.stamp - _SAME_TIME
        is_halted = status is not None and status.phase != Phase.DRIVING
        if route_progress and is_planned and not is_halted:
            pose = tuple(route_progress.pose.tolist())
            mission.left = (
                route_progress.way_left,
                route_progress.time_left,
                route_progress.waypoints_left + 1,
            )
        straight = float(lengths_along(np.vstack([pose, mission.poses])[:, :2])[-1])
        way, time_left, count = mission.left or (straight, 0.0, len(mission.poses))
        return Progress(pose, now - mission.began, way, time_left, count, mission.halts)

    def _give(self, poses: Values = (), frame: str = "") -> Order:
        """Ids are from the wall clock, so that they rise across a restart of the controller."""
        self._order_id = max(self._order_id + 1, time.time_ns())
        self._order, self._order_at = Order(self._order_id, frame, poses), -math.inf
        return self._order

    def _end(self, outcome: Outcome) -> None:
        if self._mission:
            self._mission.outcome, self._mission, self._order = outcome, None, None

    def _own_status(self) -> RobotStatus | None:
        """A driver that has restarted counts its goals anew, so the time must fit too."""
        status, receipt = self._status, self._mission.receipt if self._mission else None
        if status and receipt and status.stamp > receipt.stamp - _SAME_TIME:
            return status if status.goal_id == receipt.goal_id else None
        return None

    def _judge(self) -> None:
        mission, status = self._mission, self._status
        if not (mission and mission.receipt and status) or mission.cancelled_at is not None:
            return
        reason = read_reason(status.reason)
        if self._own_status() is None:
            if status.stamp > mission.receipt.stamp + _SAME_TIME:
                cause = "the robot has taken another goal, or its driver has restarted"
                self._end(Outcome(End.FAILED, reason=cause))
        elif status.phase == Phase.ARRIVED:
            self._end(Outcome(End.ARRIVED, is_of_the_goal=True))
        elif status.phase == Phase.STUCK or reason.is_called_off:
            failure = reason.failure or Failure.NO_PROGRESS
            is_of_the_goal = not reason.is_called_off
            self._end(Outcome(End.FAILED, failure.nav2_code, status.reason, is_of_the_goal))

    def _watch(self, now: float) -> None:
        if (mission := self._mission) is None:
            return
        status, silence = self._own_status(), f"within {self._patience:g} s"
        if mission.cancelled_at is not None:
            if now - mission.cancelled_at > self._patience:
                self.abandon(Failure.NO_PROGRESS, f"the robot did not confirm the cancel {silence}")
        elif mission.receipt is None:
            if now - mission.began > self._patience:
                self.abandon(Failure.NO_PROGRESS, f"the robot did not confirm the goal {silence}")
        elif now - self._expected_by > self._patience:
            self.abandon(Failure.NO_PROGRESS, f"the robot's report did not come {silence}")
        elif status and status.phase == Phase.HALTED:
            is_lost = read_reason(status.reason).failure is Failure.NO_POSE
            if is_lost and now - self._status_at > _POSE_WAIT:
                self.abandon(Failure.NO_POSE, status.reason)
            elif now - self._expected_by > self._patience / 2:
                # A halted robot is as silent as a dead one, but it confirms an order's repeat.
                self._order = mission.order
