"""Offline design of the terminal ingredients: P_f, K, and the largest admissible level."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import casadi as ca
import numpy as np
from scipy.linalg import null_space, solve_continuous_are, solve_continuous_lyapunov

from stmpc_ros.arrays import Array
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import Ball, InputSet, bounding_box, excess, saturate
from stmpc_ros.errors import InputError
from stmpc_ros.solver.degree import degree
from stmpc_ros.solver.functions import BoundFunction, Expression, bind

# Where the model is not linear-quadratic, P_f is this much larger than the Riccati solution. The
# surplus decrease pays for the terms that the linearisation leaves out.
_NONLINEAR_SURPLUS = 1.5
_FLAT_COST_WEIGHT = 0.01  # of the largest weight; stands in where the cost is flat, as x^4 is
_SAMPLED_SHARE = 0.9  # of a level found on samples, since the worst state may lie between them
_STATE_SHARE = 0.99  # of the way to a state bound; plans keep clear of it too
_ROUNDING = 1e-6  # relative; a condition that fails by less holds
_DIRECTIONS = 200  # in which a level set is sampled
_STRICTNESS = 0.01  # of the slowest decay: V_f falls by this much more where F is only semidefinite
# The levels to test, as shares of the one at which the input saturates. Rounding swamps the lowest,
# so those are tried only where the others fail.
_LEVELS = [np.geomspace(10.0**-power, 1e9, (power + 9) * 4 + 1) for power in (6, 12, 18)]


@dataclass(frozen=True)
class Regulator:
    weight: Array  # P_f
    gain: Array  # K, with kappa(x) = goal input + K x


class LocalLaw(BoundFunction):
    """kappa, saturated. The design also needs what it asks for before that."""

    def __init__(self, error: Expression, law: Expression, limits: InputSet) -> None:
        super().__init__(bind("local_law", [error], saturate(limits, law)).symbolic)
        self.unsaturated = ca.Function("unsaturated", [error], [ca.SX(law)])


def unsaturated_law(problem: Problem) -> ca.Function:
    law = problem.local_law
    return law.unsaturated if isinstance(law, LocalLaw) else law.symbolic


def jacobian_at(value: Expression, variables: Expression, point: Array) -> Array:
    slopes = ca.Function("slopes", [variables], [ca.jacobian(value, variables)])
    return np.asarray(slopes(point).full())


def linearise(dynamics: ca.Function, goal_input: Array) -> tuple[Array, Array]:
    """A and B at the goal."""
    state, applied = dynamics.sx_in()
    size = state.numel()
    goal = np.append(np.zeros(size), goal_input)
    slopes = jacobian_at(dynamics(state, applied), ca.vertcat(state, applied), goal)
    return slopes[:, :size], slopes[:, size:]


def stage_weights(stage_cost: ca.Function, goal_input: Array) -> Array:
    """Half the Hessian of F at the goal, in the state and then the input."""
    state, applied = stage_cost.sx_in()
    both, goal = ca.vertcat(state, applied), np.append(np.zeros(state.numel()), goal_input)
    return jacobian_at(ca.gradient(stage_cost(state, applied), both), both, goal) / 2


def terminal_weight(problem: Problem) -> Array:
    """P_f: half the Hessian of V_f at the goal."""
    state = ca.SX.sym("state", problem.states)
    gradient = ca.gradient(problem.terminal_cost.symbolic(state), state)
    return jacobian_at(gradient, state, np.zeros(problem.states)) / 2


def local_gain(problem: Problem) -> Array:
    """K: the slope of the local law at the goal."""
    state = ca.SX.sym("state", problem.states)
    return jacobian_at(unsaturated_law(problem)(state), state, np.zeros(problem.states))


def is_linear_quadratic(problem: Problem) -> bool:
    """Whether the model and the local law are linear, and both costs quadratic."""
    state, applied = problem.dynamics.symbolic.sx_in()
    linear = ca.vertcat(problem.dynamics.symbolic(state, applied), unsaturated_law(problem)(state))
    return degree(linear, state, applied) <= 1 and has_quadratic_costs(problem)


def has_quadratic_costs(problem: Problem) -> bool:
    state, applied = problem.dynamics.symbolic.sx_in()
    costs = problem.stage_cost.symbolic(state, applied), problem.terminal_cost.symbolic(state)
    return degree(ca.vertcat(*costs), state, applied) <= 2


def equilibrated(weight: Array) -> Array:
    """The same form in the units that make its diagonal one."""
    roots = np.sqrt(np.abs(np.diag(weight)))
    roots = np.where(roots > 0, roots, 1.0)
    return np.asarray(weight / np.outer(roots, roots))


def is_definite(weight: Array) -> bool:
    return bool(np.isfinite(weight).all() and np.linalg.eigvalsh(equilibrated(weight))[0] > 1e-13)


def riccati(a: Array, b: Array, weights: Array) -> Regulator | None:
    """The linear-quadratic regulator; None where A and B are not stabilisable."""
    size = len(a)
    unit = float(np.abs(weights[size:, size:]).max()) or 1.0  # tiny weights give the same gain
    weights = weights / unit
    q, cross, r = weights[:size, :size], weights[:size, size:], weights[size:, size:]
    try:
        weight = solve_continuous_are(a, b, q, r, s=cross)
        gain = -np.linalg.solve(r, b.T @ weight + cross.T)
        stable = _is_stable(a + b @ gain)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return Regulator(unit * weight, gain) if stable else None


def _is_stable(closed: Array) -> bool:
    modes = np.linalg.eigvals(closed)
    return bool(modes.real.max() < -1e-9 * min(np.abs(modes).max(), 1.0))


def _semidefinite_regulator(a: Array, b: Array, weights: Array) -> Regulator | None:
    """Where F sees every motion in time, V_f is definite and can fall strictly."""
    exact = riccati(a, b, weights)
    if exact is None or np.linalg.eigvalsh(equilibrated(exact.weight))[0] < 1e-8:
        return None
    if np.diag(exact.weight).min() < 1e-14 * np.diag(exact.weight).max():
        return None
    decay = -np.linalg.eigvals(a + b @ exact.gain).real.max()
    return riccati(a + _STRICTNESS * decay * np.eye(len(a)), b, weights)


def _made_definite(weights: Array, states: int) -> Array:
    own = np.diag(weights)[:states]
    if own.any() and is_definite(weights[states:, states:]):
        floor = _FLAT_COST_WEIGHT * np.where(own > 0, own, own[own > 0].min())
        return weights + np.diag(np.append(floor, np.zeros(len(weights) - states)))
    most = np.linalg.eigvalsh(weights)[-1]
    return np.asarray(weights + _FLAT_COST_WEIGHT * (most or 1.0) * np.eye(len(weights)))


def design_regulator(
    dynamics: ca.Function, stage_cost: ca.Function, goal_input: Array, gain: Array | None = None
) -> Regulator:
    """The linear-quadratic regulator about the goal, or the cost to go under a law's `gain`."""
    a, b = linearise(dynamics, goal_input)
    weights = stage_weights(stage_cost, goal_input)
    remedy = (
        "so no terminal cost can be designed: {}, or give the Plant a terminal_cost and local_law"
    )
    for name, slopes in (("dynamics", np.hstack([a, b])), ("stage_cost", weights)):
        if not np.isfinite(slopes).all():
            cure = remedy.format("make it smooth")
            raise InputError(f"the Plant's {name} has no finite derivatives at the goal, {cure}")
    regulator = None
    if not is_definite(weights):
        regulator = _semidefinite_regulator(a, b, weights)
        weights = _made_definite(weights, len(a))
    regulator = regulator or riccati(a, b, weights)
    if regulator is None:
        raise InputError(
            "the model's linearisation at the goal is not stabilisable, "
            + remedy.format("check plant.A and plant.B or the Plant's dynamics")
        )
    if gain is not None:
        closed, lifted = a + b @ gain, np.vstack([np.eye(len(a)), gain])
        if not (np.isfinite(closed).all() and _is_stable(closed)):
            raise InputError(
                "the Plant's local_law must stabilise the linearisation at the goal, or come with "
                "a terminal_cost"
            )
        weight = solve_continuous_lyapunov(closed.T, -lifted.T @ weights @ lifted)
        return Regulator(_NONLINEAR_SURPLUS * weight, gain)
    both = dynamics.sx_in()
    exact = degree(dynamics(*both), *both) <= 1 and degree(stage_cost(*both), *both) <= 2
    return Regulator(regulator.weight * (1.0 if exact else _NONLINEAR_SURPLUS), regulator.gain)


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
        self._level = _on_rows(problem.terminal_cost.symbolic)
        self._violations = _on_rows(_violations(problem))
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
            with np.errstate(divide="ignore"):
                ratio = np.nan_to_num(level / self._level(states)[:, 0], nan=0.0)
            if np.abs(ratio - 1).max() < 1e-6:
                break
            states = states * np.clip(ratio, 0.25, 4)[:, None] ** power
            power = max(0.8 * power, 0.2)  # a full step would overshoot a steep V_f for ever
        return np.asarray(states)

    def violations(self, states: Array) -> Array:
        """A column for each `Condition`, positive where it fails."""
        return np.nan_to_num(self._violations(states), nan=np.inf, posinf=np.inf)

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
        if level == 0 or limit is None:
            return level, limit
        self.sharpen(level)
        level, limit = self._last_admissible()
        return level * (1.0 if is_linear_quadratic(self._problem) else _SAMPLED_SHARE), limit

    def _last_admissible(self) -> tuple[float, Condition | None]:
        ladders = [self._saturation_level() * shares for shares in _LEVELS]
        levels = next((each for each in ladders if self.broken(each[0]) is None), None)
        if levels is None:
            return 0.0, self.broken(ladders[0][0])
        failed = next((n for n, level in enumerate(levels) if self.broken(level) is not None), None)
        if failed is None:
            return float(levels[-1]), None
        low, high = levels[failed - 1], levels[failed]
        for _ in range(14):
            middle = (low + high) / 2
            low, high = (middle, high) if self.broken(middle) is None else (low, middle)
        return float(low), self.broken(high)

    def _saturation_level(self) -> float:
        """Roughly. It follows the units of the states, the inputs and the cost."""
        lower, upper = bounding_box(self._problem.input_set)
        gain = np.nan_to_num(local_gain(self._problem), posinf=0, neginf=0)
        use = float((np.linalg.norm(gain @ self._whiten, axis=1) / (upper - lower)).max())
        return use**-2 if use > 1e-100 else float(np.diag(terminal_weight(self._problem)).min())


