"""The horizon, grid and rate limit that are found, and what follows from them."""

import json
import math
from dataclasses import replace
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import stmpc_ros
from stmpc_ros import Box, Plant
from stmpc_ros.api.scenario import load_scenario
from stmpc_ros.bags.reader import read_runs
from stmpc_ros.config.settings import SCENARIOS, flatten, load_settings
from stmpc_ros.control.ocp import Ocp
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.synthesis import grid_search as search
from stmpc_ros.synthesis.assembly import initial_error
from stmpc_ros.synthesis.resolve import build_problem, resolve

GRID = ("ocp.horizon", "ocp.intervals", "ocp.substeps", "input.rate_limit")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "stmpc_ros" / "grids"


def mass(size=1.0, second=1.0, **fields):
    """A unit of length reads `size`, and a unit of time `second`."""
    return Plant(
        states=2,
        dynamics=lambda x, u: [x[1] / second, u[0] / second],
        input_set=Box([-size], [size]),
        **fields,
    )


def swing(x, u):
    return [x[1], 30 * np.sin(x[0]) - 0.2 * x[1] + u[0]]


PENDULUM = Plant(states=2, dynamics=swing, input_set=Box([-14], [14]))
HANGING = {"initial_state": [math.pi, 0]}


def simulate(plant, parameters, **outputs):
    quick = {"ocp.compile": False, "trigger.compute_budget": 60}
    return stmpc_ros.simulate(plant, quick | parameters, **outputs)


def resolved(plant, parameters):
    return resolve(*load_scenario(plant, parameters))


@pytest.mark.slow
@pytest.mark.parametrize(("size", "second"), [(1e-4, 1), (1e4, 1), (1, 2**-14), (1e3, 2**14)])
def test_units_do_not_change_the_run(size, second):
    def run(size, second):
        plant = mass(size, second, state_lower=[-np.inf, -0.7 * size])
        return simulate(plant, {"initial_state": [5 * size, 0], "goal_tolerance": 0.01 * size})

    usual, other = run(1, 1), run(size, second)
    assert other.reached and other.uncertified == other.bound_excess == 0
    assert other.packets == usual.packets
    assert other.initial_cost / size**2 / second == pytest.approx(usual.initial_cost, rel=0.02)


@pytest.mark.slow
def test_a_far_start_gets_a_horizon_above_the_least_time_and_the_bag_stores_it(tmp_path):
    start = {"initial_state": [900, 0]}
    assert simulate(mass(), start, bag=tmp_path / "bag").reached
    stored, checked = read_runs(tmp_path / "bag")["/"].parameters, stmpc_ros.check(mass(), start)
    assert 60 < checked.horizon < 4 * 60  # bang-bang takes 2 sqrt(900) s
    shown = [checked.horizon, checked.intervals, checked.substeps, checked.rate_limit.in_use]
    assert [stored[key] for key in GRID] == shown
    assert checked.as_dict()["found"] == list(GRID)
    assert f"{checked.horizon:g} s (found)" in checked.text()


@pytest.mark.slow
def test_a_spring_gets_a_grid_and_a_rate_limit_that_can_follow_it():
    spring = replace(mass(), dynamics=lambda x, u: [x[1], u[0] - 400 * x[0]])
    checked = stmpc_ros.check(spring, {"initial_state": [0.1, 0]})
    assert checked.feasible
    assert checked.horizon / checked.intervals < math.tau / 20 / 6
    assert checked.rate_limit.in_use > 20  # that of a sine of amplitude 1


@pytest.mark.slow
def test_an_independent_integration_confirms_the_plan_between_its_nodes():
    plant = replace(PENDULUM, state_lower=[-np.inf, -8.0], state_upper=[np.inf, 8.0])
    settings = resolved(plant, HANGING)
    problem = build_problem(settings, plant)
    plan = Ocp(problem, compile=False).solve(initial_error(settings, problem))

    def rates(time, at):
        u = plan.inputs_at(np.array([time]))[0]
        return [*swing(at, u), at[0] ** 2 + at[1] ** 2 + u[0] ** 2]

    cost, fastest = problem.level(plan.states[-1]), 0.0
    for node, state in enumerate(plan.states[:-1]):
        span = node * plan.step, (node + 1) * plan.step
        path = solve_ivp(rates, span, [*state, 0], rtol=1e-8, max_step=plan.step / 10).y
        assert path[:2, -1] == pytest.approx(plan.states[node + 1], abs=0.03)
        cost, fastest = cost + path[2, -1], max(fastest, np.abs(path[1]).max())
    assert cost == pytest.approx(plan.cost, rel=0.005)
    assert 7.5 < fastest <= 8


@pytest.mark.slow
def test_a_grid_too_coarse_to_see_a_bound_is_not_taken_for_a_plan():
    # Braking from 3 takes 4.5, but the wall is 1 away.
    checked = stmpc_ros.check(mass(state_upper=[4, np.inf]), {"initial_state": [3, 3]})
    assert not checked.feasible
    assert "without the state bounds" in checked.refusal


@pytest.mark.parametrize("given", [{GRID[0]: 33}, {GRID[1]: 21}, {GRID[2]: 3, GRID[3]: 0.7}])
def test_what_the_user_sets_is_kept(given):
    values = flatten(resolved(mass(), {"initial_state": [30, 0]} | given))
    assert {key: values[key] for key in given} == given


