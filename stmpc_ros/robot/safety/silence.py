"""Leaves `cmd_vel` to teleoperation or a mux while the robot has nothing to do."""

import math

_ZEROS = 5  # a best-effort base may miss some
_LONGEST_BRAKING = 2.0  # s; what moves after that is driven by someone else


class CommandRelease:
    def __init__(self) -> None:
        self.interrupt(-math.inf)

    def interrupt(self, now: float) -> None:
        """The base must hear zeros again."""
        self._zeros_left, self._braking_until = _ZEROS, now + _LONGEST_BRAKING

    def is_due(self, now: float, is_idle: bool, is_still: bool) -> bool:
        """Call it once for each command, and send that only if this is false."""
        if not is_idle:
            self.interrupt(now)
            return False
        if is_still:
            self._braking_until = -math.inf
        self._zeros_left = max(self._zeros_left - 1, -1)
        return self._zeros_left < 0 and now >= self._braking_until
