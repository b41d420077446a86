import json
import math
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from stmpc_ros import Ball, Box, Plant, Polytope, check
from stmpc_ros.cli import main
from stmpc_ros.models.linear import pendulum_matrices
from stmpc_ros.solver.degree import degree

# With Q = R = 1 its Riccati solution is [[sqrt 3, 1], [1, sqrt 3]], and K = -[1, sqrt 3].
MASS = Plant(states=2, dynamics=lambda x, u: [x[1], u[0]], input_set=Ball(1))
ROOT_3 = math.sqrt(3)


def moving(acceleration):
    return replace(MASS, dynamics=lambda x, u: [x[1], acceleration(x, u[0])])


def statuses(assessment):
    return {name: verdict.status for name, verdict in assessment.assumptions.items()}


@pytest.fixture(scope="module")
def pendulum():
    return check("pendulum")


@pytest.fixture(scope="module")
def vehicle():
    return check("vehicle")


def test_pendulum_design_matches_the_hamiltonians_stable_subspace(pendulum):
    a, b = pendulum_matrices()
    values, vectors = np.linalg.eig(np.block([[a, -b @ b.T / 1.5], [-3 * np.eye(4), -a.T]]))
    stable = vectors[:, values.real < 0]
    weight = (stable[4:] @ np.linalg.inv(stable[:4])).real
    assert np.array(pendulum.terminal_weight) == pytest.approx(weight, rel=1e-6)
    assert pendulum.gain[0] == pytest.approx([1.414, 9.506, 441.96, 426.23], rel=2e-4)


def test_pendulum_levels_and_rate_limit_are_admissible(pendulum):
    a, b = pendulum_matrices()
    gain = np.array(pendulum.gain)
    rate = gain @ (a + b @ gain)
    per_level = (rate @ np.linalg.solve(pendulum.terminal_weight, rate.T)).item()
    assert pendulum.rate_limit.computed == pytest.approx(math.sqrt(0.2 * per_level))
    assert pendulum.largest_level == pytest.approx(2**2 / per_level, rel=1e-3)
    assert pendulum.level_limit == "input.rate_limit"
    assert not pendulum.saturates
    assert set(statuses(pendulum).values()) == {"holds"}


def test_pendulum_shows_the_printed_constants_beside_the_true_ones(pendulum):
    assert "1.147; in use 1.05, which is too small" in pendulum.text()
    assert "in use 30, which is fitted and proves nothing" in pendulum.text()
    assert pendulum.initial_cost == pytest.approx(20.1735, rel=1e-3)
    # No limit is active from this start, so J* is nearly x' P_f x.
    slope = 2 * np.linalg.norm(pendulum.terminal_weight[0])
    assert pendulum.initial_slope == pytest.approx(slope, rel=0.02)


def test_vehicle_fails_assumption_2_beside_its_goal_for_every_input(vehicle):
    verdict = vehicle.assumptions["assumption_2"]
    assert verdict.status == "fails at"
    assert np.abs(verdict.state) == pytest.approx([0, math.sqrt(0.8), 0], abs=1e-6)
    assert "no input" in verdict.reason
    assert "not stabilisable" in vehicle.text()
    assert vehicle.gain is vehicle.largest_level is None


def test_vehicle_constants_follow_the_papers_formulas(vehicle):
    radius, growth = math.hypot(5, 4, math.pi / 2), 1.5 * math.sqrt(2)
    stage, terminal = 0.2 * radius, 2 * radius
    lemma = (stage / growth + terminal) * math.exp(7 * growth) - stage / growth
    assert vehicle.lipschitz_dynamics.computed == pytest.approx(1.5)
    assert vehicle.input_gain.computed == pytest.approx(1)
    assert vehicle.lipschitz_stage_cost == pytest.approx(stage)
    assert vehicle.lipschitz_terminal_cost == pytest.approx(terminal)
    assert vehicle.lipschitz_cost.computed == pytest.approx(lemma)
    least = [math.log1p(0.99 * growth * 0.1 * 0.4 / (3 * slope)) / growth for slope in (lemma, 3)]
    interval = vehicle.minimum_interval
    assert [interval.computed, interval.in_use] == pytest.approx(least, rel=1e-6, abs=0)
    assert vehicle.initial_slope == pytest.approx(5.5, rel=0.02)


@pytest.mark.slow
def test_a_rotated_brockett_integrator_fails_assumption_2_along_its_own_axis():
    turn = np.linalg.qr(np.random.default_rng(3).normal(size=(3, 3)))[0]

    def dynamics(x, u):
        z = ca.DM(turn.T) @ x
        return ca.DM(turn) @ ca.vertcat(u[0], u[1], z[0] * u[1] - z[1] * u[0])

    plant = Plant(
        states=3,
        dynamics=dynamics,
        input_set=Ball(1, 2),
        terminal_cost=ca.sumsqr,
        local_law=lambda x: -(ca.DM(turn.T) @ x)[:2],
    )
    verdict = check(plant, {"terminal.handover_level": 1}).assumptions["assumption_2"]
    assert "no input" in verdict.reason
    assert np.abs(turn.T @ verdict.state) == pytest.approx([0, 0, 1], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parameters", "level", "limit"),
    [
        ({}, 1 / ROOT_3, "the input limits"),
        ({"input.lower": [-0.5], "input.upper": [2]}, 0.25 / ROOT_3, "the input limits"),
        ({"state.upper": [math.inf, 0.1]}, 0.099**2 * 2 / ROOT_3, "the state bounds"),
        ({"input.rate_limit": 0.1}, 0.01 * 2 / (3 * ROOT_3), "input.rate_limit"),
    ],
)
def test_largest_level_matches_its_closed_form(parameters, level, limit):
    found = check(MASS, parameters)
    assert found.gain[0] == pytest.approx([-1, -ROOT_3])
    assert level * 0.999 < found.largest_level <= level
    assert found.level_limit == limit
    assert not found.saturates
    assert set(statuses(found).values()) == {"holds"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limits", "radius"),
    [(Ball(2, 2), 2), (Polytope([[1, 1], [-1, 0], [0, -1]], [1, 5, 5]), 0.5**0.5)],
)
def test_largest_level_of_two_inputs_touches_their_limits(limits, radius):
    # The first two states have P_f = 1 and K = -1; no input acts on the third.
    plant = Plant(states=3, dynamics=lambda x, u: [u[0], u[1], -x[2]], input_set=limits)
    assert check(plant).largest_level == pytest.approx(radius**2, rel=1e-3)