@pytest.mark.parametrize("name", [name for name in SCENARIOS if name != "differential_drive"])
def test_a_shipped_scenario_keeps_its_values(name, cache):
    given = flatten(load_settings(name))
    before = {"ocp.substeps": 1, "link.margin": 0.05, "run.time_limit": 300.0}
    assert flatten(resolve(load_settings(name))) == before | given
    assert not cache.exists()


def test_the_horizon_leaves_room_for_the_link():
    assert Timing.of(resolved(mass(), {"initial_state": [3, 0], "link.delay": 3})).lead == 6.05
    fast = Timing.of(resolved(mass(second=1e-4), {"initial_state": [3, 0]}))
    assert fast.shortest < fast.lead < fast.horizon / 10 < 1e-3


@pytest.mark.slow
def test_a_search_is_repeatable_and_remembered_only_for_the_same_problem(cache, monkeypatch):
    start = {"initial_state": [30, 0]}
    first = resolved(mass(), start)
    (file,) = cache.iterdir()
    file.write_text('[12.0, "torn')
    assert resolved(mass(), start) == first
    assert json.loads(file.read_text())[0] == first.ocp.horizon
    assert resolved(mass(second=8), start).ocp.horizon > 4 * first.ocp.horizon

    monkeypatch.setattr(search.Search, "run", lambda _: pytest.fail("it searched again"))
    assert resolved(mass(), start) == resolve(first, mass()) == first


def test_it_works_where_nothing_can_be_cached(monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path(__file__)))
    assert resolved(mass(), {"initial_state": [30, 0]}).ocp.horizon > 2 * math.sqrt(30)


@pytest.mark.slow
def test_tiny_weights_give_the_same_run():
    weights = {"cost.state_weight": 1e-12, "cost.input_weight": 1e-12}
    usual, tiny = (simulate(mass(), {"initial_state": [6, 0]} | each) for each in ({}, weights))
    assert tiny.initial_cost == pytest.approx(1e-12 * usual.initial_cost, rel=1e-4)
    assert tiny.packets == usual.packets
    assert tiny.steps[0].intervals == pytest.approx(usual.steps[0].intervals, rel=1e-2)


@pytest.mark.slow
def test_an_output_weight_gets_nearly_the_riccati_solution():
    parameters = {"initial_state": [4, 0], "cost.state_weight": [1, 0]}
    checked, root = stmpc_ros.check(mass(), parameters), math.sqrt(2)
    assert np.ravel(checked.terminal_weight) == pytest.approx([root, 1, 1, root], rel=0.05)
    assert checked.assumptions["assumption_2"].status == "holds"
    assert simulate(mass(), parameters).reached


def test_a_weight_may_leave_out_a_state_that_settles_by_itself():
    plant = replace(mass(), dynamics=lambda x, u: [u[0], x[0] - 2 * x[1]])
    assert simulate(plant, {"initial_state": [4, 0], "cost.state_weight": [1, 0]}).reached


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1, 1e-7])
@pytest.mark.parametrize("grid", [{}, dict(zip(GRID, (8, 35, 1, 9), strict=True))])
def test_a_rounded_goal_is_moved_to_an_equilibrium_and_named(rate, grid, caplog):
    plant = replace(mass(3), dynamics=lambda x, u: rate * ca.vertcat(u - x[0], x[0] - x[1] ** 2))
    goal = resolved(plant, {"initial_state": [1, 1], "goal": [2, 1.41]} | grid).goal
    assert goal[0] == pytest.approx(goal[1] ** 2, abs=1e-9)
    assert goal == pytest.approx([2, 1.41], abs=0.01)
    assert "[2, 1.41] is no equilibrium" in caplog.text and f"{goal[1]:.12g}" in caplog.text


def test_a_guess_chooses_the_way_round():
    def first_push(side):
        def guess(start, times):
            angles = np.interp(times, [0, 0.5, 1.5], [start[0], math.pi + side * 1.5, 0])
            return np.column_stack([angles, np.gradient(angles, times)]), 14 * side * (times < 0.5)

        plant = replace(PENDULUM, input_set=Box([-25], [25]), guess=guess)
        settings = resolved(plant, HANGING | dict(zip(GRID, (2, 40, 2, 900), strict=True)))
        problem = build_problem(settings, plant)
        plan = Ocp(problem, compile=False).solve(initial_error(settings, problem))
        return plan.states[:, 0]

    assert np.abs(first_push(1) - first_push(-1)).max() > 1


def test_the_safe_input_is_the_local_law_only_where_that_applies():
    grid = HANGING | dict(zip(GRID, (5, 35, 2, 900), strict=True))
    problem = build_problem(*load_scenario(PENDULUM, grid))
    leaning, hanging = np.array([0.4, 0.5]), np.array([math.pi, 0])
    assert problem.safe_law(leaning) == problem.local_law(leaning) == -14
    assert problem.safe_law(hanging) == 0
    asked = build_problem(*load_scenario(PENDULUM, grid | {"plant.safe_input": "local_law"}))
    assert asked.safe_law(hanging) == -14
