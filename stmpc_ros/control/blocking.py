"""Move blocking: joins a plan's later intervals, which makes a search on it much cheaper."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stmpc_ros.arrays import Array
from stmpc_ros.control.plan import Guess, interpolate
from stmpc_ros.control.problem import Problem

_FINE, _BLOCKS = 5, 10  # intervals that stay as they are, at least; and blocks, at least
_TIME_CONSTANTS = 1.0  # of the fastest mode, in one block at most


@dataclass(frozen=True)
class Blocking:
    """`fine` intervals, then `count` blocks of `size` intervals each."""

    fine: int
    count: int = 0
    size: int = 1

    @classmethod
    def of(cls, problem: Problem, fastest_mode: float) -> "Blocking":
        """A plant with limits keeps its grid, since they are checked at its nodes."""
        size = (problem.intervals - _FINE) // _BLOCKS
        if fastest_mode > 0:
            size = min(size, math.floor(_TIME_CONSTANTS / fastest_mode / problem.grid_step))
        if size < 2 or len(problem.room):
            return cls(problem.intervals)
        count = (problem.intervals - _FINE) // size
        return cls(problem.intervals - count * size, count, size)

    @cached_property
    def nodes(self) -> NDArray[np.intp]:
        """Those of the whole grid that are kept."""
        return np.append(np.arange(self.fine), self.fine + self.size * np.arange(self.count + 1))

    def rows(self, guess: Guess, step: float) -> Array:
        """For each kept node: state, input, and the input's rate."""
        inputs = guess.inputs[self.nodes]
        rates = np.zeros_like(inputs)
        rates[:-1] = (inputs[1:] - inputs[:-1]) / self._sizes[:, None] / step
        return np.concatenate([guess.states[self.nodes], inputs, rates], axis=1)

    def spread(self, kept: Guess, terminal_rows: int) -> Guess:
        """A solution on the kept nodes as a guess on the whole grid."""
        if not self.count or kept.multipliers is None:
            return kept
        places, links = self._places, kept.states.shape[1] + kept.inputs.shape[1]
        multipliers = kept.multipliers[:-terminal_rows].reshape(len(self._sizes), -1)
        # A link's multiplier belongs to the node after it, and a block's limit stands for several.
        spread = (multipliers / self._sizes[:, None])[places[:-1].astype(int)]
        spread[:, :links] = interpolate(multipliers[:, :links], places[1:] - 1)
        return Guess(
            interpolate(kept.states, places),
            interpolate(kept.inputs, places),
            kept.cost,
            np.append(spread, kept.multipliers[-terminal_rows:]),
        )

    @cached_property
    def _sizes(self) -> NDArray[np.intp]:
        return np.diff(self.nodes)

    @cached_property
    def _places(self) -> Array:
        """Of each node of the whole grid, among the kept ones."""
        return np.interp(np.arange(self.nodes[-1] + 1), self.nodes, np.arange(len(self.nodes)))
