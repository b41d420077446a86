"""A refusal claims only what was shown, and names the limit that binds."""

import numpy as np
import pytest

import stmpc_ros
from stmpc_ros import Box, Plant
from stmpc_ros.api.scenario import load_scenario
from stmpc_ros.control import ocp
from stmpc_ros.errors import PlanningError
from stmpc_ros.synthesis.resolve import build_problem

GRID = {"ocp.horizon": 5, "ocp.intervals": 35, "ocp.substeps": 1, "input.rate_limit": 8}
CURES = ("ocp.horizon", "input.rate_limit", "input limits", "state bounds")


def plant(dynamics=lambda x, u: [x[1], u[0]], states=2):
    return Plant(states=states, dynamics=dynamics, input_set=Box([-1], [1]))


def refusal(plant, parameters):
    return stmpc_ros.check(plant, GRID | parameters).refusal


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parameters", "cures"),
    [
        # Ten times the force covers 62 in 5 s, and four times the time covers 100.
        ({"initial_state": [85, 0]}, ["ocp.horizon"]),
        ({"initial_state": [0, 2], "state.upper": [1, np.inf], "ocp.horizon": 9}, CURES[2:]),
        (
            {"initial_state": [3, 0], "input.rate_limit": 0.004, "terminal.handover_level": 0.1},
            CURES[:2],
        ),
    ],
)
def test_each_limit_that_binds_is_named_and_no_other(parameters, cures):
    failure, _, finding = refusal(plant(), parameters).partition("; there is one ")
    assert failure.startswith("no plan was found")
    assert [cure for cure in CURES if cure in finding] == list(cures)


def test_no_plan_exists_only_beyond_what_the_input_can_hold():
    unstable = plant(lambda x, u: 2 * x + u, states=1)  # it can be held up to 0.5
    assert refusal(unstable, {"initial_state": [0.51]}).startswith("no plan exists")
    hurried = {"initial_state": [0.499], "ocp.horizon": 0.5}
    assert refusal(unstable, hurried).startswith("no plan was found")


def test_the_fast_path_builds_no_solver_for_a_diagnosis(monkeypatch):
    asked = []
    monkeypatch.setattr(ocp, "_has_plan", lambda *arguments: asked.append(arguments))
    solver = ocp.Ocp(build_problem(*load_scenario(plant(), GRID)), compile=False)
    near, far = solver.solve(np.array([3.0, 0.0])), np.array([85.0, 0.0])
    for arguments in ({"guess": near.shifted(0.0)}, {"persist": False}, {}, {}):
        assert len(asked) in ((0,) if arguments else (0, 3))
        with pytest.raises(PlanningError):
            solver.solve(far, **arguments)
    assert len(asked) == 3  # once for each limit, and not again for the same state
