"""The predictive rule: the longest packet whose cost decrease is verified on the model.

A packet verifies when J(end) + (1 - sigma) (cost along it) + margin <= J(start), and it keeps
the limits. docs/guarantees.md proves what follows from that.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.ocp import Ocp
from stmpc_ros.control.plan import Guess, Plan
from stmpc_ros.control.terminal import linearise
from stmpc_ros.triggers.packet_program import Candidate, PacketProgram
from stmpc_ros.triggers.rules import Hold, Window
from stmpc_ros.triggers.spread import Spread

# The slack is sigma times the held cost. A packet is long enough once it uses the first share of
# it, and may use the second; the rest keeps grid error from undoing the inequality.
_ENOUGH_SLACK, _MOST_SLACK = 0.7, 0.96
_MARGIN_SHARE = 0.5  # of the slack, at most
_FREE_STRAY = 0.5  # of the terminal region's radius: the plant may always stray this far
_ARRIVED_LEVEL = 0.1  # of the hand-over level: holding on from there only delays the hand-over
_MOST_GROWTH = 150.0  # of an unstable mode within one packet, and so of any error in the model
_LIKELY_STRAYED = 8.0  # the worst-case spread per stray limit; a real disturbance is rarely worst
_LENGTHS_TRIED = 6


@dataclass(frozen=True)
class _Test:
    """The rule's inequality, for packets that start where `plan` does."""

    plan: Plan
    sigma: float
    times: Array
    spread: Array

    def slack_used(self, length: float, held_cost: float, cost_after: float) -> float:
        """At most 1 exactly where the inequality holds."""
        slack = self.sigma * held_cost
        spread = float(np.interp(length, self.times, self.spread))
        margin = min(spread**2, _MARGIN_SHARE * slack)
        return (held_cost + cost_after + margin - self.plan.cost) / slack if slack > 0 else math.inf


@dataclass(frozen=True)
class _Trial:
    """A packet, integrated as the plant will, and Problem 1 solved from where it ends."""

    samples: Array
    durations: Array
    held_cost: float
    successor: Plan | None
    verified: bool


