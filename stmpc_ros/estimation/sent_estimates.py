"""Remembers the models that went up with the last reports, since any of them may have been lost."""

from stmpc_ros.control.problem import Problem
from stmpc_ros.protocol.messages import ControlPacket, Estimate, PlantState
from stmpc_ros.protocol.reasons import read_reason

_KEPT = 32  # as many as the reports whose answers a plant still takes


class SentEstimates:
    def __init__(self) -> None:
        self._models: dict[int, Problem] = {}

    def __bool__(self) -> bool:
        return bool(self._models)

    def message(self, report: PlantState, model: Problem, delay: float = 0.0) -> Estimate:
        self._models[report.id] = model
        self._models.pop(report.id - _KEPT, None)
        return Estimate(report.id, report.stamp, *model.estimate, delay)

    def model_of(self, packet: ControlPacket) -> Problem | None:
        """The one that the packet was planned on, unless that is the model as it was given."""
        return self._models.get(read_reason(packet.reason).estimate)
