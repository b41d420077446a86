"""When a message was measured, from stamps on a clock that may be off by days."""

import math


class StampClock:
    """Only differences of stamps count. A message that no burst follows is taken to be fresh."""

    def __init__(self, oldest: float) -> None:
        """A message that seems older than `oldest` seconds comes from a clock that was set back."""
        self._oldest = oldest
        self._arrival = self._stamp = self._time = -math.inf
        self._offset = math.inf  # from the stamps' clock to ours

    def time_of(self, now: float, stamp: float | None) -> float:
        """On our clock. It is the arrival, `now`, where the stamp is absent or does not rise."""
        time = now
        if stamp and 0 < (step := stamp - self._stamp) < math.inf:
            if now - self._arrival >= step / 2:  # the last message did not begin a burst
                self._offset = self._arrival - self._stamp
            self._offset = min(self._offset, now - stamp)
            if now - (stamp + self._offset) <= self._oldest:
                time = min(max(stamp + self._offset, self._time), now)
        else:
            self._offset = math.inf
        self._arrival, self._stamp, self._time = now, stamp or -math.inf, time
        return time
