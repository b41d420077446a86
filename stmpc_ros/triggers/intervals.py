"""Bounds the error from holding samples (the paper's Lemma 2), and chooses hold times by it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from scipy.optimize import brentq

Allowance = Callable[[float], float]
"""The trigger condition's right-hand side, as a function of the time since the packet began."""

_SHORTEST = 1e-200  # a condition that fails already here holds for no time at all


def _exp_remainder(z: float, order: int) -> float:
    """(exp(z) - 1) / z for order 1, (exp(z) - 1 - z) / z^2 for order 2, without cancellation."""
    if abs(z) < 1e-2:
        second = 1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720 + z / 5040))))
        return 1 + z * second if order == 1 else second
    growth = math.expm1(min(z, 600.0))
    return growth / z if order == 1 else (growth - z) / z**2


@dataclass(frozen=True)
class HoldError:
    """Bounds how far held samples take the plant from x*."""

    lipschitz_dynamics: float  # L_phi
    input_gain: float  # L_G
    rate_limit: float  # K_u
    disturbance: float = 0.0  # w_max

    def after(self, duration: float, before: float = 0.0) -> float:
        """One step of Lemma 2's recursion, `before` e^(L t) + h_x(t), with Remark 5's term."""
        z = self.lipschitz_dynamics * duration
        held = 2 * self.rate_limit * self.input_gain * duration**2 * _exp_remainder(z, 2)
        growth = self.lipschitz_dynamics * before + self.disturbance
        return before + held + (growth * duration * _exp_remainder(z, 1) if growth else 0.0)

    def total(self, durations: Sequence[float]) -> float:
        """E_x."""
        error = 0.0
        for duration in durations:
            error = self.after(duration, error)
        return error

    def preceding(self, duration: float) -> float:
        """The hold time that is best before one of `duration`: Lemma 3, solved for the first."""
        return duration * _exp_remainder(-self.lipschitz_dynamics * duration, 1)

    def split(self, total: float) -> float:
        """Lemma 3: the best time to switch samples within `total`.

        The closed form with Lambert's W cancels for small L tau; Newton's method does not.
        """
        rest = total / 2
        for _ in range(50):
            slope = 1 + math.exp(-self.lipschitz_dynamics * rest)
            change = (total - rest - self.preceding(rest)) / slope
            rest += change
            if abs(change) <= 1e-14 * total:
                break
        return self.preceding(rest)

    def best_durations(self, last: float, samples: int) -> list[float]:
        """The hold times that minimise E_x for their own total, given the last of them."""
        durations = [last]
        for _ in range(samples - 1):
            durations.append(self.preceding(durations[-1]))
        return durations[::-1]


def adaptive_durations(
    bound: HoldError, allowance: Allowance, samples: int, longest: float, stride: float
) -> list[float]:
    """Algorithm 1. The total is at most `longest`; a violation is sought every `stride`."""
    durations: list[float] = []
    elapsed = error = 0.0

    def violation(duration: float) -> float:
        return bound.after(duration, error) - allowance(elapsed + duration)

    for index in range(samples):
        until_violated = _first_crossing(violation, longest - elapsed, stride)
        duration = until_violated if index == samples - 1 else bound.split(until_violated)
        durations.append(duration)
        elapsed, error = elapsed + duration, bound.after(duration, error)
    return durations


def optimal_durations(
    bound: HoldError, allowance: Allowance, samples: int, longest: float, stride: float
) -> list[float]:
    """The hold times that minimise E_x, up to the first violation; as `adaptive_durations`."""

    def violation(last: float) -> float:
        durations = bound.best_durations(last, samples)
        total = sum(durations)
        return max(bound.total(durations) - allowance(min(total, longest)), total - longest)

    return bound.best_durations(_first_crossing(violation, longest, stride), samples)


def _first_crossing(violation: Callable[[float], float], limit: float, stride: float) -> float:
    """The first time in (0, limit] at which `violation` reaches zero, or `limit`."""
    low, high = 0.0, min(stride, limit)
    while violation(high) < 0:
        if high >= limit:
            return limit
        low, high = high, min(high + stride, limit)
    # Zero is a root too, so a crossing in the first stride needs a lower end of its own.
    while low == 0.0:
        if high < _SHORTEST:
            return 0.0
        if violation(high / 16) < 0:
            low = high / 16
        else:
            high /= 16
    return float(brentq(violation, low, high, xtol=1e-12 * low, rtol=1e-12))
