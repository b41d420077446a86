"""Keeps a robot that slows for a walker from asking for plans that it could not follow.

Slowing puts the robot behind its packet, and a new packet would fare no better. So a robot that
falls too far behind stands in silence, and asks once when the walker has passed or stopped.
"""

import math

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import NavigationSettings
from stmpc_ros.protocol.messages import Cause, PlantState
from stmpc_ros.protocol.reasons import Failure
from stmpc_ros.robot.activity import Activity, StateMachine
from stmpc_ros.robot.safety.gate import CollisionGate

_CLEAR_FOR = 0.3  # s: one scan that misses the walker does not restart the robot
_CAUSE = "scan shows someone about to cross"


class GivingWay:
    def __init__(
        self, navigation: NavigationSettings, gate: CollisionGate, state: StateMachine
    ) -> None:
        self._gate, self._state = gate, state
        # A robot that drives straight waits for any obstacle for as long as that stays.
        self._patience = navigation.patience if navigation.avoids else math.inf
        self._reason = Failure.BLOCKED.because(_CAUSE) if navigation.avoids else _CAUSE
        self._held: Array | None = None  # the command that it waits with
        self._since = self._crossed_at = -math.inf

    def restart(self) -> None:
        self._held = None

    def must_stand(
        self, now: float, command: Array, pace: float, report: PlantState | None
    ) -> bool:
        """`pace` is the share of the command that the gate leaves, and `report` is due."""
        is_behind = pace < 1 and report is not None and report.cause != Cause.SCHEDULED
        # Only samples have a stray limit. Parking moves are timed, and cannot stand still.
        if not (is_behind or (pace == 0 and self._state.activity is not Activity.DRIVING)):
            return False
        self._held, self._since, self._crossed_at = command, now, now
        return True

    def reason_to_wait(self, now: float) -> str | None:
        if self._held is None:
            return None
        if self._gate.pace(now, self._held) < 1:
            self._crossed_at = now
        if now - self._crossed_at >= _CLEAR_FOR:
            self._held = None
            return None
        if now - self._since >= self._patience:
            self._state.give_up(now, f"{self._reason}, still after {self._patience:g} s")
        return self._reason
