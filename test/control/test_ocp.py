import ctypes
import threading
from functools import cache
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from independent import MODELS, REFERENCE, A

from stmpc_ros.config.settings import load_settings
from stmpc_ros.control.ocp import Ocp
from stmpc_ros.errors import PlanningError
from stmpc_ros.solver.deadline import call_within
from stmpc_ros.solver.solver import Solver
from stmpc_ros.solver.stages import Stage
from stmpc_ros.synthesis.resolve import build_problem
from stmpc_ros.triggers.intervals import HoldError, adaptive_durations, optimal_durations
from stmpc_ros.triggers.rules import LengthLimits, LipschitzRule

START = np.array([-5, 4, -np.pi / 2])
TRUE_BOUNDS = {
    "vehicle": HoldError(1.5, 1.0, 1.5),
    "pendulum": HoldError(np.linalg.norm(A, 2), np.hypot(1 / 15, 1 / 135), 2.0),
}


@cache
def ocp(name):
    return Ocp(build_problem(load_settings(name)))


def within(*limits):
    return st.tuples(*(st.floats(-limit, limit) for limit in limits)).map(np.array)


starts = st.one_of(
    st.tuples(st.just("vehicle"), within(4, 4, 3).filter(lambda x: x @ x > 0.8)),
    st.tuples(st.just("pendulum"), within(1.5, 0.1, 0.01, 0.002).filter(lambda x: abs(x[0]) > 0.2)),
)


@pytest.mark.parametrize("row", REFERENCE["optimal_cost"])
def test_the_optimal_cost_matches_a_fine_grid(row):
    plan = ocp(row["scenario"]).solve(np.array(row["state"], dtype=float))
    assert plan.cost == pytest.approx(row["cost"], rel=1e-3)


def test_the_pendulum_far_from_its_limits_costs_what_the_regulator_does():
    state = np.array([0.2, 0.0, 0.0005, 0.0])
    expected = state @ MODELS["pendulum"].terminal_weight @ state
    assert ocp("pendulum").solve(state).cost == pytest.approx(expected, rel=1e-4)


@settings(max_examples=25)
@given(starts)
def test_a_plan_keeps_every_constraint_and_follows_the_model(start):
    name, state = start
    model, plan = MODELS[name], ocp(name).solve(state)
    assert (np.abs(plan.inputs) <= np.array(model.input_limit) + 1e-4).all()
    rates = np.linalg.norm(np.diff(plan.inputs, axis=0), axis=1) / plan.step
    assert rates.max() <= model.rate_limit + 1e-4
    assert plan.states[-1] @ model.terminal_weight @ plan.states[-1] <= model.terminal_level + 1e-4
    end, cost = model.follow(state, lambda t: plan.inputs_at(np.array([t]))[0], 2 * plan.step)
    assert plan.states[2] == pytest.approx(end, abs=1e-4)
    assert plan.cost_until(2 * plan.step) == pytest.approx(cost, rel=1e-3)


@settings(max_examples=25)
@given(starts, st.lists(st.floats(0.01, 0.5), min_size=1, max_size=4))
def test_the_real_hold_error_never_exceeds_its_bound(start, durations):
    name, state = start
    model, plan = MODELS[name], ocp(name).solve(state)
    samples = plan.inputs_at(np.cumsum(durations) - durations)
    held, _ = model.hold(state, samples, durations)
    optimal, _ = model.follow(state, lambda t: plan.inputs_at(np.array([t]))[0], sum(durations))
    assert np.linalg.norm(held - optimal) <= TRUE_BOUNDS[name].total(durations)


@settings(max_examples=40)
@given(starts, st.integers(1, 8), st.floats(1, 100))
def test_optimal_is_never_shorter_than_adaptive_from_the_same_plan(start, samples, cost_slope):
    name, state = start
    plan, window = ocp(name).solve(state), LengthLimits(1e-6, MODELS[name].horizon)
    adaptive, optimal = (
        LipschitzRule(rule, TRUE_BOUNDS[name], cost_slope, 0.99, samples).choose(plan, window)
        for rule in (adaptive_durations, optimal_durations)
    )
    assert optimal.durations.sum() >= adaptive.durations.sum() * (1 - 1e-9)


