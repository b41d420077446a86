"""Runs a controller and its simulated plants in virtual time, in which computing takes none."""

import heapq
import math
from collections.abc import Iterator, Mapping

import numpy as np

from stmpc_ros.bags.maps import named_maps
from stmpc_ros.bags.run import Run
from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import flatten
from stmpc_ros.errors import InputError
from stmpc_ros.protocol.messages import ControllerMessage, Message, ReferenceTrace
from stmpc_ros.server.core import CALL_PERIOD, ControllerCore
from stmpc_ros.server.missions import Mission
from stmpc_ros.server.set_points import SetPointController
from stmpc_ros.simulation.physics import Physics
from stmpc_ros.simulation.remote_plant import RemotePlant
from stmpc_ros.simulation.robot.crowd import Crowd
from stmpc_ros.simulation.true_plant import TruePlant


class ClosedLoop:
    """`runs` record each plant's link, as the controller's end sees it."""

    def __init__(self, core: ControllerCore, remotes: Mapping[str, RemotePlant]) -> None:
        self.core, self.remotes = core, remotes
        self.runs = {name: Run(flatten(remote.settings)) for name, remote in remotes.items()}

    @classmethod
    def of(
        cls, controller: SetPointController, settings: Settings, true_plant: TruePlant | None = None
    ) -> "ClosedLoop":
        """With the plants of `settings.fleet`, and the maps that a bag or a plot of them needs."""
        if settings.is_robot and true_plant is not None:
            raise InputError("true_plant does not fit a TurtleBot: its emulator takes base.*")
        problem, timing, designs = controller.problem, controller.timing, controller.designs
        physics = Physics(settings, problem, true_plant)
        crowd = Crowd() if settings.fleet.starts else None
        remotes = {
            name: RemotePlant(
                settings,
                problem,
                timing,
                settings.fleet.start_of(index),
                index=index,
                physics=physics,
                designs=designs,
                crowd=crowd,
            )
            for index, name in enumerate(settings.fleet.namespaces)
        }
        loop = cls(ControllerCore(settings, controller), remotes)
        maps = named_maps(settings, is_emulated=True)
        for run in loop.runs.values():
            run.maps = maps
        return loop

    def start_missions(self) -> dict[str, Mission]:
        """The controller orders each robot to its waypoints and goal, as a Nav2 action would."""
        missions = {}
        for name, remote in self.remotes.items():
            poses = np.append(remote.settings.waypoints, remote.plant.protocol.goal).reshape(-1, 3)
            missions[name] = self.core.missions_of(name).start(remote.next_event, poses, "")
        return missions

    def messages(self) -> Iterator[tuple[str, Message]]:
        """Runs until every plant has ended, as each does at `run.time_limit` at the latest."""
        for name, remote in self.remotes.items():  # a description comes before anyone's report
            for description in remote.advance(-math.inf):
                self.core.receive(remote.next_event, name, description)
                yield from self._deliver(remote.next_event, name, [description], [])
        events = sorted((remote.next_event, name) for name, remote in self.remotes.items())
        calls_at = -math.inf
        while events:
            now, name = heapq.heappop(events)
            remote = self.remotes[name]
            received = remote.advance(now)
            yield from self._deliver(now, name, received, self.core.exchange(now, received, name))
            if now >= calls_at:
                calls_at = now + CALL_PERIOD
                for call in self.core.calls(now):
                    yield from self._deliver(now, call.plant, [], [call.message])
            if remote.outcome is None:
                heapq.heappush(events, (remote.next_event, name))

    def _deliver(
        self,
        now: float,
        name: str,
        received: list[Message],
        sent: list[ControllerMessage | ReferenceTrace],
    ) -> Iterator[tuple[str, Message]]:
        for answer in sent:
            if not isinstance(answer, ReferenceTrace):
                self.remotes[name].send(now, answer)
        for message in (*received, *sent):
            self.runs[name].add(message)
            yield name, message

    def run(self) -> dict[str, Run]:
        for _ in self.messages():
            pass
        return self.runs
