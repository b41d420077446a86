"""Builds the control problem from the settings and the model that they name."""

from stmpc_ros.config.schema import Settings
from stmpc_ros.control.problem import Problem
from stmpc_ros.plants.assembly import assemble, initial_error
from stmpc_ros.plants.plant import Plant
from stmpc_ros.plants.resolve import resolve

__all__ = ["build_problem", "initial_error"]


def build_problem(settings: Settings, plant: Plant | None = None) -> Problem:
    """`plant` stands in for `plant.model`, where it is given."""
    return assemble(resolve(settings, plant), plant)
