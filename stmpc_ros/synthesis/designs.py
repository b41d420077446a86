"""Gives a problem the numbers that belong to a goal: equilibrium, P_f, K and terminal levels.

Nothing here builds a solver, so a new goal, parameter or load takes milliseconds.
"""

import math
from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from stmpc_ros.arrays import Array
from stmpc_ros.config.kinds import Values
from stmpc_ros.config.schema import MAX_SUBSTEPS, Settings
from stmpc_ros.config.settings import with_overrides
from stmpc_ros.control.level_sets import Condition, LevelSets
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import excess
from stmpc_ros.control.terminal import design_regulator, local_gain
from stmpc_ros.errors import InputError
from stmpc_ros.models import shapes
from stmpc_ros.synthesis import costs
from stmpc_ros.synthesis.equilibrium import Equilibria
from stmpc_ros.synthesis.scales import Scales

KEPT_DESIGNS = 64  # each takes a few kilobytes

_ON_THE_LIMIT = 0.01  # of the input's range: nearer than this, the local law saturates at once
_STABLE_STEP = 2.0  # time constants in one step of Runge-Kutta, a little short of instability
_LEVEL_REMEDIES = {
    Condition.INPUT: "this plant needs a goal whose input lies strictly inside them",
    Condition.DECREASE: (
        "make the model smooth there and leave out cost.terminal_weight and the Plant's "
        "terminal_cost"
    ),
    Condition.RATE: "raise it",
    Condition.STATE: "move the goal away from them",
}


class Designs:
    """Both ends of the link have one, and come to the same problems. `settings` are resolved."""

    def __init__(self, settings: Settings, first: Problem) -> None:
        self._settings, self.first = settings, first
        self._is_vehicle = first.frame.serves_any_goal
        self._design = lru_cache(KEPT_DESIGNS)(self._build)

    def checked_goal(self, goal: ArrayLike | None, parameters: Array | None = None) -> Array:
        """The goal as it is taken, or an InputError."""
        moved = with_overrides(self._settings, {"goal": goal})
        typed = shapes.vector("goal", moved.goal or (), self.first.states)
        if not self.first.holds_goal:
            raise InputError("the model had no equilibrium at its first goal, so it can only track")
        if parameters is None and self.first.serves_goal(typed.tolist()):
            return typed
        taken = exact_goal(self.first.at({"parameters": self._nominal(parameters)}), typed)
        self.problem_for(taken, parameters)
        return taken

    def checked_parameters(self, values: ArrayLike | None, goal: Array) -> Array:
        changed = with_overrides(self._settings, {"plant.parameters": values}).plant.parameters
        if not len(self.first.parameters):
            raise InputError("plant.parameters needs a Plant that has parameters")
        taken = shapes.vector("plant.parameters", changed or (), len(self.first.parameters))
        self.problem_for(goal, taken)
        return taken

    def problem_for(
        self, goal: Array, parameters: Array | None = None, load: Array | None = None
    ) -> Problem:
        """What is estimated moves the equilibrium, but P_f, K and the levels stay as designed."""
        first, nominal = self.first, self._nominal(parameters)
        is_first = first.serves_goal(goal.tolist()) or not first.holds_goal
        if is_first and np.array_equal(nominal, first.parameters):
            design = first
        else:
            design = self._design(tuple(goal.tolist()), tuple(nominal.tolist()))
        has_load = load is not None and load.any()
        if not has_load and (parameters is None or np.array_equal(parameters, nominal)):
            return design
        values = {"parameters": parameters, "load": load}
        return at_rest(design.at({name: v for name, v in values.items() if v is not None}))

    def moved(self, problem: Problem, state: Array) -> Problem:
        """With the same P_f and K, at the equilibrium that is nearest to `state`."""
        try:
            return at_rest(aimed(problem, state))
        except InputError:  # it lies beyond a bound
            return problem

    def goal_near(self, state: Array, parameters: Array) -> Array | None:
        """A goal that keeps the controlled states where they are, if there is one."""
        resting = self.moved(self.first.at({"parameters": parameters}), state).origin
        try:
            return self.checked_goal(state if self._is_vehicle else resting, parameters)
        except InputError:
            return None

    def _nominal(self, parameters: Array | None) -> Array:
        """With the given values in place of those that are being learned."""
        if parameters is None or self._is_vehicle:
            return self.first.parameters
        nominal, learned = parameters.copy(), list(self._settings.estimator.parameters)
        nominal[learned] = self.first.parameters[learned]
        return nominal

    def _build(self, goal: Values, parameters: Values) -> Problem:
        problem = self.first.at({"parameters": parameters})
        if not problem.holds_goal:
            return problem
        if np.array_equal(parameters, self.first.parameters):
            problem = at_goal(problem, exact_goal(problem, np.array(goal)))
        else:  # the goal was an equilibrium when it was set, and need not be one now
            problem = at_rest(aimed(problem, np.array(goal)))
        problem = designed(problem, self._settings)
        if self._is_vehicle:
            return problem
        scales = Scales(problem)
        problem = problem.at(feedback_rate=scales.fastest_closed)
        needed = scales.fastest * problem.grid_step
        if needed <= _STABLE_STEP * problem.substeps:
            return problem
        # This shares no solver with the first, so it takes longer.
        return replace(problem, substeps=min(math.ceil(needed), MAX_SUBSTEPS))