class PredictiveRule:
    def __init__(
        self, ocp: Ocp, samples: int, sigma: float, disturbance: float, *, compile: bool = True
    ) -> None:
        self._ocp, self._problem = ocp, ocp.problem
        self._samples, self._sigma, self._disturbance = samples, sigma, disturbance
        self._flow = Flow(ocp.problem)
        self._spread = Spread(ocp.problem)
        drift, _ = linearise(ocp.problem.dynamics.symbolic, ocp.problem.goal_input)
        modes = np.linalg.eigvals(np.nan_to_num(drift, posinf=0, neginf=0))
        growth = float(modes.real.max())
        self._growth_time = math.log(_MOST_GROWTH) / growth if growth > 0 else math.inf
        time_constants = float(np.abs(modes).max()) * min(self._growth_time, ocp.problem.horizon)
        self._program = PacketProgram(ocp.problem, samples, time_constants, compile=compile)

    def choose(self, plan: Plan, window: Window) -> Hold:
        spread = np.zeros_like(self._spread.times)
        useful = min(self._arrival_time(plan), self._growth_time)
        if self._disturbance:
            spread = self._spread.along(plan, self._disturbance)
            useful = min(useful, self._drift_time(plan, spread))
        window = replace(window, longest=min(window.longest, max(useful, window.shortest)))
        test = _Test(plan, self._sigma, self._spread.times, spread)
        trial = (
            self._optimise(test, window)
            or self._search(test, window)
            or self._try_means(test, window.shortest, solve=window.has_time())
        )
        return Hold(
            trial.samples,
            trial.durations,
            trial.verified,
            cost_bound=plan.cost - (1 - self._sigma) * trial.held_cost,
            stray_limit=self._stray_limit(trial.held_cost),
            successor=trial.successor,
        )

    def _optimise(self, test: _Test, window: Window) -> _Trial | None:
        """Optimises values and hold times for one length after another, then verifies the best."""
        passed: list[Candidate] = []
        lengths = _Lengths(window.shortest, window.longest)
        length: float | None = window.longest
        candidate = None
        for _ in range(_LENGTHS_TRIED):
            if length is None or not window.has_time():
                break
            candidate = self._program.solve(test.plan, self._sigma, length, candidate)
            used = math.inf
            if candidate:
                used = test.slack_used(length, candidate.held_cost, candidate.rest.cost)
                if used <= _MOST_SLACK:
                    passed.append(candidate)
            length = lengths.after(length, used)
        trials = (self._try(test, c.samples, c.durations, c.rest) for c in reversed(passed))
        return next((trial for trial in trials if trial.verified), None)

    def _search(self, test: _Test, window: Window) -> _Trial | None:
        """The fallback: bisects on the length, and holds the mean of u* on each piece."""
        best, low, high = None, window.shortest, window.longest
        for _ in range(_LENGTHS_TRIED):
            if not window.has_time():
                break
            length = math.sqrt(low * high)
            trial = self._try_means(test, length)
            if trial.verified:
                best, low = trial, length
            else:
                high = length
        return best

    def _try_means(self, test: _Test, length: float, solve: bool = True) -> _Trial:
        samples, durations = test.plan.mean_samples(length, self._samples)
        return self._try(test, samples, durations, test.plan.shifted(length) if solve else None)

    def _try(self, test: _Test, samples: Array, durations: Array, guess: Guess | None) -> _Trial:
        samples = np.array([self._problem.saturate(sample) for sample in samples])
        path = self._flow.hold(test.plan.states[0], samples, durations)
        within = path.stays_within(self._problem.state_set)
        successor = self._ocp.solve_from(path.states[-1], guess) if guess and within else None
        length = float(durations.sum())
        verified = successor is not None and test.slack_used(length, path.cost, successor.cost) <= 1
        return _Trial(samples, durations, path.cost, successor, verified)

    def _stray_limit(self, held_cost: float) -> float:
        """Straying this far costs about the largest margin."""
        margin = _MARGIN_SHARE * self._sigma * held_cost
        return math.sqrt(max(margin, _FREE_STRAY**2 * self._problem.handover_level))

    def _arrival_time(self, plan: Plan) -> float:
        level = _ARRIVED_LEVEL * self._problem.handover_level
        arrived = (n for n, state in enumerate(plan.states) if self._problem.level(state) <= level)
        return next(arrived, math.inf) * plan.step

    def _drift_time(self, plan: Plan, spread: Array) -> float:
        """When the plant will likely have strayed, so that planning further would be wasted."""
        limits = _LIKELY_STRAYED * np.array([self._stray_limit(c) for c in plan.cost_so_far])
        shares = np.maximum.accumulate(spread / limits)
        return float(np.interp(1.0, shares, self._spread.times, right=math.inf))


class _Lengths:
    """Homes in on the length that uses the slack up, which grows about as a power of it."""

    def __init__(self, shortest: float, longest: float) -> None:
        self._shortest, self._longest = shortest, longest
        self._passed, self._failed = 0.0, math.inf
        self._last: tuple[float, float] | None = None

    def after(self, length: float, used: float) -> float | None:
        """The next length to try, if any. `used` is infinite where no packet was found."""
        if used <= _MOST_SLACK:
            self._passed = length
            if used >= _ENOUGH_SLACK or length >= self._longest:
                return None
        else:
            self._failed = length
        if self._failed <= max(self._shortest, 1.05 * self._passed):
            return None
        proposal = length * self._factor(length, used)
        if not self._passed < proposal < self._failed:
            proposal = (self._passed + self._failed) / 2
        return min(max(proposal, self._shortest), self._longest)

    def _factor(self, length: float, used: float) -> float:
        if math.isinf(used):
            return 0.5
        used, power = max(used, 0.05), 1.7
        if self._last is not None:
            power = max(math.log(used / self._last[1]) / math.log(length / self._last[0]), 1.0)
        self._last = length, used
        target = (_ENOUGH_SLACK + _MOST_SLACK) / 2
        return min(max((target / used) ** (1 / power), 0.15), 3.0)
