"""Checks a new goal, and caches what was built for the most recent goals."""

from collections import OrderedDict
from typing import Generic, TypeVar

from numpy.typing import ArrayLike

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import with_overrides
from stmpc_ros.control.problem import Problem
from stmpc_ros.models import shapes
from stmpc_ros.models.plant import Plant
from stmpc_ros.synthesis.resolve import build_problem

Kept = TypeVar("Kept")

KEPT_GOALS = 8  # each holds a solver of its own


class ByGoal(Generic[Kept]):
    """What was built for the goals that were used last."""

    def __init__(self, size: int = KEPT_GOALS) -> None:
        self._size = size
        self._entries: OrderedDict[tuple[float, ...], Kept] = OrderedDict()

    def __len__(self) -> int:
        return len(self._entries)

    def get(self, goal: tuple[float, ...]) -> Kept | None:
        if goal in self._entries:
            self._entries.move_to_end(goal)
        return self._entries.get(goal)

    def put(self, goal: tuple[float, ...], entry: Kept) -> Kept:
        self._entries[goal] = entry
        self._entries.move_to_end(goal)
        if len(self._entries) > self._size:
            self._entries.popitem(last=False)
        return entry


def checked_goal(
    settings: Settings, plant: Plant | None, problem: Problem, goal: ArrayLike
) -> Array:
    """The goal as it is taken, or an InputError. It is quick, as it seeks no terminal level.

    `settings` are resolved, here and below, so both ends of the link come to the same problem.
    """
    moved = with_overrides(settings, {"goal": goal})
    typed = shapes.vector("goal", moved.goal or (), problem.states)
    if problem.serves_goal(typed.tolist()):
        return typed
    levels = {"terminal.handover_level": problem.handover_level, "terminal.level": None}
    return build_problem(with_overrides(moved, levels), plant).goal


def problem_for(settings: Settings, plant: Plant | None, goal: ArrayLike) -> Problem:
    return build_problem(with_overrides(settings, {"goal": goal}), plant)
