import math

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from stmpc_ros import Box, Controller, InputError, PlanningError, Plant, simulate

SPRING = Plant(
    states=2,
    dynamics=lambda x, u: [x[1], u[0] - 0.5 * ca.sin(x[0])],
    input_set=Box([-1], [1]),
    state_lower=[-4, -0.9],
    state_upper=[4, 0.9],
)
QUICK = {
    "initial_state": [3, 0],
    "ocp": {"compile": False, "horizon": 8, "intervals": 30},
    "trigger.max_interval": 2,
}


@pytest.fixture(scope="module")
def built():
    return Controller(SPRING, QUICK)


@pytest.fixture
def controller(built):
    built.reset()
    return built


def move(state, applied, duration, gain=1.0):
    def rates(_, x):
        return [x[1], gain * applied[0] - 0.5 * math.sin(x[0])]

    return solve_ivp(rates, (0, duration), state, rtol=1e-10, atol=1e-12).y[:, -1]


def play(packet, state):
    for sample, duration in zip(packet.samples, packet.durations, strict=True):
        state = move(state, sample, duration)
    return state


@pytest.mark.slow
def test_stepping_gives_the_packets_of_simulate_and_a_chain_of_kept_promises(controller):
    state, packets = [3, 0], []
    while not (packet := controller.step(state)).is_hand_over:
        packets.append(packet)
        state = play(packet, state)
    steps = simulate(SPRING, QUICK).steps
    assert len(packets) == len(steps) >= 2
    for ours, theirs in zip(packets, steps, strict=True):
        assert ours.start == pytest.approx(theirs.time, abs=1e-3) and ours.certified
        assert ours.samples == pytest.approx(np.array(theirs.samples), abs=1e-3)
    assert [each.kept_promise for each in [*packets, packet]] == [None] + [True] * len(packets)
    assert packets[1].optimal_cost <= packets[0].cost_bound * 1.001 < packets[0].optimal_cost


@pytest.mark.slow
def test_a_fixed_step_simulator_of_another_plant_follows_two_goals(controller):
    state, packet, steps = np.array([3.0, 0.0]), controller.step([3, 0]), 0
    for tick in range(500):
        time = 0.05 * tick
        if tick == 250:
            assert controller.is_at_goal(state) and packet.is_hand_over
            packet = controller.step(state, time, goal=[math.pi, 0])
        if packet.is_due(time, state):
            packet, steps = controller.step(state, time), steps + 1
        state = move(state, packet.input_at(time, state), 0.05, gain=0.97)
    assert state == pytest.approx([math.pi, 0], abs=0.01) and steps < 40
    assert packet.input_at(25, state) == controller.local_law(state)


def test_input_at_switches_on_time_and_never_outlasts_the_packet(controller):
    packet = controller.step(np.array([[3.0], [0.0]]), 100)
    start, switch, end = packet.times
    assert (start, end) == (packet.start, packet.end) == (100, 100 + packet.durations.sum())
    inputs = [packet.input_at(time)[0] for time in (start, switch - 1e-6, switch, end)]
    assert inputs == packet.samples[[0, 0, 1, 1], 0].tolist()
    for time in (99.9, end + 0.01, math.nan):
        with pytest.raises(InputError, match="outside this packet"):
            packet.input_at(time)


def test_straying_is_measured_from_the_prediction_at_any_time(controller):
    packet = controller.step([3, 0])
    for time in packet.durations[0] * np.array([0.9, 0.2, 0.5]):
        state = move([3, 0], packet.samples[0], time)
        assert not packet.is_due(time, state) and packet.has_strayed(time, state + 0.8)
    end = play(packet, [3, 0])
    assert packet.is_due(packet.end, end) and not packet.has_strayed(packet.end, end)


def test_a_hand_over_lasts_until_the_state_is_pushed_out(controller):
    packet = controller.step([0.01, 0])
    assert packet.is_hand_over and packet.end == math.inf and packet.samples.shape == (0, 1)
    assert not packet.is_due(1e6, [0.02, 0]) and packet.is_due(1, [3, 0])
    with pytest.raises(InputError, match="pass the state"):
        packet.input_at(1)
    assert controller.step([3, 0], 1).certified


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"state": [1]}, InputError, "state must be 2 finite"),
        ({"state": [1, math.nan]}, InputError, "state must be 2 finite"),
        ({"state": "far"}, InputError, "state must be 2 finite"),
        ({"time": -1}, InputError, "reset"),
        ({"time": math.inf}, InputError, "time must be"),
        ({"goal": [1, 0.5]}, InputError, "equilibrium"),
        ({"goal": [5, 0]}, InputError, "state.upper"),
        ({"state": [-3.9, 0], "goal": [3.9, 0]}, PlanningError, "ocp.horizon"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(controller, arguments, error, words):
    state = play(controller.step([3, 0]), [3, 0])
    with pytest.raises(error, match=words):
        controller.step(**{"state": state} | arguments)
    assert controller.goal.tolist() == [0, 0] and controller.step(state).kept_promise


def test_a_vehicle_is_stepped_towards_any_pose():
    controller = Controller("vehicle", {"ocp.compile": False})
    packet = controller.step([0, 0, math.pi / 2], goal=[0, 3, math.pi / 2])
    assert packet.samples[0, 0] > 0.5 and packet.samples[:, 1] == pytest.approx(0, abs=1e-3)


def test_a_map_is_refused_and_not_ignored():
    with pytest.raises(InputError, match=r"navigation\.map"):
        Controller("room")
