"""Waits for another robot on a shared floor, until the controller calls or patience ends."""

import math

from stmpc_ros.protocol.reasons import Reason

_ASKS_ANYWAY = 30.0  # s, in case the calls were lost or the controller has restarted


class TurnTaking:
    def __init__(self, patience: float) -> None:
        self._patience = patience
        self.end()

    def end(self) -> None:
        """The robot has got a packet, or another goal."""
        self._until, self._reason, self._blocked_since = -math.inf, "", math.inf

    def wait(self, now: float, refusal: Reason) -> str | None:
        """Returns why the robot gives up instead, if it does. A queue that moves never makes it."""
        self._blocked_since = math.inf if refusal.is_queued else min(self._blocked_since, now)
        if now >= (last := self._blocked_since + self._patience):
            return f"{refusal.text}, still after {self._patience:g} s"
        self._until, self._reason = min(now + _ASKS_ANYWAY, last), refusal.text
        return None

    def on_call(self) -> None:
        self._until = -math.inf

    def reason(self, now: float) -> str | None:
        return self._reason if now < self._until else None
