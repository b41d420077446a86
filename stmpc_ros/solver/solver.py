"""Solves a staged program by one method after another, and returns only what has converged."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.solver.compiler import Compilation
from stmpc_ros.solver.deadline import call_within
from stmpc_ros.solver.derivatives import derive
from stmpc_ros.solver.functions import BoundFunction, Expression
from stmpc_ros.solver.newton import Newton
from stmpc_ros.solver.riccati import iteration_functions
from stmpc_ros.solver.scaling import Units, scaled
from stmpc_ros.solver.stages import Layout, Stage

# The cost is scaled to about this, which makes the tolerances below relative.
_COST_SIZE = 10.0
_SMALLEST_SLACK = 0.2  # caps the multiplier that is expected of a row near its bound
_LARGEST_WEIGHT = 1e3  # caps the scaling of a row, which would spoil the conditioning
_WIDEST, _MOST_OPERATIONS = 10, 2000  # variables and operations of a stage: see `_is_small`
_ALWAYS_NEEDED = "nlp_g", "outputs"


@dataclass(frozen=True)
class Solution:
    variables: Array
    multipliers: Array
    outputs: Array


def _deadline(layout: Layout) -> float:
    """Seconds: several times what the most iterations take on a slow machine."""
    factorising = 2e-3 * sum(1 + (width / 10) ** 3 for width in layout.widths)
    operations = sum(
        split.stage.count * split.own_size * ca.n_nodes(ca.SX(split.stage.next_state))
        for split in layout.stages
    )
    return float(2.0 + factorising + operations * 1e-5)


def _is_small(stages: list[Stage]) -> bool:
    """Beyond this, written-out algebra compiles for long, and the model's derivatives dominate."""
    sizes = [
        (stage.state.numel() + stage.control.numel(), ca.n_nodes(ca.SX(stage.next_state)))
        for stage in stages
    ]
    if any(stage.data.numel() for stage in stages):
        return False  # `Newton` takes no data for each stage
    return all(width <= _WIDEST and width * nodes <= _MOST_OPERATIONS for width, nodes in sizes)


