"""Fits the samples and hold times of one packet to a plan, by nonlinear least squares."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import runge_kutta
from stmpc_ros.control.plan import mean_samples
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import excess
from stmpc_ros.solver.functions import BoundFunction, bind
from stmpc_ros.tracking.ocp import outputs
from stmpc_ros.tracking.plan import TrackingPlan

_FEWEST_STEPS, _MOST_STEPS = 8, 128  # of Runge-Kutta, for each sample
_STIFFNESS = 300.0  # tolerances that a breach of a limit weighs, for each whole range of an input
_CORRECTION = 0.1  # of an input's range: to need this for making up a miss weighs one tolerance
_MOST_EVALUATIONS, _ENOUGH = 30, 1e-2  # it stops there, or when a step gains this share at most
_WIDEST_RATIO = 3.0  # of a hold time to an even one, as a natural logarithm


class Fit(NamedTuple):
    samples: Array
    durations: Array
    aftermath: float  # the largest error, in tolerances, while the next plan makes up for the end


class PacketFit:
    def __init__(self, plan: TrackingPlan, samples: int, fastest_mode: float) -> None:
        self._plan, self._problem, self._samples = plan, plan.problem, samples
        self._fastest = fastest_mode
        self._lower, upper = plan.problem.input_box
        self._range = upper - self._lower

    def solve(self, length: float) -> Fit:
        from scipy.optimize import least_squares  # slow to import, and only tracking needs it

        plan, problem, count = self._plan, self._problem, self._samples
        needed = max(2 * length / count * self._fastest, _FEWEST_STEPS)
        steps = min(2 ** math.ceil(math.log2(needed)), _MOST_STEPS)
        rollout = problem.shared(("rollout", count, steps), lambda: _rollout(problem, count, steps))
        followed = plan.followed / problem.reference_tolerance
        pace = np.gradient(followed, plan.times, axis=0)
        aim, (errors, efforts) = plan.states_at(np.array([length]))[0], self._recovery(length)
        recovery, size = np.vstack([errors, efforts]), len(problem.controlled)
        given = plan.path.states[0], length, plan.keeps_limits / plan.margins, problem.data.values
        guesses = list(self._guesses(length))
        last: dict[bytes, Array] = {}

        def evaluate(point: Array) -> Array:
            """The residuals, and their slopes beside them."""
            if (key := point.tobytes()) not in last:
                rows = np.nan_to_num(rollout(point, *given), nan=1e6).clip(-1e12, 1e12)
                rows = rows.reshape(len(point) + 1, -1).T
                end, times, values, breaches = np.split(
                    rows, np.cumsum([problem.states, count * steps, count * steps * size])
                )
                misses = values.reshape(len(times), size, -1)
                misses[:, :, 0] -= plan.read(followed, times[:, 0])
                misses[:, :, 1:] -= plan.read(pace, times[:, 0])[:, :, None] * times[:, None, 1:]
                end[:, 0] -= aim
                # What the errors leave open, such as a standing vehicle's turn, stays as planned.
                spread = 1e-3 * np.column_stack([point - guesses[-1], np.eye(len(point))])
                last.clear()
                last[key] = np.vstack([values, recovery @ end, breaches, spread])
            return last[key]

        fits = (
            least_squares(
                lambda at: evaluate(at)[:, 0],
                guess,
                lambda at: evaluate(at)[:, 1:],
                method="lm",
                ftol=_ENOUGH,
                max_nfev=_MOST_EVALUATIONS,
            )
            for guess in guesses
        )
        point = min(fits, key=lambda fit: fit.cost).x
        after = evaluate(point)[count * steps * size :][: len(recovery), 0]
        worst = np.linalg.norm(after[: len(errors)].reshape(-1, size), axis=1).max()
        samples = self._lower + self._range * point[:-count].reshape(count, -1)
        shares = np.exp(_WIDEST_RATIO * np.tanh(point[-count:]))
        aftermath = max(float(worst), float(np.abs(after[len(errors) :]).max()) / 4)
        return Fit(
            np.array([*map(problem.saturate, samples)]), length * shares / shares.sum(), aftermath
        )

    def _guesses(self, length: float) -> Iterator[Array]:
        """Hold times have local optima: these switch where the plan's input changes, and evenly."""
        count = self._samples
        even = np.full(count, length / count)
        uneven = mean_samples(self._plan.inputs_at, 0.0, length, count)[1]
        for durations in [uneven] if np.allclose(uneven, even, rtol=0.1) else [uneven, even]:
            times = np.cumsum(durations)[:, None] - durations[:, None] * (np.arange(8) + 0.5) / 8
            samples = self._plan.inputs_at(times.ravel()).reshape(count, 8, -1).mean(axis=1)
            weights = (np.log(durations / even) / _WIDEST_RATIO).clip(-0.9, 0.9)
            yield np.append((samples - self._lower) / self._range, np.arctanh(weights))

    def _recovery(self, length: float) -> tuple[Array, Array]:
        """The errors and efforts from a miss at the end, under a regulator along the plan."""
        problem, rest = self._problem, self._plan.rest(length)
        size, nodes = problem.states, min(len(rest.inputs), problem.intervals // 2)
        step = problem.function("tracking_slopes", lambda *both: _slopes(problem, *both))
        stages = []
        for state, applied in zip(rest.states[:nodes], rest.inputs[:nodes], strict=True):
            slopes = np.nan_to_num(step(state, applied)).reshape(-1, size + problem.inputs)
            b = slopes[:size, size:] * (_CORRECTION * self._range)
            stages.append((slopes[:size, :size], b, slopes[size:, :size]))
        to_go, gains = np.zeros((size, size)), []
        for a, b, c in reversed(stages):
            to_go = to_go + c.T @ c
            gains.append(
                -np.linalg.solve(np.eye(problem.inputs) + b.T @ to_go @ b, b.T @ to_go @ a)
            )
            to_go = a.T @ to_go @ (a + b @ gains[-1])
        miss, errors, efforts = np.eye(size), [], []
        for (a, b, c), gain in zip(stages, reversed(gains), strict=True):
            efforts.append(gain @ miss)
            miss = a @ miss + b @ efforts[-1]
            errors.append(c @ miss)
        return np.vstack(errors), np.vstack(efforts)


def _slopes(problem: Problem, state: ca.SX, applied: ca.SX) -> ca.SX:
    """Of one interval's end state, and of the outputs, row by row."""
    end = runge_kutta(problem, state, applied, problem.grid_step, problem.substeps)[0]
    return ca.jacobian(ca.vertcat(end, outputs(problem, state)), ca.vertcat(state, applied)).T


def _rollout(problem: Problem, count: int, steps: int) -> BoundFunction:
    """The end state, each step's time and outputs, and the breaches; beside each, its slopes.

    The variables are the samples as shares of their range, and then a number for each hold time. A
    limit weighs one over its margin, or else nothing.
    """
    (state, applied), duration = problem.variables(), ca.SX.sym("duration")
    lower, upper = problem.input_box
    weights, end = (
        ca.SX.sym("weights", len(problem.room)),
        runge_kutta(problem, state, applied, duration)[0],
    )
    breaches = ca.vertcat(
        _STIFFNESS / steps * excess(problem.input_set, applied) / (upper - lower).min(),
        problem.limits.expression(end, applied) * weights + (weights > 0),
    )
    given = [state, applied, duration, weights]
    step = bind("step", given, end, outputs(problem, end), ca.fmax(breaches, 0), data=problem.data)
    point = ca.MX.sym("point", count * (problem.inputs + 1))
    start, _, length, weights, data = step.function.mx_in()
    samples = ca.repmat(lower, 1, count) + ca.diag(upper - lower) @ ca.reshape(
        point[:-count], -1, count
    )
    shares = ca.exp(_WIDEST_RATIO * ca.tanh(point[-count:])).T
    each = [index for index in range(count) for _ in range(steps)]
    durations = (length / steps * shares / ca.sum2(shares))[:, each]
    chain = step.function.mapaccum(count * steps)
    states, values, breaches = chain(start, samples[:, each], durations, weights, data)
    rows = ca.veccat(states[:, -1], ca.cumsum(durations.T), values, breaches)
    whole = ca.densify(
        ca.horzcat(rows, ca.jacobian(rows, point, {"helper_options": {"ad_weight": 0}}))
    )
    return BoundFunction(ca.Function("rollout", [point, start, length, weights, data], [whole]))
