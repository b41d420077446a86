"""Tells from an expression's graph whether it is a polynomial, and of what degree."""

import math

import casadi as ca

from stmpc_ros.solver.functions import Expression

_SUMS = (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_ASSIGN)


def degree(value: Expression, *variables: Expression) -> float:
    """An upper bound on the degree in `variables`; infinite unless it is plainly a polynomial.

    `casadi.is_linear` goes by derivatives, and so takes `sign(x)` for linear.
    """
    value, chosen = ca.SX(value), ca.vertcat(*variables)
    others = [symbol for symbol in ca.symvar(value) if not ca.depends_on(symbol, chosen)]
    graph = ca.Function("graph", [chosen, ca.vertcat(ca.SX(0, 1), *others)], [value])
    degrees: dict[int, float] = {}
    highest = 0.0
    for index in range(graph.n_instructions()):
        operation, sources = graph.instruction_id(index), graph.instruction_input(index)
        if operation == ca.OP_OUTPUT:
            highest = max(highest, degrees[sources[0]])
            continue
        if operation == ca.OP_INPUT:
            result = float(sources[0] == 0)
        else:
            result = _combine(operation, [degrees[source] for source in sources])
        degrees |= dict.fromkeys(graph.instruction_output(index), result)
    return highest


def _combine(operation: int, operands: list[float]) -> float:
    if not any(operands):
        return 0.0
    if operation in _SUMS:
        return max(operands)
    if operation == ca.OP_MUL:
        return sum(operands)
    if operation == ca.OP_SQ:
        return 2 * operands[0]
    if operation == ca.OP_DIV and not operands[1]:
        return operands[0]
    if operation == ca.OP_IF_ELSE_ZERO and not operands[0]:
        return operands[1]
    return math.inf
