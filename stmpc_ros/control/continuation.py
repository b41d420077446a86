"""Reaches a small terminal set by degrees, where a solver cannot reach it in one go."""

from collections.abc import Callable

from stmpc_ros.control.plan import Guess, Plan
from stmpc_ros.control.problem import Problem

_UNBOUNDED = 1e9  # a terminal level that no plan reaches
# By which a step shrinks the level; below the second it gives up.
_FIRST_FACTOR, _LEAST_FACTOR = 4.0, 1.3
_MOST_SOLVES = 20  # so that a hopeless start is refused within seconds


def approach(
    problem: Problem, guess: Guess, solve: Callable[[Guess, float], Plan | None]
) -> Guess | None:
    """A guess that ends in the terminal set. `solve` takes a multiple of the terminal level."""
    plan, factor = solve(guess, _UNBOUNDED), _FIRST_FACTOR
    for _ in range(_MOST_SOLVES):
        if plan is None or factor < _LEAST_FACTOR:
            break
        guess = Guess(plan.states, plan.inputs, plan.cost)
        reached = problem.level(plan.states[-1]) / problem.terminal_level
        if reached <= 1.001:
            return guess
        if nearer := solve(guess, max(reached / factor, 1.0)):
            plan = nearer
        else:
            factor **= 0.5
    return None