class Solver:
    """Built once for a program; each solve then only writes into its arrays."""

    def __init__(
        self,
        stages: list[Stage],
        parameters: Expression,
        *,
        compile: bool,
        barrier: float,
        tolerance: float,
        can_blow_up: bool = True,
        units: Units | None = None,
        typical: Array | float = 0.0,
    ) -> None:
        """`barrier` is where the interior-point method starts without multipliers.

        A model that `can_blow_up` can still trap fatrop, so its solves get a deadline. The
        `units` stay inside: arguments and solutions are in the stages' own terms. The rows are
        scaled for `typical` values of the parameters.
        """
        self._scaled = scaled(stages, parameters, units or {}, typical)
        self._layout = Layout(self._scaled.stages)
        functions = derive(self._layout, parameters)
        self._functions = {function.name(): function for function in functions}
        self._equalities, self._tolerance = self._layout.equalities, tolerance
        self._unweighted = np.ones(len(self._equalities) + 1)
        # A warm barrier this low converges without being lowered again.
        self._starts = {"cold": (barrier, 100), "warm": (0.3 * tolerance, 30)}
        self._deadline = _deadline(self._layout) if can_blow_up else None
        self._fatrops: dict[str, BoundFunction] = {}
        if compile and _is_small(stages):
            # fatrop is then seldom needed, and not worth compiling for.
            functions = [f for f in functions if f.name() in _ALWAYS_NEEDED]
            functions += iteration_functions(self._scaled.stages, parameters)
        self._compilation = Compilation(functions) if compile else None
        # Interpreted, fatrop is faster than `Newton`. But what is yet to be compiled must run
        # `Newton` already, or a run would depend on when the compiler ends.
        is_compiled = self._compilation and self._compilation.is_possible
        self._use(self._compilation.functions if self._compilation and is_compiled else [])

    def _use(self, functions: list[ca.Function]) -> None:
        """Takes these in place of the functions of the same names."""
        new = {function.name(): function for function in functions}
        self._functions |= new
        self._rows = BoundFunction(self._functions["nlp_g"])
        self._outputs = BoundFunction(self._functions["outputs"])
        self._newton = None
        if "newton_step" in new:
            halves = [new["newton_step"], new["newton_trial"]]
            self._newton = Newton(halves, len(self._layout.own_rows), self._tolerance)
        if not (self._newton and self._fatrops):
            self._fatrops = {name: self._fatrop(*start) for name, start in self._starts.items()}

    def solve(
        self,
        guess: Array,
        parameters: Array,
        cost: float,
        multipliers: Array | None = None,
        margins: Array | None = None,
    ) -> Solution | None:
        """Tries `Newton` on a small model, then fatrop. `cost` is the objective's expected size.

        `margins` has an entry for each of the stages' rows: an inequality must hold by that much.
        `parameters` are followed by each stage's own `data`, if the stages have any.
        """
        if self._compilation and self._compilation.collect():
            self._use(self._compilation.functions)
        start = "cold" if multipliers is None else "warm"
        barrier, iterations = self._starts[start]
        layout, units, weight = self._layout, self._scaled, _COST_SIZE / cost
        guess, own = guess / units.variables, layout.own_rows
        unweighted = np.concatenate([parameters, self._unweighted])
        room = self._room(margins)
        slacks = -self._rows(guess[layout.source], unweighted) - room
        expected = barrier / np.maximum(slacks, _SMALLEST_SLACK)  # on the central path
        known = 0.0 if multipliers is None else multipliers * units.rows * weight
        expected[own] = prices = np.minimum(np.maximum(known, expected[own]), _LARGEST_WEIGHT)
        if self._newton:
            is_link = self._equalities[own]
            slacks = np.where(is_link, 1.0, np.maximum(slacks[own], barrier / prices))
            point = np.concatenate([guess, np.where(is_link, known, prices), slacks])
            given = np.concatenate([parameters, [weight], room[own]])
            if found := self._newton.solve(point, given, barrier):
                outputs = self._outputs(found[0][layout.source], unweighted)
                return Solution(found[0] * units.variables, found[1] / weight / units.rows, outputs)
        # fatrop starts each inequality's multiplier at 1 and takes no other value. Scaling each
        # row by its expected multiplier makes 1 the right value: a primal-dual warm start.
        weights = np.concatenate([[weight], expected])
        try:
            return self._run(self._fatrops[start], guess, parameters, weights, room, self._deadline)
        except TimeoutError:
            self._fatrops[start] = self._fatrop(barrier, iterations)
            return None

    def solve_with_ipopt(
        self, guess: Array, parameters: Array, cost: float, margins: Array | None = None
    ) -> Solution | None:
        weights = np.append(_COST_SIZE / cost, self._unweighted[1:])
        guess = guess / self._scaled.variables
        return self._run(self._ipopt, guess, parameters, weights, self._room(margins))

    def _room(self, margins: Array | None) -> Array:
        room = np.zeros(len(self._equalities))
        if margins is not None:
            room[self._layout.own_rows] = margins / self._scaled.rows
        return room

    def _run(
        self,
        solver: BoundFunction,
        guess: Array,
        parameters: Array,
        weights: Array,
        room: Array,
        deadline: float | None = None,
    ) -> Solution | None:
        given = np.concatenate([parameters, weights])
        solver.inputs[0][:], solver.inputs[1][:] = guess[self._layout.source], given
        solver.inputs[5][:] = -room * weights[1:]
        try:
            if deadline is None:
                solver.evaluate()
            else:
                # Through the lambda, a hung thread keeps `solver` and its arrays alive.
                call_within(lambda: solver.evaluate(), deadline)
        except RuntimeError:
            return None
        variables, _, rows, _, multipliers, _ = solver.outputs
        violation = np.where(self._equalities, np.abs(rows), rows / weights[1:] + room)
        if not violation.max() <= self._tolerance / 10:
            return None
        applied = np.where(self._equalities, 1.0, weights[1:])  # no equality is weighted
        return Solution(
            variables[self._layout.own_variables] * self._scaled.variables,
            (multipliers * applied / weights[0])[self._layout.own_rows] / self._scaled.rows,
            self._outputs(variables, given),
        )

    def _fatrop(self, barrier: float, iterations: int) -> BoundFunction:
        fatrop = {
            "print_level": 0,
            "max_iter": iterations,
            "tol": self._tolerance,
            "constr_viol_tol": self._tolerance / 100,
            "mu_init": barrier,
            "bound_push": barrier,
        }
        structure = {"structure_detection": "manual", **self._layout.sizes}
        cache = {name: f for name, f in self._functions.items() if name.startswith("nlp")}
        return self._bind("fatrop", {"cache": cache, "fatrop": fatrop} | structure)

    @cached_property
    def _ipopt(self) -> BoundFunction:
        cost, gradient = self._functions["nlp_f"], self._functions["nlp_grad_f"]
        hessian = self._functions["nlp_hess_l"]
        point, duals = hessian.mx_in()[:2], hessian.mx_in()[2:]
        return self._bind(
            "ipopt",
            {
                "cache": {name: self._functions[name] for name in ("nlp_f", "nlp_g", "nlp_grad")},
                "grad_f": ca.Function("grad_f", point, [cost(*point), gradient(*point)]),
                "jac_g": self._functions["nlp_jac_g"],
                "hess_lag": ca.Function(
                    "hess_lag", point + duals, [ca.triu(hessian(*point, *duals)[1])]
                ),
                "ipopt": {
                    "print_level": 0,
                    "sb": "yes",
                    "max_iter": 300,
                    "acceptable_iter": 0,
                    "constr_viol_tol": 1e-8,
                },
            },
        )

    def _bind(self, plugin: str, options: dict[str, Any]) -> BoundFunction:
        cost, rows = self._functions["nlp_f"], self._functions["nlp_g"]
        x, p = cost.mx_in()
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        options |= quiet | {"error_on_fail": True, "equality": self._equalities.tolist()}
        program = {"x": x, "p": p, "f": cost(x, p), "g": rows(x, p)}
        solver = BoundFunction(ca.nlpsol(plugin, plugin, program, options))
        lower_x, upper_x, lower_rows = solver.inputs[2:5]
        lower_x[:], upper_x[:] = -np.inf, np.inf
        lower_rows[:] = np.where(self._equalities, 0.0, -np.inf)
        return solver
