"""The small models' interior-point method, against IPOPT."""

from functools import cache

import casadi as ca
import numpy as np
import pytest

from stmpc_ros.solver.newton import Newton
from stmpc_ros.solver.solver import Solver
from stmpc_ros.solver.stages import Stage

COUNT = 6
SIZE = 2 + 4 * COUNT + 2


@cache
def solver():
    """A bent two-state plant with two inputs, a ball of inputs, a bound and an end set."""
    given, state, control = ca.SX.sym("given", 3), ca.SX.sym("x", 2), ca.SX.sym("u", 2)

    def stage(at, own, count):
        following = at + 0.3 * ca.vertcat(at[1] + control[0], 0.5 * ca.sin(at[0]) + control[1])
        cost = ca.sumsqr(at) + 0.1 * ca.sumsqr(control) + 0.05 * at[0] * control[1]
        excess = ca.vertcat(ca.sumsqr(control) - 1, -following[1] - 0.6)
        return Stage(own, control, cost * ca.sqrt(given[2]), following, excess, cost, count)

    end = Stage(state, cost=ca.sumsqr(state), excess=ca.sumsqr(state) - 0.5)
    stages = [stage(given[:2], ca.SX(0, 1), 1), stage(state, state, COUNT), end]
    return Solver(stages, given, compile=True, barrier=0.1, tolerance=1e-6)


@pytest.fixture
def converged(monkeypatch):
    outcomes, solve = [], Newton.solve

    def noted(*arguments):
        found = solve(*arguments)
        outcomes.append(found is not None)
        return found

    monkeypatch.setattr(Newton, "solve", noted)
    return outcomes


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_it_finds_ipopts_solution_and_multipliers_from_cold_and_from_warm(converged, seed):
    rng = np.random.default_rng(seed)
    given, guess = np.append(rng.uniform(-0.5, 0.8, 2), 1.0), rng.normal(size=SIZE)
    margins = np.append(np.tile([0, 0, 0.1, 0.05], COUNT + 1), 0.0)
    expected = solver().solve_with_ipopt(guess, given, 5.0, margins)
    cold = solver().solve(guess, given, 5.0, None, margins)
    warm = solver().solve(cold.variables + 0.01, given, 5.0, cold.multipliers, margins)
    assert converged == [True, True]
    for found in (cold, warm):
        assert found.variables == pytest.approx(expected.variables, abs=1e-3)
        assert found.multipliers == pytest.approx(expected.multipliers, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("given", [(50.0, 0.0, 1.0), (1.0, 0.0, -1.0), (np.nan, 0.0, 1.0)])
def test_an_infeasible_or_undefined_program_has_no_solution(converged, given):
    assert solver().solve(np.zeros(SIZE), np.array(given), 5.0) is None
    assert converged == [False]


def test_fatrop_takes_over_where_it_gives_up(monkeypatch):
    given = np.array([1.0, 0.2, 1.0])
    expected = solver().solve(np.zeros(SIZE), given, 5.0)
    monkeypatch.setattr(Newton, "solve", lambda *_: None)
    found = solver().solve(np.zeros(SIZE), given, 5.0)
    assert found.variables == pytest.approx(expected.variables, abs=1e-3)
