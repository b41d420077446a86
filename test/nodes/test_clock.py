"""Following `/clock`, in virtual time."""

import numpy as np
import pytest

from stmpc_ros.nodes.common.clock import SimulatedTime

POLL = 0.01
# Ticks in a simulated second, and simulated seconds in a real one.
CLOCKS = [(1000, 1), (100, 0.1), (10, 0.25), (10, 0.05), (1, 1), (1, 0.5), (10, 5)]


class Simulator:
    def __init__(self, rate, speed, jitter=0.0):
        self.clock, self.steady, self.true = SimulatedTime(), 0.0, 100.0
        self.reading = 0.0
        self.gap = max(1 / (rate * speed), POLL)
        self._rate, self._speed, self._jitter = rate, speed, jitter
        self._rng = np.random.default_rng(0)

    def run(self, duration, is_paused=False):
        """The time, its error, and whether the clock counts as running, at each poll."""
        rows = []
        for _ in range(round(duration / POLL)):
            self.steady += POLL
            self.true += 0 if is_paused else POLL * self._speed
            late = self._rng.uniform(0, self._jitter) if not is_paused else 0
            tick = np.floor(self.true * self._rate - late) / self._rate
            self.reading = max(tick, self.reading)
            now = self.clock.update(self.steady, self.reading)
            rows.append((now, now - self.true, self.clock.is_running(self.steady)))
        return np.array(rows).T


@pytest.mark.parametrize(("rate", "speed"), CLOCKS)
def test_a_steady_clock_runs_smoothly_and_every_pause_is_noticed(rate, speed):
    simulator = Simulator(rate, speed, jitter=0.3)
    simulator.run(4 * simulator.gap)
    for _ in range(3):
        now, error, is_running = simulator.run(12 * simulator.gap)
        assert is_running.all() and (np.diff(now) >= 0).all()
        assert np.abs(error).max() <= max(0.3 / rate + 2 * POLL * speed, 0.03)
        now, error, is_running = simulator.run(30, is_paused=True)
        assert is_running.sum() * POLL <= max(3 * simulator.gap, 0.31) and not is_running[-1]
        assert error.max() <= max(1 / rate, POLL * speed) + 1e-9
        simulator.run(2 * simulator.gap)


def test_a_clock_that_is_absent_or_paused_from_the_start_never_runs():
    for reading in (0.0, 50.0):
        clock = SimulatedTime()
        for steady in np.arange(0, 5, POLL):
            assert clock.update(steady, reading) == reading and not clock.is_running(steady)


def test_a_simulator_that_slows_down_is_followed():
    clock, running = SimulatedTime(), []
    for tick, steady in enumerate(np.cumsum([0.01] * 50 + [0.8] * 10), 1):
        running.append(clock.is_running(steady))
        clock.update(steady, tick * 0.01)
    assert all(running[-5:])


def test_time_goes_on_when_the_clock_is_reset():
    clock = SimulatedTime()
    readings = [5.0, 5.01, 5.02, 0.0, 0.01, 0.02]
    times = [clock.update(index * POLL, reading) for index, reading in enumerate(readings)]
    assert times == pytest.approx([5.0, 5.01, 5.02, 5.02, 5.03, 5.04])


@pytest.mark.parametrize(("speed", "wait"), [(0.25, 0.05), (1.0, 0.05), (5.0, 0.01)])
def test_a_wait_is_shortened_for_a_fast_clock_but_not_for_bursts_or_a_pause(speed, wait):
    clock = SimulatedTime()
    gaps = [0.001, 0.001, 0.001, 0.037] * 20
    for tick, steady in enumerate(np.cumsum([*gaps, 5.0, *gaps[:8]]), 1):
        clock.update(steady, tick * 0.01 * speed)
    assert clock.real_wait(0.05) == pytest.approx(wait, rel=0.15)
    assert clock.real_wait(0.0) == 0 < 1e-3 < clock.real_wait(1e-6)
