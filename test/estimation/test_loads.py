from dataclasses import replace

import numpy as np
import pytest

from benchmarks.control import loaded_plants
from stmpc_ros import Box, InputError, Loop, Plant, Simulator, simulate

QUICK = {"ocp.compile": False, "trigger.compute_budget": 60}
STAY = QUICK | {"run.stop_at_goal": False}
CART = Plant(states=2, dynamics=lambda x, u: [x[1], u[0]], input_set=Box([-1], [1]))
TRIP = QUICK | {"initial_state": [4, 0], "ocp.horizon": 8, "ocp.intervals": 30, "ocp.substeps": 1}
MASS = replace(CART, dynamics=lambda x, u, p: [x[1], u[0] / p[0]], parameters=[1.0])


def sloped(x, u):
    return [x[1], u[0] - 0.3]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cruise", "tclab", "noisy_tclab", "maglev", "arm"])
def test_a_loaded_plant_rests_on_its_goal_and_falls_silent(name):
    case = getattr(loaded_plants, name)()
    run = simulate(case.plant, case.keys | STAY, true_plant=case.truth)
    controlled, tolerance = case.keys["controlled_states"], case.keys.get("goal_tolerance", 0.01)
    late = run.states[run.times > 0.75 * run.duration]
    assert np.abs(late - case.keys["goal"])[:, controlled].max() < tolerance
    assert run.reached and not run.model_warning
    assert max(run.goals[0].handover_times + [step.time for step in run.steps]) < 0.7 * run.duration


@pytest.mark.parametrize(
    "faults",
    [
        {},
        {"disturbance.push": [1, 0.3], "disturbance.push_time": 1.0},
        {"link.delay": 0.1, "link.loss": 0.3, "seed": 2},
        {"disturbance.bound": 0.05, "disturbance.kind": "constant"},
        {"disturbance.bound": 0.05, "disturbance.kind": "surface"},
    ],
)
def test_on_an_exact_model_the_estimator_changes_no_packet(faults):
    keys = TRIP | faults | {"run.time_limit": 15}
    on, off = (simulate(CART, keys | {"estimator.load": load}) for load in (True, False))
    assert on.estimates == 0 and on.packets == off.packets > 0
    for ours, theirs in zip(on.steps, off.steps, strict=True):
        assert np.allclose(ours.samples, theirs.samples, atol=1e-6)


def test_noise_on_an_exact_model_is_not_taken_for_a_load():
    simulator = Simulator(CART, TRIP | {"estimator.noise": 0.01, "goal_tolerance": 0.05})
    exact = simulator.run().transmissions
    for seed in range(5):
        run = simulator.run({"simulator.noise": 0.01, "seed": seed})
        assert run.reached and run.estimates == 0 and run.transmissions <= exact


def test_the_estimate_is_the_load_even_where_only_the_position_is_measured():
    keys = TRIP | {"plant.C": [1, 0], "controlled_states": [0]}
    run = simulate(CART, keys, true_plant=sloped)
    assert run.reached and run.estimated_load == pytest.approx([0, -0.3], abs=0.01)


def test_a_load_that_slows_the_plant_gets_a_longer_horizon():
    keys = TRIP | {"initial_state": [-4, 0], "controlled_states": [0], "ocp.horizon": 5}
    run = simulate(CART, keys, true_plant=lambda x, u: [x[1], u[0] - 0.85])
    assert run.reached and run.packets < 10


def test_a_parameter_is_learned():
    run = simulate(MASS, TRIP | {"estimator.parameters": [0], "simulator.parameters": [1.5]})
    assert run.reached and run.estimated_parameters == pytest.approx([1.5], rel=0.01)
    assert run.early_reports == 1


def test_a_load_that_sets_in_later_is_made_up_for_without_a_packet():
    lag = Plant(states=1, dynamics=lambda x, u: [u[0] - x[0]], input_set=Box([-2], [2]))
    loop, state = Loop(lag, QUICK | {"goal": [0.5], "initial_state": [0.5]}), 0.5
    for time in np.arange(0, 20, 0.02):
        target = loop.update(time, [state])[0] + 0.4 * (time > 10)
        state = target + (state - target) * np.exp(-0.02)
    assert state == pytest.approx(0.5, abs=1e-3) and loop.transmissions == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_lost_estimate_does_no_harm(seed):
    link = {"link.delay": 0.05, "link.loss": 0.4, "seed": seed}
    assert simulate(CART, TRIP | link, true_plant=sloped).reached


