import math
import runpy
from collections import deque
from pathlib import Path

import mujoco
import numpy as np
import pytest

from stmpc_ros import Box, Controller, InputError, Loop, Plant
from stmpc_ros.solver.solver import Solver

EXAMPLES = Path(__file__).parents[2] / "examples" / "rig"
QUICK = {"ocp.compile": False, "trigger.compute_budget": 60}
CART = Plant(
    states=2, dynamics=lambda x, u, p: [x[1], u[0] / p[0]], input_set=Box([-1], [1]), parameters=[1]
)
TRIP = QUICK | {"initial_state": [4, 0], "ocp.horizon": 10, "controlled_states": [0]}


def drive(loop, state, start, end, mass=1.0):
    for time in np.arange(start, end - 0.01, 0.02):
        push = loop.update(time, state)[0] / mass
        state = state + 0.02 * np.array([state[1] + 0.01 * push, push])
    return state


@pytest.mark.slow
@pytest.mark.parametrize("late", [0, 3])
def test_it_balances_a_mujoco_cart_pole_that_differs_from_its_model(late):
    """Its input takes effect `late` steps after the model says."""
    inputs = deque([0.0] * late)
    model = mujoco.MjModel.from_xml_string(runpy.run_path(str(EXAMPLES / "mujoco_rig.py"))["RIG"])
    data, loop = mujoco.MjData(model), Loop(EXAMPLES / "cart_pole.yaml", QUICK)
    for tick in range(2000):
        if tick == 500:
            loop.set_goal([1.5, 0, 0, 0])
        if tick == 1400:
            sent = loop.transmissions
        inputs.extend(loop.update(data.time, [*data.qpos, *data.qvel]))
        data.ctrl[0] = inputs.popleft()
        mujoco.mj_step(model, data, 5)
        assert abs(data.qpos[1]) < 0.4
    assert data.qpos == pytest.approx([1.5, 0], abs=0.02) and 1 < sent == loop.transmissions < 30


def test_new_goals_parameters_and_references_build_no_solver(monkeypatch):
    loop = Loop(CART, TRIP | {"reference.tolerance": 0.05, "goal": [0, 0]})
    monkeypatch.setattr(Solver, "__init__", None)
    state = drive(loop, np.array([4.0, 0.0]), 0, 12)
    loop.set_parameters([2.0])
    loop.set_goal([3, 0])
    sent, state = loop.transmissions, drive(loop, state, 12, 30, mass=2.0)
    assert state == pytest.approx([3, 0], abs=0.01) and loop.transmissions - sent <= 4
    assert np.abs(loop.load).max() < 1e-3  # the new mass explains it all
    loop.set_reference(lambda time: [3 + (time - 30) / 10])
    assert drive(loop, state, 30, 40, mass=2.0)[0] == pytest.approx(4, abs=0.05)


def test_a_controller_plans_on_new_parameters():
    controller = Controller(CART, TRIP)
    light, heavy = controller.step([2, 0]), controller.step([2, 0], 0.0, parameters=[2])
    alone = Controller(CART, TRIP | {"plant.parameters": [2]}).step([2, 0])
    assert heavy.optimal_cost == pytest.approx(alone.optimal_cost, rel=1e-3)
    assert heavy.optimal_cost > 1.2 * light.optimal_cost and heavy.note == ""
    with pytest.raises(InputError, match="parameters needs 1"):
        controller.step([2, 0], parameters=[1, 2])


@pytest.mark.parametrize(
    ("measurement", "words"),
    [([math.nan, 0], "NaN"), ([1.0], "wrong size"), ("far", "not a list"), (None, "have stopped")],
)
def test_a_bad_measurement_gets_the_safe_input_until_a_good_one_comes(caplog, measurement, words):
    loop = Loop(CART, TRIP | {"rig.safe_input": [0.125]})
    state = drive(loop, np.array([4.0, 0.0]), 0, 0.5)
    inputs = [loop.update(time, measurement)[0] for time in np.arange(0.5, 1, 0.02)]
    assert inputs[-1] == 0.125 and words in loop.fault and caplog.text.count(words) == 1
    state = drive(loop, state + 0.3, 1, 14)
    assert loop.fault is None and np.abs([*state, *loop.load]).max() < 0.01


def test_it_simulates_the_link():
    loop = Loop(CART, TRIP | {"link.loss": 1.0})
    drive(loop, np.array([4.0, 0.0]), 0, 1)
    assert loop.transmissions == 0


def test_bad_arguments_are_refused():
    loop = Loop(CART, TRIP)
    loop.update(1.0, [4, 0])
    for time in (0.5, math.nan, "now"):
        with pytest.raises(InputError, match="time must be"):
            loop.update(time, [4, 0])
    with pytest.raises(InputError, match="within the input limits"):
        Loop(CART, TRIP | {"rig.safe_input": [2]})
    with pytest.raises(InputError, match="needs the driver node"):
        Loop("turtlebot3_burger", QUICK)
