"""What each side checks before it trusts a message. Each returns the fault, or None."""

import math

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.kinds import Values
from stmpc_ros.config.schema import MAX_SAMPLES
from stmpc_ros.control.problem import Problem
from stmpc_ros.protocol.messages import ControlPacket, Estimate, Kind, PlantState
from stmpc_ros.protocol.reasons import read_reason
from stmpc_ros.protocol.timing import Timing

TIME_TOLERANCE = 1e-5  # above the rounding of a wall-clock stamp as a float
_INPUT_TOLERANCE = 1e-9  # the rounding of a saturated input
_LARGEST_VALUE = 1e9  # beyond it, the squares in a cost lose all their digits


def _is_sane(values: Values) -> bool:
    return all(abs(value) < _LARGEST_VALUE for value in values)


def _samples_fault(problem: Problem, samples: Values, durations: Values, most: int) -> str | None:
    if len(durations) > most or len(samples) != len(durations) * problem.inputs:
        return f"{len(samples)} values do not make {len(durations)} samples of {problem.inputs}"
    if not (_is_sane(samples) and _is_sane(durations)):
        return "a sample or duration is not finite"
    if any(duration <= 0 for duration in durations):
        return "a duration is not positive"
    return None


def packet_fault(packet: ControlPacket, problem: Problem, timing: Timing, now: float) -> str | None:
    if packet.kind in (Kind.HAND_OVER, Kind.REFUSED):
        return None
    if packet.kind not in (Kind.PLANNED, Kind.LOCAL):
        return f"its kind {packet.kind} is unknown"
    if not packet.durations:
        return "it has no samples"
    if fault := _samples_fault(problem, packet.samples, packet.durations, MAX_SAMPLES):
        return fault
    length, is_tracking = sum(packet.durations), read_reason(packet.reason).is_tracking
    longest = timing.longest_tracking if is_tracking else timing.longest
    if length > longest + TIME_TOLERANCE:
        return f"it lasts {length:g} s, but trigger.max_interval here is {longest:g} s"
    if packet.start_time + length <= now:
        return "it has expired"
    for sample in np.reshape(packet.samples, (-1, problem.inputs)):
        if np.abs(problem.saturate(sample) - sample).max() > _INPUT_TOLERANCE:
            return f"the sample {sample.tolist()} is outside the input limits"
    if len(packet.start_state) != problem.states or not _is_sane(packet.start_state):
        return "its predicted state is malformed"
    if not packet.stray_limit > 0:
        return "its stray limit is not positive"
    return None


def predicted_start(packet: ControlPacket, present: Array) -> Array:
    """Where the plant is a lead time on, or `present` if the packet does not say."""
    is_usable = len(packet.start_state) == len(present) and _is_sane(packet.start_state)
    return np.array(packet.start_state) if is_usable else present


def estimate_fault(estimate: Estimate, problem: Problem) -> str | None:
    for name, values in (("parameters", estimate.parameters), ("load", estimate.load)):
        if len(values) != (size := len(problem.data.value(name))):
            return (
                f"it has {len(values)} values of its {name}, but the controller's model has "
                f"{size}: give both sides the same plant.parameters and estimator.load"
            )
    is_sane = _is_sane((*estimate.parameters, *estimate.load)) and 0 <= estimate.delay < 10
    return None if is_sane else "it is not finite, or beyond 1e9"


def report_fault(report: PlantState, problem: Problem, timing: Timing) -> str | None:
    if len(report.state) != problem.states:
        return f"the state has {len(report.state)} values, but the model has {problem.states}"
    if not _is_sane(report.state):
        return "the state is not finite, or beyond 1e9"
    if not problem.serves_goal(report.goal):
        return f"the plant's goal differs from the controller's, {problem.goal.tolist()}"
    pending = report.pending_samples, report.pending_durations
    if fault := _samples_fault(problem, *pending, most=2 * MAX_SAMPLES):
        return fault
    lead = report.start_time - report.stamp
    if not math.isfinite(lead) or sum(report.pending_durations) > lead + TIME_TOLERANCE:
        return "its start time lies before the end of its pending samples"
    shortest, longest = timing.lengths(lead)
    if shortest > longest + TIME_TOLERANCE:
        return f"its lead time of {lead:g} s leaves no room in the {timing.horizon:g} s horizon"
    return None
