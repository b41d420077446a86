"""A plan: the optimal states and inputs over the horizon, and their cost."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stmpc_ros.arrays import Array

_MIDDLES = (np.arange(8) + 0.5) / 8  # of the eighths of a piece


def interpolate(rows: Array, positions: Array) -> Array:
    """Rows at fractional indices; past the end, the last row."""
    positions = np.minimum(positions, len(rows) - 1)
    below = np.minimum(positions.astype(int), len(rows) - 2)
    first = rows.take(below, axis=0)
    return first + (positions - below)[:, None] * (rows.take(below + 1, axis=0) - first)


def mean_samples(
    inputs_at: Callable[[Array], Array], start: float, length: float, count: int
) -> tuple[Array, Array]:
    """The means of an input on `count` pieces of `length`, and the pieces' durations."""
    times = start + length / (8 * count) * np.arange(8 * count + 1)
    inputs = inputs_at(times)
    changes = inputs[1:] - inputs[:-1]
    # A density of |du/dt|^(2/3) minimises the squared error of a step function.
    density = (changes * changes).sum(axis=1) ** (1 / 3)
    mass = np.zeros(len(times))
    np.cumsum(density + (0.1 * density.sum() / len(density) + 1e-12), out=mass[1:])
    edges = np.interp(mass[-1] / count * np.arange(count + 1), mass, times)
    durations = edges[1:] - edges[:-1]
    inside = edges[:-1, None] + durations[:, None] * _MIDDLES
    return inputs_at(inside.ravel()).reshape(count, 8, -1).sum(axis=1) / 8, durations


@dataclass(frozen=True)
class Guess:
    """Where a solve starts: states and inputs at the grid's nodes."""

    states: Array
    inputs: Array
    cost: float  # only its size matters
    multipliers: Array | None = None


@dataclass(frozen=True)
class Plan:
    """x*, u* and J* on an even grid. The input is linear between the nodes."""

    step: float
    states: Array
    inputs: Array
    cost: float
    cost_so_far: list[float]  # the integral of F up to each node
    cost_rates: list[float]  # F at each node
    multipliers: Array  # a row for each interval
    terminal_multipliers: Array
    keeps_limits: bool = True  # between the nodes too

    def inputs_at(self, times: Array) -> Array:
        return interpolate(self.inputs, times / self.step)

    def states_at(self, times: Array) -> Array:
        return interpolate(self.states, times / self.step)

    def cost_until(self, time: float) -> float:
        """The integral of F(x*, u*) from the start, by cubic Hermite interpolation."""
        node = min(int(time / self.step), len(self.cost_rates) - 2)
        part = time / self.step - node
        gain = self.cost_so_far[node + 1] - self.cost_so_far[node]
        first, last = self.step * self.cost_rates[node], self.step * self.cost_rates[node + 1]
        curve = 3 * gain - 2 * first - last + part * (first + last - 2 * gain)
        return self.cost_so_far[node] + part * (first + part * curve)

    def mean_samples(self, length: float, count: int, start: float = 0.0) -> tuple[Array, Array]:
        return mean_samples(self.inputs_at, start, length, count)

    def shifted(self, elapsed: float) -> Guess:
        """What is left after `elapsed` seconds, as the guess for the next solve."""
        positions = np.arange(len(self.states)) + elapsed / self.step
        multipliers = interpolate(self.multipliers, positions[:-1])
        spent = self.cost_until(min(elapsed, self.step * len(self.multipliers)))
        return Guess(
            interpolate(self.states, positions),
            interpolate(self.inputs, positions),
            max(self.cost - spent, 1e-2 * self.cost),
            np.concatenate([multipliers.ravel(), self.terminal_multipliers]),
        )
