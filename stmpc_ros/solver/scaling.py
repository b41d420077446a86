"""Restates a program in numbers near one, since a solver's tolerances are absolute."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.solver.functions import Expression
from stmpc_ros.solver.stages import Stage

# The unit of each entry of the vectors made by `SX.sym(name, ...)`. Other variables have unit one.
Units = Mapping[str, Array]


@dataclass(frozen=True)
class ScaledProgram:
    stages: list[Stage]
    variables: Array | float = 1.0  # the unit of each of the stages' variables
    rows: Array | float = 1.0  # and of each of their rows


def scaled(
    stages: list[Stage], parameters: Expression, units: Units, typical: Array | float = 0.0
) -> ScaledProgram:
    if all((each == 1).all() for each in units.values()):
        return ScaledProgram(stages)
    stages = [stage for stage in stages if stage.count]
    restated: dict[Stage, tuple[Stage, Array, Array]] = {}
    for stage, following in zip(stages, [*stages[1:], None], strict=True):
        if stage not in restated:
            links = _units_of(following.state, units) if following else np.zeros(0)
            restated[stage] = _restate(stage, parameters, typical, units, links)
    each = [restated[stage] for stage in stages]
    return ScaledProgram(
        [stage for stage, _, _ in each],
        np.concatenate([np.tile(own, stage.count) for stage, own, _ in each]),
        np.concatenate([np.tile(rows, stage.count) for stage, _, rows in each]),
    )


def _units_of(symbols: Expression, units: Units) -> Array:
    def unit(name: str) -> float:
        vector, _, index = name.rpartition("_")
        if vector in units and index.isdecimal():
            return float(units[vector][int(index)])
        return float(units[name][0]) if name in units else 1.0  # a scalar's name has no index

    return np.array([unit(symbol.name()) for symbol in symbols.nonzeros()])


def _restate(
    stage: Stage, parameters: Expression, typical: Array | float, units: Units, links: Array
) -> tuple[Stage, Array, Array]:
    variables = ca.vertcat(stage.state, stage.control)
    own = _units_of(variables, units)
    parts = [ca.SX(part) for part in (stage.cost, stage.next_state, stage.excess, stage.outputs)]
    cost, next_state, excess, outputs = ca.substitute(parts, [variables], [variables * ca.DM(own)])
    # An inequality is as large as its value or its slope at zero.
    sizes = ca.horzcat(excess, ca.jacobian(excess, variables))
    at_zero = ca.Function("sizes", [variables, parameters], [sizes])(0, typical).full()
    rows = np.abs(np.nan_to_num(at_zero, posinf=0, neginf=0)).max(axis=1, initial=0.0)
    rows = np.where(rows > 0, rows, 1.0)
    restated = replace(
        stage,
        cost=cost,
        next_state=next_state / ca.DM(links) if len(links) else next_state,
        excess=excess / ca.DM(rows) if len(rows) else excess,
        outputs=outputs,
    )
    return restated, own, np.append(links, rows)
