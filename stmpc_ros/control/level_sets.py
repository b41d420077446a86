"""Finds the largest level of the terminal cost within which the local law can be trusted."""

import math
from bisect import bisect_left
from enum import IntEnum

import casadi as ca
import numpy as np
from scipy.linalg import null_space

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import runge_kutta
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import Ball, excess
from stmpc_ros.control.terminal import (
    equilibrated,
    is_definite,
    is_linear_quadratic,
    linearise,
    local_gain,
    stage_weights,
    terminal_weight,
)
from stmpc_ros.errors import InputError
from stmpc_ros.solver.functions import BoundFunction, Expression, bind

_SAMPLED_SHARE = 0.9  # of a level found on samples, since the worst state may lie between them
_STATE_SHARE = 0.99  # of the way to a state bound; plans keep clear of it too
_ROUNDING = 1e-6  # relative; a condition that fails by less holds
_DIRECTIONS = 200  # in which a level set is sampled
# The levels to test, as shares of the one at which the input saturates. Rounding swamps the lowest,
# so those are tried only where the others fail.
_LEVELS = [np.geomspace(10.0**-power, 1e9, (power + 9) * 4 + 1) for power in (6, 12, 18)]
# A saturated law is tried from this many states, for this many of its slowest time constants. It
# must shrink V_f to this share by then.
_TRIALS, _TRIAL_TIME, _TRIAL_SHRINKS = 16, 8.0, 0.5
_MOST_TRIAL_STEPS = 2000  # which bounds the time for a stiff model


class Condition(IntEnum):
    """What the local law must keep in the terminal region."""

    INPUT = 0  # it needs no saturation
    DECREASE = 1  # Assumption 2
    RATE = 2  # Remark 3
    STATE = 3

    @property
    def text(self) -> str:
        return (
            "the input limits",
            "the decrease of Assumption 2",
            "input.rate_limit",
            "the state bounds",
        )[self]


class LevelSets:
    """Samples the sets V_f = level, and tests the terminal conditions on them."""

    def __init__(self, problem: Problem, directions: int = _DIRECTIONS, seed: int = 0) -> None:
        self._problem, self._rng = problem, np.random.default_rng(seed)
        self._level = problem.terminal_cost
        self._violations = problem.function("violations", lambda e: _violations(problem, e), 1)
        # Then the worst directions are known, and a condition that fails does so at higher levels.
        self._is_exact = is_linear_quadratic(problem) and problem.constraints is None
        weight = terminal_weight(problem)
        if not is_definite(weight):
            raise InputError(
                "the Plant's terminal_cost must have a positive definite Hessian at the goal"
            )
        values, vectors = np.linalg.eigh(equilibrated(weight))
        # It takes the unit sphere to x' P_f x = 1.
        self._whiten = vectors / np.sqrt(values) / np.sqrt(np.diag(weight))[:, None]
        special = _telling_directions(problem, self._whiten)
        random = self._rng.normal(size=(directions, problem.states))
        self._units = _normalised(np.vstack([special, -special, random]))

    def boundary(self, level: float, units: Array | None = None) -> Array:
        """States with V_f = level; exactly so where V_f is quadratic."""
        states = (self._units if units is None else units) @ self._whiten.T * np.sqrt(level)
        power = 0.5
        for _ in range(40):
            ratio = level / np.fmin(self._on_rows(self._level, states)[:, 0], np.inf).clip(1e-300)
            if np.abs(ratio - 1).max() < 1e-6:
                break
            states = states * np.clip(ratio, 0.25, 4)[:, None] ** power
            power = max(0.8 * power, 0.2)  # a full step would overshoot a steep V_f for ever
        return np.asarray(states)

    def violations(self, states: Array) -> Array:
        """A column for each `Condition`, positive where it fails."""
        rows = self._on_rows(self._violations, states)
        rows[:, Condition.RATE] -= min(self._problem.rate_limit, 1e300)
        return np.where(np.isnan(rows), np.inf, rows)

    def broken(self, level: float) -> Condition | None:
        """The first condition that fails on the samples of one level."""
        worst = self.violations(self.boundary(level)).max(axis=0)
        return next((condition for condition in Condition if worst[condition] > 0), None)

    def sharpen(self, level: float) -> None:
        """Adds the worst direction for each condition at this level, by a random local search."""
        for condition in Condition:
            units = self._units
            for spread in np.geomspace(0.3, 0.003, 16):
                best = units[self.violations(self.boundary(level, units))[:, condition].argmax()]
                steps = spread * self._rng.normal(size=(64, len(best)))
                units = _normalised(np.vstack([best, best + steps]))
            self._units = np.vstack([self._units, best])

    def largest_level(self) -> tuple[float, Condition | None]:
        """The level up to which every level is admissible (zero if none is), and what ends it."""
        level, limit = self._last_admissible()
        if level == 0 or limit is None or self._is_exact:
            return level, limit
        self.sharpen(level)
        if self.broken(level) is not None:
            level, limit = self._last_admissible()
        return level * (1.0 if is_linear_quadratic(self._problem) else _SAMPLED_SHARE), limit

    def largest_settling_level(self, exit_factor: float) -> float:
        """For a goal whose input lies on a limit, where the law saturates however near it is.

        V_f may then rise for a while. So the law is simulated, and must bring the state nearer
        without leaving `exit_factor` times the level. Zero if it does so from no level.
        """
        problem = self._problem
        a, b = linearise(problem)
        rates = np.linalg.eigvals(a + b @ local_gain(problem))
        fastest = float(np.abs([*rates, *np.linalg.eigvals(a)]).max())
        time = _TRIAL_TIME / max(-rates.real.max(), 1e-9 * fastest)
        steps = 2 ** math.ceil(math.log2(min(2 * time * fastest, _MOST_TRIAL_STEPS)))
        trial = problem.shared(("trial", steps), lambda: _trial(problem, steps)).at(problem.data)
        for level in self._saturation_level() * 4.0 ** -np.arange(12):
            starts = self.boundary(level, self._units[-_TRIALS:])
            runs = (trial(start, time / steps).reshape(steps, 2) for start in starts)
            if all(
                run[:, 0].max() < exit_factor * level
                and run[-1, 0] < _TRIAL_SHRINKS * level
                and run[:, 1].max() < 0
                for run in runs
            ):
                return float(level) / 4  # the next level down, since the trials are few
        return 0.0

    def _on_rows(self, function: BoundFunction, states: Array) -> Array:
        problem, count = self._problem, len(states)
        size = count + -count % 8  # so that few sizes are ever built
        mapped = problem.shared((function.function.name(), size), lambda: function.mapped(size))
        mapped.inputs[0][: states.size], mapped.inputs[1][:] = states.ravel(), problem.data.values
        mapped.evaluate()
        return mapped.outputs[0].reshape(size, -1)[:count].copy()

    def _last_admissible(self) -> tuple[float, Condition | None]:
        ladders = [self._saturation_level() * shares for shares in _LEVELS]
        levels = next((each for each in ladders if self.broken(each[0]) is None), None)
        if levels is None:
            return 0.0, self.broken(ladders[0][0])
        fails = (n for n, level in enumerate(levels) if self.broken(level) is not None)
        if self._is_exact:
            failed = bisect_left(levels, True, key=lambda level: self.broken(level) is not None)
        else:
            failed = next(fails, len(levels))
        if failed == len(levels):
            return float(levels[-1]), None
        low, high = levels[failed - 1], levels[failed]
        for _ in range(14):
            middle = (low + high) / 2
            low, high = (middle, high) if self.broken(middle) is None else (low, middle)
        return float(low), self.broken(high)

    def _saturation_level(self) -> float:
        """Roughly. It follows the units of the states, the inputs and the cost."""
        lower, upper = self._problem.input_box
        gain = np.nan_to_num(local_gain(self._problem), posinf=0, neginf=0)
        use = float((np.linalg.norm(gain @ self._whiten, axis=1) / (upper - lower)).max())
        return use**-2 if use > 1e-100 else float(np.diag(terminal_weight(self._problem)).min())


