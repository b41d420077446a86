"""Turns a scenario's name, file or Plant, and its parameters, into settings."""

import os
from collections.abc import Mapping
from typing import TypeAlias

from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import UNNAMED_MODEL, load_settings, with_overrides
from stmpc_ros.models.plant import Plant
from stmpc_ros.synthesis.assembly import usual_reference_tolerance

Scenario: TypeAlias = str | os.PathLike[str] | Plant


def load_scenario(
    scenario: Scenario, parameters: Mapping[str, object] | None
) -> tuple[Settings, Plant | None]:
    """The settings as given, not yet resolved."""
    if not isinstance(scenario, Plant):
        return load_settings(scenario, parameters), None
    model = {"plant.model": UNNAMED_MODEL}
    return with_overrides(with_overrides(Settings(), parameters or {}), model), scenario


def for_reference(
    scenario: Scenario, parameters: Mapping[str, object] | None, reference: object
) -> Mapping[str, object] | None:
    """With `reference.tolerance` if there is a reference, so that no goal has to be served."""
    settings, plant = load_scenario(scenario, parameters)
    if reference is None or settings.expects_reference:
        return parameters
    return {**(parameters or {}), "reference.tolerance": usual_reference_tolerance(settings, plant)}
