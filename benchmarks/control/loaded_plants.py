"""Plants whose true dynamics differ from their model, and two goals that are no plain equilibrium.

The figures are those of python-control's cruise control and lane change, the Temperature Control
Lab, and textbook models of a levitated ball, a two-link arm, and Lotka and Volterra's fishery.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from stmpc_ros import Box, Plant

GRAVITY = 9.8


@dataclass(frozen=True)
class Case:
    plant: Plant
    keys: dict[str, Any]
    truth: Callable[..., Any] | None = None  # None where the model is exact


def _car(slope: float, x: Any, u: Any) -> list[Any]:
    engine_speed = 12 * x[0]
    force = 12 * 190 * (1 - 0.4 * (engine_speed / 420 - 1) ** 2) * u[0]
    return [(force - 0.4992 * x[0] ** 2) / 1600 - GRAVITY * (0.01 + np.sin(slope))]


def cruise() -> Case:
    """A car on a slope of 4 degrees."""
    plant = Plant(states=1, dynamics=partial(_car, 0.0), input_set=Box([0], [1]))
    keys = {"initial_state": [20], "goal": [25], "controlled_states": [0], "run.time_limit": 20}
    return Case(plant, keys, partial(_car, 0.07))


def _heaters(room: float, x: Any, u: Any) -> list[Any]:
    heaters, sensors = x[:2], x[2:]
    power = ca.DM([200, 100]) / 5720 * u
    exchange = (heaters[::-1] - heaters) / 100
    return ca.vertcat(power + (room - heaters) / 20 + exchange, (heaters - sensors) / 140)


def tclab() -> Case:
    """Two heaters and their sensors, in a room that is 5 degrees warmer."""
    plant = Plant(states=4, dynamics=partial(_heaters, 21), input_set=Box([0, 0], [100, 100]))
    keys = {"initial_state": [21] * 4, "goal": [50, 40, 50, 40], "controlled_states": [2, 3]}
    return Case(plant, keys, partial(_heaters, 26))


def noisy_tclab() -> Case:
    """The same, with only its two sensors, which have 0.1 degrees of noise."""
    case = tclab()
    keys = case.keys | {"simulator.noise": 0.1, "estimator.noise": 0.1, "goal_tolerance": 0.2}
    return Case(replace(case.plant, measured=lambda x: x[2:]), keys, case.truth)


def _ball(mass: float, x: Any, u: Any) -> list[Any]:
    distance, coil = x[0] + 0.05, 5e-4
    lift = coil / 2 * (x[2] / distance) ** 2
    voltage = u[0] - x[2] + coil * x[1] * x[2] / distance**2
    return [x[1], 9.81 - (lift + 1e-3 * x[1]) / mass, voltage / (0.02 + coil / distance)]


def maglev() -> Case:
    """A levitated ball that is 20% heavier. Its state is the gap, the speed and the current."""
    start, goal = ([gap, 0, (gap + 0.05) * (0.981 / 2.5e-4) ** 0.5] for gap in (0.07, 0.05))
    bounds = {"state_lower": [0, -np.inf, 0], "state_upper": [0.1, np.inf, np.inf]}
    plant = Plant(states=3, dynamics=partial(_ball, 0.1), input_set=Box([0], [15]), **bounds)
    keys = {"initial_state": start, "goal": goal, "controlled_states": [0], "run.time_limit": 4}
    return Case(plant, keys, partial(_ball, 0.12))


def _links(tip: float, x: Any, u: Any) -> Any:
    coupling, twist = tip * ca.cos(x[1]), tip * ca.sin(x[1])
    inertia = ca.blockcat([[1 + 2 * (tip + coupling), tip + coupling], [tip + coupling, tip]])
    weight = GRAVITY * tip * ca.cos(x[0] + x[1])
    shoulder = twist * x[3] * (2 * x[2] + x[3]) - GRAVITY * (1 + tip) * ca.cos(x[0])
    torques = u - weight + ca.vertcat(shoulder, -twist * x[2] ** 2)
    return ca.vertcat(x[2:], ca.inv_minor(inertia) @ torques)


def arm() -> Case:
    """Two links that carry 0.2 kg more."""
    plant = Plant(states=4, dynamics=partial(_links, 1.0), input_set=Box([-40, -20], [40, 20]))
    keys = {"initial_state": [-np.pi / 2, 0, 0, 0], "goal": [np.pi / 4, np.pi / 4, 0, 0]}
    keys |= {"controlled_states": [0, 1], "run.time_limit": 15}
    return Case(plant, keys, partial(_links, 1.2))


def fishery() -> Case:
    """Its goal is held with no fishing at all, which is the input's lower limit."""

    def flow(x: Any, u: Any) -> Any:
        return x * (ca.vertcat(1 - x[1], x[0] - 1) - ca.DM([0.4, 0.2]) * u)

    keys = {"initial_state": [0.5, 0.7], "goal": [1, 1]}
    return Case(Plant(states=2, dynamics=flow, input_set=Box([0], [1])), keys)


def lane_change() -> Case:
    """A car that cannot go slower than 8 m/s, and so has no equilibrium. See `lane`."""

    def flow(x: Any, u: Any) -> Any:
        return u[0] * ca.vertcat(ca.cos(x[2]), ca.sin(x[2]), ca.tan(u[1]) / 3)

    keys = {"initial_state": [0, -2, 0], "controlled_states": [0, 1], "run.time_limit": 10}
    return Case(Plant(states=3, dynamics=flow, input_set=Box([8, -0.1], [12, 0.1])), keys)


def lane(time: float) -> list[float]:
    return [10 * time, 2.0]


LAP = 60.0  # s
EIGHT_KEYS = {"initial_state": [0, 0, np.pi / 4], "reference.tolerance": 0.05}
UNICYCLE_KEYS = EIGHT_KEYS | {"input.upper": [0.22, 2.84], "trigger.samples": 5}


def figure_eight(time: float) -> list[float]:
    angle = 2 * np.pi * time / LAP
    return [np.sin(angle), np.sin(2 * angle) / 2]
