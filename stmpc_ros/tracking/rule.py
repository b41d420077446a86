"""The trigger rule for a reference: the longest packet that keeps well within the tolerance.

A packet takes a share of the tolerance, and the plant's early report guards the rest.
"""

import math
from dataclasses import dataclass

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.plan import mean_samples
from stmpc_ros.errors import CANNOT_FOLLOW, PlanningError
from stmpc_ros.tracking.packet_fit import Fit, PacketFit
from stmpc_ros.tracking.plan import TrackingPlan
from stmpc_ros.tracking.reference import Reference, first_settled
from stmpc_ros.triggers.packet_program import MOST_GROWTH
from stmpc_ros.triggers.rules import HeldSamples, LengthLimits

# Shares of the tolerance: what a packet may differ from the plan by, at most and at least; what
# its error and the stray limit may add up to; and the least stray limit.
_MOST_MISS, _LEAST_MISS, _USABLE, _LEAST_STRAY = 0.5, 0.1, 0.9, 0.3
_FAR_MISS = 0.05  # of an error that is far beyond the tolerance anyway
_LENGTHS_TRIED = 8  # at most, for one packet
_LONG_ENOUGH = 0.7  # of its allowance: a packet that uses this much ends the search
_GAINING = 0.99  # of its error: a plan that ends nearer than this is still catching up
_RETURNING = 0.25  # of the horizon: the longest packet of a plant that has to return to its bounds
_POWER = 3.0  # a packet's miss grows about as this power of its length


@dataclass(frozen=True)
class _Trial:
    fit: Fit
    times: Array
    errors: Array  # from the reference, at those times
    end: Array
    used: float  # of its allowance; infinite if it breaks a limit

    @property
    def length(self) -> float:
        return float(self.fit.durations.sum())


