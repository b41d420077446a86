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
from stmpc_ros.solver.functions import BoundFunction, bind

_BISECTIONS = 20  # these find a peak's time to a millionth of the step


class Motion(NamedTuple):
    state: Array
    cost: float
    excess: float  # the largest breach of a bound or constraint on the way; 0 if there is none


class Faults(NamedTuple):
    gust: Array  # is added to dx/dt
    noise: Array  # is added to the state that a law sees
    parameters: Array  # are the plant's, unless the simulator has its own


class Physics:
    """It keeps no state, so the plants of a fleet can share one."""

    def __init__(
        self, settings: Settings, problem: Problem, true_plant: TruePlant | None = None
    ) -> None:
        self._problem = problem
        self._truth, self._own_parameters = true_dynamics(settings, problem, true_plant)
        self._gain = shapes.each(
            "simulator.input_gain", settings.simulator.input_gain, problem.inputs
        )
        self._scale = np.full(problem.states, problem.goal_tolerance.min())
        self._systems: dict[str, tuple[Integrator, BoundFunction | None]] = {}
        self._no_input = np.zeros(problem.inputs)

    def move(
        self,
        state: Array,
        problem: Problem,
        goal: Array,
        command: Array | BoundFunction,
        duration: float,
        faults: Faults,
    ) -> Motion:
        """The cost, and any law in `command`, are those of `problem` about `goal`."""
        law, held = (
            (command, self._no_input) if isinstance(command, BoundFunction) else (None, command)
        )
        name = law.function.name() if law else ""
        if name not in self._systems:
            self._systems[name] = self._system(law)
        (integrator, limits), frame = self._systems[name], problem.frame
        origin = frame.state(0 * state, goal)
        parameters = faults.parameters if self._own_parameters is None else self._own_parameters
        given = np.concatenate([held, *faults[:2], origin, parameters, problem.data.values])
        point, excess = np.concatenate([frame.error(state, goal), (0.0,)]), 0.0
        for step in integrator.steps(point, given, self._scale, duration):
            if limits:
                excess = max(excess, _peak(limits, given, point, step))
            point = step.end
        return Motion(frame.state(point[:-1], goal), float(point[-1]), excess)

    def _system(self, law: BoundFunction | None) -> tuple[Integrator, BoundFunction | None]:
        """The integrator, and the rows of the bounds with their rates, if there are any."""
        problem, frame = self._problem, self._problem.frame
        point, held = ca.SX.sym("point", problem.states + 1), ca.SX.sym("held", problem.inputs)
        gust, noise, origin = (
            ca.SX.sym(name, problem.states) for name in ("gust", "noise", "goal")
        )
        parameters, error = self._truth.sx_in(2), point[:-1]
        given = ca.vertcat(held, gust, noise, origin, parameters, problem.data.symbols)
        applied = law.expression(error + frame.error_change(noise, origin)) if law else held
        motion = self._truth(
            frame.state_expression(error, origin), self._gain * applied, parameters
        )
        cost = problem.stage_cost.expression(error, applied)
        rates = ca.vertcat(frame.error_change(motion + gust, origin), cost)
        rows, limits = problem.limits.expression(error, applied), None
        if rows.numel():
            limits = bind("limits", [point, given], ca.horzcat(rows, ca.jtimes(rows, point, rates)))
        return Integrator(point, given, rates), limits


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
