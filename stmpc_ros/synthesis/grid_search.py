"""Finds a horizon and a grid for a model, by solving its control problem from the start.

Its effort is counted in operations, never in seconds, so every machine takes the same steps.
"""

import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, replace

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import MAX_INTERVALS, MAX_SUBSTEPS, OcpSettings
from stmpc_ros.control.ocp import Ocp
from stmpc_ros.control.plan import Plan
from stmpc_ros.control.plan_check import PlanCheck
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.terminal import is_linear
from stmpc_ros.errors import PlanningError
from stmpc_ros.synthesis.scales import Scales

USUAL_HORIZON, USUAL_INTERVALS = 5.0, 35  # s and a count, at which the search begins

_WORTHWHILE = 0.02  # of J*: what a longer horizon or a finer grid must gain
_COST_ERROR = 4e-3  # of J*: what the solver's integration may miss
_FINER = 4  # the judge takes twice this many steps for each of the solver's
_NODES_PER_PERIOD = 6  # of an oscillating mode, so that the input can follow it
_LONGER = (1, 2, 4, 8, 32, 128, 1024)  # the horizons to try, in those of the first estimate
_MOST_INTERVALS = 560  # unless a fast mode needs more
_MOST_STEPS = 6000  # of Runge-Kutta in one plan, which bounds the time to compile
_REFINEMENTS = 6  # of the grid, at most
_LATE = 0.8  # of the horizon, for arriving
_EFFORT = 4e6  # about half a minute
_FAILURE, _PERSISTENCE = 3, 20  # times the effort of a solve that succeeds
_TELLS_EVERY = 1.0  # s between lines of progress

_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Grid:
    horizon: float
    intervals: int
    substeps: int


@dataclass(frozen=True)
class _Trial:
    grid: Grid
    problem: Problem
    plan: Plan
    error: float  # of J*, as a share of it
    keeps_limits: bool  # between the nodes too
    was_hard: bool  # the first guess did not lead to it

    @property
    def is_sound(self) -> bool:
        return self.keeps_limits and self.error <= _COST_ERROR

    @property
    def arrival(self) -> float:
        """The share of the horizon after which the plan stays well inside the terminal set."""
        problem = self.problem
        outside = [problem.level(at) > 0.9 * problem.terminal_level for at in self.plan.states]
        return max((node for node, is_out in enumerate(outside) if is_out), default=0) / len(
            outside
        )

    def beats(self, other: "_Trial") -> bool:
        gains = self.plan.cost < (1 - _WORTHWHILE) * other.plan.cost
        return self.is_sound and (gains or not other.is_sound)


