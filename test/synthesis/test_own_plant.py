import json
import math
import re
import sys
from dataclasses import fields
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import stmpc_ros
from stmpc_ros import Ball, Box, InputError, Plant, Polytope
from stmpc_ros.cli import main
from stmpc_ros.design.assessment import Assessment

LINEAR = "plant: {A: [0, 1, 0, 0], B: [0, 1]}\ninput: {radius: 1}\ninitial_state: [3, 0]\n"
FACTORY = """
import stmpc_ros
print("loading")
def make():
    return stmpc_ros.Plant(states=1, dynamics=lambda x, u: x + u, input_set=stmpc_ros.Ball(1))
def fails():
    raise ValueError("two\\nlines")
def exits():
    raise SystemExit(3)
def other():
    return 1
"""


def mass(**changes):
    given = {"states": 2, "dynamics": lambda x, u: [x[1], u[0]], "input_set": Ball(1)}
    return Plant(**given | changes)


def simulate(plant, parameters=None):
    quick = {"initial_state": [3, 0], "ocp.compile": False, "run.time_limit": 60}
    return stmpc_ros.simulate(plant, quick | (parameters or {}))


def pendulum(x, u):
    return np.array([x[1], -9.81 * np.sin(x[0]) - 0.1 * x[1] + u[0]])


def reactor(x, u):
    reaction = 7.2e10 * ca.exp(-8750 / x[1]) * x[0]
    return [1 - x[0] - reaction, 350 - x[1] + 209.2 * reaction + 2.092 * (u[0] - x[1])]


def quadrotor(x, u):
    lift = 2 * (u[0] + u[1])
    return [x[3], x[4], x[5], -lift * ca.sin(x[2]), lift * ca.cos(x[2]) - 9.81, 20 * (u[0] - u[1])]


def two_inputs(x, u):
    return [x[1], x[2] + u[0], x[0] - x[1] + 0.2 * x[2] + u[1]]


REACTOR = mass(dynamics=reactor, input_set=Box([250], [350]))
TRIANGLE = Polytope([[1, 1], [1, -1], [-1, 0]], [3, 3, 2])
PLANTS = {
    "far goal": (mass(), [103, 0], [100, 0]),
    "unstable scalar": (mass(states=1, dynamics=lambda x, u: x + u), [0.9], [0]),
    "ball": (mass(states=3, dynamics=two_inputs, input_set=Ball(2, 2)), [2, 0, 0], [0] * 3),
    "polytope": (mass(states=3, dynamics=two_inputs, input_set=TRIANGLE), [2, 0, 0], [0] * 3),
    "van der pol": (
        mass(dynamics=lambda x, u: [x[1], (1 - x[0] ** 2) * x[1] - x[0] + u]),
        [2, 0],
        [0, 0],
    ),
    "held pendulum": (mass(dynamics=pendulum, input_set=Ball(12)), [0, 0], [2, 0]),
    "reactor": (REACTOR, [0.877, 324.5], [1 / (1 + 7.2e10 * math.exp(-25)), 350]),
    "quadrotor": (
        mass(states=6, dynamics=quadrotor, input_set=Box([0, 0], [5, 5])),
        [0] * 6,
        [2, 1, 0, 0, 0, 0],
    ),
    "smooth cost": (
        mass(stage_cost=lambda x, u: ca.sqrt(1 + ca.sumsqr(x)) - 1 + u**2 + u**4),
        [3, 0],
        [0, 0],
    ),
    "flat cost": (mass(stage_cost=lambda x, u: ca.sumsqr(x) ** 2 + u**2), [3, 0], [0, 0]),
    "own law": (mass(local_law=lambda x: -x[0] - x[1]), [3, 0], [0, 0]),
    "bent input": (mass(dynamics=lambda x, u: [x[1], ca.tanh(2 * u)]), [3, 0], [0, 0]),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::FutureWarning")
@pytest.mark.parametrize("name", PLANTS)
def test_plant_reaches_its_goal_on_the_defaults(name):
    plant, start, goal = PLANTS[name]
    summary = simulate(plant, {"initial_state": start, "goal": goal})
    assert summary.final_state == pytest.approx(goal, abs=0.01), summary.message
    assert 0 < summary.packets < 10
    assert summary.uncertified == summary.decrease_violations == 0
    assert summary.cost_ratio <= 1 / 0.95


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["adaptive", "optimal", "periodic", "predictive"])
def test_every_rule_keeps_a_polytope_and_arrives(rule):
    parameters = {"initial_state": [2, 0, 0], "trigger.rule": rule, "trigger.lipschitz_cost": 17}
    summary = simulate(PLANTS["polytope"][0], parameters)
    first, second = np.vstack([step.samples for step in summary.steps]).T
    assert summary.reached
    assert np.max([first + abs(second) - 3, -first - 2]) <= 1e-9
    assert summary.cost_ratio == pytest.approx(1, abs=0.053)


