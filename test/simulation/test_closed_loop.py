import math
from itertools import pairwise

import numpy as np
import pytest
from independent import MODELS, REFERENCE

from benchmarks.runs import simulate_run
from stmpc_ros import InputError, simulate
from stmpc_ros.analysis.summary import summarize
from stmpc_ros.config.settings import load_settings
from stmpc_ros.control.flow import Flow
from stmpc_ros.protocol.messages import Cause, Kind, Status
from stmpc_ros.synthesis.resolve import build_problem


def run_of(scenario, overrides=None):
    return simulate_run(load_settings(scenario, overrides))


def state_at(run, time):
    return next(row.state for row in run.trace if abs(row.stamp - time) < 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("row", REFERENCE["closed_loop"])
def test_packets_and_intervals_match_the_reference(row):
    trigger = {key: row[key] for key in ("rule", "samples", "sigma")}
    summary = simulate(row["scenario"], {"trigger": trigger | {"lipschitz_cost": row["L_J"]}})
    assert summary.reached
    assert summary.packets == pytest.approx(row["packets"], abs=1)
    assert summary.mean_interval == pytest.approx(row["mean_interval"], rel=0.02)
    assert {len(step.intervals) for step in summary.steps} == {row["samples"]}


@pytest.mark.slow
@pytest.mark.parametrize("goal", [[0, 0, 0], [-2, 1, 2.5]])
@pytest.mark.parametrize("start", [[-5, 4, -math.pi / 2], [0, 2.5, 0]])
def test_the_vehicle_parks(start, goal):
    x, y, heading = simulate("vehicle", {"initial_state": start, "goal": goal}).final_state
    assert math.dist((x, y), goal[:2]) <= 0.02
    assert abs(math.remainder(heading - goal[2], math.tau)) <= 0.05


def test_the_local_law_parks_from_all_over_the_terminal_region():
    problem = build_problem(load_settings("vehicle"))
    flow, rng = Flow(problem), np.random.default_rng(0)
    beside = [[0, y, heading] for y in (-0.8, -0.05, 0.03, 0.3) for heading in (-0.3, 0, 0.11)]
    for error in [*np.array(beside, dtype=float), *rng.uniform(-0.6, 0.6, (100, 3))]:
        for _ in range(20):
            error, _ = flow.advance(error, problem.local_law, 1.0)
            assert not problem.has_left_terminal_region(error)
        assert math.hypot(*error[:2]) <= 0.02 and abs(error[2]) <= 0.05


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_plant_moves_as_an_independent_integrator_says(name):
    summary = simulate(name, {"trigger.samples": 3})
    for step, following in pairwise(summary.steps):
        end, _ = MODELS[name].hold(step.state, step.samples, step.intervals)
        assert following.state == pytest.approx(end, abs=1e-7)
        assert following.time == pytest.approx(step.time + sum(step.intervals))


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["adaptive", "optimal", "periodic", "predictive"])
def test_each_rule_works_with_the_most_samples_allowed(rule):
    summary = simulate("vehicle", {"trigger": {"rule": rule, "samples": 100}, "ocp.compile": False})
    assert summary.reached and summary.lost_packets == 0


def test_a_terminal_weight_that_couples_the_heading_does_not_make_the_hand_over_chatter():
    weight = [1, 0, 0, 0, 1, 0.99, 0, 0.99, 1]
    overrides = {"cost.terminal_weight": weight, "initial_state": [0, 2, -2], "ocp.compile": False}
    assert simulate("vehicle", overrides).reached


def test_periodic_packets_hold_evenly_spaced_samples():
    summary = simulate("vehicle", {"trigger": {"rule": "periodic", "period": 0.6, "samples": 3}})
    assert summary.reached and summary.uncertified == summary.packets
    assert np.array([step.intervals for step in summary.steps]) == pytest.approx(0.2)


@pytest.mark.slow
def test_an_unreachable_vehicle_stands_still():
    run = run_of("vehicle", {"initial_state": [30, 0, 0]})
    assert "no plan was found" in summarize(run).message and not summarize(run).reached
    assert "ocp.horizon" in summarize(run).message
    assert {row.input for row in run.trace} == {(0.0, 0.0)}


def test_the_papers_pendulum_start_is_refused_and_gets_the_saturated_local_law():
    run = run_of("pendulum", {"initial_state": [1, 0, 0.1, 0]})
    assert "no plan exists" in summarize(run).message and "input limit" in summarize(run).message
    assert run.trace[-1].input == pytest.approx((8.5,))


def test_lemma_1s_constant_is_refused_with_the_interval_that_it_gives():
    summary = simulate("vehicle", {"trigger.lipschitz_cost": "lemma1", "trigger.samples": 1})
    # For so short a time, sigma F t / L_J = K_u L_G t^2, with F between 4.35 and 4.47.
    assert "L_J = 3.88e+07" in summary.message and "7.6e-08 s" in summary.message
    assert (summary.reached, summary.packets) == (False, 0)


