"""What the controller makes of the estimates that reach it."""

import math

import pytest

from stmpc_ros import Box, Plant
from stmpc_ros.api.scenario import load_scenario
from stmpc_ros.protocol.messages import Estimate, Kind, PlantState
from stmpc_ros.protocol.reasons import read_reason
from stmpc_ros.server.core import ControllerCore
from stmpc_ros.server.set_points import SetPointController

CART = Plant(states=2, dynamics=lambda x, u: [x[1], u[0]], input_set=Box([-1], [1]))
LOAD = Estimate(1, 0.0, (), (0.0, -0.3))


@pytest.fixture(scope="module")
def controller():
    keys = {"initial_state": [4, 0], "ocp.horizon": 10, "ocp.compile": False}
    return SetPointController(*load_scenario(CART, keys), virtual=True)


def answers(controller, *messages):
    return ControllerCore(controller.settings, controller).exchange(0.0, messages)


def report(number, stamp, last_packet=0):
    return PlantState(number, stamp, stamp, (4.0, 0.0), (0.0, 0.0), last_packet=last_packet)


def test_an_estimate_counts_until_the_plant_restarts(controller):
    packets = answers(controller, LOAD, report(1, 0.0), report(2, 1.0, 1), report(1, 9.0))
    assert [read_reason(packet.reason).estimate for packet in packets] == [1, 1, 0]
    [plain] = answers(controller, report(1, 0.0))
    assert packets[2].optimal_cost == pytest.approx(plain.optimal_cost, rel=1e-3)
    assert packets[0].optimal_cost != pytest.approx(plain.optimal_cost, rel=0.02)


@pytest.mark.parametrize(
    ("estimate", "words"),
    [
        (Estimate(1, 0.0, (), (0.0,)), "same plant.parameters and estimator.load"),
        (Estimate(1, 0.0, (1.0,), (0.0, 0.0)), "1 values of its parameters"),
        (Estimate(1, 0.0, (), (0.0, math.nan)), "not finite"),
    ],
)
def test_a_malformed_estimate_is_refused_by_name(controller, estimate, words):
    [packet] = answers(controller, estimate, report(1, 0.0))
    assert packet.kind == Kind.REFUSED and words in packet.reason
