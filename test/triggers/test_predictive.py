import numpy as np
import pytest
from independent import MODELS, A
from scipy.linalg import expm

from benchmarks.runs import controller_for, loop_of, simulate_run
from stmpc_ros import simulate
from stmpc_ros.config.settings import load_settings
from stmpc_ros.control.ocp import Ocp
from stmpc_ros.control.tube import Tubes
from stmpc_ros.protocol.controller import ControllerProtocol
from stmpc_ros.protocol.messages import Cause
from stmpc_ros.protocol.session import PlantSession
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.simulation.remote_plant import RemotePlant
from stmpc_ros.triggers.packet_program import PacketProgram

STARTS = {"vehicle": [-5, 4, -np.pi / 2], "pendulum": [1, 0, 0.01, 0]}


def overrides(name, **more):
    dotted = {key.replace("__", "."): value for key, value in more.items()}
    return {"trigger.rule": "predictive", "initial_state": STARTS[name]} | dotted


def predictive(name, **more):
    return simulate(name, overrides(name, **more))


def first_length(name, **more):
    return sum(predictive(name, **more).steps[0].intervals)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "samples", "most"),
    [("pendulum", 1, 16), ("pendulum", 2, 9), ("pendulum", 5, 6), ("vehicle", 2, 2)],
)
def test_few_packets_each_keep_the_inequality_for_an_independent_solver(name, samples, most):
    model, summary = MODELS[name], predictive(name, trigger__samples=samples)
    assert summary.reached and summary.packets <= most and summary.cost_ratio <= 1.053
    before = model.optimal_cost(STARTS[name])
    for step in summary.steps:
        end, held = model.hold(step.state, step.samples, step.intervals)
        after = model.optimal_cost(end)
        assert step.certified and len(step.samples) == samples
        assert (np.abs(step.samples) <= model.input_limit).all()
        assert after + 0.95 * held <= before
        before = after


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0.01, 0.3])
def test_sigma_bounds_the_closed_loop_cost(sigma):
    summary = predictive("pendulum", trigger__sigma=sigma)
    assert 1 + sigma / 4 < summary.cost_ratio <= 1 / (1 - sigma)


@pytest.mark.slow
def test_the_longest_interval_is_kept():
    lengths = [sum(s.intervals) for s in predictive("vehicle", trigger__max_interval=1.0).steps]
    assert max(lengths) == pytest.approx(1.0) and len(lengths) >= 4


@pytest.mark.slow
def test_where_nothing_verifies_the_shortest_packet_is_sent_uncertified():
    limits = {"trigger__min_interval": 3.0, "trigger__samples": 1, "trigger__sigma": 1e-3}
    first = predictive("vehicle", initial_state=[0, 2.5, 0], run__time_limit=1, **limits).steps[0]
    assert not first.certified and first.intervals == pytest.approx([3.0])


@pytest.mark.slow
def test_a_larger_budget_never_gives_a_shorter_packet_and_none_gives_an_uncertified_one():
    settings = load_settings("pendulum", overrides("pendulum", trigger__compute_budget=10))
    report, problem = simulate_run(settings).reports[0], controller_for(settings).problem
    readings = []
    controller = ControllerProtocol(
        settings, problem, Timing.of(settings, virtual=True), lambda: readings.pop(0)
    )
    packets = []
    for allowed in range(8):
        readings[:] = [0.0] * (1 + allowed) + [11.0] * 20  # the budget ends after so many looks
        packets.append(controller.answer(report, PlantSession()))
    lengths = [sum(packet.durations) for packet in packets]
    assert not packets[0].certified and lengths[0] == pytest.approx(0.14)
    assert packets[-1].certified and lengths == sorted(lengths)


@pytest.mark.slow
def test_the_verifying_solve_serves_the_next_step(monkeypatch):
    solve, starts = Ocp.solve, []
    settings = load_settings("pendulum", overrides("pendulum", trigger__max_interval=1.0))
    controller = controller_for(settings)
    remote = RemotePlant(settings, controller.problem, controller.timing)
    monkeypatch.setattr(Ocp, "solve", lambda *a, **k: starts.append(a[1]) or solve(*a, **k))
    run = loop_of(controller, remote).run()[""]
    assert len(run.packets) > 5 and len(starts) == 1


@pytest.mark.slow
def test_the_search_takes_over_when_the_program_fails(monkeypatch):
    direct = predictive("pendulum")
    monkeypatch.setattr(PacketProgram, "solve", lambda *_: None)
    searched = predictive("pendulum")
    assert searched.reached and searched.uncertified == 0 and searched.cost_ratio <= 1.053
    assert searched.packets > direct.packets


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["predictive", "adaptive"])
def test_state_bounds_hold_between_the_samples_too(rule):
    def lowest_speed(**more):
        settings = overrides("pendulum", initial_state=[1, 0, 0, 0], trigger__rule=rule, **more)
        run = simulate_run(load_settings("pendulum", settings))
        assert run.trace[-1].note == ""
        return min(row.state[1] for row in run.trace)

    assert lowest_speed() < -0.12
    assert lowest_speed(state__lower=[-np.inf, -0.11, -np.inf, -np.inf]) >= -0.11


@pytest.mark.slow
@pytest.mark.parametrize(("name", "bounds"), [("pendulum", (5e-4, 0.03)), ("vehicle", (0.05, 1))])
def test_a_larger_disturbance_bound_shortens_the_packet(name, bounds):
    calm, some, more = (
        first_length(name, disturbance__bound=bound, trigger__samples=1, run__time_limit=0.1)
        for bound in (0, *bounds)
    )
    assert calm > some > more > 0.2


def test_the_spread_bounds_the_worst_constant_disturbance_and_is_not_far_above_it():
    ocp = controller_for(load_settings("pendulum")).ocp
    plan = ocp.solve(np.array(STARTS["pendulum"], dtype=float))
    tube = Tubes(ocp.problem, 1e-3).along(plan.states, plan.inputs)
    root = np.linalg.cholesky(MODELS["pendulum"].terminal_weight).T
    for time in plan.step * np.arange(1, 9):
        response = expm(np.block([[A, np.eye(4)], [np.zeros((4, 8))]]) * time)[:4, 4:]
        worst = 1e-3 * np.linalg.norm(root @ response, 2)
        assert worst <= tube.spread(time) <= 1.3 * worst


@pytest.mark.slow
def test_a_plant_that_strays_reports_early():
    push = {"disturbance__push": [0, 1.0, 0], "disturbance__push_time": 1.0}
    run = simulate_run(load_settings("vehicle", overrides("vehicle", **push)))
    assert sum(run.packets[0].durations) > 3
    assert (run.reports[1].cause, run.reports[1].stamp) == (Cause.STRAYED, 1.0)
    assert run.trace[-1].note == ""
