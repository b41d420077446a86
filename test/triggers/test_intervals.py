import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from independent import REFERENCE
from scipy.optimize import minimize

from stmpc_ros.triggers.intervals import HoldError, adaptive_durations, optimal_durations

RULES = {"algorithm_1": adaptive_durations, "optimal": optimal_durations}


def log_uniform(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


bounds = st.builds(HoldError, log_uniform(1e-7, 10), log_uniform(0.05, 5), log_uniform(0.1, 5))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("row", REFERENCE["intervals"])
def test_hold_times_match_50_digit_arithmetic(row, rule):
    bound = HoldError(row["L_phi"], row["L_G"], row["K_u"])
    found = RULES[rule](bound, lambda time: row["slope"] * time, row["samples"], 7.0, 0.2)
    assert found == pytest.approx(row[rule], rel=1e-8, abs=0)


@given(bounds, log_uniform(1e-9, 5))
def test_one_hold_has_the_papers_error_even_where_its_formula_cancels(bound, time):
    with mpmath.workdps(80):
        slope, t = mpmath.mpf(bound.lipschitz_dynamics), mpmath.mpf(time)
        scale = 2 * bound.rate_limit * bound.input_gain
        expected = scale / slope**2 * mpmath.expm1(slope * t) - scale / slope * t
    assert bound.after(time) == pytest.approx(float(expected), rel=1e-11, abs=0)


@given(bounds, log_uniform(1e-9, 50))
def test_lemma_3_matches_lamberts_w(bound, total):
    with mpmath.workdps(80):
        slope = mpmath.mpf(bound.lipschitz_dynamics)
        expected = (1 - mpmath.lambertw(mpmath.exp(1 - slope * total)).real) / slope
    assert bound.split(total) == pytest.approx(float(expected), rel=1e-11, abs=0)


def test_a_model_without_drift_has_the_limits_of_both_lemmas():
    bound = HoldError(0.0, 2.0, 1.5)
    assert bound.total([0.1, 0.3]) == pytest.approx(3.0 * (0.1**2 + 0.3**2))
    assert bound.split(0.8) == pytest.approx(0.4)


def test_a_disturbance_adds_the_term_of_remark_5():
    durations, calm = [0.1, 0.25, 0.2], HoldError(2.0, 1.0, 1.5)
    added = HoldError(2.0, 1.0, 1.5, 0.3).total(durations) - calm.total(durations)
    assert added == pytest.approx(0.3 / 2.0 * math.expm1(2.0 * 0.55))


@pytest.mark.parametrize("rule", RULES.values())
def test_a_disturbance_above_the_allowance_leaves_no_time(rule):
    assert sum(rule(HoldError(2.0, 1.0, 1.5, 0.6), lambda time: 0.5 * time, 3, 7.0, 0.2)) == 0


@pytest.mark.parametrize("rule", RULES.values())
def test_a_condition_that_never_fails_gives_the_longest_packet(rule):
    durations = rule(HoldError(0.1, 1.0, 1.5), lambda time: 1e3 * time, 4, 2.0, 0.2)
    assert len(durations) == 4 and min(durations) > 0
    assert sum(durations) == pytest.approx(2.0)


@pytest.mark.parametrize("samples", [2, 3, 5])
@pytest.mark.parametrize("slope", [0.05, 2.12, 6.0])
def test_the_recursion_finds_what_a_general_optimiser_finds(slope, samples):
    bound = HoldError(slope, 1.0, 1.5)
    ours = bound.best_durations(0.3, samples)
    general = minimize(
        lambda durations: math.log(bound.total(durations)),
        np.full(samples, sum(ours) / samples),
        method="SLSQP",
        jac="3-point",
        constraints={"type": "eq", "fun": lambda durations: durations.sum() - sum(ours)},
        options={"ftol": 1e-15},
    )
    assert ours == pytest.approx(general.x, rel=1e-5)


@given(bounds, st.integers(1, 12), log_uniform(1e-6, 20), log_uniform(0.01, 5))
def test_optimal_is_never_shorter_and_both_keep_the_condition(bound, samples, slope, decay):
    def allowance(time):
        return -slope * math.expm1(-decay * time) / decay

    adaptive, optimal = (rule(bound, allowance, samples, 7.0, 0.2) for rule in RULES.values())
    assert sum(optimal) >= sum(adaptive) * (1 - 1e-9)
    for durations in (adaptive, optimal):
        assert bound.total(durations) <= allowance(sum(durations)) * (1 + 1e-8)
