"""One row of the comparison: the predictive rule, and each baseline tuned to its cost."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.starts import runs_from, seeded_starts
from stmpc_ros.analysis.summary import Summary, summarize
from stmpc_ros.config.settings import load_settings
from stmpc_ros.simulation.loop import build_loop
from stmpc_ros.triggers.baselines import OptimisedRule

STARTS = 50
COST_LIMIT = 1.053
LENGTH_STEP, STRAY_STEP = 1.08, math.sqrt(2)
_MORE_LENGTHS = 2  # a shorter packet can need fewer of them, so no search stops at the first
_WIDEST_POWER = 6  # of STRAY_STEP, times the terminal region's radius
_SHORTEST = 0.05


@dataclass(frozen=True)
class Result:
    summaries: list[Summary]
    length: float = math.inf
    stray_limit: float = math.inf

    def mean(self, field: str) -> float:
        return float(np.mean([getattr(summary, field) for summary in self.summaries]))

    @property
    def worst_cost(self) -> float:
        return max(summary.cost_ratio or math.inf for summary in self.summaries)


class Contest:
    def __init__(self, model: str, samples: int, conditions: Mapping[str, object]) -> None:
        """A `simulator.input_gain` among the conditions errs up and down, start by start."""
        self._keys = {"trigger.samples": samples, "run.time_limit": 60, **conditions}
        self._keys["trigger.compute_budget"] = 60
        self._model, self._starts = model, [dict(start) for start in seeded_starts(model, STARTS)]
        if gain := self._keys.pop("simulator.input_gain", None):
            for start in self._starts:
                start["simulator.input_gain"] = 2 - gain if start["seed"] % 2 else gain
        self._order = list(range(STARTS))
        self._settings = load_settings(model, self._keys | {"trigger.rule": "periodic_optimal"})
        self._controller = build_loop(self._settings)[1]

    def predictive(self, sigma: float = 0.05) -> Result:
        keys = self._keys | {"trigger.rule": "predictive", "trigger.sigma": sigma}
        settings = load_settings(self._model, keys)
        runs = runs_from(self._starts, settings, build_loop(settings)[1], until_hand_over=True)
        return Result([summarize(run) for run in runs])

    def baseline(self, length: float, stray_limit: float, cost_limit: float) -> Result | None:
        """None as soon as a start is lost or too dear."""
        controller, found = self._controller, {}
        assert isinstance(controller.rule, OptimisedRule)
        controller.rule = replace(controller.rule, length=length, stray_limit=stray_limit)
        order = list(self._order)
        runs = runs_from([self._starts[i] for i in order], self._settings, controller, True)
        for index, run in zip(order, runs, strict=True):
            found[index] = summarize(run)
            if (found[index].cost_ratio or math.inf) > cost_limit:
                self._order.remove(index)  # it will likely fail the next setting too
                self._order.insert(0, index)
                return None
        return Result([found[index] for index in range(STARTS)], length, stray_limit)

    def best_periodic(self, cost_limit: float) -> Result | None:
        passing: list[Result] = []
        for length in self._lengths(LENGTH_STEP):
            if result := self.baseline(length, math.inf, cost_limit):
                passing.append(result)
            if len(passing) > _MORE_LENGTHS:
                break
        return min(passing, key=lambda result: result.mean("packets"), default=None)

    def best_event(self, cost_limit: float, periodic: Result | None) -> Result | None:
        """For each length, the widest stray limit that passes. With none, it is `periodic`."""
        best, radius = periodic, math.sqrt(self._controller.problem.handover_level)
        widest = _WIDEST_POWER
        for length in self._lengths(LENGTH_STEP**2):
            if periodic and length <= periodic.length:
                break
            for power in range(widest, -_WIDEST_POWER - 2, -1):
                stray_limit = radius * STRAY_STEP**power
                if result := self.baseline(length, stray_limit, cost_limit):
                    widest = min(power + 3, _WIDEST_POWER)
                    if best is None or result.mean("packets") < best.mean("packets"):
                        best = result
                    break
        return best

    def _lengths(self, step: float) -> Iterator[float]:
        length = min(self._settings.ocp.horizon, 7.0)
        while length > _SHORTEST:
            yield length
            length /= step
