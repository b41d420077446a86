"""Thirteen plants as a researcher would first type them: a model, limits, weights and a start.

Their constants are those of textbooks, and of the examples of acados, do-mpc and python-control.
Each function returns a `Plant` and its parameters.
"""

import math
from collections.abc import Callable
from typing import Any

import casadi as ca

from stmpc_ros import Box, Plant, Polytope

Case = tuple[Plant, dict[str, object]]

_GRAVITY = 9.81


def _plant(states: int, dynamics: Callable, lower: list[float], upper: list[float]) -> Plant:
    return Plant(states=states, dynamics=dynamics, input_set=Box(lower, upper))


def cart_pole() -> Case:
    """A swing-up. The state is the cart's place, the pole's angle from upright, and their rates."""
    cart, tip, length = 1.0, 0.1, 0.8

    def dynamics(x: Any, u: Any) -> list:
        sin, cos = ca.sin(x[1]), ca.cos(x[1])
        force = u[0] - tip * length * x[3] ** 2 * sin
        acceleration = (force + tip * _GRAVITY * sin * cos) / (cart + tip * sin**2)
        return [x[2], x[3], acceleration, (acceleration * cos + _GRAVITY * sin) / length]

    return _plant(4, dynamics, [-80], [80]), {
        "initial_state": [0, math.pi, 0, 0],
        "cost.state_weight": [1e3, 1e3, 0.01, 0.01],
        "cost.input_weight": 0.01,
    }


def cart_pole_on_a_track() -> Case:
    plant, keys = cart_pole()
    upper = [1, math.inf, math.inf, math.inf]
    return plant, keys | {"state.upper": upper, "state.lower": [-bound for bound in upper]}


def cart_pole_with_delay() -> Case:
    plant, keys = cart_pole()
    return plant, keys | {"link.delay": 0.05}


def furuta() -> Case:
    """A rotary pendulum's swing-up. The state is the arm's angle, the rod's, and their rates."""
    arm, rod, mass = 0.1035, 0.0955, 0.192
    arm_inertia, rod_inertia = 6.1375e-4 + mass * arm**2, 7.653e-4 + mass * rod**2
    coupling = mass * arm * rod

    def dynamics(x: Any, u: Any) -> Any:
        sin, cos, spin, swing = ca.sin(x[1]), ca.cos(x[1]), x[2], x[3]
        cross, whirl = -coupling * cos, rod_inertia * sin * cos
        inertia = ca.blockcat([[arm_inertia + rod_inertia * sin**2, cross], [cross, rod_inertia]])
        on_arm = u[0] - 4e-3 * spin - 2 * whirl * spin * swing - coupling * sin * swing**2
        on_rod = mass * _GRAVITY * rod * sin + whirl * spin**2 - 0.196 * rod_inertia * swing
        return ca.vertcat(spin, swing, ca.solve(inertia, ca.vertcat(on_arm, on_rod)))

    return _plant(4, dynamics, [-0.45], [0.45]), {
        "initial_state": [0, math.pi, 0, 0],
        "cost.state_weight": [50, 500, 1, 1],
        "cost.input_weight": 1e3,
    }


def oscillator() -> Case:
    """A stiff spring and a weak input, so that it takes many periods to stop."""
    plant = _plant(2, lambda x, u: [x[1], u[0] - 100 * x[0]], [-1], [1])
    return plant, {"initial_state": [0.45, 0]}


def triple_tank() -> Case:
    """Pumps fill the two outer tanks, and the second drains. Its inputs are of the order 1e-4."""
    area, pipe = 0.00154, 5e-5

    def torricelli(head: Any) -> Any:
        return pipe * ca.sign(head) * ca.sqrt(2 * _GRAVITY * ca.fabs(head))

    def dynamics(x: Any, u: Any) -> list:
        to_middle, from_middle = torricelli(x[0] - x[2]), torricelli(x[2] - x[1])
        drain = 0.8 * torricelli(x[1])
        flows = u[0] - to_middle, u[1] + from_middle - drain, to_middle - from_middle
        return [flow / area for flow in flows]

    goal = [square / (2 * _GRAVITY) for square in (33, 25, 29)]
    return _plant(3, dynamics, [0, 0], [3e-4, 3e-4]), {"initial_state": [2, 2.8, 2.7], "goal": goal}


