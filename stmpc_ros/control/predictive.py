"""The predictive rule: the longest packet whose cost decrease is verified on the model.

A packet verifies when J(end) + (1 - sigma) (cost along it) + margin <= J(start), and it keeps
the limits. docs/guarantees.md proves what follows from that.
"""

import math
from dataclasses import dataclass

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import Flow, Path
from stmpc_ros.control.ocp import Ocp
from stmpc_ros.control.packet_program import PacketProgram
from stmpc_ros.control.plan import Guess, Plan
from stmpc_ros.control.rules import Hold, Window
from stmpc_ros.control.spread import Spread

# Packets are designed for this share of sigma, so that grid error cannot undo the inequality.
_DESIGN_SHARE = 0.96
# The disturbance margin takes at most this share of the slack, sigma times the held cost.
_MARGIN_SHARE = 0.5
# The plant may always stray by this share of the terminal region's radius.
_FREE_STRAY = 0.5
# Holding on after the plan is this deep in the terminal region only delays the hand-over.
_ARRIVED_LEVEL = 0.1
_BISECTIONS = 6
_FIRST_GUESS = 0.25


@dataclass(frozen=True)
class _Trial:
    samples: Array
    durations: Array
    path: Path
    successor: Plan | None
    margin: float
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

    def choose(self, plan: Plan, window: Window) -> Hold:
        longest = min(window.longest, max(self._arrival_time(plan), window.shortest))
        window = Window(window.shortest, longest, window.has_time)
        trial = self._optimise(plan, window) or self._search(plan, window)
        trial = trial or self._try_means(plan, window.shortest, solve=window.has_time())
        slack = _MARGIN_SHARE * self._sigma * trial.path.cost
        return Hold(
            trial.samples,
            trial.durations,
            trial.verified,
            cost_bound=plan.cost - (1 - self._sigma) * trial.path.cost,
            stray_limit=math.sqrt(max(slack, _FREE_STRAY**2 * self._problem.handover_level)),
            successor=trial.successor,
        )

    def _optimise(self, plan: Plan, window: Window) -> _Trial | None:
        """Optimises values and hold times together; again, if the result lacks its margin."""
        samples, durations = _mean_samples(plan, self._first_length(plan, window), self._samples)
        sigma, margin, solution = _DESIGN_SHARE * self._sigma, 0.0, None
        for _ in range(2):
            if not window.has_time():
                break
            solution = self._program.solve(
                plan, samples, durations, sigma, window.longest, margin, solution
            )
            if solution is None:
                break
            values, times, guess = self._program.unpack(solution, plan)
            times = times * min(1.0, window.longest / times.sum())
            if times.sum() < window.shortest:
                break
            trial = self._try(plan, values, times, guess)
            if trial.verified:
                return trial
            if trial.margin <= margin:
                break
            margin = trial.margin
        return None

    def _search(self, plan: Plan, window: Window) -> _Trial | None:
        """The fallback: bisects on the length, holding the mean of u* on each piece."""
        best, low, high = None, window.shortest, window.longest
        for _ in range(_BISECTIONS):
            if not window.has_time():
                break
            length = math.sqrt(low * high)
            trial = self._try_means(plan, length)
            if trial.verified:
                best, low = trial, length
            else:
                high = length
        return best

    def _try_means(self, plan: Plan, length: float, solve: bool = True) -> _Trial:
        samples, durations = _mean_samples(plan, length, self._samples)
        return self._try(plan, samples, durations, plan.shifted(length) if solve else None)

    def _try(self, plan: Plan, samples: Array, durations: Array, guess: Guess | None) -> _Trial:
        """Verifies a packet with the plant's own integrator and a solve from where it ends."""
        problem = self._problem
        samples = np.array([problem.saturate(sample) for sample in samples])
        path = self._flow.hold(plan.states[0], samples, durations)
        limits = problem.state_set
        within = limits is None or (path.states[1:] @ limits.normals.T <= limits.offsets).all()
        successor = self._ocp.solve_from(path.states[-1], guess) if guess and within else None
        margin = 0.0
        if self._disturbance and successor:
            spread = self._spread.distance(path, self._disturbance)
            margin = min(spread**2, _MARGIN_SHARE * self._sigma * path.cost)
        spent = (1 - self._sigma) * path.cost + margin
        verified = successor is not None and successor.cost + spent <= plan.cost
        return _Trial(samples, durations, path, successor, margin, verified)

    def _arrival_time(self, plan: Plan) -> float:
        level = _ARRIVED_LEVEL * self._problem.handover_level
        arrived = (n for n, state in enumerate(plan.states) if self._problem.level(state) <= level)
        return next(arrived, math.inf) * plan.step

    def _first_length(self, plan: Plan, window: Window) -> float:
        return max(_FIRST_GUESS * window.longest, window.shortest)


def _mean_samples(plan: Plan, length: float, count: int) -> tuple[Array, Array]:
    """The means of u* on `count` pieces, which are shorter where u* changes faster."""
    times = np.linspace(0, length, 8 * count + 1)
    inputs = plan.inputs_at(times)
    # A density of |du/dt|^(2/3) minimises the squared error of a step function.
    density = np.linalg.norm(np.diff(inputs, axis=0), axis=1) ** (2 / 3)
    mass = np.append(0.0, np.cumsum(density + 0.1 * density.mean() + 1e-12))
    edges = np.interp(np.linspace(0, mass[-1], count + 1), mass, times)
    durations = np.diff(edges)
    inside = edges[:-1, None] + durations[:, None] * (np.arange(8) + 0.5) / 8
    return plan.inputs_at(inside.ravel()).reshape(count, 8, -1).mean(axis=1), durations
