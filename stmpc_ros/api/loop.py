"""Both ends of the link in one object, for a user's own simulator or rig."""

import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from stmpc_ros.api.scenario import Scenario, for_reference, load_scenario
from stmpc_ros.arrays import Array
from stmpc_ros.config.kinds import shorten
from stmpc_ros.config.schema import FleetSettings
from stmpc_ros.errors import InputError
from stmpc_ros.estimation.rig import Rig
from stmpc_ros.protocol.messages import (
    ControllerMessage,
    ControlPacket,
    Kind,
    Message,
    ReferenceTrace,
)
from stmpc_ros.server.core import ControllerCore
from stmpc_ros.server.set_points import SetPointController
from stmpc_ros.simulation.link import Link
from stmpc_ros.tracking.reference import Reference, ReferenceFunction

_EXCHANGES = 3  # at one instant: a request, the report that it asks for, and one for a new goal

_logger = logging.getLogger(__name__)


class Loop:
    """Measurements in, inputs out. It estimates, reports and plans as the nodes would.

    `scenario`, `parameters` and `reference` are those of `simulate`. The `link.*` faults are
    simulated between its two ends, and planning takes none of the plant's time.
    """

    def __init__(
        self,
        scenario: Scenario,
        parameters: Mapping[str, object] | None = None,
        reference: ReferenceFunction | None = None,
    ) -> None:
        given = for_reference(scenario, parameters, reference)
        self._controller = SetPointController(*load_scenario(scenario, given), virtual=True)
        settings = replace(self._controller.settings, fleet=FleetSettings())
        self._rig = Rig(settings, self._controller.designs, self._controller.timing)
        self._core = ControllerCore(settings, self._controller)
        up_rng, down_rng = np.random.default_rng(settings.seed).spawn(2)
        self._up: Link[Message] = Link(settings.link, up_rng)
        self._down: Link[ControllerMessage] = Link(settings.link, down_rng)
        self._time, self._refusal = -math.inf, ""
        self.transmissions = 0
        if reference is not None:
            self.set_reference(reference)

    @property
    def state(self) -> Array:
        """As last measured or estimated."""
        return self._rig.side.state.copy()

    @property
    def parameters(self) -> Array:
        """As set, or as learned so far."""
        side = self._rig.side
        return (side.observer or side).parameters.copy()

    @property
    def load(self) -> Array:
        """What the estimator adds to dx/dt."""
        observer = self._rig.side.observer
        return observer.load if observer else np.zeros_like(self.state)

    @property
    def fault(self) -> str | None:
        """Why the plant gets a safe input, if it does for want of a measurement or a plan."""
        return self._rig.fault or self._rig.side.protocol.trouble or None

    def update(self, time: float, measurement: ArrayLike | None) -> Array:
        """The input to hold until the next call. Pass None where a measurement is missing.

        A measurement that is NaN or has the wrong size gets `rig.safe_input`, and is logged.
        """
        if not isinstance(time, Real) or not self._time <= time < math.inf or time == -math.inf:
            raise InputError(f"time must be a finite number that never falls, not {shorten(time)}")
        rig, now = self._rig, float(time)
        self._time = now
        if measurement is None:
            rig.watch(now)
        else:
            rig.measure(now, measurement)
        for _ in range(_EXCHANGES):
            for message in rig.poll(now):
                self._up.send(now, message)
            if not self._exchange(now):
                break
        return rig.command(now).copy()

    def set_goal(self, goal: ArrayLike) -> None:
        """It ends any reference. A goal that cannot be served raises, and changes nothing."""
        side = self._rig.side
        side.set_goal(self._time, side.checked_goal(goal))
        self._core.sessions[""].follow(None)

    def set_parameters(self, values: ArrayLike) -> None:
        self._rig.side.set_parameters(self._rig.side.checked_parameters(values))

    def set_reference(self, reference: ReferenceFunction) -> None:
        size = len(self._controller.problem.controlled)
        self._core.follow("", Reference.of_function(reference, size))

    def _exchange(self, now: float) -> bool:
        """Whether anything has reached the plant."""
        for answer in self._core.exchange(now, self._up.arrivals(now)):
            if isinstance(answer, ControlPacket):
                self.transmissions += 1
                refusal = answer.reason if answer.kind == Kind.REFUSED else ""
                if refusal and not self._refusal:
                    _logger.warning("The controller has no packet: %s", refusal)
                self._refusal = refusal
            if not isinstance(answer, ReferenceTrace):
                self._down.send(now, answer)
        for message in (arrived := self._down.arrivals(now)):
            self._rig.receive(now, message)
        return bool(arrived)