def double_pendulum() -> Case:
    """Two rods on a cart, swung up from near hanging."""
    moments, inertias, weights, coupling = (0.15, 0.05), (1 / 15, 1 / 60), (1.471, 0.4903), 0.025

    def dynamics(x: Any, u: Any) -> Any:
        arms = [moment * ca.cos(x[1 + rod]) for rod, moment in enumerate(moments)]
        pulls = [m * ca.sin(x[1 + rod]) * x[4 + rod] ** 2 for rod, m in enumerate(moments)]
        along, across = coupling * ca.cos(x[1] - x[2]), coupling * ca.sin(x[1] - x[2])
        rows = [[1.0, *arms], [arms[0], inertias[0], along], [arms[1], along, inertias[1]]]
        lower = weights[0] * ca.sin(x[1]) - across * x[5] ** 2
        upper = weights[1] * ca.sin(x[2]) + across * x[4] ** 2
        forces = ca.vertcat(u[0] + sum(pulls), lower, upper)
        return ca.vertcat(x[3:], ca.solve(ca.blockcat(rows), forces))

    start = [0, 0.9 * math.pi, 0.9 * math.pi, 0, 0, 0]
    return _plant(6, dynamics, [-4], [4]), {"initial_state": start}


def _mass(start: float, keys: dict[str, object]) -> Case:
    return _plant(2, lambda x, u: [x[1], u[0]], [-1], [1]), {"initial_state": [start, 0], **keys}


def output_weight() -> Case:
    return _mass(3, {"cost.state_weight": [1, 0]})


def tiny_weights() -> Case:
    return _mass(3, {"cost.state_weight": 1e-9, "cost.input_weight": 1e-9})


def far_start() -> Case:
    return _mass(200, {})


def rounded_goal() -> Case:
    """Two tanks in series, with their steady levels typed to three digits."""

    def dynamics(x: Any, u: Any) -> list:
        between = 0.7 * ca.sqrt(x[0])
        return [u[0] - between, between - 0.9 * ca.sqrt(x[1])]

    return _plant(2, dynamics, [0], [3]), {"initial_state": [1, 0.5], "goal": [2.04, 1.23]}


def buck_converter() -> Case:
    """The state is the coil's current and the output voltage, and the input the duty cycle."""
    supply, inductance, capacitance, load = 24, 2e-4, 1e-4, 6

    def dynamics(x: Any, u: Any) -> list:
        return [(supply * u[0] - x[1]) / inductance, (x[0] - x[1] / load) / capacitance]

    return _plant(2, dynamics, [0], [1]), {"initial_state": [0, 0], "goal": [2, 12]}


def pvtol() -> Case:
    """A planar aircraft with a side force and a thrust, which must lie in a narrow cone."""
    mass, weight, drag, inertia_per_arm = 4, 39.2, 0.05, 0.19

    def dynamics(x: Any, u: Any) -> Any:
        sin, cos = ca.sin(x[2]), ca.cos(x[2])
        force = ca.blockcat([[cos, -sin], [sin, cos]]) @ u - drag * x[3:5] - ca.DM([0, weight])
        return ca.vertcat(x[3:], force / mass, u[0] / inertia_per_arm)

    cone = Polytope([[1, -0.1], [-1, -0.1], [0, 1]], [0, 0, 1.5 * weight])
    plant = Plant(states=6, dynamics=dynamics, input_set=cone)
    return plant, {"initial_state": [0] * 6, "goal": [1, 1, 0, 0, 0, 0]}


PLANTS = (
    cart_pole,
    cart_pole_on_a_track,
    cart_pole_with_delay,
    furuta,
    oscillator,
    triple_tank,
    double_pendulum,
    output_weight,
    tiny_weights,
    far_start,
    rounded_goal,
    buck_converter,
    pvtol,
)