def test_without_controlled_states_it_rests_nearest_in_the_state_weight():
    """Under the load, the equilibria are x0 = u and x1 = u + 1."""
    pair = Plant(states=2, dynamics=lambda x, u: u[0] - x, input_set=Box([-3], [3]))
    keys = STAY | {"initial_state": [1, 1], "cost.state_weight": [3, 1], "run.time_limit": 30}
    run = simulate(pair, keys, true_plant=lambda x, u: [u[0] - x[0], u[0] + 1 - x[1]])
    assert run.states[-1] == pytest.approx([-0.25, 0.75], abs=1e-3)
    assert (
        not run.reached and "model is wrong" in run.message and "controlled_states" in run.message
    )


def test_a_load_beyond_the_input_limits_rests_as_near_as_it_can_and_says_so():
    lag = Plant(states=1, dynamics=lambda x, u: [u[0] - x[0]], input_set=Box([0], [1]))
    keys = STAY | {"goal": [0.8], "controlled_states": [0], "run.time_limit": 40}
    run = simulate(lag, keys, true_plant=lambda x, u: [u[0] - x[0] - 0.5])
    assert run.states[-1] == pytest.approx([0.5], abs=1e-3) and run.transmissions < 5
    assert "rests 0.3 off" in run.message and "limits" in run.message


def test_without_the_estimator_a_run_says_that_its_model_is_wrong():
    off = {"estimator.load": False}
    case = loaded_plants.tclab()
    rests = simulate(case.plant, case.keys | QUICK | off, true_plant=case.truth)
    assert (
        "model is wrong: set estimator.load" in rests.message and "time_limit" not in rests.message
    )
    case = loaded_plants.cruise()
    chatters = simulate(case.plant, case.keys | QUICK | off, true_plant=case.truth)
    assert "model is wrong" in chatters.text() and "but held for" in chatters.text()
    assert chatters.mean_held == pytest.approx(20 / chatters.packets, rel=0.2)


def test_a_goal_whose_input_lies_on_its_limit_is_served():
    case = loaded_plants.fishery()
    run = simulate(case.plant, case.keys | QUICK)
    assert run.reached and run.packets and run.inputs.min() >= 0


@pytest.mark.parametrize(
    ("plant", "keys", "words"),
    [
        (CART, {"plant.C": [0, 1]}, r"cannot show the state \[0\].*add a measurement"),
        (replace(CART, measured=lambda x: []), {}, "at least one value"),
        (replace(CART, measured=lambda x: [x[5]]), {}, "measured failed"),
        (CART, {"plant.C": [1, 0, 0]}, "plant.C needs rows of 2"),
        (CART, {"controlled_states": [0, 1]}, "1 input can hold only 1.*name fewer"),
        (CART, {"controlled_states": [2]}, "controlled_states has the index 2"),
        (CART, {"controlled_states": [0, 0]}, "0 occurs twice"),
        (CART, {"controlled_states": [1], "goal": [0, 1]}, "must be an equilibrium"),
        (CART, {"estimator.parameters": [0]}, "has 0 parameters"),
        (CART, {"estimator.noise": [1, 2, 3]}, "estimator.noise needs 2 numbers"),
        (CART, {"estimator.noise": -1}, "must not be negative"),
        (CART, {"plant.parameters": [1]}, r"needs dynamics\(x, u, p\)"),
        (MASS, {"plant.parameters": [1, 2]}, "plant.parameters needs 1 numbers"),
        (replace(MASS, parameters=None), {}, "needs values for p"),
        ("vehicle", {"controlled_states": [2]}, "controls x and y"),
    ],
)
def test_bad_input_gets_one_error_with_its_remedy(plant, keys, words):
    with pytest.raises(InputError, match=words):
        simulate(plant, QUICK | {"initial_state": [1, 0, 0][: 3 - (plant != "vehicle")]} | keys)
