"""The values and derivatives of a staged program, in the form that `nlpsol` evaluates.

Derivatives are taken for one stage and repeated, so that build time, compile time and memory
hardly grow with the grid.
"""

from collections import defaultdict
from typing import Any

import casadi as ca
import numpy as np

from stmpc_ros.solver.functions import Expression
from stmpc_ros.solver.stages import Layout, SplitStage

_LARGEST_SLOPE = 1e8  # beyond these two, fatrop's factorisation never ends
_LARGEST_VALUE = 1e16


def derive(layout: Layout, parameters: Expression) -> list[ca.Function]:
    """The functions that `nlpsol` evaluates, by its names for them, and `outputs`.

    Their parameter vector is `parameters`, each stage's `data`, a weight for the cost, and a
    weight for each inequality row (the entries for equality rows are ignored).
    """
    size, row_count = len(layout.source), len(layout.equalities)
    datum = common = parameters.numel()
    shared = common + sum(s.stage.data.numel() * s.stage.count for s in layout.stages) + 1
    variables = ca.MX.sym("x", size)
    given = ca.MX.sym("p", shared + row_count)
    duals = {"lam_f": ca.MX.sym("lam_f"), "lam_g": ca.MX.sym("lam_g", row_count)}

    derivatives = {split: _differentiate(split, parameters) for split in set(layout.stages)}
    pieces = defaultdict(list)
    jacobian_at, hessian_at = [], []
    link_rows: list[int] = []
    linked: list[int] = []
    row = column = 0
    for split in layout.stages:
        stage = split.stage
        functions, jacobian_block, hessian_block = derivatives[split]
        height, width = jacobian_block.shape
        rows = slice(row, row + height * stage.count)
        own = stage.data.numel()
        data, datum = given[datum : datum + own * stage.count, :], datum + own * stage.count
        arguments = [
            ca.reshape(variables[column : column + width * stage.count], width, stage.count),
            ca.vertcat(given[:common, :], given[shared - 1]),
            ca.reshape(data, own, stage.count),
            ca.reshape(given[shared:][rows], height, stage.count),
            duals["lam_f"],
            ca.reshape(duals["lam_g"][rows], height, stage.count),
        ]
        for function in functions:
            results = function.map(stage.count).call(arguments[: function.n_in()])
            for name, result in zip(function.name_out(), results, strict=True):
                pieces[name].append(ca.vec(result))
        for _ in range(stage.count):
            jacobian_at.append(np.add(jacobian_block.get_triplet(), [[row], [column]]))
            hessian_at.append(np.add(hessian_block.get_triplet(), column))
            first_link = row + split.copy_rows.numel()
            link_rows += range(first_link, first_link + stage.next_state.numel())
            row, column = row + height, column + width
            linked += range(column, column + stage.next_state.numel())

    # CasADi may drop a stage's constant zeros, and fatrop reads every vector as dense.
    whole = {name: ca.densify(ca.vertcat(*parts)) for name, parts in pieces.items()}
    links_at = np.array([link_rows, linked])
    links = ca.DM(ca.Sparsity.triplet(row, size, *links_at.tolist()), 1.0)
    cost = ca.sum1(whole["cost"])
    constraints = whole["rows"] + links @ variables
    # fatrop never returns from a factorisation that meets NaN or overflows. A link whose slope is
    # not 1 is the one thing that makes CasADi abort the solve, so that is the alarm.
    is_tame = ca.sumsqr(whole["jacobian"]) + ca.sumsqr(whole["rows"]) < _LARGEST_SLOPE**2
    link_slopes = ca.repmat(ca.if_else(is_tame, 1, np.nan), len(linked), 1)
    jacobian_entries = ca.vertcat(whole["jacobian"], link_slopes)
    jacobian = _assemble((row, size), [*jacobian_at, links_at], jacobian_entries)
    second_order = {
        "grad_gamma_x": whole["lagrangian_gradient"] + links.T @ duals["lam_g"],
        "hess_gamma_x_x": _assemble((size, size), hessian_at, _bounded(whole["hessian"])),
    }
    # nlp_grad runs once after a solve, and only its f and g are read. NaN there prints a warning.
    unread = {"grad_gamma_x": ca.MX(size, 1), "grad_gamma_p": ca.MX(given.numel(), 1)}
    point = {"x": variables, "p": given}
    return [
        _function("nlp_f", point, {"f": cost}),
        _function("nlp_g", point, {"g": constraints}),
        _function("nlp_grad_f", point, {"grad_f_x": whole["gradient"]}),
        _function("nlp_jac_g", point, {"g": constraints, "jac_g_x": jacobian}),
        _function("nlp_hess_l", point | duals, second_order),
        _function(
            "nlp_grad", point | duals, {"f": _bounded(cost), "g": _bounded(constraints)} | unread
        ),
        _function("outputs", point, {"outputs": whole["outputs"]}),
    ]


def _differentiate(
    split: SplitStage, parameters: Expression
) -> tuple[list[ca.Function], ca.Sparsity, ca.Sparsity]:
    """One stage's functions, whose matrices come as their non-zeros, and those matrices' shapes."""
    stage, variables = split.stage, split.variables
    cost_weight = ca.SX.sym("cost_weight")
    unused = ca.SX.sym("unused", split.copy_rows.numel() + stage.next_state.numel())
    weights = ca.SX.sym("weights", stage.excess.numel())
    cost = cost_weight * stage.cost
    rows = ca.densify(ca.vertcat(split.copy_rows, -stage.next_state, weights * stage.excess))
    duals = {"lam_f": ca.SX.sym("lam_f"), "lam_g": ca.SX.sym("lam_g", rows.numel())}
    jacobian = ca.jacobian(rows, variables)
    hessian, gradient = ca.hessian(duals["lam_f"] * cost + ca.dot(duals["lam_g"], rows), variables)
    point = {
        "x": variables,
        "p": ca.vertcat(parameters, cost_weight),
        "data": stage.data,
        "weights": ca.vertcat(unused, weights),
    }
    first_order = {
        "cost": ca.densify(cost),
        "rows": rows,
        "outputs": ca.densify(stage.outputs),
        "gradient": ca.densify(ca.gradient(cost, variables)),
        "jacobian": jacobian.nz[:],
    }
    second_order = {"hessian": hessian.nz[:], "lagrangian_gradient": ca.densify(gradient)}
    functions = [_function(f"of_{name}", point, {name: part}) for name, part in first_order.items()]
    functions.append(_function("second_order", point | duals, second_order))
    return functions, jacobian.sparsity(), hessian.sparsity()


def _bounded(values: Expression) -> Expression:
    """NaN becomes the upper bound."""
    return ca.fmax(ca.fmin(values, _LARGEST_VALUE), -_LARGEST_VALUE)


def _function(
    name: str, inputs: dict[str, Expression], outputs: dict[str, Expression]
) -> ca.Function:
    options = {"cse": isinstance(inputs["x"], ca.SX)}
    return ca.Function(
        name, [*inputs.values()], [*outputs.values()], [*inputs], [*outputs], options
    )


def _assemble(shape: tuple[int, int], positions: list[Any], values: Expression) -> Expression:
    rows, columns = np.hstack(positions).astype(int)
    order = np.lexsort((rows, columns))
    sparsity = ca.Sparsity.triplet(*shape, rows.tolist(), columns.tolist())
    return ca.sparsity_cast(values[order.tolist(), :], sparsity)
