"""Seeded starts for the paper's two plants, and runs from them on one controller."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from benchmarks.runs import loop_of
from stmpc_ros.bags.run import Run
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import with_overrides
from stmpc_ros.protocol.controller import ControllerProtocol
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.simulation.remote_plant import RemotePlant


def seeded_starts(model: str, count: int, reach: float | None = None) -> list[Mapping[str, object]]:
    """The overrides of each start: its state, and the seed of its disturbance.

    A vehicle starts `reach` metres from its goal, or else 2 to 6.
    """
    rng = np.random.default_rng(2026)
    starts: list[Mapping[str, object]] = []
    for seed in range(count):
        if model == "vehicle":
            distance, (bearing, heading) = rng.uniform(2, 6), rng.uniform(-np.pi, np.pi, 2)
            distance = reach or distance
            state = [distance * np.cos(bearing), distance * np.sin(bearing), heading]
        else:
            state = [rng.choice([-1, 1]) * rng.uniform(0.5, 1.5), 0, rng.uniform(-0.01, 0.01), 0]
        starts.append({"initial_state": state, "seed": seed})
    return starts


def runs_from(
    starts: Sequence[Mapping[str, object]], settings: Settings, controller: ControllerProtocol
) -> Iterator[Run]:
    timing = Timing.of(settings, virtual=True)
    for start in starts:
        remote = RemotePlant(with_overrides(settings, start), controller.problem, timing)
        yield loop_of(controller, remote).run()[""]