@pytest.mark.slow
def test_true_trajectory_keeps_an_active_state_bound():
    def lowest_speed(plant):
        state, speeds = [2.0, 0.0], []
        for step in simulate(plant, {"initial_state": state}).steps:
            for (u,), duration in zip(step.samples, step.intervals, strict=True):
                path = solve_ivp(
                    lambda _, x, u=u: swing(x, [u]), (0, duration), state, max_step=0.01
                )
                state, speeds = path.y[:, -1], [*speeds, *path.y[1]]
        return min(speeds)

    def swing(x, u):
        return [x[1], -0.5 * ca.sin(x[0]) + u[0]]

    assert lowest_speed(mass(dynamics=swing)) < -0.8
    assert -0.6 <= lowest_speed(mass(dynamics=swing, state_lower=np.array([-np.inf, -0.6]))) < -0.55


@pytest.mark.slow
def test_a_fast_mode_gets_enough_integration_steps():
    plant = mass(dynamics=lambda x, u: [x[1], 100 * (u - x[1])])
    summary = simulate(plant, {"trigger.rule": "periodic"})
    assert summary.reached
    # Nearly dx/dt = -1 for 2 s, at x^2 + speed^2 + u^2, and about sqrt(2) x^2 from there.
    assert summary.initial_cost == pytest.approx(26 / 3 + 2 + 2 + math.sqrt(2), rel=0.03)


def test_goal_input_is_found_where_the_model_is_flat_at_zero():
    plant = mass(states=1, dynamics=lambda x, u: u**2 - x, input_set=Box([0], [3]))
    assert stmpc_ros.check(plant, {"goal": [4]}).goal_input == pytest.approx([2])


def test_the_equilibrium_that_an_error_suggests_is_accepted():
    with pytest.raises(InputError, match="goal must be an equilibrium") as refusal:
        simulate(REACTOR, {"goal": [0.6, 350]})
    goal = json.loads(re.search(r"; (\[.*\]) is one", str(refusal.value))[1])
    assert goal == pytest.approx([0.6, 350], rel=0.2)
    assert simulate(REACTOR, {"goal": goal, "initial_state": [0.55, 345]}).reached


