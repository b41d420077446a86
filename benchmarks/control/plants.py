"""Published plants with nothing tuned: what is found for each, and how the run goes."""

import os
import tempfile
import time
from unittest.mock import patch

from benchmarks import table
from benchmarks.control.published_plants import PLANTS
from benchmarks.runs import controller_for
from stmpc_ros import InputError, Plant
from stmpc_ros.analysis.summary import summarize
from stmpc_ros.api.scenario import load_scenario
from stmpc_ros.simulation.loop import ClosedLoop
from stmpc_ros.synthesis.resolve import resolve

TITLE = "## Plants on their defaults"
HEADER = [
    *("Plant", "Search (s)", "Set-up (s)", "Horizon (s)", "Intervals", "Substeps", "Rate limit"),
    *("Arrives", "Packets", "Uncertified", "`J*`", "Cost"),
]


def _processor_time() -> float:
    """With that of the compiler."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _row(name: str, plant: Plant, parameters: dict[str, object]) -> list[str]:
    given, _ = load_scenario(plant, parameters | {"trigger.compute_budget": 30})
    began = _processor_time()
    try:
        settings = resolve(given, plant)
        searched = _processor_time()
        controller = controller_for(settings, plant)
    except InputError as error:
        return [f"`{name}`", f"refused: {error}", *[""] * (len(HEADER) - 2)]
    times = [f"{end - began:.1f}" for end in (searched, _processor_time())]
    run = ClosedLoop.of(controller, settings).run()[""]
    summary, ocp = summarize(run), settings.ocp
    grid = ocp.horizon, ocp.intervals, ocp.substeps, settings.input.rate_limit
    return [
        f"`{name}`",
        *times,
        *(f"{value:g}" for value in grid),
        "yes" if summary.reached and not summary.bound_excess else "no",
        str(summary.packets),
        str(summary.uncertified),
        "" if summary.initial_cost is None else f"{summary.initial_cost:.5g}",
        f"{run.trace[-1].cost:.5g}",
    ]


def section() -> str:
    rows = []
    for case in PLANTS:
        with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, XDG_CACHE_HOME=cache):
            rows.append(_row(case.__name__, *case()))
    return f"""{TITLE}

The plants of `benchmarks/control/published_plants.py` are from textbooks and the examples of
acados, do-mpc and python-control. Each gives only its model, limits, weights, start and goal,
and no guess; [the rest is found](../reference/plants.md#horizon-and-grid).
`trigger.compute_budget` is 30 s. Set-up is
processor time from an empty cache: the search, then compiling and building the controller. A plant
arrives only if it broke no bound. Cost is the integral of `F` over the whole run, by the
simulator's own integrator.

{table(HEADER, rows)}
"""