def test_a_warm_start_finds_what_a_cold_one_does():
    plan = ocp("vehicle").solve(START)
    later = plan.states[3] + [0.02, -0.01, 0.01]
    warm = ocp("vehicle").solve_from(later, plan.shifted(3 * plan.step))
    assert warm.cost == pytest.approx(ocp("vehicle").solve(later).cost, rel=2e-4)


def test_another_guess_is_tried_when_the_first_fails(monkeypatch):
    solve, calls = Solver.solve, []

    def fail_once(*arguments):
        calls.append(arguments[1])
        return solve(*arguments) if len(calls) > 1 else None

    monkeypatch.setattr(Solver, "solve", fail_once)
    assert ocp("vehicle").solve(np.array([0, 2.5, 0.0])).cost == pytest.approx(2.2193, rel=1e-3)
    assert len(calls) == 2 and not np.allclose(*calls)


def test_ipopt_takes_over_when_fatrop_fails(monkeypatch):
    monkeypatch.setattr(Solver, "solve", lambda *_: None)
    assert ocp("vehicle").solve(START).cost == pytest.approx(7.76077, rel=1e-3)


@pytest.mark.slow
def test_an_unreachable_start_is_refused_and_the_next_solve_is_clean():
    with pytest.raises(PlanningError, match=r"no plan was found.*7 s horizon"):
        ocp("vehicle").solve(np.array([30.0, 0, 0]))
    assert ocp("vehicle").solve(START).cost == pytest.approx(7.76077, rel=1e-3)


def two_controls(motion):
    """Minimises (x - 1)^2 + |u|^2, where x = motion(u)."""
    control, state = ca.SX.sym("u", 2), ca.SX.sym("x")
    stages = [
        Stage(ca.SX(0, 1), control, ca.sumsqr(control), motion(control)),
        Stage(state, cost=(state - 1) ** 2, excess=state - 5, outputs=state),
    ]
    solver = Solver(
        stages, ca.SX(0, 1), compile=False, barrier=0.1, tolerance=1e-6, can_blow_up=False
    )
    return solver.solve(np.zeros(3), np.zeros(0), 1.0)


# A hang inside fatrop cannot be interrupted by a signal.
@pytest.mark.timeout(60, method="thread")
def test_nearly_parallel_controls_do_not_hang_the_solver():
    assert two_controls(lambda u: 1e5 * (u[0] + u[1])).outputs == pytest.approx([1.0], abs=1e-5)


@pytest.mark.timeout(60, method="thread")
def test_an_infinite_curvature_does_not_hang_the_solver():
    solution = two_controls(lambda u: ca.fabs(u[0]) ** 1.5 + u[1])
    assert solution is None or 0.4 < solution.outputs[0] < 1


@pytest.mark.timeout(60, method="thread")
@pytest.mark.parametrize(
    "motion", [lambda u: ca.sqrt(u[0] - 1), lambda u: 1e200 * u[0] + u[1]], ids=["nan", "steep"]
)
def test_a_broken_model_gives_no_solution_and_no_hang(motion):
    assert two_controls(motion) is None


@pytest.mark.timeout(60, method="thread")
def test_a_call_that_never_returns_is_given_up_and_takes_no_more_processor_time():
    lock = ctypes.c_int(0)
    libc = ctypes.CDLL(None)
    libc.pthread_spin_init(ctypes.byref(lock), 0)
    libc.pthread_spin_lock(ctypes.byref(lock))
    before = set(threading.enumerate())
    with pytest.raises(TimeoutError):
        call_within(lambda: libc.pthread_spin_lock(ctypes.byref(lock)), 0.05)
    (stuck,) = set(threading.enumerate()) - before
    status = Path(f"/proc/self/task/{stuck.native_id}/status")
    assert any("sleeping" in status.read_text() for _ in range(100_000))


def test_a_solve_that_times_out_counts_as_failed_and_the_next_attempt_succeeds(monkeypatch):
    calls = []

    def hang_once(function, seconds):
        calls.append(seconds)
        if len(calls) == 1:
            raise TimeoutError
        function()

    monkeypatch.setattr("stmpc_ros.solver.solver.call_within", hang_once)
    by_fatrop = Ocp(build_problem(load_settings("pendulum")), compile=False)
    assert by_fatrop.solve(np.array([1.0, 0, 0, 0])).cost == pytest.approx(20.1735, rel=1e-3)
    assert len(calls) == 2
