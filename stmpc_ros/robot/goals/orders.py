"""The robot's end of an order: a goal that the controller gives it, as for Nav2's actions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.errors import InputError
from stmpc_ros.protocol.messages import Order, OrderReceipt
from stmpc_ros.protocol.reasons import Failure
from stmpc_ros.robot.driver import RobotDriver

_OVERTAKEN = 30 * 10**9  # ns; an id that is lower by more is from a controller with another clock


@dataclass(frozen=True)
class GoalRequest:
    """Rows of x, y and yaw in `frame`. One of the three functions is called, in the end."""

    poses: Array
    frame: str
    take: Callable[[Array], None]
    refuse: Callable[[str], None]
    drop: Callable[[], None] = lambda: None


class GoalFrames:
    """Brings goals into the frame that the robot drives in. Without ROS there is only that one."""

    def ask(self, request: GoalRequest) -> None:
        request.take(request.poses)

    def cancel(self) -> None:
        """Drops a request that still waits for its transform."""


class OrderReceiver:
    """It obeys each order once, and answers each repeat, since a receipt may be lost too."""

    def __init__(
        self,
        driver: RobotDriver,
        goals: GoalFrames,
        now: Callable[[], float],
        answer: Callable[[OrderReceipt], None],
    ) -> None:
        self._driver, self._goals, self._now, self._answer = driver, goals, now, answer
        self._order_id: int | None = None
        self._receipt: OrderReceipt | None = None
        self._goal_id: int | None = None  # of the last goal that was ordered

    def take(self, order: Order) -> None:
        if self._order_id is not None and 0 <= self._order_id - order.id < _OVERTAKEN:
            if self._receipt and order.id == self._order_id:
                self._answer(self._receipt)
            return
        if self._order_id is not None and self._receipt is None:
            self._goals.cancel()  # the last one still waits for its transform
        self._order_id, self._receipt = order.id, None
        values = np.array(order.poses)
        if len(values) % 3 or not np.isfinite(values).all():
            self._confirm("an order needs three finite numbers for each pose")
        elif len(values):
            poses = values.reshape(-1, 3)
            self._goals.ask(GoalRequest(poses, order.frame, self._go, self._refuse, self._drop))
        else:
            if self._driver.goal_id == self._goal_id:  # and not one that was given otherwise
                self._driver.cancel(self._now())
            self._confirm()

    def _go(self, poses: Array) -> None:
        try:
            self._driver.set_goal(self._now(), poses[-1], poses[:-1])
        except InputError as error:
            self._confirm(Failure.GOAL_OUTSIDE_MAP.because(str(error)))
        else:
            self._goal_id = self._driver.goal_id
            self._confirm()

    def _refuse(self, reason: str) -> None:
        self._confirm(Failure.NO_POSE.because(f"the goal was refused: {reason}"))

    def _drop(self) -> None:
        self._confirm("the robot has taken another goal")

    def _confirm(self, refusal: str = "") -> None:
        order_id, goal_id = self._order_id or 0, self._driver.goal_id
        self._receipt = OrderReceipt(order_id, goal_id, self._now(), refusal)
        self._answer(self._receipt)
