"""The observer against random linear plants, which the matrix exponential moves exactly."""

import numpy as np
import pytest
from scipy.linalg import expm

from stmpc_ros.config.settings import load_settings
from stmpc_ros.control.flow import Flow
from stmpc_ros.estimation.observer import Observer
from stmpc_ros.synthesis.resolve import build_problem

STEP = 0.02


@pytest.mark.parametrize("noise", [0.0, 0.01])
@pytest.mark.parametrize("seed", range(6))
def test_it_finds_the_state_and_a_load_at_the_input(seed, noise):
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(size=(3, 3)), rng.normal(size=(3, 1)), rng.normal(size=(2, 3))
    a -= (np.linalg.eigvals(a).real.max() + 0.3) * np.eye(3)
    keys = {"plant.A": a, "plant.B": b, "plant.C": c, "input.upper": [2], "estimator.noise": noise}
    settings = load_settings(None, keys | {"ocp": {"horizon": 5, "intervals": 35, "substeps": 1}})
    problem = build_problem(settings)
    observer, flow = Observer(settings, problem, []), Flow(problem)
    move = expm(np.block([[a, b], [np.zeros((1, 4))]]) * STEP)[:3]
    state, load = rng.normal(size=3), rng.uniform(0.2, 0.6)
    for time in np.arange(0, 15, STEP):
        observer.correct(c @ state + noise * rng.normal(size=2))
        applied = np.array([np.sin(time)])
        observer.predict(flow, problem.goal, applied, STEP)
        state = move @ np.append(state, applied + load)
    within = 10 * noise + 1e-3
    assert observer.state == pytest.approx(state, abs=within)
    assert observer.load == pytest.approx(b[:, 0] * load, abs=within)
