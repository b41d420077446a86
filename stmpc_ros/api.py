"""The one-call functions of the Python API."""

import os
from collections.abc import Mapping
from typing import TypeAlias

from stmpc_ros.analysis.outputs import Outputs
from stmpc_ros.analysis.summary import Summary, summarize
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import load_settings, with_overrides
from stmpc_ros.design.assessment import Assessment, assess
from stmpc_ros.plants.build import build_problem
from stmpc_ros.plants.plant import Plant
from stmpc_ros.plants.resolve import resolve
from stmpc_ros.simulation.loop import simulate_run

Scenario: TypeAlias = str | os.PathLike[str] | Plant


def simulate(
    scenario: Scenario,
    parameters: Mapping[str, object] | None = None,
    *,
    bag: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> Summary:
    """Runs the closed loop in virtual time, as `stmpc simulate` does.

    `scenario` is a shipped name, a parameter file or a `Plant`; `parameters` override its keys.
    Bad input raises `InputError`. A run that fails returns a summary with the reason.
    """
    settings, plant = _resolve(scenario, parameters)
    outputs = Outputs(bag, plot)
    run = simulate_run(settings, plant)
    outputs.write(run)
    return summarize(run)


def check(scenario: Scenario, parameters: Mapping[str, object] | None = None) -> Assessment:
    """The offline design and the paper's assumptions, as `stmpc check` shows them."""
    settings, plant = _load(scenario, parameters)
    return assess(settings, build_problem(settings, plant))


def _resolve(
    scenario: Scenario, parameters: Mapping[str, object] | None
) -> tuple[Settings, Plant | None]:
    settings, plant = _load(scenario, parameters)
    return resolve(settings, plant), plant


def _load(
    scenario: Scenario, parameters: Mapping[str, object] | None
) -> tuple[Settings, Plant | None]:
    if not isinstance(scenario, Plant):
        return load_settings(scenario, parameters), None
    model = {"plant.model": "python:Plant"}  # a name for the records, with no shipped values
    return with_overrides(with_overrides(Settings(), parameters or {}), model), scenario