class Search:
    def __init__(
        self,
        given: OcpSettings,
        draft: Problem,
        start: Array,
        shortest: float,
        assemble: Callable[[Grid], Problem],
    ) -> None:
        """What is `given` is kept. `draft` is the problem on any grid."""
        self._given, self._draft, self._start = given, draft, start
        self._shortest, self._assemble = shortest, assemble
        self._scales, self._effort = Scales(draft), 0.0
        self._is_linear, self._operations = (
            is_linear(draft),
            draft.dynamics.symbolic.n_instructions(),
        )
        self._told_at = time.monotonic()
        self._tried: dict[tuple[Grid, bool], _Trial | None] = {}

    def run(self) -> Grid:
        """Where no plan is found, the likeliest grid: the controller then says what binds."""
        first = self._first_horizon()
        if self._draft.is_in_terminal_region(self._start):
            return self._grid(first)
        trials = (self._try(grid, persist) for grid, persist in self._candidates(first))
        refined = (self._sound(trial) for trial in trials if trial)
        if (best := next((trial for trial in refined if trial.keeps_limits), None)) is None:
            return self._grid(first)
        best = self._trimmed(best)
        for _ in range(_REFINEMENTS):
            trials = (self._try(grid, best.was_hard) for grid in self._neighbours(best))
            rivals = (self._sound(trial) for trial in trials if trial)
            if (better := next((rival for rival in rivals if rival.beats(best)), None)) is None:
                break
            best = better
        # Another start, or a disturbance, needs time to spare.
        trials = (self._try(grid, persist=False) for grid in self._longer(best))
        roomy = (each for each in trials if each and each.is_sound and not best.beats(each))
        return next(roomy, best).grid

    def _first_horizon(self) -> float:
        if self._given.horizon:
            return self._given.horizon
        scales = self._scales
        needed = scales.travel_time(self._start) or USUAL_HORIZON
        if self._draft.is_in_terminal_region(self._start):
            needed = 2 * (scales.settling_time or USUAL_HORIZON / 2)
        if USUAL_HORIZON / 6 < needed < USUAL_HORIZON * 1.5:
            needed = USUAL_HORIZON  # with room for other starts, and for a disturbance
        doublings = math.ceil(math.log2(max(needed, self._shortest) / USUAL_HORIZON))
        return USUAL_HORIZON * 2.0**doublings

    def _grid(self, horizon: float, intervals: int = USUAL_INTERVALS, substeps: int = 1) -> Grid:
        """With what is given, and at least what the modes at the goal need."""
        given, scales = self._given, self._scales
        horizon = given.horizon or float(f"{horizon:.3g}")
        periods, time_constants = horizon * scales.ringing / math.tau, horizon * scales.fastest
        needed = max(min(_NODES_PER_PERIOD * periods, _MOST_INTERVALS / 2), time_constants / 36)
        intervals = given.intervals or min(max(intervals, math.ceil(needed)), MAX_INTERVALS)
        substeps = max(given.substeps or substeps, math.ceil(time_constants / intervals))
        return Grid(horizon, intervals, min(substeps, MAX_SUBSTEPS))

    def _candidates(self, first: float) -> Iterator[tuple[Grid, bool]]:
        """A plan may be missed for a short horizon, a coarse integration or a poor guess."""
        yield self._grid(first), False
        if not self._is_linear:
            for shorter in (first / 2, first / 4):
                yield self._grid(max(shorter, self._shortest)), False
            yield self._grid(first, 2 * USUAL_INTERVALS, 2), True
        for factor in _LONGER[1:]:
            yield self._grid(factor * first), False
        for factor in _LONGER[: 1 if self._is_linear else 4]:
            yield self._grid(factor * first, 2 * USUAL_INTERVALS, 4), True

    def _trimmed(self, trial: _Trial) -> _Trial:
        """Without the many intervals that a plan spends at the goal."""
        while trial.arrival < _LATE / 4 and trial.grid.intervals > USUAL_INTERVALS:
            horizon = max(trial.grid.horizon / 2, self._shortest)
            intervals = max(trial.grid.intervals // 2, USUAL_INTERVALS)
            shorter = self._try(self._grid(horizon, intervals, trial.grid.substeps), persist=False)
            if not shorter or shorter.grid.horizon >= trial.grid.horizon or trial.beats(shorter):
                break
            trial = shorter
        return trial

    def _longer(self, trial: _Trial) -> Iterator[Grid]:
        horizon, intervals, substeps = astuple(trial.grid)
        if trial.arrival > _LATE and not self._given.horizon:
            yield self._grid(2 * horizon, intervals, 2 * substeps)
            if 2 * intervals <= _MOST_INTERVALS:
                yield self._grid(2 * horizon, 2 * intervals, substeps)

    def _neighbours(self, trial: _Trial) -> Iterator[Grid]:
        horizon, intervals, substeps = astuple(trial.grid)
        yield from self._longer(trial)
        # A plan that dawdles may be a poor local optimum, which a shorter horizon rules out.
        divisors = (2, 4) if trial.arrival < _LATE and not self._is_linear else (2,)
        if not self._given.horizon and (trial.arrival < _LATE / 2 or len(divisors) > 1):
            for divisor in (each for each in divisors if horizon / each >= self._shortest):
                yield self._grid(horizon / divisor, intervals, math.ceil(substeps / divisor))
        if 2 * intervals <= _MOST_INTERVALS and not self._given.intervals:
            yield self._grid(horizon, 2 * intervals, math.ceil(substeps / 2))

    def _sound(self, trial: _Trial) -> _Trial:
        """Refines the grid until an accurate integration confirms the plan, if it can."""
        for _ in range(_REFINEMENTS):
            if trial.is_sound:
                break
            grid = trial.grid
            # The error of Runge-Kutta falls with the fourth power of its step.
            steps = math.ceil(grid.substeps * min(2 * trial.error / _COST_ERROR, 256) ** 0.25)
            grids = [self._grid(grid.horizon, 2 * grid.intervals, max(math.ceil(steps / 2), 1))]
            if trial.error > _COST_ERROR and steps <= MAX_SUBSTEPS / 2:
                grids.insert(0, self._grid(grid.horizon, grid.intervals, steps))
            attempts = ((each, persist) for persist in (False, True) for each in grids)
            trials = (self._try(each, persist) for each, persist in attempts if each != grid)
            if (finer := next(filter(None, trials), None)) is None:
                break
            trial = finer
        return trial

    def _try(self, grid: Grid, persist: bool) -> _Trial | None:
        if known := self._tried.get((grid, False)):
            return known
        if (grid, persist) not in self._tried:
            effort = self._effort_of(grid)
            worst = effort * (_PERSISTENCE if persist else _FAILURE)
            is_affordable = self._effort + worst <= _EFFORT or not self._tried
            if not is_affordable or self._is_too_stiff(grid):
                return None
            trial = self._tried[grid, persist] = self._solve(grid, persist)
            self._effort += worst if trial is None else worst / _FAILURE
        return self._tried[grid, persist]

    def _is_too_stiff(self, grid: Grid) -> bool:
        return grid.horizon * self._scales.fastest > 2 * min(
            grid.intervals * MAX_SUBSTEPS, _MOST_STEPS
        )

    def _effort_of(self, grid: Grid) -> float:
        draft = self._draft
        width = draft.states + 2 * draft.inputs
        derivatives = grid.substeps * (self._operations + 20) * width
        return float(grid.intervals * (derivatives + 300 + width**3 / 4))

    def _solve(self, grid: Grid, persist: bool) -> _Trial | None:
        if time.monotonic() - self._told_at > _TELLS_EVERY:
            self._told_at = time.monotonic()
            _logger.info(
                "Looking for a horizon: try %d has %g s in %d intervals",
                *(len(self._tried) + 1, grid.horizon, grid.intervals),
            )
        problem = self._assemble(grid)
        try:
            plan = Ocp(problem, compile=False).solve(self._start, persist=persist, explain=False)
        except PlanningError:
            return None
        found = PlanCheck(replace(problem, substeps=_FINER * problem.substeps))(plan)
        error = found.cost_error / plan.cost if math.isfinite(found.cost_error) else math.inf
        return _Trial(grid, problem, plan, error, bool((found.excess <= 0).all()), persist)