class TrackingRule:
    """For one packet. `reference` and all times count from the packet's start."""

    def __init__(self, plan: TrackingPlan, reference: Reference, samples: int) -> None:
        self._plan, self._reference, self._samples = plan, reference, samples
        self._problem = problem = plan.problem
        self._tolerance, self._flow = float(problem.reference_tolerance.min()), Flow(problem)
        slopes = problem.linearisation_at(plan.path.states[0], plan.path.inputs[0])
        modes = np.linalg.eigvals(np.nan_to_num(slopes[:, : problem.states], posinf=0, neginf=0))
        self._growth = float(modes.real.max())
        self._fit = PacketFit(plan, samples, float(np.abs(modes).max()))

    def longest(self, window: LengthLimits, first: float) -> HeldSamples:
        """The search begins at the length `first`."""
        longest = window.longest
        if self._growth > 0:
            longest = max(min(longest, math.log(MOST_GROWTH) / self._growth), window.shortest)
        if not self._plan.keeps_limits:
            longest = max(min(longest, _RETURNING * self._problem.horizon), window.shortest)
        trials: list[_Trial] = []
        passed, failed, length = 0.0, math.inf, first
        for _ in range(_LENGTHS_TRIED):
            trials.append(trial := self._try(min(max(length, window.shortest), longest)))
            if trial.used <= 1:
                passed = trial.length
            else:
                failed = trial.length
            is_at_end = passed >= min(longest, self._plan.length) - self._plan.step and (
                passed >= longest - self._plan.step or self._plan.length < length
            )
            is_narrow = failed <= max(window.shortest * 1.001, 1.1 * passed)
            if _LONG_ENOUGH <= trial.used <= 1 or is_at_end or is_narrow or not window.has_time():
                break
            factor = ((1 + _LONG_ENOUGH) / 2 / max(trial.used, 1e-3)) ** (1 / _POWER)
            length = trial.length * min(max(factor, 0.3), 2.0)
            if not passed < length < failed:
                length = (passed + failed) / 2
        good = sorted((each for each in trials if each.used <= 1), key=lambda each: -each.length)
        for trial in good[:2]:
            if self._has_successor(trial):
                return self._held(trial, is_verified=True)
        length = good[-1].length / 2 if good else min(each.length for each in trials) / 4
        trial = self._try(max(length, window.shortest))
        if math.isinf(trial.used):
            trial = self._try(window.shortest, is_fitted=False)
        return self._held(trial, is_verified=trial.used <= 1 and self._has_successor(trial))

    def fixed(self, length: float, stray_limit: float, *, is_fitted: bool) -> HeldSamples:
        """For the baselines, which certify nothing."""
        fit = self._try(length, is_fitted=is_fitted).fit
        return HeldSamples(fit.samples, fit.durations, False, math.inf, stray_limit)

    def _try(self, length: float, *, is_fitted: bool = True) -> _Trial:
        plan, problem, tolerance = self._plan, self._problem, self._tolerance
        plan.extend(length)
        length = min(length, plan.length)
        if is_fitted:
            fit = self._fit.solve(length)
        else:
            samples, durations = mean_samples(plan.inputs_at, 0.0, length, self._samples)
            fit = Fit(np.array([*map(problem.saturate, samples)]), durations, 0.0)
        path = self._flow.hold(plan.path.states[0], fit.samples, fit.durations)
        if not math.isfinite(path.cost):
            return _Trial(fit, np.zeros(1), np.full(1, math.inf), path.states[0], math.inf)
        values = plan.controlled(path.states)
        misses = problem.tracking_distance(values - plan.read(plan.followed, path.times))
        planned = np.interp(path.times, plan.times, plan.errors)
        near = np.clip(tolerance - planned, _LEAST_MISS * tolerance, _MOST_MISS * tolerance)
        allowed = np.where(planned > tolerance, _MOST_MISS * tolerance + _FAR_MISS * planned, near)
        used = max(float((misses / allowed).max()), fit.aftermath * tolerance / allowed[-1] / 1.5)
        errors = problem.tracking_distance(values - plan.read(plan.wanted, path.times))
        return _Trial(
            fit,
            path.times,
            errors,
            path.states[-1],
            used if path.keeps_limits() or not plan.keeps_limits else math.inf,
        )

    def _has_successor(self, trial: _Trial) -> bool:
        """Whether a plan from the packet's end follows the reference about as well as this one."""
        plan, length = self._plan, trial.length
        try:
            following = TrackingPlan(
                self._problem, trial.end, self._reference.shifted(-length), plan.rest(length)
            )
        except PlanningError:
            return False
        is_kept = following.times <= following.length
        planned = np.interp(length + following.times[is_kept], plan.times, plan.errors)
        allowed = self._tolerance + (1 + 2 * _FAR_MISS) * planned * (
            planned.max() > self._tolerance / 2
        )
        return bool((following.errors[is_kept] <= allowed).all())

    def _held(self, trial: _Trial, *, is_verified: bool) -> HeldSamples:
        errors, tolerance = trial.errors, self._tolerance
        # What the start is off by is no fault of this packet.
        settled = errors[int(np.argmax(errors <= max(errors.min(), _MOST_MISS * tolerance))) :]
        stray_limit = max(_USABLE * tolerance - settled.max(), _LEAST_STRAY * tolerance)
        stray_limit += _FAR_MISS * max(errors.min() - tolerance, 0.0)
        reason = self._shortfall(trial) or ("" if is_verified else "no packet could be verified")
        if not self._plan.keeps_limits:
            is_verified, reason = False, reason or "it returns to the bounds"
        fit, is_certified = trial.fit, is_verified and bool(errors.max() <= tolerance)
        return HeldSamples(
            fit.samples, fit.durations, is_certified, math.inf, stray_limit, reason=reason
        )

    def _shortfall(self, trial: _Trial) -> str:
        """Why the error exceeds the tolerance, now or just after the packet, if it does."""
        plan, tolerance, horizon = self._plan, self._tolerance, self._problem.horizon
        ahead = plan.errors[
            plan.times <= min(trial.length + horizon / 2, max(self._reference.end, 0))
        ]
        joined = first_settled(plan.times[: len(ahead)], ahead <= tolerance, horizon)
        is_lost = (
            ahead[-1] >= _GAINING * ahead[0] if joined is None else ahead[joined:].max() > tolerance
        )
        if is_lost and plan.times[len(ahead) - 1] >= trial.length:
            return f"{CANNOT_FOLLOW}: the error reaches {ahead[joined:].max():.3g}"
        if trial.errors.max() > tolerance:
            return (
                f"it is catching up with the reference, from an error of {trial.errors.max():.3g}"
            )
        return ""
