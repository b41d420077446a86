"""An extended Kalman filter for the state, a constant load and chosen parameters.

It needs no tuning. It remembers for long while its predictions fit within the noise, and forgets
quickly while they do not (a variable forgetting factor, after Fortescue and others, 1981).
"""

import math

import casadi as ca
import numpy as np
from scipy.linalg import expm

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.terminal import terminal_weight
from stmpc_ros.errors import InputError
from stmpc_ros.estimation.observability import load_directions, require_observable
from stmpc_ros.models import shapes
from stmpc_ros.solver.functions import BoundFunction, bind

# Rates of forgetting, per horizon. The quick one is about as fast as the closed loop.
_QUICK, _SLOW = 20.0, 1.0
# The mean of the prediction's errors, in standard deviations: from the first on it forgets faster,
# and from the second on quickly.
_SUSPECT, _CERTAIN = 2.0, 3.5
_FOLLOWING = 1.0  # times the noise: the state is then taken to wander this far between measurements
_JUMP = 6.0  # times the usual error of a prediction: such a one is a push, unless another follows
_RESOLUTION = 0.01  # of what matters, in a hundredth of the horizon: the model is exact to this
# What is expected before any measurement, as shares of the inputs' range and of a parameter.
_LOAD_SIZE, _PARAMETER_SIZE = 0.2, 0.5
_LOAD_BESIDE_PARAMETERS = 0.02  # of that size: what a parameter can explain is no load
_FIRST_DOUBT = 0.1  # of all those sizes: the model and initial_state are trusted at first


def measurement_noise(settings: Settings, problem: Problem) -> Array:
    """The standard deviation of each measurement, as the estimator is told."""
    is_given = settings.estimator.noise is not None
    key, values = "estimator.noise", settings.estimator.noise or ()
    if not is_given:
        key, values = "simulator.noise", settings.simulator.noise
    return shapes.spread(key, values, problem.measurements)


