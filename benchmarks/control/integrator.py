"""Times the simulator with its own Dormand-Prince steps, and with SciPy's in their place."""

import time
from collections.abc import Iterator
from unittest.mock import patch

import numpy as np
from scipy.integrate import RK45

from benchmarks import table
from stmpc_ros import Simulator
from stmpc_ros.simulation.integrator import TOLERANCE, IntegrationStep, Integrator

ROUNDS = 5


def _scipy_steps(
    own: Integrator, point: np.ndarray, given: np.ndarray, scale: np.ndarray, duration: float
) -> Iterator[IntegrationStep]:
    """Like ours, it first tries the whole duration in one step."""
    tolerances = {"rtol": TOLERANCE, "atol": np.append(TOLERANCE * scale, 1e100)}
    solver = RK45(
        lambda _, at: own.rates(at, given), 0.0, point, duration, first_step=duration, **tolerances
    )
    while solver.status == "running":
        solver.step()
        yield IntegrationStep(solver.step_size, solver.y, None)


def _row(scenario: str) -> list[str]:
    simulator, steps, runs = Simulator(scenario, {"trigger.rule": "predictive"}), [], []
    for method in (Integrator.steps, _scipy_steps) * ROUNDS:
        steps.append(0.0)

        def timed(*arguments: object, method: object = method) -> list[IntegrationStep]:
            began = time.process_time()
            found = list(method(*arguments))
            steps[-1] += time.process_time() - began
            return found

        with patch.object(Integrator, "steps", timed):
            began = time.process_time()
            simulator.run()
            runs.append(time.process_time() - began)
    ratios = (min(times[1::2]) / min(times[::2]) for times in (steps, runs))
    return [f"`{scenario}`", *(f"{ratio:.1f}" for ratio in ratios)]


def section() -> str:
    header = ["Scenario", "Integration, times slower", "Whole run, times slower"]
    return f"""\
## The simulator's integrator against SciPy's

The table shows how much slower a run is with `scipy.integrate.RK45`, which is the same method at
the same tolerance. Each figure is the best of {ROUNDS} rounds in one process, under the
`predictive` rule. Command: `python -m benchmarks integrator`.

{table(header, [_row("vehicle"), _row("pendulum")])}
"""
