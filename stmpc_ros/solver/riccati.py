"""The two halves of an interior-point iteration on a staged program, as CasADi functions.

A point is the program's variables, then a multiplier for each row, then a slack for each row (a
link's is 1). `given` is the parameters, a weight for the cost, and a margin for each row.
Each stage's algebra is written out for its own sparsity, which is why it is fast on small models.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import casadi as ca

from stmpc_ros.solver.functions import Expression
from stmpc_ros.solver.stages import Stage


@dataclass(frozen=True)
class _Sweeps:
    backward: ca.Function  # from the next stage's cost-to-go to this one's, and its feedback
    forward: ca.Function  # from the state's step to all others
    judge: ca.Function


def iteration_functions(stages: list[Stage], parameters: Expression) -> list[ca.Function]:
    """`newton_step` and `newton_trial`."""
    program = _Program([stage for stage in stages if stage.count], parameters)
    return [program.step(), program.trial()]


class _Program:
    def __init__(self, stages: list[Stage], parameters: Expression) -> None:
        self._stages, self._shared = stages, parameters.numel() + 1
        self._sweeps = {stage: _sweeps(stage, parameters) for stage in set(stages)}
        self._size = sum(_width(stage) * stage.count for stage in stages)
        self._rows = sum(_height(stage) * stage.count for stage in stages)
        self._point = ca.MX.sym("point", self._size + 2 * self._rows)
        self._given = ca.MX.sym("given", self._shared + self._rows)
        self._everything = ca.vertcat(self._point, self._given[self._shared :, :])

    def step(self) -> ca.Function:
        """Newton's step for a barrier and a damping.

        Its figures are the least pivot, the barrier problem's slope, and the most that the step
        takes of any slack and of any multiplier, as shares.
        """
        tuning, shared = ca.MX.sym("tuning", 2), self._given[: self._shared]
        to_go, pivots = ca.MX(0, 1), []
        records: list[Expression] = []
        for stage, places in reversed(list(self._places())):
            sweep = _chained(self._sweeps[stage].backward, stage.count)
            to_go, record, pivot = sweep(to_go, self._columns(places[::-1]), shared, tuning)
            to_go = to_go[:, -1]
            records.insert(0, record[:, ::-1])
            pivots.append(pivot)
        change, parts = ca.MX(0, 1), []
        for stage, record in zip(self._stages, records, strict=True):
            change, *part = _chained(self._sweeps[stage].forward, stage.count)(change, record)
            change = change[:, -1]
            parts.append(part)
        variables, multipliers, slacks, figures = zip(*parts, strict=True)
        each, least = ca.horzcat(*figures), ca.mmin(ca.horzcat(*pivots))
        summary = ca.vertcat(least, ca.sum2(each[0, :]), ca.mmax(each[1, :]), ca.mmax(each[2, :]))
        step = ca.veccat(*variables, *multipliers, *slacks)
        return ca.Function("newton_step", [self._point, self._given, tuning], [step, summary])

    def trial(self) -> ca.Function:
        """The figures that `IterationFigures` names, at a point along a step; and that point.

        The inequalities' multipliers have a step length of their own.
        """
        start, step = (ca.MX.sym(name, self._point.numel()) for name in ("start", "step"))
        lengths, is_price = ca.MX.sym("lengths", 2), [0.0] * self._size
        for stage in self._stages:
            is_price += (
                [0.0] * stage.next_state.numel() + [1.0] * stage.excess.numel()
            ) * stage.count
        more = (lengths[1] - lengths[0]) * (ca.DM(is_price + [0.0] * self._rows) * step)
        point = start + step * lengths[0] + more
        outputs = [self._figures()(point, self._given), point]
        return ca.Function("newton_trial", [start, self._given, step, lengths], outputs)

    def _figures(self) -> ca.Function:
        figures, before, shared = [], ca.MX(0, 1), self._given[: self._shared]
        for stage, places in self._places():
            sweep = _chained(self._sweeps[stage].judge, stage.count)
            before, each = sweep(before, self._columns(places), shared)
            before = before[:, -1]
            figures.append(each)
        each = ca.horzcat(*figures)
        summary = ca.vertcat(ca.sum2(each[:4, :]), *(ca.mmax(each[row, :]) for row in range(4, 8)))
        return ca.Function("figures", [self._point, self._given], [summary])

    def _places(self) -> Iterator[tuple[Stage, list[list[int]]]]:
        """Of each stage's variables, the next state, and its multipliers, slacks and margins."""
        column, row = 0, self._size
        for stage in self._stages:
            width, height, places = _width(stage), _height(stage), []
            for _ in range(stage.count):
                places.append([*range(column, column + width + stage.next_state.numel())])
                for first in (row, row + self._rows, row + 2 * self._rows):
                    places[-1] += range(first, first + height)
                column, row = column + width, row + height
            yield stage, places

    def _columns(self, places: list[list[int]]) -> Expression:
        chosen = self._everything[[place for column in places for place in column]]
        return ca.reshape(chosen, -1, len(places))