def stretched(problem: Problem, factor: int) -> Problem | None:
    """With a longer horizon on as many intervals, unless the integration would be unstable."""
    if factor == 1:
        return problem
    longest_step = _STABLE_STEP * problem.substeps / (Scales(problem).fastest + 1e-300)
    if "grid_step" not in problem.data or factor * problem.grid_step > longest_step:
        return None
    return problem.at(horizon=factor * problem.horizon)


def aimed(problem: Problem, goal: Array) -> Problem:
    """With errors that count from `goal`. Raises InputError if that breaks a state bound."""
    if (box := problem.bounds) and not ((box.lower < goal) & (goal < box.upper)).all():
        raise InputError(
            f"goal {goal.tolist()} must lie strictly between state.lower {box.lower.tolist()} "
            f"and state.upper {box.upper.tolist()}"
        )
    return problem.at({"origin": goal}, goal=goal, frame=replace(problem.frame, shift=0.0))


def exact_goal(problem: Problem, goal: Array) -> Array:
    """The goal itself if it is an equilibrium, else the one that meets it within its tolerance."""
    if problem.frame.serves_any_goal:
        return goal
    return goal + Equilibria(problem.at({"origin": goal})).of_goal()[0]


def at_goal(problem: Problem, goal: Array) -> Problem:
    """For an exact goal, with the input that holds it."""
    problem = aimed(problem, goal)
    if not problem.frame.serves_any_goal:
        problem = _with_input(problem, Equilibria(problem).of_goal()[1])
    if problem.constraints:
        rows = problem.constraints(0.0, problem.goal_input)
        if not (np.isfinite(rows) & (rows < 0)).all():
            raise InputError(
                f"the Plant's constraints must be finite and below zero at the goal "
                f"{goal.tolist()} with its input {problem.goal_input.round(6).tolist()}, but are "
                f"{rows.round(6).tolist()}"
            )
    return problem


def at_rest(problem: Problem) -> Problem:
    """With errors that count from the equilibrium which the present model has for the goal."""
    if problem.frame.serves_any_goal or not problem.holds_goal:
        return problem
    move, applied = Equilibria(problem).nearest()
    frame = replace(problem.frame, shift=problem.frame.shift + move)
    return _with_input(problem.at({"origin": problem.origin + move}, frame=frame), applied)


def designed(problem: Problem, settings: Settings) -> Problem:
    """With P_f, K and the terminal levels for its equilibrium."""
    data, terminal = problem.data, settings.terminal
    if "weight" in data or "gain" in data:
        if settings.cost.state_weight is not None:
            costs.require_detectable(problem)
        regulator = design_regulator(problem, None if "gain" in data else local_gain(problem))
        problem = problem.at({"weight": regulator.weight, "gain": regulator.gain.T})
    handover = terminal.handover_level or _handover_level(problem, settings)
    level = terminal.level or handover / 2
    if level >= handover:
        raise InputError(
            f"terminal.level ({level:g}) must be below terminal.handover_level ({handover:g})"
        )
    exit_level = terminal.exit_factor * handover
    return problem.at(terminal_level=level, handover_level=handover, exit_level=exit_level)


def _with_input(problem: Problem, applied: Array) -> Problem:
    """A user's own local law is moved by as much as the goal's input."""
    offset = problem.data.value("law_offset")
    values = {"law_offset": offset + applied - problem.goal_input} if len(offset) else {}
    return problem.at(values, goal_input=applied)


def _handover_level(problem: Problem, settings: Settings) -> float:
    levels = LevelSets(problem)
    handover, limit = levels.largest_level()
    lower, upper = problem.input_box
    nearness = problem.function("nearness", lambda _, u: ca.mmax(excess(problem.input_set, u)))
    is_on_limit = nearness(0.0, problem.goal_input)[0] > -_ON_THE_LIMIT * (upper - lower).min()
    if is_on_limit and not problem.frame.serves_any_goal:
        handover = max(handover, levels.largest_settling_level(settings.terminal.exit_factor))
    if limit is not None and not handover:
        raise InputError(
            f"the local law breaks {limit.text} however near the goal: "
            f"{_LEVEL_REMEDIES[limit]}, or set terminal.handover_level yourself"
        )
    return handover
