"""The best way along a reference for as long as is asked, by solving one horizon after another."""

import math
from collections.abc import Iterator

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.plan import interpolate
from stmpc_ros.control.problem import Problem
from stmpc_ros.errors import PlanningError
from stmpc_ros.tracking.ocp import Path, TrackingOcp
from stmpc_ros.tracking.reference import Reference

FINE = 4  # the reference is read this many times in each interval

_CLEARLY_BETTER = 0.8  # of the cost of an earlier guess's plan


class TrackingPlan:
    """Times count from its start. Only the first half of each horizon is kept."""

    def __init__(
        self, problem: Problem, start: Array, reference: Reference, guess: Path | None = None
    ) -> None:
        """Raises PlanningError if not even the first horizon has a solution."""
        self.problem, self.step, self._reference = problem, problem.grid_step, reference
        self._ocp, self._kept = TrackingOcp(problem), 0
        self.wanted = reference.values(np.zeros(1))  # at each of `times`
        found = self._solve(start, 0, guess)
        if found is None:
            raise PlanningError("no plan was found along the reference within the limits")
        self.path = found
        # A plant that starts too near a limit, or beyond it, has a plan that returns.
        rows = (
            problem.limits(state, applied)
            for state, applied in zip(found.states[1:], found.inputs, strict=True)
        )
        self.margins = self._ocp.margins(start) / 2  # for packets, which differ from the plan
        self.keeps_limits = all((row + self.margins <= 0).all() for row in rows)
        self._tabulate()

    @property
    def length(self) -> float:
        """A packet may last this long, and leave half a horizon that is planned too."""
        return (self._kept + self.problem.intervals // 2) * self.step

    def extend(self, length: float) -> None:
        """As far as it can."""
        half = self.problem.intervals // 2
        for _ in range(math.ceil((length - self.length) / (half * self.step) - 1e-9)):
            first, (states, inputs) = self._kept + half, self.path
            if (found := self._solve(states[first], first, self.rest(first * self.step))) is None:
                break
            joined = (
                np.vstack([states[:first], found.states]),
                np.vstack([inputs[:first], found.inputs]),
            )
            self.path, self._kept = Path(*joined), first
        self._tabulate()

    def rest(self, time: float) -> Path:
        """From the node nearest to that time on."""
        node = min(max(round(time / self.step), 0), len(self.path.inputs) - 1)
        return Path(self.path.states[node:], self.path.inputs[node:])

    def states_at(self, times: Array) -> Array:
        return interpolate(self.path.states, times / self.step)

    def inputs_at(self, times: Array) -> Array:
        return interpolate(self.path.inputs, (times / self.step - 0.5).clip(0))

    def read(self, table: Array, times: Array) -> Array:
        """From one that has a row for each of `self.times`."""
        return interpolate(table, times * (FINE / self.step))

    def controlled(self, errors: Array) -> Array:
        problem = self.problem
        states = [problem.frame.state(error, problem.goal) for error in errors]
        return np.array(states)[:, problem.controlled]

    def _tabulate(self) -> None:
        """Between its nodes the plan keeps the distance from the reference that it has at them."""
        count = FINE * len(self.path.inputs) + 1
        self.times, wanted = self.step / FINE * np.arange(count), self.wanted[:count]
        misses = interpolate(
            self.controlled(self.path.states) - wanted[::FINE], self.times / self.step
        )
        self.followed, self.errors = wanted + misses, self.problem.tracking_distance(misses)

    def _solve(self, start: Array, first: int, guess: Path | None) -> Path | None:
        count = FINE * (first + self.problem.intervals) + 1
        if count > len(self.wanted):
            times = self.step / FINE * np.arange(len(self.wanted), count)
            self.wanted = np.vstack([self.wanted, self._reference.values(times)])
        targets = self.wanted[FINE * first : count : FINE]
        if guess and (
            found := self._ocp.solve(start, targets, self._filled(guess, targets, start))
        ):
            return found[0]
        best = None
        for each in self._fresh_guesses(start, targets):
            found = self._ocp.solve(start, targets, each)
            if found and (best is None or found[1] < _CLEARLY_BETTER * best[1] - 1):
                best = found
        return best and best[0]

    def _filled(self, guess: Path, targets: Array, start: Array) -> Path:
        """Past its end, the controlled states move as the reference does and all else stays."""
        problem, count = self.problem, len(targets)
        states, inputs = guess.states[:count], guess.inputs[: count - 1]
        states = states + problem.frame.nearest(states[0], start) - states[0]  # whole turns
        moves = np.zeros((count - len(states) + 1, problem.states))
        moves[:, problem.controlled] = targets[len(states) - 1 :] - targets[len(states) - 1]
        more = states[-1] + [problem.frame.error(problem.origin + m, problem.goal) for m in moves]
        held = np.tile(inputs[-1], (len(more) - 1, 1))
        if problem.frame.serves_any_goal:
            so_far = np.ptp(targets[: max(len(states), count // 2)], axis=0)
            is_waiting = bool(problem.tracking_distance(so_far) < problem.reference_tolerance.min())
            more, held = self._steered(more, sets_off=is_waiting)
        return Path(np.vstack([states[:-1], more]), np.vstack([inputs[: len(states) - 1], held]))

    def _fresh_guesses(self, start: Array, targets: Array) -> Iterator[Path]:
        problem, (lower, upper) = self.problem, self.problem.input_box
        resting = np.tile(problem.goal_input, (len(targets) - 1, 1))
        if problem.frame.serves_any_goal:  # it joins the reference within half the horizon
            poses = np.array(
                [problem.frame.error(np.append(xy, 0), problem.goal) for xy in targets]
            )
            poses += (start - poses[0]) * np.linspace(1, -1, len(poses)).clip(0)[:, None]
            yield self._steered(poses, sets_off=True)
            return
        # An input may have no effect where it rests, as a vehicle's steering has none.
        for applied in (problem.goal_input, (lower + 3 * upper) / 4):
            yield self._filled(Path(start[None], applied[None]), targets, start)
        yield Path(np.tile(start, (len(targets), 1)), resting)

    def _steered(self, poses: Array, *, sets_off: bool) -> Path:
        """A vehicle along these places, which reverses where they do.

        One that `sets_off` may first turn round, so as to drive most of the way forwards.
        """
        problem, poses = self.problem, poses.copy()
        can_reverse = problem.input_box[0][0] < 0
        moves = np.diff(poses[:, 0] + 1j * poses[:, 1])
        is_moving, headings = np.abs(moves) > 1e-6, poses[:, 2]
        for node, move in enumerate(moves.tolist()):
            turn = np.angle(move) - headings[node] if is_moving[node] else 0.0
            turn = math.remainder(turn, math.pi if can_reverse else math.tau)
            headings[node + 1] = headings[node] + turn
        ways = (moves * np.exp(-1j * headings[1:])).real
        if sets_off and is_moving.any() and ways.sum() < 0:
            first = int(is_moving.argmax()) + 1
            headings[first:] -= math.copysign(math.pi, headings[first] - headings[0])
            ways = -ways
        rates = np.column_stack([ways, np.diff(headings)]) / self.step
        return Path(poses, np.reshape([*map(problem.saturate, rates)], rates.shape))
