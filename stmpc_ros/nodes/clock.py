"""The plant's clock."""

import time

from rclpy.node import Node

_STALLED_AFTER = 0.3


class PlantClock:
    """`/clock` under `use_sim_time`. Otherwise a steady clock that starts at the wall clock's time.

    It never goes back: if `/clock` does, it carries on from where it was.
    """

    def __init__(self, node: Node, use_sim_time: bool) -> None:
        self._ros_clock = node.get_clock() if use_sim_time else None
        self._offset = 0.0 if use_sim_time else time.time() - time.monotonic()
        self._last, self._advanced_at = 0.0, -float("inf")

    def now(self) -> float:
        if self._ros_clock is None:
            return time.monotonic() + self._offset
        now = float(self._ros_clock.now().nanoseconds / 1e9 + self._offset)
        if now > self._last:
            self._last, self._advanced_at = now, time.monotonic()
        else:
            self._offset += self._last - now
        return self._last

    def fault(self) -> str | None:
        if self._ros_clock is None:
            return None
        self.now()
        if time.monotonic() - self._advanced_at < _STALLED_AFTER:
            return None
        return "use_sim_time is set, but /clock is missing or has stopped"
