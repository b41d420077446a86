import math

import casadi as ca
import numpy as np
import pytest

from stmpc_ros import Box, InputError, Plant, Simulator, simulate
from stmpc_ros.api.scenario import load_scenario
from stmpc_ros.protocol.messages import Kind, PlantState
from stmpc_ros.protocol.session import PlantSession
from stmpc_ros.server.core import ControllerCore
from stmpc_ros.server.set_points import SetPointController
from stmpc_ros.simulation.remote_plant import RemotePlant
from stmpc_ros.solver.solver import Solver

CART = Plant(
    states=2,
    dynamics=lambda x, u: [x[1], u[0]],
    input_set=Box([-1], [1]),
    state_lower=[-4, -0.8],
    state_upper=[4, 0.8],
)
QUICK = {"initial_state": [2, 0], "ocp": {"compile": False, "horizon": 10, "intervals": 30}}


@pytest.fixture(scope="module")
def simulator():
    return Simulator(CART, QUICK)


@pytest.fixture(scope="module")
def controller():
    return SetPointController(*load_scenario(CART, QUICK | {"link.delay": 0.05}))


@pytest.mark.slow
def test_a_bounded_plant_follows_a_schedule_of_goals(simulator):
    summary = simulator.run(goals={30: [0, 0], 1.5: [3.5, 0], 15: [-2, 0]})
    assert [(goal.target[0], goal.time, goal.outcome) for goal in summary.goals] == [
        (0, 0, "replaced"),
        (3.5, 1.5, "reached"),
        (-2, 15, "reached"),
        (0, 30, "reached"),
    ]
    assert np.interp([15, 30], summary.times, summary.states[:, 0]) == pytest.approx(
        [3.5, -2], abs=0.01
    )
    assert summary.reached and summary.bound_excess == 0
    assert 0.7 < np.abs(summary.states[:, 1]).max() <= 0.8


def test_a_nonlinear_plant_gets_the_input_that_holds_its_new_goal():
    tank = Plant(states=1, dynamics=lambda x, u: [u[0] - ca.sqrt(x[0])], input_set=Box([0], [3]))
    rest = {"goal": [1], "link.delay": 0.02, "run": {"stop_at_goal": False, "time_limit": 15}}
    summary = simulate(tank, QUICK | {"initial_state": [1]} | rest, goals=[(20, [4])])
    assert summary.duration == pytest.approx(35, abs=0.06)
    assert [summary.states[-1, 0], summary.inputs[-1, 0]] == pytest.approx([4, 2], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [{}, {"state.upper": [3, 3, math.inf]}])
def test_a_vehicle_takes_a_new_goal(bounds):
    overrides = {"initial_state": [-2, 0, 0], "ocp.compile": False} | bounds
    summary = simulate("vehicle", overrides, goals={1: [1, 2, 1]})
    assert summary.final_state == pytest.approx([1, 2, 1], abs=0.05)


@pytest.mark.parametrize(
    ("goals", "words"),
    [
        ({5: [1, 0.5]}, "at 5 s: goal must be an equilibrium"),
        ({5: [5, 0]}, "strictly between state.lower"),
        ({5: [1]}, "goal needs 2 numbers"),
        ({5: [math.nan, 0]}, "goal must be"),
        ({5: None}, "goal"),
        ({-1: [1, 0]}, "a time in goals"),
        ([1, 0], "must map times to goals"),
    ],
)
def test_a_bad_goal_is_refused_before_the_run(simulator, goals, words):
    with pytest.raises(InputError, match=words):
        simulator.run(goals=goals)


@pytest.mark.slow
def test_the_plant_stays_at_its_goal_until_a_packet_for_the_new_one_is_on_time(controller):
    settings, problem = controller.settings, controller.problem
    remote = RemotePlant(settings, problem, controller.timing)
    core = ControllerCore(settings, controller)
    remote.schedule(12.0, np.array([3.5, 0]))
    rows, withheld = [], []
    while remote.outcome is None:
        now = remote.next_event
        for message in remote.advance(now):
            if not isinstance(message, PlantState):
                rows += [message] * hasattr(message, "state")
            elif not 12 <= now < 15:
                remote.send(now, *core.exchange(now, [message]))
            elif now > 14 and not withheld:
                withheld += core.exchange(now, [message])
                remote.send(message.start_time, withheld[0])
    assert withheld[0].kind == Kind.PLANNED
    assert max(abs(row.state[0]) for row in rows if 12 <= row.stamp <= 15) < 0.01
    assert remote.outcome.state == pytest.approx([3.5, 0], abs=0.01) and remote.plant.excess == 0


def test_a_report_with_a_bad_goal_is_refused_by_name(controller):
    packet = controller.answer(PlantState(1, 0.0, 0.2, (0.0, 0.0), (9.0, 0.0)), PlantSession())
    assert packet.kind == Kind.REFUSED and "state.upper" in packet.reason


def test_a_new_goal_builds_no_solver(controller, monkeypatch):
    monkeypatch.setattr(Solver, "__init__", None)
    for goal in np.linspace(-3, 3, 2 * 64 + 1)[::16].tolist():
        report = PlantState(1, 0.0, 0.2, (goal / 2 + 0.9, 0.0), (goal + 2e-3, 0.0))
        assert controller.answer(report, PlantSession()).kind != Kind.REFUSED


def test_a_simulators_runs_are_those_of_simulate_in_any_order(simulator):
    def heavy(x, u):
        return [x[1], 0.95 * u[0]]

    each = {"initial_state": [-1, 0.2], "seed": 4, "simulator.noise": 1e-4}
    simulator.run({"initial_state": [3, 0]})
    again, alone = (
        simulator.run(each, true_plant=heavy),
        simulate(CART, QUICK | each, true_plant=heavy),
    )
    assert again.reached and np.array_equal(again.states, alone.states)
    assert not np.array_equal(again.states, simulator.run(each).states)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"parameters": {"disturbance.bound": 0.1}}, "disturbance.bound is built into"),
        ({"true_plant": lambda x, u: [x[1]]}, "true_plant: .* size 2"),
        ({"true_plant": "heavy"}, "must be a Plant or a function"),
        ({"true_plant": Plant(states=1, dynamics=max, input_set=Box([0], [1]))}, "has 1 states"),
    ],
)
def test_what_a_run_cannot_change_is_refused(simulator, arguments, words):
    with pytest.raises(InputError, match=words):
        simulator.run(**arguments)


@pytest.mark.slow
def test_a_horizon_that_was_left_open_grows_for_a_far_goal():
    overrides = {"initial_state": [0.5, 0], "ocp.compile": False, "state.upper": [20, 0.8]}
    summary = simulate(CART, overrides, goals={8: [15, 0]})
    assert summary.final_state == pytest.approx([15, 0], abs=0.01) and summary.bound_excess == 0