@pytest.mark.parametrize(
    ("changes", "parameters", "words"),
    [
        ({"states": 2.0}, {}, "states must be a whole number from 1 to 30"),
        ({"input_set": [-1, 1]}, {}, "input_set must be a Box, Ball or Polytope"),
        ({"input_set": Box([-1], [math.inf])}, {}, "must be finite"),
        ({"state_lower": [1]}, {}, "state_lower must be 2 numbers"),
        ({"dynamics": None}, {}, "dynamics must be a function"),
        ({"dynamics": lambda x, u: [u]}, {}, "dynamics must return a vector of size 2"),
        ({"dynamics": lambda x, u: None}, {}, "dynamics failed.*None"),
        ({"dynamics": lambda x, u: [x[2], u]}, {}, "dynamics failed.*index"),
        ({"dynamics": lambda x, u: 1 / 0}, {}, "dynamics failed: ZeroDivisionError"),
        ({"dynamics": lambda x, u: [x[1], max(u, 0)]}, {}, "dynamics.*casadi.if_else"),
        ({"dynamics": lambda x, u: [x[1], math.sin(x[0]) + u]}, {}, "dynamics.*casadi.sin"),
        ({"dynamics": lambda x, u: [x[1], math.nan * u]}, {}, "dynamics contains NaN"),
        ({"dynamics": lambda x, u: [x[1], u + 1 / x[0]]}, {}, "dynamics is not finite at goal"),
        ({"dynamics": lambda x, u: [x[1], u + ca.sqrt(x[0])]}, {}, "no finite derivatives"),
        ({"dynamics": lambda x, u: [x[0], u]}, {}, "not stabilisable"),
        ({"dynamics": lambda x, u: [x[1], 1e4 * (u - x[1])]}, {}, "time constant of 0.0001 s"),
        ({"dynamics": pendulum}, {"goal": [1, 0]}, r"goal needs the input \[8.25"),
        ({"stage_cost": lambda x, u: (x[0] - 1) ** 2}, {}, "stage_cost must have a minimum"),
        ({"stage_cost": lambda x, u: u**2 - x[0] ** 2}, {}, "stage_cost must have a minimum"),
        ({"stage_cost": lambda x, u: ca.norm_2(x)}, {}, "stage_cost must be finite and smooth"),
        ({"terminal_cost": lambda x: x[0] ** 2}, {}, "terminal_cost.*positive definite"),
        ({"local_law": lambda x: x[0]}, {}, "local_law must stabilise"),
        ({"local_law": lambda x: 0.5 - x[0] - x[1]}, {}, "local_law must hold the goal"),
        ({}, {"goal": [0]}, "goal needs 2 numbers"),
        ({}, {"cost.state_weight": [1, -1]}, "cost.state_weight must be.*positive semidefinite"),
        ({}, {"cost.state_weight": [0, 1]}, "cost.state_weight.*not detectable"),
        ({}, {"cost.input_weight": 0}, "cost.input_weight must be.*positive definite"),
        ({"guess": lambda start, times: (times, 0)}, {}, "guess must return finite states"),
        ({"guess": lambda start, times: None}, {}, "guess must return states and inputs"),
        ({}, {"cost.terminal_weight": [1]}, "Assumption 2.*cost.terminal_weight"),
        ({}, {"input.lower": [0], "input.upper": [1]}, "input limits.*strictly inside"),
        ({}, {"input.lower": [-1]}, "input.lower needs input.upper"),
        ({}, {"input.normals": [1], "input.offsets": [1]}, "input.normals.*bounded"),
        ({}, {"state.upper": [1, 1]}, "initial_state.*state.upper"),
        ({}, {"state.upper": [4, 0]}, "goal.*state.upper"),
        ({}, {"terminal.level": 5}, "terminal.level.*must be below"),
        (
            {"dynamics": lambda x, u: [x[1], ca.tanh(u)]},
            {"trigger.rule": "adaptive"},
            "trigger.rule=adaptive needs a model that is affine",
        ),
    ],
)
def test_bad_model_is_refused_in_one_line(changes, parameters, words):
    with pytest.raises(InputError, match=words) as refusal:
        simulate(mass(**changes), parameters)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Ball("1"),
        lambda: Ball(0),
        lambda: Box(1, -1),
        lambda: Box("a", 1),
        lambda: Polytope([[1], [1, 2]], [1, 1]),
        lambda: Polytope([[0]], [1]),
    ],
)
def test_bad_limits_are_refused(make):
    with pytest.raises(InputError):
        make()


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Simulates a parameter file in a folder with the module `own_model`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("signal.signal", lambda *_: None)
    Path("own_model.py").write_text(FACTORY)
    Path("files").mkdir()

    def run(text, *overrides):
        Path("files/own.yaml").write_text(text)
        settings = [f"--set={each}" for each in ("ocp.compile=false", *overrides)]
        return main(["simulate", "files/own.yaml", "--json", *settings]), *capsys.readouterr()

    yield run
    sys.modules.pop("own_model", None)


def test_matrices_in_a_file_give_the_same_run_as_a_plant(command):
    status, output, _ = command(LINEAR)
    assert status == 0
    assert json.loads(output)["final_state"] == pytest.approx(simulate(mass()).final_state)


@pytest.mark.parametrize("model", ["own_model:make", "own_model.py:make"])
def test_factory_is_found_in_the_working_directory(command, model):
    status, output, _ = command(f"plant.model: {model}\ninitial_state: [0.9]")
    assert status == 0
    assert json.loads(output)["packets"] > 0


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("plant.A=[0,1,0]", "plant.A must be a square matrix"),
        ("plant.A=[0,1,0,.nan]", "plant.A must be"),
        ("plant.B=[0,1,0]", "plant.B needs 2 rows"),
        ("plant.B=[1,0]", "not stabilisable"),
        ("input.radius=null", "the input needs limits"),
    ],
)
def test_bad_matrices_exit_with_2(command, override, words):
    status, _, errors = command(LINEAR, override)
    assert (status, len(errors.splitlines())) == (2, 1)
    assert words in errors


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("absent:make", "No module named 'absent'"),
        ("own_model:absent", "defines no 'absent'"),
        ("own_model:stmpc_ros", "must be a function"),
        ("own_model:fails", "ValueError: two lines"),
        ("own_model:exits", "SystemExit"),
        ("own_model:other", "must return a stmpc_ros.Plant"),
    ],
)
def test_bad_factory_exits_with_2(command, model, words):
    status, _, errors = command(f"plant.model: {model}")
    assert status == 2
    assert re.fullmatch(f"stmpc: error: plant.model.*{words}.*", errors.splitlines()[-1])


def test_manual_names_the_whole_api():
    docs = Path(__file__).parents[2] / "docs" / "reference"
    manual = (docs / "command.md").read_text() + (docs / "python-api.md").read_text()
    names = [*stmpc_ros.__all__, *(field.name for field in fields(Plant) + fields(Assessment))]
    assert [name for name in names if not re.search(f"`{name}[`(]", manual)] == []
