"""What a plant applies while it has no valid sample."""

import casadi as ca
import numpy as np

from stmpc_ros.control.problem import Problem
from stmpc_ros.control.terminal import linearise, terminal_weight
from stmpc_ros.solver.degree import degree
from stmpc_ros.solver.functions import BoundFunction, Expression, bind

# By how much of itself the linearisation may miss the model's motion.
_TRUSTED, _USELESS = 0.25, 0.5


def guarded_local_law(problem: Problem) -> BoundFunction:
    """The local law in its region, and wherever the linearisation behind it describes the model.

    Elsewhere it would kick a hanging pendulum, so it fades into the input that holds the goal.
    """
    error, applied = problem.dynamics.symbolic.sx_in()
    if degree(problem.dynamics.symbolic(error, applied), error, applied) <= 1:
        return problem.local_law
    slopes = linearise(problem.dynamics.symbolic, problem.goal_input)
    a, b = (ca.DM(np.nan_to_num(each, posinf=0, neginf=0)) for each in slopes)
    weight = ca.DM(terminal_weight(problem))

    def size(motion: Expression) -> Expression:
        return ca.sqrt(ca.fmax(ca.bilin(weight, motion, motion), 1e-300))

    law = problem.local_law.symbolic(error)
    drift, push = a @ error, b @ (law - problem.goal_input)
    miss = size(problem.dynamics.symbolic(error, law) - drift - push) / (size(drift) + size(push))
    nearness = 2 - problem.terminal_cost.symbolic(error) / problem.exit_level
    share = ca.fmin(ca.fmax(ca.fmax((_USELESS - miss) / (_USELESS - _TRUSTED), nearness), 0), 1)
    return bind("safe_law", [error], share * law + (1 - share) * problem.goal_input)
