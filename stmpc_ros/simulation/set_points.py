"""Checks a new set-point, and builds the problem and physics of a simulated plant for it."""

from typing import NamedTuple

from numpy.typing import ArrayLike

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.problem import Problem
from stmpc_ros.errors import InputError
from stmpc_ros.models.plant import Plant
from stmpc_ros.simulation.physics import Physics
from stmpc_ros.simulation.true_plant import TruePlant
from stmpc_ros.synthesis.goals import ByGoal, checked_goal, problem_for


class SetPoint(NamedTuple):
    goal: Array
    flow: Flow
    physics: Physics


class SetPoints:
    """The plants of a fleet share one. `settings` are resolved."""

    def __init__(
        self,
        settings: Settings,
        problem: Problem,
        plant: Plant | None = None,
        true_plant: TruePlant | None = None,
    ) -> None:
        self._settings, self._problem = settings, problem
        self._plant, self._true_plant = plant, true_plant
        self._is_robot = settings.is_robot
        if self._is_robot and true_plant is not None:
            raise InputError("true_plant does not fit a TurtleBot: its emulator takes base.*")
        self.first = self._of(problem)
        self._others: ByGoal[SetPoint] = ByGoal()

    def check(self, goal: ArrayLike) -> Array:
        """The goal as it is taken, or an InputError. It is quick."""
        taken = checked_goal(self._settings, self._plant, self._problem, goal)
        if self._is_robot and not self.is_at_hand(taken):
            raise InputError("a TurtleBot with state bounds cannot take a new goal while it runs")
        return taken

    def is_at_hand(self, goal: Array) -> bool:
        return self._problem.serves_goal(goal.tolist())

    def build(self, goal: Array) -> SetPoint:
        """For a goal that `check` gave. Unless it is at hand, only one thread may ask."""
        if self.is_at_hand(goal):
            return self.first._replace(goal=goal)
        key = tuple(goal.tolist())
        return self._others.get(key) or self._others.put(
            key, self._of(problem_for(self._settings, self._plant, goal))
        )

    def _of(self, problem: Problem) -> SetPoint:
        physics = Physics(self._settings, problem, self._true_plant)
        return SetPoint(problem.goal, Flow(problem), physics)
