import dataclasses
import json
import math
import pickle

import casadi as ca
import numpy as np
import pytest

from stmpc_ros import Box, Plant, simulate
from stmpc_ros.analysis.summary import summarize
from stmpc_ros.bags.reader import read_runs
from stmpc_ros.bags.run import Run
from stmpc_ros.config.settings import load_settings
from stmpc_ros.simulation.physics import Faults, Physics
from stmpc_ros.synthesis.resolve import build_problem

CART = Plant(states=2, dynamics=lambda x, u: [x[1], u[0]], input_set=Box([-1], [1]))
QUICK = {"initial_state": [3, 0], "ocp": {"compile": False, "horizon": 8, "intervals": 30}}


def excess_of(plant, start, held, duration):
    settings = load_settings(None, QUICK | {"plant.model": "a:b", "initial_state": [0.1, 0]})
    problem, zero = build_problem(settings, plant), np.zeros(2)
    physics, faults = Physics(settings, problem), Faults(zero, zero, problem.parameters)
    return physics.move(np.array(start), problem, zero, np.array(held), duration, faults).excess


def test_a_peak_between_two_rows_is_found():
    """Both ends lie at 0.7, and the cart turns back at 1.2."""
    walled = dataclasses.replace(CART, state_upper=[1, math.inf])
    assert excess_of(walled, [0.7, 1.0], [-1.0], 2.0) == pytest.approx(0.2, abs=1e-9)
    assert excess_of(walled, [0.4, 1.0], [-1.0], 2.0) == 0


def test_a_constraint_counts_with_the_input_and_on_a_narrow_stretch():
    def rows(x, u):
        return ca.vertcat(0.01**2 - (x[0] - 2) ** 2, x[1] * u[0] - 1.5)

    plant = dataclasses.replace(CART, constraints=rows)
    assert excess_of(plant, [1.5, 1.0], [0.0], 1.3) == pytest.approx(1e-4, rel=1e-6)
    assert excess_of(plant, [3.0, 1.0], [1.0], 1.0) == pytest.approx(0.5)


@pytest.mark.slow
def test_the_summary_and_its_bag_tell_of_a_push_across_a_bound(tmp_path):
    pushed = {"state.upper": [3.5, 9], "disturbance": {"push": [2, 0], "push_time": 0.5}}
    summary = simulate(CART, QUICK | pushed, bag=tmp_path / "bag")
    assert summary.bound_excess == pytest.approx(summary.states[:, 0].max() - 3.5)
    assert summary.bound_excess > 1 and "exceeded by 1." in summary.text()
    assert summarize(read_runs(tmp_path / "bag")["/"]).bound_excess == summary.bound_excess


def test_it_is_zero_within_the_bounds_and_none_where_nothing_tells():
    summary = simulate(CART, QUICK | {"state.lower": [-1, -1]})
    assert summary.bound_excess == 0 and "exceeded" not in summary.text()
    assert summarize(Run()).bound_excess is None and summarize(Run()).times.size == 0


def test_the_arrays_hold_the_run_and_stay_out_of_the_plain_data():
    summary = simulate(CART, QUICK)
    times, states, inputs = summary.times, summary.states, summary.inputs
    assert states.shape == (len(times), 2) and inputs.shape == (len(times), 1)
    assert (times[0], times[-1]) == (0, summary.duration) and (np.diff(times) > 0).all()
    assert states[[0, -1]].tolist() == [[3, 0], summary.final_state]
    held = times[:-1] < summary.handover_time
    gained = np.diff(states[:, 1]) - inputs[:-1, 0] * np.diff(times)
    assert held.sum() > 20 and np.abs(gained[held]).max() < 1e-12
    assert "array" not in repr(summary) and json.dumps(dataclasses.asdict(summary))
    assert summary == dataclasses.replace(summary, trajectory=None)
    assert np.array_equal(pickle.loads(pickle.dumps(summary)).states, states)
