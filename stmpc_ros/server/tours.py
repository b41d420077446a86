"""A tour: poses at which a robot stops in turn, as Nav2's waypoint follower has it."""

from stmpc_ros.arrays import Array
from stmpc_ros.server.missions import REPLACED, End, Mission, Missions, Outcome


class Tour:
    """Each pose is a mission. One that fails is noted in `missed`, and the robot goes on."""

    def __init__(
        self, missions: Missions, now: float, poses: Array, frame: str, first: int, repeats: int
    ) -> None:
        """It begins at the pose `first`, and then visits all poses `repeats` more times."""
        self._missions, self._poses, self._frame, self._repeats = missions, poses, frame, repeats
        self.index, self.missed = first, list[tuple[int, Outcome]]()
        self.outcome: Outcome | None = None
        self._mission = self._start(now)

    def cancel(self, now: float) -> None:
        if self._mission.outcome:
            self.outcome = self.outcome or Outcome(End.CANCELLED)
        self._missions.cancel(now, self._mission)

    def step(self, now: float) -> None:
        if self.outcome or (outcome := self._mission.outcome) is None:
            return
        is_last = self.index == len(self._poses) - 1
        if not outcome.is_of_the_goal or self._mission.cancelled_at is not None:
            self.outcome = outcome
            return
        if outcome.end is End.FAILED:
            self.missed.append((self.index, outcome))
        if is_last and not self._repeats:
            self.outcome = Outcome(End.ARRIVED)
        elif self._missions.latest is not self._mission:
            self.outcome = REPLACED
        else:
            self.index, self._repeats = (self.index + 1) % len(self._poses), self._repeats - is_last
            self._mission = self._start(now)

    def _start(self, now: float) -> Mission:
        return self._missions.start(now, self._poses[self.index, None], self._frame)
