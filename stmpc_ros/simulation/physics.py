"""How the true plant moves under a held input or a law, and how far it breaks its bounds."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.control.problem import Problem
from stmpc_ros.models import shapes
from stmpc_ros.simulation.integrator import IntegrationStep, Integrator
from stmpc_ros.simulation.true_plant import TruePlant, true_dynamics
from stmpc_ros.solver.functions import BoundFunction, Expression, bind

_BISECTIONS = 20  # these find a peak's time to a millionth of the step


class Motion(NamedTuple):
    state: Array
    cost: float
    excess: float  # the largest breach of a bound or constraint on the way; 0 if there is none


class Physics:
    """It keeps no state, so the plants of a fleet can share one."""

    def __init__(
        self, settings: Settings, problem: Problem, true_plant: TruePlant | None = None
    ) -> None:
        self.problem = problem
        self._truth = true_dynamics(settings, problem, true_plant)
        self._gain = shapes.each(
            "simulator.input_gain", settings.simulator.input_gain, problem.inputs
        )
        self._scale = np.full(problem.states, problem.goal_tolerance.min())
        self._systems: dict[BoundFunction | None, tuple[Integrator, BoundFunction | None]] = {}
        self._no_input = np.zeros(problem.inputs)

    def move(
        self,
        state: Array,
        goal: Array,
        command: Array | BoundFunction,
        duration: float,
        gust: Array,
        noise: Array,
    ) -> Motion:
        """`gust` is added to dx/dt, and `noise` to the state that a law sees."""
        law, held = (
            (command, self._no_input) if isinstance(command, BoundFunction) else (None, command)
        )
        if law not in self._systems:
            self._systems[law] = self._system(law)
        integrator, limits = self._systems[law]
        frame = self.problem.frame
        given = np.concatenate([held, gust, noise, goal])
        point, excess = np.concatenate([frame.error(state, goal), (0.0,)]), 0.0
        for step in integrator.steps(point, given, self._scale, duration):
            if limits:
                excess = max(excess, _peak(limits, given, point, step))
            point = step.end
        return Motion(frame.state(point[:-1], goal), float(point[-1]), excess)

    def _system(self, law: BoundFunction | None) -> tuple[Integrator, BoundFunction | None]:
        """The integrator, and the rows of the bounds with their rates, if there are any."""
        problem = self.problem
        point, held = ca.SX.sym("point", problem.states + 1), ca.SX.sym("held", problem.inputs)
        gust, noise, goal = (ca.SX.sym(name, problem.states) for name in ("gust", "noise", "goal"))
        given, error = ca.vertcat(held, gust, noise, goal), point[:-1]
        axes = _axes(problem, goal)
        applied = law.symbolic(error + axes @ noise) if law else held
        if self._truth is None:
            motion = problem.dynamics.symbolic(error, self._gain * applied)
        else:
            motion = axes @ self._truth(goal + axes.T @ error, self._gain * applied)
        rates = ca.vertcat(motion + axes @ gust, problem.stage_cost.symbolic(error, applied))
        rows, limits = limit_rows(problem, error, applied), None
        if rows.numel():
            limits = bind("limits", [point, given], ca.horzcat(rows, ca.jtimes(rows, point, rates)))
        return Integrator(point, given, rates), limits


def limit_rows(problem: Problem, error: Expression, applied: Expression) -> Expression:
    """The state bounds and the constraints, as rows that must be at most zero."""
    rows = [ca.SX(0, 1)]
    if bounds := problem.state_set:
        rows.append(ca.sparsify(ca.DM(bounds.normals)) @ error - bounds.offsets)
    if problem.constraints:
        rows.append(problem.constraints.symbolic(error, applied))
    return ca.vertcat(*rows)


def _axes(problem: Problem, goal: Expression) -> Expression:
    """Turns a change of the state into the change of its error."""
    if not problem.frame.serves_any_goal:
        return ca.SX.eye(problem.states)
    cos, sin = ca.cos(goal[2]), ca.sin(goal[2])
    return ca.blockcat([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])


def _peak(limits: BoundFunction, given: Array, start: Array, step: IntegrationStep) -> float:
    """The largest value of any row within a step: at an end, or where the row turns back."""
    first, last = limits(start, given).tolist(), limits(step.end, given).tolist()
    count = len(first) // 2
    peak = max(0.0, *first[:count], *last[:count])
    for row in range(count):
        if first[count + row] > 0 > last[count + row]:
            early, late = 0.0, step.length
            for _ in range(_BISECTIONS):
                middle = (early + late) / 2
                value, rate = limits(step.at(middle), given)[row::count].tolist()
                early, late = (middle, late) if rate > 0 else (early, middle)
                peak = max(peak, value)
    return float(peak)
