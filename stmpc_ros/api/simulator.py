"""Many runs of one model on one controller."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from operator import itemgetter
from typing import TypeAlias

from numpy.typing import ArrayLike

from stmpc_ros.analysis.outputs import Outputs
from stmpc_ros.analysis.summary import Summary, summarize
from stmpc_ros.api.scenario import Scenario, load_scenario
from stmpc_ros.arrays import Array
from stmpc_ros.config.kinds import shorten
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import flatten, with_overrides
from stmpc_ros.errors import InputError
from stmpc_ros.server.set_points import SetPointController
from stmpc_ros.simulation.loop import ClosedLoop
from stmpc_ros.simulation.remote_plant import RemotePlant
from stmpc_ros.simulation.true_plant import TruePlant
from stmpc_ros.tracking.reference import Reference, ReferenceFunction

Goals: TypeAlias = Mapping[float, ArrayLike] | Iterable[tuple[float, ArrayLike]]

# The controller is built without these.
_PER_RUN = (
    "seed",
    "initial_state",
    "simulator.",
    "base.",
    "run.",
    *(f"disturbance.{key}" for key in ("kind", "factor", "hold_time", "push", "push_time")),
)


class Simulator:
    """Builds the controller once. `scenario` and `parameters` are those of `simulate`."""

    def __init__(self, scenario: Scenario, parameters: Mapping[str, object] | None = None) -> None:
        settings, self._plant = load_scenario(scenario, parameters)
        if settings.fleet.starts or settings.fleet.goals:
            raise InputError(
                "the API simulates one plant: run fleet.starts and fleet.goals by stmpc simulate"
            )
        self._controller = SetPointController(settings, self._plant, virtual=True)

    def run(
        self,
        parameters: Mapping[str, object] | None = None,
        *,
        true_plant: TruePlant | None = None,
        goals: Goals | None = None,
        bag: str | os.PathLike[str] | None = None,
        plot: str | os.PathLike[str] | None = None,
        reference: ReferenceFunction | None = None,
    ) -> Summary:
        """One run, as `simulate` gives it. `parameters` may change only what is simulated."""
        controller, settings = self._controller, self._settings(parameters or {})
        outputs = Outputs(bag, plot)
        if goals and reference is not None:
            raise InputError("give either goals or a reference, since a new goal ends a reference")
        if reference is None and not controller.problem.holds_goal:
            raise InputError(
                "with reference.tolerance the goal was not checked, and it cannot be served: give "
                "a reference, or leave that key out to learn why"
            )
        if (goals or reference) and settings.initial_state is None:
            settings = replace(settings, initial_state=(0.0,) * controller.problem.states)
        alone = replace(settings, fleet=replace(settings.fleet, plants=()))
        loop = ClosedLoop.of(controller, alone, true_plant)
        remote = loop.remotes[""]
        remote.run = replace(settings.run, stop_at_goal=settings.run.stop_at_goal and not reference)
        for time, goal in _schedule(() if goals is None else goals, remote):
            remote.schedule(time, goal)
        if reference is not None:
            size, limit = len(controller.problem.controlled), settings.run.time_limit
            loop.core.follow("", Reference.of_function(reference, size, limit or math.inf))
        controller.forget_runs()
        outputs.write(loop.run())
        return summarize(loop.runs[""])

    def _settings(self, parameters: Mapping[str, object]) -> Settings:
        settings = with_overrides(self._controller.settings, parameters)
        old, new = flatten(self._controller.settings), flatten(settings)
        for key in old | new:
            if old.get(key) != new.get(key) and not key.startswith(_PER_RUN):
                allowed = ", ".join(each + "*" * each.endswith(".") for each in _PER_RUN)
                raise InputError(
                    f"{key} is built into the controller, so it needs another Simulator; a run "
                    f"can change {allowed}, and take goals"
                )
        return settings


def _schedule(goals: Goals, remote: RemotePlant) -> list[tuple[float, Array]]:
    """Every goal is checked before the run begins."""
    try:
        pairs = list(dict(goals).items())
    except (TypeError, ValueError):
        raise InputError(
            f"goals must map times to goals, as {{10: [1, 0]}} does, not {shorten(goals)}"
        ) from None
    checked: list[tuple[float, Array]] = []
    for time, goal in pairs:
        if not isinstance(time, Real) or not 0 <= float(time) < math.inf:
            raise InputError(f"a time in goals must be a number from 0 on, not {shorten(time)}")
        try:
            checked.append((float(time), remote.checked_goal(goal)))
        except InputError as error:
            raise InputError(f"goals, at {float(time):g} s: {error}") from None
    return sorted(checked, key=itemgetter(0))
