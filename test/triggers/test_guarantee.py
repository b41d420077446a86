"""Certificates by accurate integration, bounds under disturbance, and what a failed solve sends."""

import math

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.control.disturbed import CASES, tally
from stmpc_ros import Box, Controller, InputError, Plant, simulate
from stmpc_ros.config.settings import load_settings
from stmpc_ros.control.flow import Flow
from stmpc_ros.control.ocp import Ocp
from stmpc_ros.control.tube import Tubes
from stmpc_ros.synthesis.resolve import build_problem

QUICK = {"ocp.compile": False, "trigger.compute_budget": 60}
CART = QUICK | {"initial_state": [4, 0], "ocp.horizon": 14, "ocp.intervals": 35}
SPEED_LIMIT = {"state.lower": [-np.inf, -0.8]}


def cart(**fields):
    return Plant(states=2, dynamics=lambda x, u: [x[1], u[0]], input_set=Box([-1], [1]), **fields)


def spring(stiffness):
    keys = {"plant.A": [0, 1, -stiffness, 0], "plant.B": [0, 1], "input.upper": [3]}
    grid = {"ocp.horizon": 8, "ocp.intervals": 10, "ocp.substeps": 4, "input.rate_limit": 50}
    bounds = {"state.lower": [-0.4, -np.inf], "state.upper": [0.4, np.inf]}
    return build_problem(load_settings(None, keys | grid | bounds))


def test_a_held_path_is_accurate_and_its_peak_between_two_steps_is_found():
    path = Flow(spring(9)).hold(np.array([0.0, 1.203]), np.zeros((1, 1)), [3.0])
    assert path.states[-1] == pytest.approx([0.401 * math.sin(9), 1.203 * math.cos(9)], abs=1e-5)
    assert path.excess.max() == pytest.approx(0.001, abs=3e-4) and not path.keeps_limits()


@pytest.mark.parametrize("speed", [1.4, 1.6, 1.7])
def test_a_plan_keeps_its_bounds_between_the_nodes_of_a_coarse_grid(speed):
    plan = Ocp(spring(9), compile=False).solve(np.array([0.0, speed]))
    motion = lambda t, x: [x[1], plan.inputs_at(np.array([t]))[0, 0] - 9 * x[0]]  # noqa: E731
    path = solve_ivp(motion, (0, 3), [0, speed], rtol=1e-9, atol=1e-9, max_step=0.005)
    assert plan.keeps_limits and 0.3 < np.abs(path.y[0]).max() <= 0.4


def test_a_grid_that_is_too_coarse_certifies_nothing_and_says_so():
    plant = Plant(
        states=2, dynamics=lambda x, u: [x[1], u[0] - 3 * x[0] ** 3], input_set=Box([-0.5], [0.5])
    )
    grid = {"ocp.horizon": 24, "ocp.intervals": 24, "ocp.substeps": 1, "trigger.max_interval": 0.5}
    packet = Controller(plant, QUICK | grid | {"initial_state": [1.2, 0]}).step([1.2, 0])
    assert not packet.certified and "grid is too coarse" in packet.note


def test_the_slope_of_the_optimal_cost_matches_differences():
    ocp, start = Ocp(build_problem(load_settings("vehicle"))), np.array([-3.0, 2.0, -1.0])
    steps = 1e-2 * np.eye(3)
    slopes = [(ocp.solve(start + s).cost - ocp.solve(start - s).cost) / 2e-2 for s in steps]
    assert ocp.slope(ocp.solve(start)) == pytest.approx(slopes, rel=0.02, abs=5e-3)


def test_the_tube_holds_the_worst_push_against_a_bound_and_names_no_larger_one():
    tube = Tubes(spring(9), 0.1).at_goal()
    for time in (0.3, 0.8, 2.0, 5.0):
        delays = np.linspace(0, time, 2000)
        worst = 0.1 * time * np.hypot(np.cos(3 * delays), np.sin(3 * delays) / 3).mean()
        assert worst <= tube.margins(np.array([time]))[0, 0] <= 2 * worst
        pushed = 0.1 * np.array([(1 - math.cos(3 * time)) / 9, math.sin(3 * time) / 3])
        assert 0 < tube.least_disturbance(pushed, time) <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["spring with a short travel", "point mass round a disc"])
