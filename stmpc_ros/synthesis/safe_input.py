"""What a plant applies while it has no valid sample."""

import casadi as ca

from stmpc_ros.control.problem import Problem
from stmpc_ros.control.terminal import is_linear
from stmpc_ros.solver.functions import BoundFunction, Expression, bind

# By how much of itself the linearisation may miss the model's motion.
_TRUSTED, _USELESS = 0.25, 0.5


def guarded_local_law(problem: Problem) -> BoundFunction:
    """The local law in its region, and wherever the linearisation behind it describes the model.

    Elsewhere it would kick a hanging pendulum, so it fades into the input that holds the goal.
    """
    if is_linear(problem):
        return problem.local_law
    (error, applied), data = problem.variables(), problem.data
    goal_input, motion = data.symbol("goal_input"), problem.dynamics.expression(error, applied)
    level = problem.terminal_cost.expression(error)
    slopes = [ca.jacobian(motion, error), ca.jacobian(motion, applied), ca.hessian(level, error)[0]]
    at_goal = ca.Function("at_goal", [error, applied, data.symbols], slopes)
    a, b, weight = (_finite(each) for each in at_goal(0, goal_input, data.symbols))

    def size(motion: Expression) -> Expression:
        return ca.sqrt(ca.fmax(ca.bilin(weight, motion, motion), 1e-300))

    law = problem.local_law.expression(error)
    drift, push = a @ error, b @ (law - goal_input)
    miss = size(problem.dynamics.expression(error, law) - drift - push) / (size(drift) + size(push))
    nearness = 2 - level / data.symbol("exit_level")
    share = ca.fmin(ca.fmax(ca.fmax((_USELESS - miss) / (_USELESS - _TRUSTED), nearness), 0), 1)
    return bind("safe_law", [error], share * law + (1 - share) * goal_input, data=data)


def _finite(values: Expression) -> Expression:
    return ca.if_else(ca.fabs(values) < 1e300, values, 0)
