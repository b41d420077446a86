"""The paper's plants, an integrator and a solver that share no code with the package."""

import json
from dataclasses import dataclass
from pathlib import Path

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "reference.json").read_text())

A = np.array([[0, 1, 0, 0], [0, 0, -0.55 * 9.8 / 15, 0], [0, 0, 0, 1], [0, 0, 9.8 / 9, 0]])
B = np.array([[0], [1 / 15], [0], [-1 / 135]])


@dataclass
class Model:
    rates: object
    state_weight: float
    input_weight: float
    terminal_weight: np.ndarray
    input_limit: list
    rate_limit: float
    horizon: float
    terminal_level: float

    def cost_rate(self, x, u):
        return self.state_weight * ca.sumsqr(x) + self.input_weight * ca.sumsqr(u)

    def follow(self, state, input_at, duration):
        """The end state and the cost, under an input that is a function of time."""

        def rates(time, both):
            x, u = both[:-1], np.asarray(input_at(time))
            cost = self.state_weight * x @ x + self.input_weight * u @ u
            return [*self.rates(x, u), cost]

        end = solve_ivp(rates, (0, duration), [*state, 0], "DOP853", rtol=1e-11, atol=1e-13).y[
            :, -1
        ]
        return end[:-1], end[-1]

    def hold(self, state, samples, durations):
        cost = 0.0
        for sample, duration in zip(samples, durations, strict=True):
            state, more = self.follow(state, lambda _, sample=sample: sample, duration)
            cost += more
        return state, cost

    def optimal_cost(self, state, nodes=140):
        """Problem 1 by Hermite-Simpson collocation and IPOPT."""
        opti, step = ca.Opti(), self.horizon / nodes
        x, u = opti.variable(len(state), nodes + 1), opti.variable(len(self.input_limit), nodes + 1)
        a, b = ca.SX.sym("x", len(state)), ca.SX.sym("u", len(self.input_limit))
        both = ca.Function("both", [a, b], [ca.vertcat(*self.rates(a, b)), self.cost_rate(a, b)])
        slope, cost = both.map(nodes + 1)(x, u)
        middle = (x[:, :-1] + x[:, 1:]) / 2 + step / 8 * (slope[:, :-1] - slope[:, 1:])
        middle_slope, middle_cost = both.map(nodes)(middle, (u[:, :-1] + u[:, 1:]) / 2)
        final = ca.bilin(self.terminal_weight, x[:, -1], x[:, -1])
        opti.minimize(step / 6 * ca.sum2(cost[:, :-1] + 4 * middle_cost + cost[:, 1:]) + final)
        simpson = step / 6 * (slope[:, :-1] + 4 * middle_slope + slope[:, 1:])
        opti.subject_to(x[:, 1:] - x[:, :-1] == simpson)
        opti.subject_to(x[:, 0] == np.asarray(state))
        opti.subject_to(final <= self.terminal_level)
        opti.subject_to(ca.sum1((u[:, 1:] - u[:, :-1]) ** 2) <= (step * self.rate_limit) ** 2)
        for row, limit in enumerate(self.input_limit):
            opti.subject_to(opti.bounded(-limit, u[row, :], limit))
        opti.set_initial(x, np.linspace(state, np.zeros(len(state)), nodes + 1).T)
        opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
        return opti.solve().value(opti.f)


MODELS = {
    "vehicle": Model(
        lambda x, u: [u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]), u[1]],
        *(0.1, 0.05, np.eye(3), [1.5, 0.5], 1.5, 7.0, 0.4),
    ),
    "pendulum": Model(
        lambda x, u: [x[1], A[1, 2] * x[2] + B[1, 0] * u[0], x[3], A[3, 2] * x[2] + B[3, 0] * u[0]],
        *(3.0, 1.5, solve_continuous_are(A, B, 3 * np.eye(4), [[1.5]]), [8.5], 2.0, 14.0, 0.2),
    ),
}
