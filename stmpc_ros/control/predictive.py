"""The predictive rule: the longest packet whose cost decrease is verified on the model.

A packet verifies when J(end) + (1 - sigma) (cost along it) + margin <= J(start), and it keeps
the limits. docs/guarantees.md proves what follows from that.
"""

import math
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import Flow, Path
from stmpc_ros.control.functions import bind
from stmpc_ros.control.ocp import Ocp
from stmpc_ros.control.packet_program import Candidate, PacketProgram
from stmpc_ros.control.plan import Guess, Plan
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.rules import Hold, Window
from stmpc_ros.control.spread import Spread

# The slack is sigma times the held cost. A packet is long enough once it uses the first share of
# it, and may use the second; the rest keeps grid error from undoing the inequality.
_ENOUGH_SLACK, _MOST_SLACK = 0.7, 0.96
_MARGIN_SHARE = 0.5  # of the slack, at most
_FREE_STRAY = 0.5  # of the terminal region's radius: the plant may always stray this far
_ARRIVED_LEVEL = 0.1  # of the hand-over level: holding on from there only delays the hand-over
_MOST_GROWTH = 150.0  # of an unstable mode within one packet, and so of any error in the model
_LENGTHS_TRIED = 6


@dataclass(frozen=True)
class Trial:
    """A packet, integrated as the plant will, and Problem 1 solved from where it ends."""

    samples: Array
    durations: Array
    path: Path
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
        self._program = PacketProgram(ocp.problem, samples, compile=compile)
        self._growth_time = _growth_time(ocp.problem)

    def choose(self, plan: Plan, window: Window) -> Hold:
        useful = max(min(self._arrival_time(plan), self._growth_time), window.shortest)
        window = replace(window, longest=min(window.longest, useful))
        trial = (
            self.optimise(plan, window)
            or self.search(plan, window)
            or self._try_means(plan, window.shortest, solve=window.has_time())
        )
        margin = _MARGIN_SHARE * self._sigma * trial.path.cost
        return Hold(
            trial.samples,
            trial.durations,
            trial.verified,
            cost_bound=plan.cost - (1 - self._sigma) * trial.path.cost,
            stray_limit=math.sqrt(max(margin, _FREE_STRAY**2 * self._problem.handover_level)),
            successor=trial.successor,
        )

    def optimise(self, plan: Plan, window: Window) -> Trial | None:
        """Optimises values and hold times for one length after another, then verifies the best."""
        passed: list[Candidate] = []
        lengths = _Lengths(window.shortest, window.longest)
        length: float | None = window.longest
        candidate = None
        for _ in range(_LENGTHS_TRIED):
            if length is None or not window.has_time():
                break
            candidate = self._program.solve(plan, self._sigma, length, candidate)
            used = (
                self._slack_used(plan, candidate.path, candidate.rest.cost) if candidate else None
            )
            if candidate and used is not None and used <= _MOST_SLACK:
                passed.append(candidate)
            length = lengths.after(length, used)
        for best in reversed(passed):
            trial = self._try(plan, best.samples, best.durations, best.rest)
            if trial.verified:
                return trial
        return None

    def search(self, plan: Plan, window: Window) -> Trial | None:
        """The fallback: bisects on the length, and holds the mean of u* on each piece."""
        best, low, high = None, window.shortest, window.longest
        for _ in range(_LENGTHS_TRIED):
            if not window.has_time():
                break
            length = math.sqrt(low * high)
            trial = self._try_means(plan, length)
            if trial.verified:
                best, low = trial, length
            else:
                high = length
        return best

    def _try_means(self, plan: Plan, length: float, solve: bool = True) -> Trial:
        samples, durations = plan.mean_samples(length, self._samples)
        return self._try(plan, samples, durations, plan.shifted(length) if solve else None)

    def _try(self, plan: Plan, samples: Array, durations: Array, guess: Guess | None) -> Trial:
        samples = np.array([self._problem.saturate(sample) for sample in samples])
        path = self._flow.hold(plan.states[0], samples, durations)
        limits = self._problem.state_set
        within = limits is None or (path.states[1:] @ limits.normals.T <= limits.offsets).all()
        successor = self._ocp.solve_from(path.states[-1], guess) if guess and within else None
        verified = successor is not None and self._slack_used(plan, path, successor.cost) <= 1
        return Trial(samples, durations, path, successor, verified)

    def _slack_used(self, plan: Plan, path: Path, cost_after: float) -> float:
        """At most 1 exactly where the rule's inequality holds."""
        slack, margin = self._sigma * path.cost, 0.0
        if self._disturbance:
            margin = min(self._spread.distance(path, self._disturbance) ** 2, _MARGIN_SHARE * slack)
        return (path.cost + cost_after + margin - plan.cost) / slack if slack > 0 else math.inf

    def _arrival_time(self, plan: Plan) -> float:
        level = _ARRIVED_LEVEL * self._problem.handover_level
        arrived = (n for n, state in enumerate(plan.states) if self._problem.level(state) <= level)
        return next(arrived, math.inf) * plan.step


class _Lengths:
    """Homes in on the length that uses the slack up, which grows about as a power of it."""

    def __init__(self, shortest: float, longest: float) -> None:
        self._shortest, self._longest = shortest, longest
        self._passed, self._failed = 0.0, math.inf
        self._last: tuple[float, float] | None = None

    def after(self, length: float, used: float | None) -> float | None:
        """The next length to try, if any. `used` is None where no packet was found."""
        if used is not None and used <= _MOST_SLACK:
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

    def _factor(self, length: float, used: float | None) -> float:
        if used is None:
            return 0.5
        used, power = max(used, 0.05), 1.7
        if self._last is not None:
            power = max(math.log(used / self._last[1]) / math.log(length / self._last[0]), 1.0)
        self._last = length, used
        target = (_ENOUGH_SLACK + _MOST_SLACK) / 2
        return min(max((target / used) ** (1 / power), 0.15), 3.0)


def _growth_time(problem: Problem) -> float:
    state, applied = problem.dynamics.symbolic.sx_in()
    jacobian = bind(
        "a", [state, applied], ca.jacobian(problem.dynamics.symbolic(state, applied), state)
    )
    at_goal = jacobian(np.zeros(problem.states), problem.goal_input).reshape(problem.states, -1)
    rate = float(np.linalg.eigvals(at_goal).real.max())
    return math.log(_MOST_GROWTH) / rate if rate > 0 else math.inf
