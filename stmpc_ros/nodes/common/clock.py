"""The clock of a plant or robot: steady time, or simulated time from `/clock`."""

import math
import time
from collections import deque
from statistics import median_low

from stmpc_ros.nodes.common.settings_node import SettingsNode

_TICKS_KEPT = 9  # enough for a median that one pause does not move
_LEAST_TICKS = 2  # one gap alone may be a pause
_MISSED_TICKS = 2.5  # usual gaps of silence that make a pause: one message may be lost
# In s of real time: a busy machine's hiccup, and the slowest clock.
_SHORTEST_PAUSE, _LONGEST_GAP = 0.3, 10.0
_COARSE_STEP = 0.03  # s of simulated time; finer ticks are followed as they come
_GRAPH_PERIOD = 1.0  # s between looks for a publisher of /clock
_PACE_SPAN = 0.2  # s of real time; a busy simulator sends its ticks in bursts
_SHORTEST_WAIT = 0.002  # s, or a node would spin until the tick that ends its wait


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
        self._pace, self._span = 1.0, (0.0, 0.0)  # the latter has real and simulated seconds

    def update(self, steady: float, reading: float, age: float = 0.0) -> float:
        """The time, given the steady clock, and the latest value of `/clock` and its age."""
        if reading < self._reading:
            self._offset = self._now - reading
        elif reading > self._reading:
            ticked_at = max(steady - age, self._ticked_at)
            if math.isfinite(self._ticked_at):
                self._learn(ticked_at - self._ticked_at, reading - self._reading)
            self._ticked_at = ticked_at
        self._reading, ahead = reading, 0.0
        if self._step > _COARSE_STEP and self._gap > 0:
            ahead = self._step * min((steady - self._ticked_at) / self._gap, 1.0)
        self._now = max(self._now, reading + self._offset + ahead)
        return self._now

    def is_running(self, steady: float) -> bool:
        return steady - self._ticked_at < self._patience

    def real_wait(self, wait: float) -> float:
        """The seconds to sleep, so as not to wake later than after `wait` on either clock."""
        return max(wait / max(self._pace, 1.0), _SHORTEST_WAIT) if wait > 0 else 0.0

    def _learn(self, gap: float, step: float) -> None:
        """The longest third of the gaps is left out, so a pause does not pass for the rhythm."""
        self._ticks.append((gap, step))
        if gap < self._patience or not self._patience:
            self._span = self._span[0] + gap, self._span[1] + step
        if self._span[0] > _PACE_SPAN:
            self._pace, self._span = self._span[1] / self._span[0], (0.0, 0.0)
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

    def __init__(self, node: SettingsNode, use_sim_time: bool) -> None:
        self._node, self._is_simulated = node, use_sim_time
        self._simulated = SimulatedTime()
        self._offset = time.time() - time.monotonic()
        self._look_at = -math.inf
        if use_sim_time:
            node.ticks.open(self._simulated.real_wait)

    def now(self) -> float:
        if not self._is_simulated:
            return time.monotonic() + self._offset
        return self._simulated.update(time.monotonic(), *self._node.ticks.latest())

    def fault(self) -> str | None:
        if not self._is_simulated:
            return None
        self.now()
        if self._simulated.is_running(time.monotonic()):
            return None
        return "use_sim_time is set, but /clock is missing or has stopped"

    def warn_if_ignored(self) -> None:
        """For a node whose plant may be a simulator's."""
        if self._is_simulated or time.monotonic() < self._look_at:
            return
        self._look_at = time.monotonic() + _GRAPH_PERIOD
        if self._node.count_publishers("/clock"):
            self._look_at = math.inf
            self._node.get_logger().warning(
                "/clock is published, but use_sim_time is not set. In a simulator, give both sides "
                "use_sim_time:=true, or the samples are held for the wrong times"
            )
