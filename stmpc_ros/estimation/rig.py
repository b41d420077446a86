"""Drives a plant that is measured in steps and holds its input in between, as a real rig does."""

import logging
import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.kinds import shorten
from stmpc_ros.config.schema import Settings
from stmpc_ros.errors import InputError
from stmpc_ros.estimation.plant_side import PlantSide
from stmpc_ros.models import shapes
from stmpc_ros.protocol.messages import ControllerMessage, Estimate, PlantState, PlantTrace, Status
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.synthesis.designs import Designs

_MISSED, _SHORTEST_TIMEOUT = 4, 0.25  # usual intervals, and s: a busy computer's hiccup
_FIRST_TIMEOUT = 0.1  # of the horizon, until the interval is known
_SMOOTHING = 0.2  # the weight of one interval in the usual one

_logger = logging.getLogger(__name__)


class Rig:
    """Call `measure` with each measurement, then `poll`, and then apply what `command` returns."""

    def __init__(self, settings: Settings, designs: Designs, timing: Timing) -> None:
        if settings.is_robot:
            raise InputError("a robot needs the driver node, which brings its collision gate")
        self.side, self._problem = PlantSide(settings, designs, timing), designs.first
        problem, given = designs.first, settings.rig.safe_input
        wanted = shapes.vector("rig.safe_input", given, problem.inputs)
        self.safe_input = problem.saturate(wanted)
        if given and np.abs(self.safe_input - wanted).max() > 1e-9:
            raise InputError(f"rig.safe_input {list(given)} must lie within the input limits")
        self.fault: str | None = "no measurement has come yet"
        self._timeout, self._applied = settings.rig.timeout, self.safe_input
        self._time = self._measured_at = -math.inf
        self._interval = self._hold = 0.0  # between measurements as a rule, and until the next
        self._cost, self._rest_fault = 0.0, ""

    @property
    def timeout(self) -> float:
        usual = _MISSED * self._interval or _FIRST_TIMEOUT * self._problem.horizon
        return self._timeout or max(usual, _SHORTEST_TIMEOUT)

    def measure(self, now: float, measurement: object) -> None:
        """Anything but finite numbers of the right count gets the rig its safe input."""
        self._advance(now)
        size = self._problem.measurements
        try:
            values = np.array(measurement, dtype=float).ravel()
        except (TypeError, ValueError):
            return self.halt(
                now, f"the measurement is not a list of numbers: {shorten(measurement)}"
            )
        if len(values) != size:
            return self.halt(
                now,
                f"the measurement has the wrong size: {len(values)} values, but the model needs "
                f"{size}",
            )
        if not (np.abs(values) < 1e9).all():
            return self.halt(now, "the measurement is not finite: it has NaN, or is beyond 1e9")
        gap, self._measured_at = now - self._measured_at, now
        if 0 < gap < math.inf and (self.fault is None or not self._interval):
            usual = self._interval or gap
            self._interval = usual + _SMOOTHING * (min(gap, _MISSED * usual) - usual)
            self._hold = min(gap, self._interval)
        if self.fault and math.isfinite(gap):
            _logger.info("The measurements are back")
        self.fault = None
        return self.side.measure(values)

    def watch(self, now: float) -> None:
        """For a caller that goes on while measurements may have stopped."""
        if self.fault is None and now - self._measured_at > self.timeout:
            self.halt(now, f"the measurements have stopped: none for {self.timeout:.3g} s")

    def halt(self, now: float, fault: str) -> None:
        self._advance(now)
        if fault != self.fault:
            _logger.warning("The rig gets its safe input, because %s", fault)
        self.fault = fault
        self.side.protocol.interrupt()
        if self.side.observer:
            self.side.observer.lose_state()

    def receive(self, now: float, message: ControllerMessage) -> None:
        if fault := self.side.receive(now, message):
            _logger.warning("A packet was dropped: %s", fault)

    def poll(self, now: float) -> list[Estimate | PlantState]:
        return [] if self.fault else self.side.poll(now)

    def command(self, now: float) -> Array:
        """Samples that switch before the next measurement are averaged, to keep their effect."""
        self._advance(now)
        if self.fault:
            self._applied = self.safe_input
            return self._applied
        ahead = self.side.protocol.samples_ahead(now, now + self._hold)
        self._applied = self.side.input(now)
        if len(ahead) > 1:
            samples, durations = zip(*ahead, strict=True)
            self._applied = self._problem.saturate(np.average(samples, 0, durations))
        rest_fault = self.side.rest_fault(now)
        if rest_fault and not self._rest_fault:
            _logger.warning("%s", rest_fault.capitalize())
        self._rest_fault = rest_fault
        return self._applied

    def trace(self, now: float) -> PlantTrace:
        """With the estimated state, since a real rig knows no other."""
        protocol, state = self.side.protocol, self.side.state
        status, note = protocol.status(now), protocol.trouble or self._rest_fault
        error = protocol.problem.frame.error(state, protocol.goal)
        if self.fault:
            status, note = Status.HALTED, self.fault
        elif protocol.is_local(now) and protocol.problem.is_at_goal(error):
            status = Status.ARRIVED
        applied = tuple(self._applied.tolist())
        return PlantTrace(now, tuple(state.tolist()), applied, self._cost, status, note)

    def _advance(self, now: float) -> None:
        elapsed, self._time = now - self._time, now
        if self.fault is None and elapsed > 0:
            protocol = self.side.protocol
            error = protocol.problem.frame.error(self.side.state, protocol.goal)
            self._cost += elapsed * float(protocol.problem.stage_cost(error, self._applied)[0])
            self.side.applied(self._applied, min(elapsed, self._problem.horizon))
