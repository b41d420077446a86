"""Builds the trigger rule, with constants as set or else estimated from the model."""

import math

import numpy as np

from stmpc_ros.config.schema import Settings
from stmpc_ros.control.level_sets import LevelSets
from stmpc_ros.control.ocp import Ocp
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.tightening import tightening
from stmpc_ros.errors import InputError
from stmpc_ros.synthesis.assembly import initial_error
from stmpc_ros.triggers.baselines import OptimisedRule, PeriodicRule
from stmpc_ros.triggers.intervals import HoldError, adaptive_durations, optimal_durations
from stmpc_ros.triggers.lipschitz import Slopes, estimate_slopes, is_input_affine, lipschitz_cost
from stmpc_ros.triggers.packet_program import PacketProgram
from stmpc_ros.triggers.predictive import PredictiveRule
from stmpc_ros.triggers.rules import LipschitzRule, Rule, WithinBounds


def region_radius(settings: Settings, problem: Problem) -> float:
    """The ball that stands in for Sigma_V: it holds the start and the terminal region."""
    boundary = LevelSets(problem).boundary(problem.handover_level)
    points = np.vstack([boundary, initial_error(settings, problem)])
    return float(np.linalg.norm(points, axis=1).max())


def constants_in_use(
    settings: Settings, problem: Problem, slopes: Slopes | None = None
) -> tuple[float, float, float]:
    """L_phi, L_G and L_J. The model is sampled only if one is not set."""
    trigger = settings.trigger
    dynamics, gain, cost = trigger.lipschitz_dynamics, trigger.input_gain, trigger.lipschitz_cost
    if dynamics is None or gain is None or isinstance(cost, str):
        slopes = slopes or estimate_slopes(problem, region_radius(settings, problem))
        dynamics = slopes.dynamics.value if dynamics is None else dynamics
        gain = gain or slopes.input_gain.value
        cost = lemma_1(slopes, dynamics, problem) if isinstance(cost, str) else cost
    return dynamics, gain, cost


def trigger_constants(settings: Settings, problem: Problem) -> tuple[HoldError, float]:
    """The bound E_x, and L_J."""
    constants = dynamics, gain, cost = constants_in_use(settings, problem)
    keys = ("lipschitz_dynamics", "input_gain", "lipschitz_cost")
    for key, value in zip(keys, constants, strict=True):
        if not np.isfinite(value):
            raise InputError(
                f"the model gives no finite value for trigger.{key}: set it, or use "
                "trigger.rule=predictive"
            )
    return HoldError(dynamics, gain, problem.rate_limit, settings.disturbance.bound), cost


def lemma_1(slopes: Slopes, dynamics: float, problem: Problem) -> float:
    return lipschitz_cost(
        dynamics, slopes.stage_cost.value, slopes.terminal_cost.value, problem.horizon
    )


def sigma(settings: Settings) -> float:
    return settings.trigger.sigma or (0.05 if settings.trigger.rule == "predictive" else 0.99)


def build_ocp(settings: Settings, problem: Problem, lead: float) -> Ocp:
    margins = tightening(problem, settings.disturbance.bound, lead)
    return Ocp(problem, compile=settings.ocp.compile, tightening=margins)


def build_rule(settings: Settings, ocp: Ocp) -> Rule:
    trigger, problem, compile = settings.trigger, ocp.problem, settings.ocp.compile
    if trigger.rule == "periodic":
        return PeriodicRule(trigger.samples, trigger.period)
    if trigger.rule == "predictive":
        bound, stray = settings.disturbance.bound, trigger.max_stray or math.inf
        return PredictiveRule(ocp, trigger.samples, sigma(settings), bound, stray, compile=compile)
    if trigger.rule in ("periodic_optimal", "event"):
        program = PacketProgram(ocp, trigger.samples, compile=compile)
        if trigger.rule == "periodic_optimal":
            return OptimisedRule(problem, program, trigger.samples, trigger.period)
        length = trigger.max_interval or program.growth_time
        stray = trigger.max_stray or math.sqrt(problem.handover_level) / 2
        return OptimisedRule(problem, program, trigger.samples, length, stray)
    if not is_input_affine(ocp.problem):
        raise InputError(
            f"trigger.rule={trigger.rule} needs a model that is affine in its input: use predictive"
        )
    durations = adaptive_durations if trigger.rule == "adaptive" else optimal_durations
    # Sampling the model is slow, so its constants stay those of the first goal.
    key = "constants", trigger, settings.disturbance.bound
    hold_error, cost_slope = problem.shared(key, lambda: trigger_constants(settings, problem))
    rule = LipschitzRule(durations, hold_error, cost_slope, sigma(settings), trigger.samples)
    return WithinBounds(rule, problem) if len(problem.room) else rule
