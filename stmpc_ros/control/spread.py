"""How far a bounded disturbance can move the end of a held trajectory."""

import casadi as ca
import numpy as np

from stmpc_ros.control.flow import Path, runge_kutta
from stmpc_ros.control.functions import bind
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.terminal import terminal_weight

_PIECES = 16


class Spread:
    """Follows the model's linearisation along the path itself, not a global Lipschitz constant."""

    def __init__(self, problem: Problem) -> None:
        state, held = ca.SX.sym("state", problem.states), ca.SX.sym("input", problem.inputs)
        duration = ca.SX.sym("duration")
        end, _ = runge_kutta(problem, state, held, duration)
        self._transition = bind("transition", [state, held, duration], ca.jacobian(end, state).T)
        values, vectors = np.linalg.eigh(terminal_weight(problem))
        self._root_weight = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T

    def distance(self, path: Path, bound: float) -> float:
        """The integral of `bound` |P^(1/2) Phi(end, s)|, in the units of `Problem.distance`."""
        times = np.linspace(0, path.times[-1], _PIECES + 1)
        middles = np.searchsorted(path.times, (times[:-1] + times[1:]) / 2) - 1
        maps = [self._root_weight]
        for index in middles[::-1]:
            transition = self._transition(path.states[index], path.inputs[index], times[1])
            maps.append(maps[-1] @ transition.reshape(self._root_weight.shape))
        gains = np.linalg.norm(np.array(maps), ord=2, axis=(1, 2))
        return bound * float(times[1] * (gains[:-1] + gains[1:]).sum() / 2)