class Observer:
    """Call `predict` for each input that was applied, and `correct` for each measurement."""

    def __init__(self, settings: Settings, problem: Problem, learned: list[int]) -> None:
        """`learned` are the indices of the parameters to estimate."""
        self._problem, self._learned, size = problem, learned, problem.states
        self._noise = measurement_noise(settings, problem)
        self.is_exact = problem.measured is None and not self._noise.any()  # it filters no state
        start = problem.origin if settings.initial_state is None else settings.initial_state
        self.state = shapes.vector("initial_state", tuple(start), size)
        self.parameters = problem.parameters.copy()
        self._slopes, self._outputs = problem.shared("observer", lambda: _functions(problem))

        tolerance = _fine_scale(problem)
        sizes = np.maximum(np.abs(self.state - problem.origin), 100 * tolerance)
        self._directions = self._design(sizes)
        self._load: Array = np.zeros(self._directions.shape[1])
        spreads = _PARAMETER_SIZE * np.where(self.parameters, np.abs(self.parameters), 1.0)
        # The covariance is kept in these units, in which what is expected at first is about 1.
        self._units = np.concatenate([sizes, spreads[learned], np.ones(len(self._load))])
        self._quick, self._slow = _QUICK / problem.horizon, _SLOW / problem.horizon
        variance = (_RESOLUTION * tolerance) ** 2 / (problem.horizon / 100)
        self._drift = (variance + settings.disturbance.bound**2 / self._quick) / sizes**2
        self._identity = np.eye(len(self._units))
        self._covariance: Array = _FIRST_DOUBT**2 * self._identity
        self._elapsed, self._mean, self._mean_variance = 0.0, 0 * self._noise, 0.0
        self._usual_error, self._may_be_push = 1.0, False
        self.lose_state()

    @property
    def load(self) -> Array:
        """What is added to dx/dt."""
        return self._directions @ self._load

    def lose_state(self) -> None:
        """For a gap in the measurements: the next one tells of the state, and not of the load."""
        self._is_lost = True

    def differs_from(self, parameters: Array, load: Array, deviations: float) -> bool:
        """Whether those values lie more than so many standard deviations from the estimate."""
        size, change = self._problem.states, (self.parameters - parameters)[self._learned]
        if len(self._load):
            change = np.append(change, self._load - self._shares @ load)
        if not change.any():
            return False
        change /= self._units[size:]
        square = change @ np.linalg.solve(self._covariance[size:, size:], change)
        return bool(square > deviations**2 * math.sqrt(len(change)))

    def predict(
        self, flow: Flow, goal: Array, applied: Array | BoundFunction, duration: float
    ) -> None:
        """`applied` is an input, or a law of the problem behind `flow`."""
        problem, size = flow.problem, self._problem.states
        error = problem.frame.error(self.state, goal)
        held = applied(error) if isinstance(applied, BoundFunction) else applied
        slopes = self._slopes(self.state, held, self.parameters).reshape(-1, size).T
        rates = np.zeros_like(self._covariance)
        rates[:size] = np.hstack(
            [
                slopes[:, :size],
                slopes[:, size + problem.inputs :][:, self._learned],
                self._directions,
            ]
        )
        rates *= self._units / self._units[:, None]
        data = problem.data.with_values(parameters=self.parameters, load=self.load)
        end = flow.advance(error, applied, duration, data=data)[0]
        transition = expm(np.where(np.isfinite(rates), rates, 0.0) * duration)
        covariance = transition @ self._covariance @ transition.T
        self._elapsed += duration
        if not np.isfinite(end.sum() + covariance.sum()):  # it has left the model's domain
            self.lose_state()
            return
        covariance[range(size), range(size)] += self._drift * duration
        self.state, self._covariance = problem.frame.state(end, goal), covariance

    def correct(self, measurement: Array) -> None:
        size = self._problem.states
        expected, *rows = self._outputs(self.state).reshape(size + 1, -1)
        miss = self._problem.frame.nearest(measurement, expected) - expected
        slopes = np.zeros((len(miss), len(self._units)))
        slopes[:, :size] = np.transpose(rows) * self._units[:size]
        if not np.isfinite(miss.sum() + slopes.sum()):
            return
        noise = np.diag(self._noise**2 + 1e-20 * (slopes**2).sum(axis=1) + 1e-300)
        root = np.linalg.cholesky(slopes @ self._covariance @ slopes.T + noise)
        error = np.linalg.solve(root, miss)  # in standard deviations
        square = float(error @ error) / len(error)
        is_push = self._may_be_push and square > _JUMP**2 * max(self._usual_error, 1.0)
        if is_push or self._is_lost:
            jump = np.linalg.lstsq(slopes[:, :size], miss, rcond=None)[0]
            self._covariance[range(size), range(size)] += 100 * (jump @ jump)
        else:
            self._usual_error += (square - self._usual_error) / 3
            # While the model does not fit, a state that kept to it would lag, and upset the law.
            if (urgency := self._forget(error)) and self._noise.any():
                inverse = np.linalg.pinv(slopes[:, :size])
                self._covariance[:size, :size] += urgency * _FOLLOWING * inverse @ noise @ inverse.T
        self._may_be_push, self._is_lost, self._elapsed = not is_push, False, 0.0
        self._update(miss, slopes, noise)
        if self.is_exact:
            self.state = measurement.copy()

    def _forget(self, error: Array) -> float:
        """Returns how badly the model fits, from 0 to 1.

        It forgets towards what was expected at first, so that what cannot be seen stays bounded.
        """
        share = -math.expm1(-self._quick * self._elapsed)
        self._mean += share * (error - self._mean)
        self._mean_variance = (1 - share) ** 2 * self._mean_variance + share**2
        bias = math.sqrt(self._mean @ self._mean / len(error) / (self._mean_variance + 1e-300))
        urgency = min(max((bias - _SUSPECT) / (_CERTAIN - _SUSPECT), 0.0), 1.0)
        kept = math.exp(-min((self._slow + urgency * self._quick) * self._elapsed, 1.0))
        blend = kept * self._identity + (1 - kept) * self._covariance
        self._covariance = np.linalg.solve(blend, self._covariance)
        return urgency

    def _update(self, miss: Array, slopes: Array, noise: Array) -> None:
        size, covariance = self._problem.states, self._covariance
        gain = np.linalg.solve(slopes @ covariance @ slopes.T + noise, slopes @ covariance).T
        rest = self._identity - gain @ slopes
        covariance = rest @ covariance @ rest.T + gain @ noise @ gain.T  # Joseph's form
        self._covariance = (covariance + covariance.T) / 2 + 1e-24 * self._identity
        step, last = gain @ miss, size + len(self._learned)
        # A parameter need not enter linearly, and must not be thrown past zero.
        values = self.parameters[self._learned]
        most = np.where(self._problem.parameters[self._learned], np.abs(values) / 2, np.inf)
        step *= self._units
        self.state = self.state + step[:size]
        self.parameters[self._learned] = values + np.clip(step[size:last], -most, most)
        self._load += step[last:]

    def _design(self, sizes: Array) -> Array:
        """Tests the measurements, and returns what a load of the expected size adds to dx/dt."""
        problem, size = self._problem, len(sizes)
        lower, upper = problem.input_box
        # A plant with no equilibrium is taken under way, since at rest a vehicle shows no heading.
        applied = problem.goal_input if problem.holds_goal else (lower + 3 * upper) / 4
        point = problem.origin if problem.holds_goal else self.state
        slopes = self._slopes(point, applied, self.parameters).reshape(-1, size).T
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0) / sizes[:, None]
        a, b = slopes[:, :size] * sizes, slopes[:, size : size + len(lower)] * (upper - lower)
        c = self._outputs(point).reshape(size + 1, -1)[1:].T * sizes
        if not np.isfinite(c).all():
            raise InputError("the Plant's measured must be finite and smooth at the goal")
        require_observable(a, c, problem.controlled)
        if "load" not in problem.data:
            return np.zeros((size, 0))
        directions = load_directions(a, b, c)
        pushes = np.maximum(np.abs(directions.T @ b).sum(axis=1), 1 / problem.horizon)
        share = _LOAD_SIZE * (_LOAD_BESIDE_PARAMETERS if self._learned else 1.0)
        self._shares = np.linalg.pinv(directions * pushes * share) / sizes
        return np.asarray(sizes[:, None] * directions * pushes * share)


def _fine_scale(problem: Problem) -> Array:
    """The error that matters in each state: its tolerance, or a part of the terminal region."""
    if problem.frame.serves_any_goal:
        return problem.goal_tolerance[[0, 0, 1]]
    if not problem.holds_goal:
        return problem.goal_tolerance
    radii = np.sqrt(
        problem.handover_level * np.abs(np.diag(np.linalg.pinv(terminal_weight(problem))))
    )
    return np.minimum(problem.goal_tolerance, np.where(radii > 0, radii / 2, np.inf))


def _functions(problem: Problem) -> tuple[BoundFunction, BoundFunction]:
    """The model's slopes in all its arguments; and the measurements with their slopes."""
    state = (arguments := problem.model.sx_in())[0]
    slopes = ca.jacobian(problem.model(*arguments), ca.vertcat(*arguments))
    seen = state if problem.measured is None else problem.measured(state)
    outputs = ca.horzcat(seen, ca.jacobian(seen, state))
    return bind("slopes", arguments, slopes), bind("outputs", [state], outputs)