def _violations(problem: Problem) -> ca.Function:
    state = ca.SX.sym("state", problem.states)
    law = problem.local_law.symbolic(state)
    # What rounding leaves of the motion at the goal would swamp the smallest levels.
    drift = problem.dynamics(np.zeros(problem.states), problem.goal_input)
    motion = problem.dynamics.symbolic(state, law) - drift
    change = ca.jtimes(problem.terminal_cost.symbolic(state), state, motion)
    cost, room = problem.stage_cost.symbolic(state, law), problem.room
    rows = ca.vertcat(
        ca.mmax(excess(problem.input_set, unsaturated_law(problem)(state))),
        (change + cost) / (ca.fabs(change) + ca.fabs(cost) + 1e-300) - _ROUNDING,
        ca.norm_2(ca.jtimes(law, state, motion)) - min(problem.rate_limit, 1e300),
        ca.mmax(problem.limits.symbolic(state, law) + (1 - _STATE_SHARE) * room)
        if len(room)
        else -1,
    )
    return ca.Function("violations", [state], [ca.densify(rows)])


def _telling_directions(problem: Problem, whiten: Array) -> Array:
    """Where a linear-quadratic problem is at its worst, as directions that `whiten` maps."""
    a, b = map(np.nan_to_num, linearise(problem.dynamics.symbolic, problem.goal_input))
    gain, weight = np.nan_to_num(local_gain(problem)), terminal_weight(problem)
    closed, lifted = a + b @ gain, np.vstack([np.eye(problem.states), gain])
    weights = np.nan_to_num(stage_weights(problem.stage_cost.symbolic, problem.goal_input))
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


def _on_rows(function: ca.Function) -> Callable[[Array], Array]:
    mapped: dict[int, BoundFunction] = {}

    def evaluate(states: Array) -> Array:
        if len(states) not in mapped:
            mapped[len(states)] = BoundFunction(function.map(len(states)))
        return mapped[len(states)](states.ravel()).reshape(len(states), -1)

    return evaluate
