"""The predictive rule: the longest packet whose cost decrease is verified on the model.

A packet verifies when J(end) + (1 - sigma) (cost along it) + margin <= J(start), and it and the
plan after it keep the limits with room for the disturbance. The manual proves what follows.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.limits import BACKOFF
from stmpc_ros.control.ocp import Ocp
from stmpc_ros.control.plan import Guess, Plan
from stmpc_ros.control.tube import Tube, Tubes
from stmpc_ros.triggers.cost_bound import CostBound
from stmpc_ros.triggers.packet_program import Candidate, PacketProgram
from stmpc_ros.triggers.rules import HeldSamples, LengthLimits

# The slack is sigma times the held cost. A packet is long enough once it uses the first share of
# it, and may use the second; the rest keeps grid error from undoing the inequality.
_ENOUGH_SLACK, _MOST_SLACK = 0.7, 0.96
_MARGIN_SHARE = 0.5  # of the slack, at most
_FREE_STRAY = 0.2  # of the terminal region's radius: the plant may always stray this far
_GROWTH_PER_REPORT = 4.0  # time constants of an unstable mode, for each early report to expect
_ARRIVED_LEVEL = 0.1  # of the hand-over level: holding on from there only delays the hand-over
_LIKELY_STRAYED = 24.0  # the worst-case spread per stray limit; a real disturbance is rarely worst
_LENGTHS_TRIED = 6  # at most; each costs a solve
_GRID_ERROR = 0.02  # of J, beyond which a plan certifies nothing


@dataclass(frozen=True)
class _Task:
    """One packet to find."""

    plan: Plan
    window: LengthLimits
    tube: Tube | None
    stray_limit: float


@dataclass(frozen=True)
class _Trial:
    """A packet, integrated accurately, and Problem 1 solved from where it ends."""

    hold: HeldSamples
    is_verified: bool
    breach: Array | None = None  # by how much the packet itself lacks room, for each limit


class PredictiveRule:
    def __init__(
        self,
        ocp: Ocp,
        samples: int,
        sigma: float,
        disturbance: float,
        max_stray: float = math.inf,
        *,
        compile: bool = True,
    ) -> None:
        self._ocp, self._problem = ocp, ocp.problem
        self._samples, self._sigma, self._max_stray = samples, sigma, max_stray
        self._flow, self._promise = Flow(ocp.problem), CostBound(ocp)
        self._tubes = Tubes(ocp.problem, disturbance) if disturbance else None
        self._program = PacketProgram(ocp, samples, compile=compile)

    def choose(self, plan: Plan, window: LengthLimits) -> HeldSamples:
        tube = self._tubes.along(plan.states, plan.inputs, window.lead) if self._tubes else None
        stray_limit = self._stray_limit(plan, window.trip_cost)
        useful = min(self._arrival_time(plan), self._program.growth_time)
        if tube:  # by then the plant will likely have strayed, so planning further is wasted
            shares = np.maximum.accumulate(tube.bound * tube.spreads / stray_limit)
            times = plan.step * np.arange(len(shares))
            useful = min(useful, float(np.interp(_LIKELY_STRAYED, shares, times, right=math.inf)))
        window = replace(window, longest=min(window.longest, max(useful, window.shortest)))
        task = _Task(plan, window, tube, stray_limit)
        trial = (
            self._optimise(task)
            or self._search(task)
            or self._try_means(task, window.shortest, solve=window.has_time())
        )
        successor = trial.hold.successor
        if not (trial.is_verified and successor):
            return trial.hold
        if not self._ocp.audit(successor).cost_error <= _GRID_ERROR * plan.cost:
            reason = "the grid is too coarse for the next plan: raise ocp.intervals or ocp.substeps"
            return replace(trial.hold, reason=reason)
        return replace(trial.hold, certified=True)

    def _slack_used(self, task: _Task, length: float, held_cost: float, cost_after: float) -> float:
        """At most 1 exactly where the inequality holds."""
        slack = self._sigma * held_cost
        margin = min(task.tube.spread(length) ** 2, _MARGIN_SHARE * slack) if task.tube else 0.0
        excess = held_cost + cost_after + margin - task.plan.cost
        return excess / slack if slack > 0 else math.inf

    def _optimise(self, task: _Task) -> _Trial | None:
        """Optimises values and hold times for one length after another, then verifies the best."""
        passed: list[Candidate] = []
        lengths = _Lengths(task.window.shortest, task.window.longest)
        length: float | None = task.window.longest
        candidate = None
        for _ in range(_LENGTHS_TRIED):
            if length is None or not task.window.has_time():
                break
            candidate = self._solve(task, length, candidate)
            used = math.inf
            if candidate:
                used = self._slack_used(task, length, candidate.held_cost, candidate.rest.cost)
                if used <= _MOST_SLACK:
                    passed.append(candidate)
            length = lengths.after(length, used)
        trials = (self._verify(task, candidate) for candidate in reversed(passed))
        return next((trial for trial in trials if trial.is_verified), None)

    def _solve(
        self, task: _Task, length: float, nearby: Candidate | None, more: Array | float = 0.0
    ) -> Candidate | None:
        def margins(times: Array) -> Array:
            wanted = np.tile(BACKOFF * self._problem.room + more, (len(times), 1))
            if task.tube:
                planned = self._ocp.margins[np.ceil(2 * times / task.plan.step - 1e-6).astype(int)]
                wanted = np.maximum(wanted + 1.1 * task.tube.margins(times), planned + more)
            return wanted

        return self._program.solve(task.plan, self._sigma, length, nearby, margins)

    def _verify(self, task: _Task, candidate: Candidate) -> _Trial:
        """A packet that breaks a limit between the program's steps gets one more chance."""
        guess = self._program.guess_after
        trial = self._try(task, candidate.samples, candidate.durations, guess(candidate))
        if trial.breach is not None and task.window.has_time():
            length = float(candidate.durations.sum())
            if again := self._solve(task, length, candidate, 1.5 * trial.breach):
                return self._try(task, again.samples, again.durations, guess(again))
        return trial

    def _search(self, task: _Task) -> _Trial | None:
        """The fallback: bisects on the length, and holds the mean of u* on each piece."""
        best, low, high = None, task.window.shortest, task.window.longest
        for _ in range(_LENGTHS_TRIED):
            if not task.window.has_time():
                break
            length = math.sqrt(low * high)
            trial = self._try_means(task, length)
            if trial.is_verified:
                best, low = trial, length
            else:
                high = length
        return best

    def _try_means(self, task: _Task, length: float, solve: bool = True) -> _Trial:
        samples, durations = task.plan.mean_samples(length, self._samples)
        return self._try(task, samples, durations, task.plan.shifted(length) if solve else None)

    def _try(self, task: _Task, samples: Array, durations: Array, guess: Guess | None) -> _Trial:
        samples = np.array([self._problem.saturate(sample) for sample in samples])
        plan, tube, length = task.plan, task.tube, float(durations.sum())
        path = self._flow.hold(plan.states[0], samples, durations)
        cost = path.cost if math.isfinite(path.cost) else plan.cost_until(length)
        hold = HeldSamples(samples, durations, False, math.inf, task.stray_limit)
        margins = tube.margins(path.times[1:]) if tube and path.excess.size else 0.0
        if not path.keeps_limits(margins):
            breach = (path.excess + margins).max(axis=0).clip(0)
            reason = "it may break the bounds" + (" under disturbance.bound" if tube else "")
            is_known = math.isfinite(path.cost + breach.sum())
            return _Trial(replace(hold, reason=reason), False, breach if is_known else None)
        successor = self._ocp.solve_from(path.states[-1], guess) if guess else None
        if successor is None or not successor.keeps_limits:
            reason = "no plan was found from its end" if guess else "trigger.compute_budget ran out"
            return _Trial(replace(hold, reason=reason), False)
        hold = replace(hold, successor=successor)
        if self._slack_used(task, length, cost, successor.cost) > 1:
            return _Trial(replace(hold, reason="it lowers the cost too little"), False)
        promise = plan.cost - (1 - self._sigma) * cost
        if tube:
            worst = self._promise.worst_cost(
                successor, tube, length, task.stray_limit, task.window.has_time
            )
            if math.isinf(worst):
                reason = "disturbance.bound may take the plant where no plan was found"
                return _Trial(replace(hold, reason=reason), False)
            promise += worst - successor.cost
        return _Trial(replace(hold, cost_bound=promise), True)

    def _stray_limit(self, plan: Plan, trip_cost: float) -> float:
        """Straying this far costs about one report's share of the whole trip's slack."""
        problem = self._problem
        reports = 1 + self._program.growth * problem.horizon / _GROWTH_PER_REPORT
        # The mean narrows it towards the goal, where a report must fall in the terminal region.
        share = self._sigma * math.sqrt(max(trip_cost, plan.cost) * plan.cost) / reports
        level_per_cost = max(problem.level(plan.states[0]) / plan.cost, 1.0) if plan.cost else 1.0
        level = max(share * level_per_cost, _FREE_STRAY**2 * problem.handover_level)
        widest = max(problem.handover_level, _MARGIN_SHARE * self._sigma * plan.cost)
        return min(math.sqrt(min(level, widest)), self._max_stray)

    def _arrival_time(self, plan: Plan) -> float:
        problem = self._problem
        levels = problem.shared("levels", lambda: problem.terminal_cost.mapped(len(plan.states)))
        is_there = (
            levels.at(problem.data)(plan.states.ravel()) <= _ARRIVED_LEVEL * problem.handover_level
        )
        return int(is_there.argmax()) * plan.step if is_there.any() else math.inf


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
