"""Fills in what the settings leave open. Every command and every node goes through here."""

import logging
from dataclasses import astuple

import numpy as np

from stmpc_ros.config.schema import USUAL_MARGIN, Settings
from stmpc_ros.config.settings import SCENARIOS, with_overrides
from stmpc_ros.control.problem import Problem
from stmpc_ros.errors import InputError
from stmpc_ros.models import shapes
from stmpc_ros.models.catalog import load_model
from stmpc_ros.models.plant import Plant
from stmpc_ros.synthesis import equilibrium
from stmpc_ros.synthesis.assembly import assemble, initial_error, outline
from stmpc_ros.synthesis.designs import exact_goal
from stmpc_ros.synthesis.grid_cache import remembered
from stmpc_ros.synthesis.grid_search import USUAL_HORIZON, USUAL_INTERVALS, Grid, Search

_MARGIN_SHARE = 1 / 20  # of a horizon that was found
_TRACKING_MARGIN = 0.3  # s, since a packet along a reference takes many solves
_TRACKING_SUBSTEPS = 2  # where there is no goal on whose way a grid could be tested
_DRAFT = Grid(1e-9, USUAL_INTERVALS, 1)  # no model is too stiff for it

_logger = logging.getLogger(__name__)


def resolve(settings: Settings, plant: Plant | None = None) -> Settings:
    """The same input always gives the same result, and a result resolves to itself at once.

    `plant` stands in for `plant.model`, where it is given.
    """
    ocp, model = settings.ocp, load_model(settings, plant)
    is_shipped = plant is None and settings.plant.model in SCENARIOS
    is_given = ocp.horizon and ocp.intervals and (ocp.substeps or is_shipped)
    horizon = ocp.horizon or model.horizon or USUAL_HORIZON
    grid = Grid(horizon, ocp.intervals or USUAL_INTERVALS, ocp.substeps or 1)
    if not model.is_driftless:
        plant = None if is_shipped else model.plant  # a user's factory need not run again
        settings = _with_exact_goal(settings, plant)
        grid = grid if is_given else _search(settings, plant)
    resolved = _on_grid(settings, grid)
    if is_given and settings.input.rate_limit:
        return resolved
    problem = assemble(resolved, plant)
    found = {"input.rate_limit": problem.rate_limit, "ocp.substeps": problem.substeps}
    return with_overrides(resolved, found)


def build_problem(settings: Settings, plant: Plant | None = None) -> Problem:
    return assemble(resolve(settings, plant), plant)


def _with_exact_goal(settings: Settings, plant: Plant | None) -> Settings:
    """A plant that waits for a reference and has no goal stays where it starts, if it can."""
    if settings.expects_reference and settings.goal is None and settings.initial_state:
        settings = with_overrides(settings, {"goal": settings.initial_state})
    draft = outline(_on_grid(settings, _DRAFT), plant)
    try:
        typed, goal = draft.goal, exact_goal(draft, draft.goal)
    except InputError:
        if not settings.expects_reference:
            raise
        return settings
    if np.array_equal(goal, typed):
        return settings
    if draft.frame.distances(goal - typed).any():
        texts = equilibrium.text(typed, 12), equilibrium.text(goal, 12)
        _logger.warning("The goal %s is no equilibrium, so %s beside it is taken", *texts)
    return with_overrides(settings, {"goal": goal})


def _on_grid(settings: Settings, grid: Grid) -> Settings:
    margin = settings.link.margin
    if margin is None and settings.expects_reference:
        margin = min(_TRACKING_MARGIN, 2 * _MARGIN_SHARE * grid.horizon)
    elif margin is None:
        follows = settings.ocp.horizon is None
        margin = min(USUAL_MARGIN, _MARGIN_SHARE * grid.horizon) if follows else USUAL_MARGIN
    values = {
        "ocp.horizon": grid.horizon,
        "ocp.intervals": grid.intervals,
        "ocp.substeps": grid.substeps,
        "link.margin": margin,
        "run.time_limit": settings.run.limit_for(grid.horizon),
    }
    return with_overrides(settings, values)


def _search(settings: Settings, plant: Plant | None) -> Grid:
    draft = assemble(_on_grid(settings, _DRAFT), plant)
    start, ocp = initial_error(settings, draft), settings.ocp
    if not draft.holds_goal:
        horizon = ocp.horizon or max(USUAL_HORIZON, _shortest_horizon(settings))
        return Grid(horizon, ocp.intervals or USUAL_INTERVALS, ocp.substeps or _TRACKING_SUBSTEPS)
    if draft.is_in_terminal_region(start):
        start = start + shapes.vector("disturbance.push", settings.disturbance.push, len(start))
    shortest = _shortest_horizon(settings)
    times = np.linspace(0, ocp.horizon or USUAL_HORIZON, USUAL_INTERVALS + 1)
    guesses = draft.guesses(start, times, draft.origin) if draft.guesses else ()
    circumstances = [
        astuple(ocp)[:3],
        settings.input.rate_limit,
        shortest,
        start.tolist(),
        [rows.tolist() for guess in guesses for rows in guess],
    ]
    search = Search(
        ocp, draft, start, shortest, lambda grid: assemble(_on_grid(settings, grid), plant)
    )
    return remembered(draft, circumstances, search.run)


def _shortest_horizon(settings: Settings) -> float:
    """It must hold the lead time and a packet, with room to spare."""
    link, trigger = settings.link, settings.trigger
    lead = link.longest_round_trip + (link.margin or 0.0)
    period = trigger.period if trigger.rule.startswith("periodic") else 0.0
    return max(4 * lead, 2 * period, 2 * (trigger.min_interval or 0.0), 1e-8)
