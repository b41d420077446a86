"""How far a bounded disturbance can move the plant from its plan."""

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import runge_kutta
from stmpc_ros.control.plan import Plan
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.terminal import terminal_weight
from stmpc_ros.solver.functions import BoundFunction


class Spread:
    """Follows the model's linearisation along the plan itself, not a global Lipschitz constant.

    With the Gramian W(t), the integral of Phi Phi^T, a disturbance of norm at most w leaves an
    error e with e^T P_f e <= w^2 t lambda_max(P_f W(t)), by the Cauchy-Schwarz inequality.
    """

    def __init__(self, problem: Problem) -> None:
        size, step = problem.states, problem.grid_step
        state, held = ca.SX.sym("state", size), ca.SX.sym("input", problem.inputs)
        gramian = ca.SX.sym("gramian", size, size)
        transition = ca.jacobian(
            runge_kutta(problem, state, held, step, problem.substeps)[0], state
        )
        half = step / 2 * ca.SX.eye(size)  # the trapezoidal rule
        following = ca.densify(transition @ (gramian + half) @ transition.T + half)
        advance = ca.Function("gramian", [gramian, state, held], [following], {"cse": True})
        self._gramians = BoundFunction(advance.mapaccum(problem.intervals))
        values, vectors = np.linalg.eigh(terminal_weight(problem))
        self._root_weight = vectors * np.sqrt(np.maximum(values, 0))
        self.times: Array = np.linspace(0, problem.horizon, problem.intervals + 1)

    def along(self, plan: Plan, bound: float) -> Array:
        """At each of `times`, in the units of `Problem.distance`."""
        root = self._root_weight
        gramians = self._gramians(0.0, plan.states[:-1].ravel(), plan.inputs[:-1].ravel())
        weighted = (
            root.T
            @ np.nan_to_num(gramians, nan=1e100).clip(-1e100, 1e100).reshape(-1, *root.shape)
            @ root
        )
        largest = np.append(0.0, np.linalg.eigvalsh(weighted)[:, -1])
        return np.asarray(bound * np.sqrt(self.times * np.maximum(largest, 0)))