def _sweeps(stage: Stage, parameters: Expression) -> _Sweeps:
    own, states = ca.vertcat(stage.state, stage.control), stage.state.numel()
    links, weight = stage.next_state.numel(), ca.SX.sym("weight")
    following = ca.SX.sym("following", links)
    rows = [ca.SX.sym(name, _height(stage)) for name in ("multiplier", "slack", "margin")]
    column, shared = ca.vertcat(own, following, *rows), ca.vertcat(parameters, weight)
    costate, (price, slack, margin) = rows[0][:links, :], (each[links:, :] for each in rows)
    barrier, damping = ca.SX.sym("barrier"), ca.SX.sym("damping")

    cost = weight * stage.cost
    gap, error = stage.next_state - following, stage.excess + margin + slack
    lagrangian = cost - ca.dot(costate, gap) + ca.dot(price, error)
    hessian, slope = ca.hessian(lagrangian, own)
    gradient = ca.gradient(cost, own)
    motion, normals = ca.jacobian(stage.next_state, own), ca.jacobian(stage.excess, own)

    # The quadratic model is [M m], for the step d: d'Md / 2 + m'd.
    to_go = ca.SX.sym("to_go", links, links + 1)
    curvature, stiffness = ca.triu2symm(ca.triu(to_go[:, :links])), price / slack
    matrix = hessian + damping * ca.SX.eye(own.numel()) + motion.T @ (curvature @ motion)
    matrix += normals.T @ (ca.diag(stiffness) @ normals)
    vector = gradient + normals.T @ (barrier / slack + stiffness * error)
    vector += motion.T @ (curvature @ gap + to_go[:, links])
    model, laws, pivot = _eliminate(matrix, vector, states)

    kept = [
        *laws,
        motion,
        gap,
        normals,
        error,
        gradient,
        curvature,
        to_go[:, links],
        *rows[:2],
        barrier,
    ]
    backward = _function(
        "backward",
        [ca.vec(to_go), column, shared, ca.vertcat(barrier, damping)],
        [ca.vec(model), _nonzeros(kept), pivot],
    )

    before = ca.SX.sym("before", states)
    slope += ca.vertcat(before, ca.SX(stage.control.numel(), 1))
    errors, slopes, products = ca.fabs(ca.vertcat(gap, error)), ca.fabs(slope), slack * price
    figures = [cost, ca.sum1(ca.log(slack)), ca.sum1(errors), ca.sum1(slopes), _most(errors)]
    figures += [_most(slopes), ca.mmax(ca.vertcat(-1e300, -products)), _most(products)]
    judge = _function("judge", [before, column, shared], [costate, ca.vertcat(*figures)])
    return _Sweeps(backward, _forward(kept, states), judge)


def _eliminate(
    matrix: Expression, vector: Expression, states: int
) -> tuple[Expression, list[Expression], Expression]:
    """Minimises over the controls, the last first. Each law gives one from all before it."""
    matrix, least = ca.triu2symm(ca.triu(matrix)), ca.SX(1e300)
    laws: list[Expression] = []
    for last in range(matrix.size1() - 1, states - 1, -1):
        pivot, coupling = matrix[last, last], matrix[:last, last]
        law = -ca.vertcat(coupling, vector[last]) * (1 / pivot)
        matrix = ca.triu2symm(ca.triu(matrix[:last, :last] + coupling @ law[:last, :].T))
        vector = vector[:last, :] + coupling * law[last]
        laws.insert(0, law)
        least = ca.fmin(least, pivot)
    return ca.horzcat(matrix, vector), laws, least


def _forward(kept: list[Expression], states: int) -> ca.Function:
    symbols = [ca.SX.sym("kept", each.sparsity()) for each in kept]
    *laws, motion, gap, normals, error, gradient, curvature, tilt, multipliers, slacks, barrier = (
        symbols
    )
    change = own = ca.SX.sym("change", states)
    for law in laws:
        own = ca.vertcat(own, ca.dot(law, ca.densify(ca.vertcat(own, 1))))
    links = gap.numel()
    following = motion @ own + gap
    costate = -(curvature @ following + tilt) - multipliers[:links, :]
    price, slack = multipliers[links:, :], slacks[links:, :]
    slack_change = -error - normals @ own
    share = slack_change / slack
    price_change = barrier / slack - price * (1 + share)
    figures = ca.vertcat(
        ca.dot(gradient, own) - barrier * ca.sum1(share),
        _most(-share),
        _most(-price_change / price),
    )
    changes = [own, ca.vertcat(costate, price_change), ca.vertcat(ca.SX(links, 1), slack_change)]
    return _function("forward", [change, _nonzeros(symbols)], [following, *changes, figures])


def _chained(function: ca.Function, count: int) -> ca.Function:
    return function.mapaccum(count) if count > 1 else function


def _function(name: str, inputs: list[Expression], outputs: list[Expression]) -> ca.Function:
    return ca.Function(name, inputs, [ca.densify(each) for each in outputs], {"cse": True})


def _nonzeros(matrices: list[Expression]) -> Expression:
    return ca.vertcat(*(entry for matrix in matrices for entry in matrix.nonzeros()))


def _most(values: Expression) -> Expression:
    return ca.mmax(ca.vertcat(0, values))


def _width(stage: Stage) -> int:
    return int(stage.state.numel() + stage.control.numel())


def _height(stage: Stage) -> int:
    return int(stage.next_state.numel() + stage.excess.numel())
