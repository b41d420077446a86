"""The clock of a plant or robot: steady time, or simulated time from `/clock`."""

import math
import time
from collections import deque
from statistics import median_low

from rclpy.node import Node

_TICKS_KEPT = 9  # enough for a median that one pause does not move
_LEAST_TICKS = 2  # one gap alone may be a pause
_MISSED_TICKS = 2.5  # usual gaps of silence that make a pause: one message may be lost
# In s of real time: a busy machine's hiccup, and the slowest clock.
_SHORTEST_PAUSE, _LONGEST_GAP = 0.3, 10.0
_COARSE_STEP = 0.03  # s of simulated time; finer ticks are followed as they come


class SimulatedTime:
    """Follows the ticks of `/clock` at any rate and speed, and tells a slow clock from a pause.

    Between coarse ticks it runs on at their pace, by one step at most, so that samples switch on
    time and no time-out fires at a tick. If `/clock` goes back, it carries on from where it was.
    """

    def __init__(self) -> None:
        self._reading = self._offset = self._now = 0.0
        self._ticked_at = -math.inf
        self._ticks: deque[tuple[float, float]] = deque(maxlen=_TICKS_KEPT)
        self._gap = self._step = self._patience = 0.0

    def update(self, steady: float, reading: float) -> float:
        """The time, given the steady clock and the latest value of `/clock`."""
        if reading < self._reading:
            self._offset = self._now - reading
        elif reading > self._reading:
            if math.isfinite(self._ticked_at):
                self._learn(steady - self._ticked_at, reading - self._reading)
            self._ticked_at = steady
        self._reading, ahead = reading, 0.0
        if self._step > _COARSE_STEP and self._gap > 0:
            ahead = self._step * min((steady - self._ticked_at) / self._gap, 1.0)
        self._now = max(self._now, reading + self._offset + ahead)
        return self._now

    def is_running(self, steady: float) -> bool:
        return steady - self._ticked_at < self._patience

    def _learn(self, gap: float, step: float) -> None:
        """The longest third of the gaps is left out, so a pause does not pass for the rhythm."""
        self._ticks.append((gap, step))
        if len(self._ticks) < _LEAST_TICKS:
            return
        gaps, steps = zip(*self._ticks, strict=True)
        self._gap, self._step = median_low(gaps), median_low(steps)
        usual = sorted(gaps)[2 * (len(gaps) - 1) // 3]
        self._patience = min(max(_MISSED_TICKS * usual, _SHORTEST_PAUSE), _LONGEST_GAP)


class PlantClock:
    """`/clock` under `use_sim_time`. Otherwise a steady clock that starts at the wall clock's time.

    It never goes back.
    """

    def __init__(self, node: Node, use_sim_time: bool) -> None:
        self._ros_clock = node.get_clock() if use_sim_time else None
        self._simulated = SimulatedTime()
        self._offset = time.time() - time.monotonic()

    def now(self) -> float:
        if self._ros_clock is None:
            return time.monotonic() + self._offset
        return self._simulated.update(time.monotonic(), self._ros_clock.now().nanoseconds / 1e9)

    def fault(self) -> str | None:
        if self._ros_clock is None:
            return None
        self.now()
        if self._simulated.is_running(time.monotonic()):
            return None
        return "use_sim_time is set, but /clock is missing or has stopped"
