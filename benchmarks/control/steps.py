"""Times the controller's whole step, from a report's bytes to a packet's bytes."""

import time
from collections.abc import Mapping

from benchmarks.control.starts import runs_from, seeded_starts
from benchmarks.runs import controller_for
from stmpc_ros.bags.codec import decode, encode
from stmpc_ros.config.settings import load_settings
from stmpc_ros.protocol.messages import Kind, PlantState
from stmpc_ros.server.core import ControllerCore


class Steps:
    """Replays the reports of the vehicle's own closed loop, from its usual start or seeded ones."""

    def __init__(
        self, overrides: Mapping[str, object], starts: int = 0, reach: float | None = None
    ) -> None:
        settings = load_settings("vehicle", overrides)
        self._controller = controller_for(settings)
        self.runs = list(
            runs_from(seeded_starts("vehicle", starts, reach) or [{}], settings, self._controller)
        )
        self._reports = [[encode(report) for report in run.reports] for run in self.runs]

    def times(self, *, warm_only: bool) -> list[float]:
        """The seconds of each step that plans a packet."""
        times = []
        for reports in self._reports:
            core = ControllerCore(self._controller.settings, self._controller)
            for index, data in enumerate(reports):
                began = time.perf_counter()
                [packet] = core.exchange(0.0, [decode(PlantState, data)])
                encode(packet)
                if packet.kind == Kind.PLANNED and (index or not warm_only):
                    times.append(time.perf_counter() - began)
        return times