@pytest.mark.slow
def test_a_pendulum_lost_to_a_fitted_constant_gets_advice_on_that_constant():
    summary = simulate("pendulum", {"trigger.samples": 2})
    assert not summary.reached and "raise trigger.lipschitz_cost" in summary.message


@pytest.mark.slow
def test_a_fitted_constant_that_is_too_small_shows_as_a_violation():
    summary = simulate("pendulum", {"trigger.lipschitz_cost": 10, "trigger.sigma": 0.6})
    violated = [step.decrease == "violated" for step in summary.steps]
    assert summary.decrease_violations == sum(violated) > 0
    for step, following, flagged in zip(summary.steps, summary.steps[1:], violated, strict=False):
        assert flagged or following.optimal_cost < step.optimal_cost


def test_the_local_law_at_the_plant_needs_no_more_traffic():
    run = run_of("vehicle")
    assert run.packets[-1].kind == Kind.HAND_OVER
    assert run.reports[-1].stamp == run.packets[-1].start_time < run.trace[-1].stamp - 1


@pytest.mark.parametrize("name", MODELS)
def test_the_local_law_over_the_network_is_sampled_at_its_period(name):
    run = run_of(name, {"terminal.mode": "network", "terminal.period": 0.08})
    local = [packet for packet in run.packets if packet.kind == Kind.LOCAL]
    assert summarize(run).reached and local == run.packets[-len(local) :]
    assert np.diff([packet.start_time for packet in local]) == pytest.approx(0.08)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["plant", "network"])
@pytest.mark.parametrize(("push", "returns"), [(1.0, False), (3.0, True)])
def test_only_a_plant_pushed_well_out_goes_back_to_mpc_and_only_once(mode, push, returns):
    disturbance = {"push": [-push, 0, 0], "push_time": 6.0}
    run = run_of("vehicle", {"terminal.mode": mode, "disturbance": disturbance})
    planned = [packet.kind == Kind.PLANNED for packet in run.packets]
    assert summarize(run).reached
    assert sum(a != b for a, b in pairwise(planned)) == (3 if returns else 1)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["adaptive", "predictive"])
@pytest.mark.parametrize("name", MODELS)
def test_with_a_delay_the_prediction_matches_the_plant(name, rule):
    run = run_of(name, {"link.delay": 0.1, "trigger.rule": rule})
    assert summarize(run).reached
    for packet in run.packets:
        assert packet.start_state == pytest.approx(state_at(run, packet.start_time), abs=1e-6)
    first, last = run.packets[0].start_time, run.packets[-1].start_time
    assert {row.status for row in run.trace if first <= row.stamp < last} == {Status.HOLDING}


def test_without_compensation_the_plan_starts_from_a_stale_state():
    run = run_of("vehicle", {"link.delay": 0.1, "link.compensate": False})
    second = run.packets[1]
    assert math.dist(second.start_state, state_at(run, second.start_time)) > 0.3


def test_a_packet_and_the_delay_fit_in_the_horizon():
    trigger = {"lipschitz_cost": 1e-9}
    summary = simulate("vehicle", {"link.delay": 1.0, "trigger": trigger, "run.time_limit": 10})
    assert sum(summary.steps[0].intervals) == pytest.approx(7 - 2.05)


@pytest.mark.parametrize(
    "overrides", [{"link.delay": 2.0}, {"link.delay": 0.2, "trigger.max_interval": 0.3}]
)
def test_a_delay_that_leaves_no_room_is_refused(overrides):
    with pytest.raises(InputError, match=r"link\.delay leaves no room"):
        simulate("vehicle", overrides)


def test_a_disturbance_shortens_the_papers_packets_and_stays_within_its_bound():
    calm, run = simulate("vehicle"), run_of("vehicle", {"disturbance.bound": 0.05})
    assert sum(run.packets[0].durations) < sum(calm.steps[0].intervals) - 0.01
    held = [pair for pair in pairwise(run.trace) if pair[0].status == Status.HOLDING][:60]
    drifts = [
        math.dist(MODELS["vehicle"].hold(a.state, [a.input], [b.stamp - a.stamp])[0], b.state)
        / (b.stamp - a.stamp)
        for a, b in held
    ]
    assert 0.03 < max(drifts) <= 0.05 * 1.04  # a turn adds up to half of v dt


def test_a_faulty_link_is_survived_and_the_seed_decides_the_faults():
    faults = {"link": {"delay": 0.05, "jitter": 0.05, "loss": 0.3, "repeat": 0.2}}
    first, again, other = (run_of("vehicle", faults | {"seed": seed}) for seed in (1, 1, 2))
    assert first.trace == again.trace != other.trace
    assert summarize(first).reached and summarize(other).reached
    assert Cause.RETRY in {report.cause for report in first.reports}


def test_a_dead_link_ends_at_the_time_limit_with_the_vehicle_at_rest():
    summary = simulate("vehicle", {"link.loss": 1.0, "run.time_limit": 5})
    assert "run.time_limit" in summary.message and "no packet ever arrived" in summary.message
    assert summary.final_state == pytest.approx([-5, 4, -math.pi / 2])
