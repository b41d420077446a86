"""The offline design and the verdicts on the paper's assumptions: what `stmpc check` shows."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import SCENARIOS
from stmpc_ros.control.level_sets import Condition, LevelSets
from stmpc_ros.control.ocp import Ocp
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.terminal import (
    linearise,
    local_gain,
    riccati,
    terminal_weight,
)
from stmpc_ros.design import regularity
from stmpc_ros.design.local_law import TerminalRegion
from stmpc_ros.design.verdict import Verdict, vector_text
from stmpc_ros.errors import InputError, PlanningError
from stmpc_ros.solver.degree import degree
from stmpc_ros.synthesis.assembly import initial_error
from stmpc_ros.synthesis.trigger_rule import constants_in_use, lemma_1, region_radius, sigma
from stmpc_ros.triggers.intervals import HoldError
from stmpc_ros.triggers.lipschitz import Slopes, estimate_slopes, minimum_interval

_DIRECTIONS = 1000  # in which a level set is sampled: more than the design used
_SEED = 1  # other samples than those that the design was made on


@dataclass(frozen=True)
class Constant:
    """A value from the model, and the one that the trigger uses. None is not finite."""

    computed: float | None
    in_use: float | None

    def text(self, unit: str = "") -> str:
        computed, in_use = (_number(value, unit) for value in (self.computed, self.in_use))
        return computed if computed == in_use else f"{computed}; in use {in_use}"

    @property
    def is_understated(self) -> bool:
        computed = math.inf if self.computed is None else self.computed
        return self.in_use is not None and self.in_use < (1 - 1e-9) * computed


@dataclass(frozen=True)
class Assessment:
    """What `stmpc check` finds. `docs/reference/command.md` explains the fields."""

    stabilisable: bool  # the linearisation at the goal
    goal_input: list[float]
    terminal_weight: list[list[float]]  # P_f
    gain: list[list[float]] | None  # K; None unless the local law is linear
    largest_level: float | None  # None where no level is admissible
    level_limit: str | None  # what the levels above it break
    handover_level: float  # eps
    terminal_level: float  # eps_f
    saturates: bool  # the local law does, somewhere below the hand-over level
    keeps_state_bounds: bool  # every state below the hand-over level does
    rate_limit: Constant  # Remark 3's bound, and K_u
    radius: float  # of the ball on which the constants are sampled
    lipschitz_dynamics: Constant  # L_phi
    input_gain: Constant  # L_G
    lipschitz_stage_cost: float | None  # L_F
    lipschitz_terminal_cost: float | None  # L_Vf
    lipschitz_cost: Constant  # L_J
    minimum_interval: Constant  # delta_min,1, for Lemma 1's L_J and for the one in use
    assumptions: dict[str, Verdict]
    initial_state: list[float]
    feasible: bool
    refusal: str  # why not
    initial_cost: float | None  # J*
    initial_slope: float | None  # the norm of its gradient: no true L_J is smaller
    horizon: float = 0.0  # T_p
    intervals: int = 0
    substeps: int = 0
    goal: list[float] = field(default_factory=list)
    found: list[str] = field(default_factory=list)  # the keys that were left open, or moved

    def as_dict(self) -> dict[str, Any]:
        """Plain data that is strict JSON: no NaN and no infinity."""
        return asdict(self)

    def text(self) -> str:
        verdicts = [
            (name.replace("_", " ").capitalize(), verdict.text())
            for name, verdict in self.assumptions.items()
        ]
        sections = {
            "Horizon and grid": self._grid_rows(),
            "Terminal design": self._design_rows(),
            f"Constants, from samples within {self.radius:.4g} of the goal": self._constant_rows(),
            "Assumptions": verdicts,
            f"Initial state {vector_text(self.initial_state)}": self._start_rows(),
        }
        return "\n".join(
            line
            for title, rows in sections.items()
            for line in [title, *(f"  {name:<16}{value}" for name, value in rows)]
        )

    def _grid_rows(self) -> list[tuple[str, str]]:
        rows = [
            ("horizon", "ocp.horizon", f"{self.horizon:g} s"),
            ("intervals", "ocp.intervals", str(self.intervals)),
            ("substeps", "ocp.substeps", str(self.substeps)),
            ("rate limit", "input.rate_limit", _number(self.rate_limit.in_use)),
        ]
        found = [(name, text + " (found)" * (key in self.found)) for name, key, text in rows]
        moved = f"{vector_text(self.goal)}, the equilibrium beside the one that was given"
        return found + [("goal", moved)] * ("goal" in self.found)

    def _design_rows(self) -> list[tuple[str, str]]:
        rows = [] if self.stabilisable else [("linearisation", "not stabilisable")]
        if any(self.goal_input):
            rows.append(("goal input", vector_text(self.goal_input)))
        for name, matrix in (("P_f", self.terminal_weight), ("K", self.gain or [])):
            rows += [("" if n else name, vector_text(row)) for n, row in enumerate(matrix)]
        if self.gain is None:
            rows.append(("K", "none: the local law is not linear"))
        largest = "none" if self.largest_level is None else f"{self.largest_level:.4g}"
        in_use = f"eps {self.handover_level:.4g}, eps_f {self.terminal_level:.4g}"
        in_use += (
            f"; the local law {'saturates' if self.saturates else 'needs no saturation'} there"
        )
        if not self.keeps_state_bounds:
            in_use += ", and the region reaches the state bounds"
        rate = self.rate_limit
        return [
            *rows,
            ("largest level", f"{largest}, limited by {self.level_limit or 'nothing'}"),
            ("levels in use", in_use),
            ("K_u", f"Remark 3 needs {_number(rate.computed)}; in use {_number(rate.in_use)}"),
        ]

    def _constant_rows(self) -> list[tuple[str, str]]:
        def bound(constant: Constant, flaw: str = "too small to be a bound") -> str:
            return constant.text() + (f", which is {flaw}" if constant.is_understated else "")

        return [
            ("L_phi", bound(self.lipschitz_dynamics)),
            ("L_G", bound(self.input_gain)),
            ("L_F", _number(self.lipschitz_stage_cost)),
            ("L_Vf", _number(self.lipschitz_terminal_cost)),
            ("L_J (Lemma 1)", bound(self.lipschitz_cost, "fitted and proves nothing")),
            ("least interval", self.minimum_interval.text(" s")),
        ]

    def _start_rows(self) -> list[tuple[str, str]]:
        if not self.feasible:
            return [("not feasible", self.refusal)]
        slope = "" if self.initial_slope is None else f", with a slope of {self.initial_slope:.3g}"
        return [("feasible", f"J* {self.initial_cost:.6g}{slope}")]


def assess(settings: Settings, problem: Problem) -> Assessment:
    """`settings` are as the user gave them, not yet resolved."""
    if not problem.holds_goal:
        raise InputError(
            "the check is of the design at the goal, and this goal cannot be served: leave out "
            "reference.tolerance to learn why"
        )
    largest, limit = LevelSets(problem).largest_level()
    levels = LevelSets(problem, _DIRECTIONS, _SEED)
    region = TerminalRegion(problem, levels)
    needed_rate, remark_3 = region.remark_3()
    radius = region_radius(settings, problem)
    slopes = estimate_slopes(problem, radius)
    a, b = linearise(problem)
    law = problem.unsaturated_law.symbolic
    error = law.sx_in(0)
    return Assessment(
        stabilisable=riccati(a, b, np.eye(problem.states + problem.inputs)) is not None,
        goal_input=problem.goal_input.tolist(),
        terminal_weight=terminal_weight(problem).tolist(),
        gain=local_gain(problem).tolist() if degree(law(error), error) <= 1 else None,
        largest_level=largest or None,
        level_limit=None if limit is None else limit.text,
        handover_level=problem.handover_level,
        terminal_level=problem.terminal_level,
        saturates=not region.keeps(Condition.INPUT),
        keeps_state_bounds=region.keeps(Condition.STATE),
        rate_limit=_constant(needed_rate, problem.rate_limit),
        radius=radius,
        assumptions={
            "input_affinity": regularity.input_affinity(problem, radius),
            "assumption_1": regularity.assumption_1(problem, slopes, radius),
            "assumption_2": region.assumption_2(),
            "assumption_3": regularity.assumption_3(problem, slopes, radius),
            "remark_3": remark_3,
        },
        **_constants(settings, problem, slopes, regularity.least_stage_cost(problem, levels)),
        **_start(settings, problem),
        horizon=problem.horizon,
        intervals=problem.intervals,
        substeps=problem.substeps,
        goal=problem.goal.tolist(),
        found=_found(settings, problem),
    )


def _found(settings: Settings, problem: Problem) -> list[str]:
    ocp, is_shipped = settings.ocp, settings.plant.model in SCENARIOS
    is_found = {
        "ocp.horizon": ocp.horizon is None,
        "ocp.intervals": ocp.intervals is None,
        "ocp.substeps": problem.substeps != (ocp.substeps or int(is_shipped)),
        "input.rate_limit": settings.input.rate_limit is None,
        "goal": bool((problem.goal != (settings.goal or 0.0)).any()),
    }
    return [key for key, value in is_found.items() if value]


def _constants(
    settings: Settings, problem: Problem, slopes: Slopes, least_cost: float
) -> dict[str, Any]:
    dynamics, gain, cost = constants_in_use(settings, problem, slopes)
    lemma, bound = lemma_1(slopes, dynamics, problem), HoldError(dynamics, gain, problem.rate_limit)
    intervals = [
        minimum_interval(bound, slope, sigma(settings), least_cost) if gain else math.nan
        for slope in (lemma, cost)
    ]
    return {
        "lipschitz_dynamics": _constant(slopes.dynamics.value, dynamics),
        "input_gain": _constant(slopes.input_gain.value, gain),
        "lipschitz_stage_cost": _finite(slopes.stage_cost.value),
        "lipschitz_terminal_cost": _finite(slopes.terminal_cost.value),
        "lipschitz_cost": _constant(lemma, cost),
        "minimum_interval": _constant(*intervals),
    }


def _start(settings: Settings, problem: Problem) -> dict[str, Any]:
    error, ocp = initial_error(settings, problem), Ocp(problem, compile=False)
    cost, slope, refusal = None, None, ""
    try:
        plan = ocp.solve(error)
    except PlanningError as reason:
        refusal = str(reason)
        if not problem.course.target(
            problem.frame.state(error, problem.goal), problem.goal
        ).is_goal:
            refusal = "one plan cannot go that far; a run goes there in legs of robot.reach"
    else:
        cost = plan.cost
        # Steps that change V_f alike, since the states may differ in scale by far.
        steps = 0.01 * np.sqrt(
            max(cost, problem.terminal_level) / np.diag(terminal_weight(problem))
        )

        def cost_at(moved: Array) -> float:
            near = ocp.solve_from(moved, plan.shifted(0.0)) if plan.cost > 0 else plan
            return near.cost if near else math.nan

        changes = [cost_at(error + step) - cost_at(error - step) for step in np.diag(steps)]
        slope = _finite(float(np.linalg.norm(changes / (2 * steps))))
    return {
        "initial_state": problem.frame.state(error, problem.goal).tolist(),
        "feasible": cost is not None,
        "refusal": refusal,
        "initial_cost": cost,
        "initial_slope": slope,
    }


def _constant(computed: float, in_use: float) -> Constant:
    return Constant(_finite(computed), _finite(in_use))


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _number(value: float | None, unit: str = "") -> str:
    return "not finite" if value is None else f"{value:.4g}{unit}"
