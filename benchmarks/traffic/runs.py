"""Drives a fleet over a floor in virtual time, and judges it by the robots' true poses."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations

import numpy as np

from benchmarks.robot.navigation.runs import LINK, controller_of
from benchmarks.traffic.faults import Faults, FaultyController
from benchmarks.traffic.floors import Floor
from stmpc_ros.bags.run import Run
from stmpc_ros.config.settings import load_settings, with_overrides
from stmpc_ros.navigation.maps.map_file import read_map
from stmpc_ros.navigation.navigator import Navigator
from stmpc_ros.protocol.messages import Status
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.server.core import ControllerCore
from stmpc_ros.simulation.loop import ClosedLoop
from stmpc_ros.simulation.remote_plant import RemotePlant
from stmpc_ros.simulation.robot.crowd import Crowd

BURGER = "turtlebot3_burger"
BLIND = {"base.robot_echo": 0.0}  # to other robots
# With no scan to match, only a better localiser keeps the pose within fleet.pose_error.
NO_LIDAR = {"base.lidar": False, "base.localiser_error": 0.03}


@dataclass(frozen=True)
class Outcome:
    arrived: list[bool]
    notes: list[str]  # each robot's last
    durations: list[float]
    driven: float  # m, by all
    packets: int  # every answer: lost ones, refusals and hand-overs too
    calls: int
    contacts: int  # as the emulated bases count them, with walls too
    least_gap: float  # m between two bodies
    unproved: int  # packets that led a robot out of another's margins


@cache
def _navigator(model: str) -> Navigator:
    """It takes seconds to build, so a process's runs share it, one after another."""
    settings = load_settings(model, LINK | {"navigation.avoid": True})
    return Navigator(settings, controller_of(model).problem)


class Fleet:
    """The controller is set up for the first of `models`, which the robots take in turn."""

    def __init__(
        self,
        floor: Floor,
        keys: Mapping[str, object] | None = None,
        faults: Faults | None = None,
        models: Sequence[str] = (BURGER,),
        *,
        is_alone: bool = False,
    ) -> None:
        self.names = [f"robot{index}" for index in range(len(floor.starts))]
        given = {"navigation.map": floor.map, "fleet.plants": self.names, "run.time_limit": 900.0}
        given = LINK | given | dict(keys or {})
        self._faults, self.remotes, crowd = faults or Faults(), {}, Crowd()
        for index, name in enumerate(self.names):
            model = models[index % len(models)]
            own = with_overrides(
                load_settings(model, given), {"initial_state": floor.starts[index]}
            )
            remote = self.remotes[name] = RemotePlant(
                own,
                controller_of(model).problem,
                Timing.of(own),
                own.fleet.start_of(index),
                index=index,
                crowd=None if is_alone else crowd,
            )
            remote.plant.protocol.set_goal(np.array(floor.goals[index]))
        settings, navigator = load_settings(models[0], given), _navigator(models[0])
        navigator.set_map(read_map(floor.map), explore=False)
        self.settings = settings
        self.controller = FaultyController(
            lambda: ControllerCore(settings, controller_of(models[0]), navigator), self._faults
        )
        self.loop = ClosedLoop(self.controller, self.remotes)

    @property
    def runs(self) -> dict[str, Run]:
        return self.loop.runs

    def drive(self) -> Outcome:
        killed = dict(self._faults.killed)
        for name, _ in self.loop.messages():
            remote, trace = self.remotes[name], self.runs[name].trace
            if trace and not remote.outcome and trace[-1].stamp >= killed.get(name, math.inf):
                remote.outcome = replace(trace[-1], note="killed")
        return self.outcome()

    def outcome(self) -> Outcome:
        runs, robots = self.runs.values(), [remote.plant for remote in self.remotes.values()]
        tracks = [np.array([(row.stamp, *row.state[:2]) for row in run.trace]) for run in runs]
        times = np.arange(0, max(track[-1, 0] for track in tracks) + 0.05, 0.05)
        places = [np.interp(times, track[:, 0], track[:, 1:] @ [1, 1j]) for track in tracks]
        bodies = zip(places, (robot.driver.robot.radius for robot in robots), strict=True)
        gaps = [np.abs(p - q).min() - r - s for (p, r), (q, s) in combinations(bodies, 2)]
        traffic = self.controller.core.traffic
        return Outcome(
            [run.trace[-1].status == Status.ARRIVED for run in runs],
            [run.trace[-1].note for run in runs],
            [float(np.ptp(track[:, 0])) for track in tracks],
            float(sum(np.abs(np.diff(each)).sum() for each in places)),
            sum(len(run.packets) for run in runs),
            sum(len(run.requests) for run in runs),
            sum(robot.base.contacts for robot in robots),
            float(min(gaps, default=math.inf)),
            self.controller.unproved + (traffic.claims.unproved if traffic else 0),
        )
