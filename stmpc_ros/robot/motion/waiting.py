"""Decides when a robot whose way is blocked asks the controller again, and when it gives up."""

import math

from stmpc_ros.arrays import Array
from stmpc_ros.protocol.reasons import read_reason
from stmpc_ros.robot.lidar.door_watch import DoorWatch
from stmpc_ros.robot.lidar.free_space import FreeSpace

_ASKS_AGAIN, _SETTLES = 2.0, 0.2  # s of standing after a refusal, and after a first stop
_GOT_AWAY = 0.5  # m from where it was blocked, after which its patience is whole again
_SECOND_LOOK = 6.0  # s, after which the controller takes a long way round or doubts old echoes
_RARELY = 30.0  # s between the later questions of a robot that watches


class Waiting:
    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._place: Array | None = None
        self._since = self._earliest = self._latest = -math.inf
        self._waited, self._reason, self._false_alarms = 0.0, "", 0
        self._watch: DoorWatch | None = None

    @property
    def is_spent(self) -> bool:
        return self._waited >= self._patience

    def reason(self, now: float) -> str | None:
        return self._reason if now < self._latest else None

    def on_pose(self, pose: Array) -> None:
        if self._place is not None and math.dist(self._place[:2], pose[:2]) > _GOT_AWAY:
            self._place, self._waited, self._false_alarms = None, 0.0, 0

    def on_samples(self) -> None:
        """The next refusal is for another blockage."""
        self._watch = None

    def begin(
        self, now: float, pose: Array, reason: str, *, is_refused: bool, seen: FreeSpace | None
    ) -> None:
        """`seen` is the scan in which the controller found the way blocked, if it did."""
        if self._place is None:
            self._place = pose
        else:  # a longer gap had another cause
            planned = max(self._latest - self._since, _ASKS_AGAIN)
            self._waited += min(now - self._since, planned + _ASKS_AGAIN)
        pause = _ASKS_AGAIN if is_refused else min(_SETTLES + self._waited / 4, _ASKS_AGAIN)
        if seen:
            was_timed = self._watch is not None and not self._watch.has_cleared
            was_timed &= now - self._since >= _SECOND_LOOK
            looks_again = not (was_timed or read_reason(reason).is_in_view)
            self._false_alarms += self._watch is not None and self._watch.has_cleared
            # People who come and go beside the way must not keep the robot asking.
            self._earliest = now + _ASKS_AGAIN * (2 ** min(self._false_alarms, 8) - 1)
            # The last question but one leaves time for another, in case its sketch is lost.
            left = self._patience - _ASKS_AGAIN - self._waited
            pause = max(min(_SECOND_LOOK if looks_again else _RARELY, left), _ASKS_AGAIN)
        self._since, self._latest, self._reason = now, now + pause, reason
        self._watch = DoorWatch(seen) if seen else None

    def look(self, now: float, space: FreeSpace) -> None:
        if self._watch and now < self._latest:
            self._watch.update(space)
            if self._watch.has_cleared and now >= self._earliest:
                self._latest = now

    def hurry(self) -> None:
        """The refusal was for another goal or place, which no watch can tell."""
        self._latest = min(self._latest, self._since + _ASKS_AGAIN)
