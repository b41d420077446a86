from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.runs import simulate_run
from stmpc_ros import InputError
from stmpc_ros.config.settings import load_settings
from stmpc_ros.protocol.messages import Status
from stmpc_ros.simulation.plant import usual_tick
from stmpc_ros.synthesis.resolve import build_problem

CART = {
    "plant": {"A": [0, 1, 0, 0], "B": [0, 1]},
    "input.upper": [1],
    "initial_state": [3, 0],
    "ocp.compile": False,
    "run.time_limit": 3,
}
HEAVIER = """
import stmpc_ros
def heavier():
    return stmpc_ros.Plant(
        states=2, dynamics=lambda x, u: [x[1], 0.8 * u[0]], input_set=stmpc_ros.Box([-1], [1])
    )
"""


def run_of(overrides, scenario=None):
    return simulate_run(load_settings(scenario, overrides))


def held(run):
    pairs = [(a, b) for a, b in pairwise(run.trace) if b.stamp > a.stamp + 1e-3]
    return [(a, b) for a, b in pairs if a.status == Status.HOLDING]


def assert_moves_by(run, rates):
    assert len(held(run)) > 20
    for a, b in held(run)[:40]:
        path = solve_ivp(
            lambda _, x, u: rates(x, u), (a.stamp, b.stamp), a.state, args=(a.input,), rtol=1e-10
        )
        assert b.state == pytest.approx(path.y[:, -1], abs=1e-7)


def gusts(run):
    """The disturbance of the cart between each two rows."""
    found = []
    for a, b in held(run):
        time = b.stamp - a.stamp
        speed, acceleration = (np.array(b.state) - a.state) / time
        found.append([speed - (a.state[1] + b.state[1]) / 2, acceleration - a.input[0]])
    return np.array(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulator", "rates"),
    [
        ({"input_gain": 0.8}, lambda x, u: [x[1], 0.8 * u[0]]),
        ({"B": [0.1, 1.2]}, lambda x, u: [x[1] + 0.1 * u[0], 1.2 * u[0]]),
        ({"A": [0, 1, -0.02, -0.1]}, lambda x, u: [x[1], u[0] - 0.02 * x[0] - 0.1 * x[1]]),
    ],
)
def test_the_plant_follows_its_own_dynamics_and_not_the_models(simulator, rates):
    assert_moves_by(run_of(CART | {"simulator": simulator, "goal": [1, 0]}), rates)


def test_a_factory_is_found_beside_the_parameter_file(tmp_path):
    (tmp_path / "truth.py").write_text(HEAVIER)
    (tmp_path / "cart.yaml").write_text("simulator:\n  model: truth.py:heavier\n")
    assert_moves_by(run_of(CART, tmp_path / "cart.yaml"), lambda x, u: [x[1], 0.8 * u[0]])


def test_a_vehicles_true_dynamics_are_in_the_worlds_frame():
    drift = {"A": [0, 0.01, 0, 0, 0, 0, 0, 0, 0], "B": [0.1, 0, 0, 0, 0, 0.2]}
    overrides = {"simulator": drift, "goal": [1, 2, 2], "run.time_limit": 2}
    assert_moves_by(
        run_of(overrides, "vehicle"), lambda x, u: [0.01 * x[1] + 0.1 * u[0], 0, 0.2 * u[1]]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "factor"), [("constant", 1), ("surface", 1), ("surface", 5)])
def test_a_disturbance_at_the_bound_has_its_size(kind, factor):
    found = gusts(run_of(CART | {"disturbance": {"bound": 0.002, "kind": kind, "factor": factor}}))
    assert np.linalg.norm(found, axis=1) == pytest.approx(0.002 * factor, rel=1e-5)
    assert (np.ptp(found, axis=0).max() < 1e-7) == (kind == "constant")


@pytest.mark.slow
def test_the_seed_picks_a_constant_disturbances_direction():
    constant = CART | {"disturbance": {"bound": 0.002, "kind": "constant"}}
    first, again, other = (gusts(run_of(constant | {"seed": seed}))[0] for seed in (1, 1, 2))
    assert first == pytest.approx(again) and first != pytest.approx(other, abs=1e-5)


@pytest.mark.slow
def test_noise_reaches_the_reports_and_not_the_trace():
    noisy = CART | {"simulator.noise": [0.001, 0], "trigger": {"rule": "periodic", "period": 0.05}}
    run = run_of(noisy)
    assert_moves_by(run, lambda x, u: [x[1], u[0]])
    true = {row.stamp: row.state for row in run.trace}
    noise = np.array([np.subtract(r.state, true[r.stamp]) for r in run.reports if r.stamp in true])
    assert noise.std(axis=0) == pytest.approx([0.001, 0], rel=0.35)
    assert run.trace == run_of(noisy).trace


def test_the_local_law_acts_on_the_noisy_measurement():
    at_rest = {"initial_state": [0, 0], "run.stop_at_goal": False, "simulator.noise": 0.001}
    assert 1e-5 < np.abs([row.state for row in run_of(CART | at_rest).trace]).max() < 0.01


@pytest.mark.parametrize(("horizon", "tick"), [(1e-3, 1e-5), (7, 0.05), (14, 0.05), (560, 2)])
def test_the_tick_suits_the_time_scale(horizon, tick):
    problem = replace(build_problem(load_settings("vehicle")), horizon=horizon)
    assert usual_tick(problem) == pytest.approx(tick)


@pytest.mark.parametrize(
    ("scenario", "simulator", "words"),
    [
        ("pendulum", {"A": [1, 2]}, r"simulator\.A needs 16"),
        ("pendulum", {"noise": [1, 2]}, r"simulator\.noise needs 4"),
        ("pendulum", {"noise": -1}, "must not be negative"),
        ("pendulum", {"input_gain": [1, 2]}, r"simulator\.input_gain needs 1"),
        ("pendulum", {"model": "vehicle"}, r"simulator\.model must be module:factory"),
        ("pendulum", {"model": "absent:plant"}, r"simulator\.model 'absent:plant' failed"),
        ("pendulum", {"model": "a:b", "B": [0, 1, 0, 1]}, "only one of"),
        ("vehicle", {"B": [1] * 6}, "give both"),
        ("turtlebot3_burger", {"noise": 0.1}, r"takes base\.\*"),
    ],
)
def test_a_simulator_that_does_not_fit_is_refused_by_name(scenario, simulator, words):
    with pytest.raises(InputError, match=words):
        run_of({"simulator": simulator}, scenario)
