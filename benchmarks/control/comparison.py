"""One row of the comparison: the predictive rule, and each baseline tuned to its cost."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from benchmarks.control.starts import seeded_starts
from benchmarks.runs import controller_for, loop_of
from stmpc_ros.analysis.summary import Summary, summarize
from stmpc_ros.config.settings import load_settings, with_overrides
from stmpc_ros.protocol.controller import ControllerProtocol
from stmpc_ros.protocol.messages import ControlPacket, Kind, PlantTrace
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.simulation.remote_plant import RemotePlant
from stmpc_ros.synthesis.trigger_rule import build_rule

STARTS = 50
COST_LIMIT = 1.053
LENGTH_STEP, STRAY_STEP = 1.08, math.sqrt(2)
_MORE_LENGTHS = 2  # a shorter packet can need fewer of them, so no search stops at the first
_WIDEST_POWER = 6  # of STRAY_STEP, times the terminal region's radius
_HOPELESS = 1.3  # times the cost limit: a run that is this dear so far will not get below it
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


class Comparison:
    def __init__(
        self, model: str, samples: int, conditions: Mapping[str, object], starts: int = STARTS
    ) -> None:
        """A `simulator.input_gain` among the conditions errs up and down, start by start."""
        self._keys = {"trigger.samples": samples, "run.time_limit": 60, **conditions}
        self._keys["trigger.compute_budget"] = 60
        self._model, self._starts = model, [dict(start) for start in seeded_starts(model, starts)]
        if gain := self._keys.pop("simulator.input_gain", None):
            for start in self._starts:
                start["simulator.input_gain"] = 2 - gain if start["seed"] % 2 else gain
        self._order = list(range(starts))
        self._settings = load_settings(model, self._keys | {"trigger.rule": "periodic_optimal"})
        self._controller = controller_for(self._settings)

    def predictive(self, sigma: float = 0.05) -> Result:
        keys = self._keys | {"trigger.rule": "predictive", "trigger.sigma": sigma}
        controller = controller_for(load_settings(self._model, keys))
        return Result([self._run(controller, start) for start in self._starts])

    def baseline(self, length: float, stray_limit: float, cost_limit: float) -> Result | None:
        """None as soon as a start is lost or too dear."""
        controller, found = self._controller, {}
        keys = {"rule": "periodic_optimal", "period": length, "max_stray": None}
        if math.isfinite(stray_limit):
            keys = {"rule": "event", "max_interval": length, "max_stray": stray_limit}
        controller.settings = with_overrides(controller.settings, {"trigger": keys})
        controller.rule = build_rule(controller.settings, controller.ocp)
        controller.forget_runs()
        for index in list(self._order):
            found[index] = self._run(controller, self._starts[index], _HOPELESS * cost_limit)
            if (found[index].cost_ratio or math.inf) > cost_limit:
                self._order.remove(index)  # it will likely fail the next setting too
                self._order.insert(0, index)
                return None
        return Result([found[index] for index in sorted(found)], length, stray_limit)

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

    def _run(
        self, controller: ControllerProtocol, start: Mapping[str, object], limit: float = math.inf
    ) -> Summary:
        """Up to the hand-over, when its packets and cost ratio are known. Else it has no ratio."""
        settings = with_overrides(self._settings, start)
        remote = RemotePlant(settings, controller.problem, Timing.of(settings, virtual=True))
        loop = loop_of(controller, remote)
        run, is_over = loop.runs[""], False
        for _, message in loop.messages():
            if isinstance(message, ControlPacket):
                spent = run.trace[-1].cost if run.trace else 0.0
                if spent + message.optimal_cost > limit * run.packets[0].optimal_cost:
                    break  # a refusal, whose cost is infinite, ends it too
                is_over = message.kind != Kind.PLANNED
            elif is_over and isinstance(message, PlantTrace):
                break
        return summarize(run)

    def _lengths(self, step: float) -> Iterator[float]:
        length = min(self._settings.ocp.horizon, 7.0)
        while length > _SHORTEST:
            yield length
            length /= step
