"""Estimates a model's time scales and the sizes of its states from its linearisation."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from stmpc_ros.arrays import Array
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.terminal import linearise, local_gain, terminal_weight
from stmpc_ros.solver.scaling import Units

_HARMLESS = 1 / 32, 256  # a solver needs no help with numbers between these
_MOST_GROWTH = 1e3  # of an unstable mode, beyond which the linearisation says nothing
_DOUBLINGS = 60  # of a time, which span every plant's scale


class Scales:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        slopes = (*linearise(problem), local_gain(problem))
        self._a, self._b, self._gain = (np.nan_to_num(m, posinf=0, neginf=0) for m in slopes)
        self._closed = self._a + self._b @ self._gain
        self.modes, self.closed_modes = map(np.linalg.eigvals, (self._a, self._closed))
        lower, upper = problem.input_box
        self._swing = np.maximum(upper - problem.goal_input, problem.goal_input - lower)

    @property
    def fastest(self) -> float:
        """The rate of the fastest mode without feedback, per second."""
        return float(np.abs(self.modes).max())

    @property
    def fastest_closed(self) -> float:
        return float(np.abs(self.closed_modes).max())

    @property
    def ringing(self) -> float:
        """The highest frequency of a mode that outlasts a few of its periods, in rad/s."""
        turns = np.abs(self.modes.imag)
        return float(turns[turns > 3 * np.abs(self.modes.real)].max(initial=0.0))

    @property
    def settling_time(self) -> float | None:
        """The local law's slowest time constant, if its linearisation settles."""
        decay = -float(self.closed_modes.real.max())
        return 1 / decay if decay > 1e-12 * self.fastest_closed else None

    def travel_time(self, start: Array) -> float | None:
        """To the terminal set: what the local law takes without limits, or the limits demand."""
        if self.settling_time is None:
            return None
        weight, level = terminal_weight(self._problem), self._problem.terminal_level
        times = (t for t, at in self._free_path(start) if at @ weight @ at <= level)
        free = next(times, self.settling_time)
        return max(free, self._limited_time(start, level * np.linalg.inv(weight), free))

    def units(self, start: Array) -> Units:
        """For the solver, by the names of its symbols. Powers of two cause no rounding."""
        problem = self._problem
        spread = np.abs(np.diag(np.linalg.pinv(terminal_weight(problem))))
        states = np.sqrt(problem.terminal_level * spread)
        if self.settling_time is not None:
            path = np.array([start, *(at for _, at in self._free_path(start))])
            # Where the local law asks for more than the limits give, the plant moves more slowly.
            overdrive = max(float((np.abs(path @ self._gain.T) / self._swing).max()), 1.0)
            states = np.maximum(states, np.abs(path).max(axis=0) / math.sqrt(overdrive))
        states = np.maximum(states, np.abs(start))
        rates = np.minimum(self._swing / problem.grid_step, problem.rate_limit)
        sizes = {"state": states, "input": self._swing, "sample": self._swing, "rate": rates}
        every = np.concatenate([states, self._swing, [16 * problem.grid_step]])
        if _HARMLESS[0] <= every.min() and every.max() <= _HARMLESS[1]:
            return {}
        return {name: 2 ** np.round(np.log2(np.where(s > 0, s, 1))) for name, s in sizes.items()}

    def _free_path(self, start: Array) -> Iterator[tuple[float, Array]]:
        """Under the unsaturated local law, at times that grow evenly in their logarithm."""
        first, last = 0.1 / self.fastest_closed, 40 * (self.settling_time or 0.0)
        step, time, state = first, 0.0, start
        transition = expm(self._closed * step)
        while time < last:
            for _ in range(4):
                time, state = time + step, transition @ state
                yield time, state
            step, transition = 2 * step, transition @ transition

    def _limited_time(self, start: Array, target: Array, time: float) -> float:
        """Roughly when inputs with the energy that the limits allow first reach `target`."""
        size, pushes = len(start), self._b * self._swing
        halvings = max(
            math.ceil(math.log2(max(time * self.fastest_closed, time * self.fastest, 1))), 0
        )
        time /= 2 ** (halvings + 4)
        gramian, transition = time * pushes @ pushes.T, expm(self._a * time)
        for _ in range(_DOUBLINGS):
            if self.modes.real.max() * time > math.log(_MOST_GROWTH):
                break
            reach, drifted = time * gramian + target, transition @ start
            scale = np.sqrt(np.diag(reach))
            regular = reach / np.outer(scale, scale) + 1e-12 * np.eye(size)
            if (drifted / scale) @ np.linalg.solve(regular, drifted / scale) <= 1:
                return time
            gramian = gramian + transition @ gramian @ transition.T
            time, transition = 2 * time, transition @ transition
        return 0.0
