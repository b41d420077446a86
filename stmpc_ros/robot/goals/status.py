"""Makes the status message that a robot sends when it sets off, halts, gives up or arrives."""

import math

from stmpc_ros.arrays import Array
from stmpc_ros.protocol.messages import Phase, RobotStatus

_MOVED = 0.05  # m, above the noise of a standing robot's pose


class StatusReporter:
    def __init__(self, has_goal: bool) -> None:
        self.goal_id = int(has_goal)
        self._told: RobotStatus | None = None
        self._has_news = False

    def notice_place(self, pose: Array | None, is_still: bool) -> None:
        """For a robot without a goal, which sends no reports: a new place is news as well."""
        told = self._told.state if self._told else ()
        has_moved = pose is not None and (not told or math.dist(told[:2], pose[:2]) > _MOVED)
        self._has_news = has_moved and is_still

    def status_change(
        self, now: float, phase: Phase | None, reason: str, pose: Array | None, goal: Array
    ) -> RobotStatus | None:
        """A robot with no `phase` waits for an answer, which is news only for a new goal."""
        told = self._told
        is_same = told and (phase is None or (phase, reason) == (told.phase, told.reason))
        if told and is_same and told.goal_id == self.goal_id and not self._has_news:
            return None
        self._has_news = False
        self._told = RobotStatus(
            id=told.id + 1 if told else 1,
            goal_id=self.goal_id,
            stamp=now,
            state=() if pose is None else tuple(pose.tolist()),
            goal=tuple(goal.tolist()) if self.goal_id else (),
            phase=Phase.DRIVING if phase is None else phase,
            reason=reason,
        )
        return self._told
