"""Makes the status message that a robot sends when it sets off, halts, gives up or arrives."""

from stmpc_ros.arrays import Array
from stmpc_ros.protocol.messages import Phase, RobotStatus


class StatusReporter:
    def __init__(self, has_goal: bool) -> None:
        self.goal_id = int(has_goal)
        self._told: RobotStatus | None = None

    def status_change(
        self, now: float, phase: Phase | None, reason: str, pose: Array | None, goal: Array
    ) -> RobotStatus | None:
        """A robot with no `phase` waits for an answer, which is news only for a new goal."""
        told = self._told
        is_same = told and (phase is None or (phase, reason) == (told.phase, told.reason))
        if told and is_same and told.goal_id == self.goal_id:
            return None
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
