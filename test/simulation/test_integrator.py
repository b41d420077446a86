import math

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from stmpc_ros.simulation.integrator import IntegrationError, Integrator


def tank(x):
    def pipe(head):
        return 5e-5 * ca.sign(head) * ca.sqrt(19.62 * ca.fabs(head))

    first, second = pipe(x[0] - x[2]), pipe(x[2] - x[1])
    return [
        (3e-4 - first) / 0.00154,
        (second - 0.8 * pipe(x[1])) / 0.00154,
        (first - second) / 0.00154,
    ]


# The rates, the start, and the length of each of ten spans.
PLANTS = {
    "pendulum": (lambda x: [x[1], 40 * ca.sin(x[0]) - 0.1 * x[1]], [3.0, 9.0], 0.3),
    "buck": (lambda x: [(24 - x[1]) / 2e-4, (x[0] - x[1] / 6) / 1e-4], [0.0, 0.0], 2e-4),
    "tank": (tank, [2.0, 2.8, 2.7], 3.0),
    "stiff": (lambda x: [x[1], -1e6 * (x[1] + ca.sin(x[0]) - 0.5)], [2.0, 0.0], 0.05),
    "ringing": (lambda x: [x[1], -1e4 * x[0]], [1.0, 0.0], 0.1),
}


def walk(rates, start, span, count=10):
    """The end, and the number of steps."""
    point = ca.SX.sym("point", len(start) + 1)
    integrator = Integrator(point, ca.SX.sym("given"), ca.vertcat(*rates(point), 1))
    end, steps = np.append(start, 0.0), 0
    for _ in range(count):
        for step in integrator.steps(end, np.zeros(1), np.full(len(start), 0.01), span):
            end, steps = step.end, steps + 1
    assert end[-1] == pytest.approx(span * count)
    return end[:-1], steps


@pytest.mark.parametrize("name", PLANTS)
def test_it_agrees_with_a_tight_solve_ivp(name):
    rates, start, span = PLANTS[name]
    exact = solve_ivp(
        lambda _, x: [float(rate) for rate in rates(x)],
        (0, 10 * span),
        start,
        method="LSODA",
        rtol=1e-12,
        atol=1e-13,
    ).y[:, -1]
    assert walk(rates, start, span)[0] == pytest.approx(exact, rel=1e-6, abs=1e-8)


def test_a_stiff_plant_needs_no_step_for_each_time_constant():
    assert walk(*PLANTS["stiff"])[1] < 1500  # of 500,000


def test_a_jump_of_the_rates_is_crossed_exactly():
    end, _ = walk(lambda x: [ca.if_else(x[0] < 0.337, 1, 3)], [0.0], 0.1)
    assert end[0] == pytest.approx(0.337 + 3 * 0.663, abs=1e-6)


def test_sliding_along_a_jump_takes_a_bounded_number_of_steps():
    end, steps = walk(lambda x: [0.3 - ca.sign(x[0]), -x[1]], [0.1, 1.0], 0.05)
    assert abs(end[0]) < 1e-3 and end[1] == pytest.approx(math.exp(-0.5)) and steps < 1500


@pytest.mark.parametrize("rates", [lambda x: [x[0] ** 2], lambda x: [ca.sqrt(x[0]) - 3]])
def test_a_solution_that_ends_is_an_error(rates):
    with pytest.raises(IntegrationError):
        walk(rates, [1.0], 0.3)