def test_a_level_too_large_saturates_and_fails_where_the_law_asks_too_much():
    found = check(MASS, {"terminal.handover_level": 0.7, "goal": [10, 0], "initial_state": [9, 0]})
    position, speed = found.assumptions["assumption_2"].state
    assert abs(position - 10 + ROOT_3 * speed) > 1
    assert "the local law saturates" in found.text()


@pytest.mark.slow
def test_a_poor_law_is_blamed_where_another_input_would_do():
    weight = [2 * ROOT_3, 2, 2, 2 * ROOT_3]
    plant = replace(MASS, local_law=lambda x: -0.1 * x[0] - 0.1 * x[1])
    found = check(plant, {"cost.terminal_weight": weight, "terminal.handover_level": 0.1})
    verdict = found.assumptions["assumption_2"]
    x = np.array(verdict.state)
    u = -0.1 * x.sum()
    assert 2 * x @ np.reshape(weight, (2, 2)) @ [x[1], u] + x @ x + u**2 > 0
    assert verdict.reason.startswith("the local law")


def test_remark_3_fails_where_the_law_outruns_the_rate_limit():
    found = check(MASS, {"terminal.handover_level": 0.5, "input.rate_limit": 0.1})
    position, speed = found.assumptions["remark_3"].state
    assert abs(ROOT_3 * position + 2 * speed) == pytest.approx(found.rate_limit.computed)
    assert found.rate_limit.computed > 0.1


@pytest.mark.slow
def test_a_nonlinear_design_is_called_sampled_and_pays_for_its_cost_to_go():
    def acceleration(x, u):
        return (1 - x[0] ** 2) * x[1] - x[0] + u

    found = check(moving(acceleration), {"initial_state": [2, 0]})
    for name in ("assumption_1", "assumption_2", "remark_3"):
        assert statuses(found)[name] == "held on samples only"
    root = np.linalg.cholesky(found.terminal_weight)

    def closed_loop(_, y):
        u = np.dot(found.gain[0], y[:2])
        assert abs(u) <= 1
        return [y[1], acceleration(y, u), y[0] ** 2 + y[1] ** 2 + u**2]

    for angle in np.linspace(0, math.pi, 9):
        start = np.linalg.solve(root.T, [math.cos(angle), math.sin(angle)])
        path = solve_ivp(closed_loop, (0, 20), [*start * found.largest_level**0.5, 0], rtol=1e-6)
        assert path.y[2, -1] <= found.largest_level


@pytest.mark.slow
def test_a_model_that_bends_its_input_fails_input_affinity():
    assert statuses(check(moving(lambda x, u: ca.tanh(u))))["input_affinity"] == "fails at"


@pytest.mark.slow
def test_a_model_that_is_undefined_in_the_region_fails_assumption_1_there():
    found = check(moving(lambda x, u: u + ca.sqrt(x[0] + 2) - 2**0.5), {"initial_state": [3, 0]})
    assert found.assumptions["assumption_1"].state[0] < -2
    assert "fitted" not in found.text()
    assert json.loads(json.dumps(found.as_dict(), allow_nan=False))["lipschitz_cost"] == {
        "computed": None,
        "in_use": None,
    }


def test_a_cost_that_ignores_a_state_fails_assumption_3_along_it():
    plant = replace(MASS, stage_cost=lambda x, u: x[0] ** 2 + u**2, input_set=Box([-1], [1]))
    position, speed = check(plant).assumptions["assumption_3"].state
    assert position == 0 and speed != 0


def test_only_plain_polynomials_have_a_finite_degree():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    assert [degree(e, x) for e in (u, 2 * x / 3 - u, ca.sin(u) * x, x * x + x)] == [0, 1, 1, 2]
    assert {degree(e, x) for e in (x + ca.sign(x), ca.floor(x), 1 / x, ca.fabs(x))} == {math.inf}


@pytest.mark.slow
def test_command_reports_an_infeasible_start_as_strict_json(capsys):
    assert main(["check", "pendulum", "--set", "initial_state=[1,0,0.1,0]", "--json"]) == 0
    found = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert (found["feasible"], found["initial_cost"]) == (False, None)
    assert "no plan exists" in found["refusal"]


@pytest.mark.slow
def test_a_goal_beyond_a_robots_reach_is_said_to_go_in_legs():
    assert "in legs" in check("turtlebot3_burger", {"goal": [30, 0, 0]}).refusal