def _violations(problem: Problem, state: Expression) -> Expression:
    """The rate's row is the rate itself, since its limit may yet have to be found."""
    law, goal_input = problem.local_law.expression(state), problem.data.symbol("goal_input")
    # What rounding leaves of the motion at the goal would swamp the smallest levels.
    drift = problem.dynamics.expression(0, goal_input)
    motion = problem.dynamics.expression(state, law) - drift
    change = ca.jtimes(problem.terminal_cost.expression(state), state, motion)
    cost = problem.stage_cost.expression(state, law)
    return ca.vertcat(
        ca.mmax(excess(problem.input_set, problem.unsaturated_law.expression(state))),
        (change + cost) / (ca.fabs(change) + ca.fabs(cost) + 1e-300) - _ROUNDING,
        ca.norm_2(ca.jtimes(law, state, motion)),
        _breach(problem, state),
    )


def _breach(problem: Problem, state: Expression) -> Expression:
    """Positive where the local law is too near a state bound or a constraint."""
    if not len(problem.room):
        return -1
    limits = problem.limits.expression
    at_goal = limits(0, problem.data.symbol("goal_input"))
    return ca.mmax(
        limits(state, problem.local_law.expression(state)) - (1 - _STATE_SHARE) * at_goal
    )


def _trial(problem: Problem, steps: int) -> BoundFunction:
    """From a state and a step's length: V_f and the breach after each step under the local law."""
    state, length = problem.variables()[0], ca.SX.sym("length")
    end = runge_kutta(problem, state, problem.local_law, length)[0]
    figures = ca.vertcat(problem.terminal_cost.expression(end), _breach(problem, end))
    step = bind("step", [state, length], end, figures, data=problem.data).function
    given = step.mx_in()
    return BoundFunction(
        ca.Function("trial", given, [step.mapaccum(steps)(*given)[1]]), problem.data
    )


def _telling_directions(problem: Problem, whiten: Array) -> Array:
    """Where a linear-quadratic problem is at its worst, as directions that `whiten` maps."""
    a, b = map(np.nan_to_num, linearise(problem))
    gain, weight = np.nan_to_num(local_gain(problem)), terminal_weight(problem)
    closed, lifted = a + b @ gain, np.vstack([np.eye(problem.states), gain])
    weights = np.nan_to_num(stage_weights(problem))
    shortfall = closed.T @ weight + weight @ closed + lifted.T @ weights @ lifted
    rows = [whiten, np.linalg.eigh(whiten.T @ shortfall @ whiten)[1].T]
    rows += [np.linalg.svd(slope @ whiten)[2][:1] for slope in (gain, gain @ closed)]
    rows.append(null_space(b.T @ weight @ whiten).T)  # there no input changes V_f
    if not isinstance(problem.input_set, Ball):
        rows.append(problem.input_set.normals @ gain @ whiten)
    if problem.state_set is not None:
        rows.append(problem.state_set.normals @ whiten)
    return np.vstack(rows)


def _normalised(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1)
    return np.asarray(rows[lengths > 0] / lengths[lengths > 0, None])