def test_the_declared_disturbance_breaks_no_bound_and_no_promise(name):
    seen = tally(CASES[name], 6)
    assert seen["arrived"] == 6 and seen["promises"]
    assert not (seen["breached"] or seen["broken"] or seen["noticed"] or seen["uncertified"])
    assert tally(CASES[name], 4, is_declared=False)["breached"]
    assert tally(CASES[name], 4, factor=5)["noticed"] == 4


@pytest.mark.slow
def test_a_plant_that_must_near_its_bound_to_leave_it_keeps_room_for_that():
    seen = tally(CASES["cart-pole on a short track"], 3)
    assert (seen["arrived"], seen["breached"], seen["broken"]) == (3, 0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["constant", "surface", "random"])
def test_the_summary_says_how_large_a_disturbance_it_saw(kind):
    keys = CART | {"disturbance.bound": 0.01, "disturbance.kind": kind}
    assert simulate(cart(), keys | {"run.time_limit": 12}).disturbance_seen is None
    summary = simulate(cart(), keys | {"disturbance.factor": 5, "run.time_limit": 12})
    assert 0.04 < summary.disturbance_seen <= 0.051
    assert "disturbance.bound or the model is wrong" in summary.text()


@pytest.mark.parametrize("model", ["turtlebot3_burger", "turtlebot3_waffle", "turtlebot4"])
@pytest.mark.slow
def test_a_turtlebots_default_run_keeps_its_promises(model):
    summary = simulate(model)
    assert (summary.uncertified, summary.decrease_violations, summary.disturbance_seen) == (
        0,
        0,
        None,
    )


def test_a_plant_that_is_pushed_past_a_bound_is_brought_back():
    push = {"disturbance.push": [0, -0.6], "disturbance.push_time": 1.5}
    summary = simulate(cart(), CART | SPEED_LIMIT | push)
    assert summary.reached and summary.uncertified
    assert 0.5 < summary.bound_excess < 0.6
    # Full braking would take 0.6 s.
    assert summary.states[summary.times > 3.2, 1].min() >= -0.8


def test_when_no_solve_succeeds_the_plant_carries_on_along_the_verified_plan(monkeypatch):
    controller = Controller(cart(), CART | {"trigger.max_interval": 1.0})
    state = np.array([4.0, 0.0])
    packet = controller.step(state)
    monkeypatch.setattr(Ocp, "_attempt", lambda *_, **__: None)
    notes = []
    while not packet.is_hand_over and len(notes) < 14:
        for (push,), duration in zip(packet.samples, packet.durations, strict=True):
            state += duration * np.array([state[1] + push * duration / 2, push])
        state[0] += 1e-3
        packet = controller.step(state)
        notes.append(packet.note)
    assert packet.is_hand_over and len(notes) > 1
    assert all("carries on" in note for note in notes[:-1])


@pytest.mark.slow
def test_a_constraint_on_state_and_input_together_is_kept():
    def power(summary):
        before = np.abs(summary.states[1:, 1] * summary.inputs[:-1, 0])
        return max(before.max(), np.abs(summary.states[:, 1] * summary.inputs[:, 0]).max())

    limited = cart(constraints=lambda x, u: (x[1] * u[0]) ** 2 - 0.3**2)
    assert power(simulate(cart(), CART)) > 0.6
    summary = simulate(limited, CART)
    assert summary.reached and not summary.uncertified and power(summary) <= 0.3


def test_a_goal_that_breaks_a_constraint_is_refused():
    with pytest.raises(InputError, match=r"constraints must be .* below zero at the goal"):
        simulate(cart(constraints=lambda x, u: 1 - ca.sumsqr(x)), CART)
