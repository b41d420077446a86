"""The time by which a robot moved, which in a simulator is not the recorder's."""

import numpy as np
from scipy.ndimage import median_filter

from stmpc_ros.analysis.calibration.motion_fit import Mask
from stmpc_ros.arrays import Array

_RATE_RANGE = (0.005, 200.0)  # outside it, the stamps are no clock
_RATE_SPAN = 20  # messages: enough for a link's jitter to average out
_DELAY_SPAN = 11  # messages, enough to outvote a few late ones
_COARSEST_TICK = 0.5  # s; stamps in larger steps cannot time a lag
_BURST = 0.1  # of the mean wait; a message that the next follows sooner was held up with it
_LONGEST_WAIT = 5.0  # s; a longer one is a pause, and must not swell that mean
_LARGEST_SLIP = 1.0  # s; stamps that leap further from one message to the next were set anew


class RobotClock:
    """Follows the odometry's stamps, which are free of the link's jitter, where they run at all.

    They may be off by any amount, be set anew, pause, and run at any and at a changing rate.
    """

    def __init__(self, received: Array, stamps: Array) -> None:
        stamped, prompt = stamps != 0, _prompt(received)
        ticks = prompt & stamped & (np.diff(stamps, prepend=-np.inf) != 0)
        rate = _rate(received[ticks], stamps[ticks]) if _is_fine(stamps) else None
        self.is_stamped = rate is not None
        self.rate = rate or 1.0  # of the recorder's clock
        self.times = received  # of each message
        if rate:
            steps, expected = np.diff(stamps), rate * np.diff(received)
            set_anew = (steps < -_LARGEST_SLIP) | (steps > 2 * expected + _LARGEST_SLIP)
            set_anew |= ~(stamped[1:] & stamped[:-1])
            steps[set_anew] = expected[set_anew]
            self.times = received[0] + np.concatenate([[0.0], np.cumsum(steps)])
        self._times = np.maximum.accumulate(self.times)[prompt]
        delays = received[prompt] - self._times / self.rate
        delays = median_filter(delays, _DELAY_SPAN, mode="nearest")
        self._received = np.maximum.accumulate(self._times / self.rate + delays)

    def at(self, received: Array) -> Array:
        """Its reading at these times of the recorder."""
        beyond = received - np.clip(received, self._received[0], self._received[-1])
        return np.asarray(np.interp(received, self._received, self._times) + self.rate * beyond)


def _prompt(received: Array) -> Mask:
    """A wireless link holds messages up and delivers them in a burst. Only the last is fresh."""
    waits = np.diff(received)
    usual = np.minimum(waits, _LONGEST_WAIT).mean() if len(waits) else 0.0
    # Equal times come from a recorder on a coarse `/clock`, not from a queue.
    return np.append((waits == 0) | (waits > _BURST * usual), True)


def _is_fine(stamps: Array) -> bool:
    ticks = np.diff(stamps)
    return bool((ticks > 0).any() and np.median(ticks[ticks > 0]) <= _COARSEST_TICK)


def _rate(received: Array, stamps: Array) -> float | None:
    span = max(min(_RATE_SPAN, len(stamps) - 1), 1)
    waited, ran = received[span:] - received[:-span], stamps[span:] - stamps[:-span]
    if not (waited > 0).any():
        return None
    rate = float(np.median(ran[waited > 0] / waited[waited > 0]))
    return rate if _RATE_RANGE[0] < rate < _RATE_RANGE[1] else None
