"""Says why no plan was found. A solver's failure does not prove that none exists."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import Ball, InputSet, Polytope
from stmpc_ros.control.terminal import linearise, terminal_weight
from stmpc_ros.solver.degree import degree

# Times the horizon, the rate limit and the input limits: amply more.
_LONGER, _FASTER, _WIDER = 4, 100, 10
_SAME_PLACE = 0.1  # of the distance to the goal
_MOST_DIAGNOSES = 3  # for one controller, since each takes several solves
_MOST_OPERATIONS = 3e5  # in one plan's integration; beyond, the further solves would take minutes


class Diagnosis:
    """Relaxing each limit in turn takes several new solvers, so it is done only a few times."""

    def __init__(self, problem: Problem, has_plan: Callable[[Problem, Array], bool]) -> None:
        self._problem, self._has_plan = problem, has_plan
        self._known: list[tuple[Array, str]] = []

    def __call__(self, start: Array, *, thorough: bool) -> str:
        problem = self._problem
        if _runs_away(problem, start):
            return (
                "no plan exists at any horizon: from this state an unstable mode grows faster "
                "than the input limits can hold it back"
            )
        failure = f"no plan was found to the terminal set within the {problem.horizon:g} s horizon"
        for place, finding in self._known:
            if problem.distance(start, place) <= _SAME_PLACE * problem.level(place) ** 0.5:
                return f"{failure}; {finding}"
        operations = (
            problem.intervals * problem.substeps * problem.dynamics.function.n_instructions()
        )
        if thorough and len(self._known) < _MOST_DIAGNOSES and operations <= _MOST_OPERATIONS:
            self._known.append((start.copy(), self._binding(start)))
            return f"{failure}; {self._known[-1][1]}"
        bounds = ", the state bounds" if len(problem.room) else ""
        return f"{failure}, the input limits{bounds} and input.rate_limit"

    def _binding(self, start: Array) -> str:
        relaxed = dict(_relaxations(self._problem))
        if cures := [cure for cure, problem in relaxed.items() if self._has_plan(problem, start)]:
            return f"there is one {', or '.join(cures)}"
        return f"nor was one found {', or '.join(relaxed)}; a Plant's own guess may help"


def _relaxations(problem: Problem) -> Iterator[tuple[str, Problem]]:
    horizon, rate_limit = _LONGER * problem.horizon, _FASTER * problem.rate_limit
    longer = replace(
        problem, horizon=horizon, intervals=2 * problem.intervals, substeps=2 * problem.substeps
    )
    yield f"with ocp.horizon at {horizon:g} s", longer
    yield f"with input.rate_limit at {rate_limit:.3g}", replace(problem, rate_limit=rate_limit)
    wider = _widened(problem.input_set, problem.goal_input)
    yield f"with input limits {_WIDER} times as wide", replace(problem, input_set=wider)
    if problem.bounds is not None:
        yield "without the state bounds", replace(problem, bounds=None)
    if problem.constraints is not None:
        yield "without the Plant's constraints", replace(problem, constraints=None)


def _widened(limits: InputSet, centre: Array) -> InputSet:
    if isinstance(limits, Ball):
        return Ball(_WIDER * limits.radius, limits.size)
    at_centre = limits.normals @ centre
    return Polytope(limits.normals, at_centre + _WIDER * (limits.offsets - at_centre))


def _runs_away(problem: Problem, start: Array) -> bool:
    """A proof, for a linear model: d|z|/dt >= Re(s) |z| - |w B v| for the mode z = w x."""
    both = problem.dynamics.symbolic.sx_in()
    if degree(problem.dynamics.symbolic(*both), *both) > 1:
        return False
    error = both[0]
    if degree(problem.terminal_cost.symbolic(error), error) > 2:
        return False
    a, b = linearise(problem)
    swing = np.abs(np.array(problem.input_box) - problem.goal_input).max(axis=0)
    region = problem.terminal_level * np.linalg.inv(terminal_weight(problem))
    modes, vectors = np.linalg.eig(a.T)
    return any(
        mode.real * abs(w @ start) > 1.001 * np.abs(w @ b) @ swing
        and abs(w @ start) ** 2 > abs(w.conj() @ region @ w)
        for mode, w in zip(modes, vectors.T, strict=True)
        if mode.real > 1e-6 * np.abs(modes).max() > 0
    )
