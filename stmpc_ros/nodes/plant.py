"""The plant simulator node: one simulated plant, or a fleet of them, in real time."""

import math
import time
from collections.abc import Callable

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.errors import InputError
from stmpc_ros.models import shapes
from stmpc_ros.nodes.common.clock import PlantClock
from stmpc_ros.nodes.common.grid_agreement import compare_grid
from stmpc_ros.nodes.common.settings_node import SettingsNode
from stmpc_ros.nodes.common.topics import PlantEnd, Sender, flush, subscribe
from stmpc_ros.protocol import messages
from stmpc_ros.protocol.messages import ControllerMessage, PlantState, Status
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.simulation.physics import Physics
from stmpc_ros.simulation.plant import SimulatedPlant
from stmpc_ros.simulation.remote_plant import RemotePlant
from stmpc_ros.simulation.robot.crowd import Crowd
from stmpc_ros.synthesis.designs import Designs
from stmpc_ros.synthesis.resolve import build_problem, resolve

_DISCOVERY_POLL = 0.05  # s between looks for the controller
_QUIET_WAIT = 5.0  # s before a missing peer is named
_FLEET_BATCH = 0.01  # a wait costs more than an event, so a fleet's events are run in batches
_LONGEST_BATCH = 0.05  # s: a fleet that the machine cannot keep up with runs slower than real time


class _Member:
    """One simulated plant and its topics."""

    def __init__(self, node: SettingsNode, namespace: str, now: Callable[[], float]) -> None:
        self.remote: RemotePlant | None = None
        self._now, settings = now, node.settings
        # A large fleet's traces would cost more than simulating it.
        is_traced = len(settings.fleet.plants) <= 1 or settings.record.bag is not None
        is_sent = {
            messages.BaseDescription: settings.is_robot,  # to be found before the reports
            messages.RobotStatus: settings.is_robot,
            messages.Sketch: settings.navigation.avoids,
            messages.Itinerary: settings.waypoints or settings.navigation.avoids,
            messages.OrderReceipt: settings.navigation.avoids,
            messages.Estimate: settings.sends_estimates,
            messages.PlantTrace: is_traced,
            messages.BoundExcess: is_traced,
            messages.BaseContacts: is_traced and settings.is_robot,
        }
        self.senders = {kind: Sender(node, kind, namespace) for kind in is_sent if is_sent[kind]}
        self._end = PlantEnd(node, self._on_packet, namespace, settings.takes_requests)
        if settings.navigation.avoids:
            subscribe(node, messages.Order, self._on_packet, namespace)
        self.senders[PlantState] = self._end.reports

    def missing_peer(self, is_recorded: bool) -> str | None:
        if not self._end.has_controller():
            return f"a controller on {self._end.packets.topic_name}"
        return (
            "the recorder"
            if is_recorded and not self.senders[messages.PlantTrace].has_listener
            else None
        )

    def advance(self, now: float) -> None:
        for message in self.remote.advance(now) if self.remote else ():
            if sender := self.senders.get(type(message)):
                sender.send(message)

    def _on_packet(self, packet: ControllerMessage) -> None:
        if self.remote:
            self.remote.send(self._now(), packet)


def _change(remote: RemotePlant, now: float, goal: Array | None, values: Array | None) -> None:
    if values is not None:
        remote.take_parameters(now, values)
    if goal is not None:
        remote.take(now, goal)


class PlantNode(SettingsNode):
    """The simulation starts once the controller is there, so either node may start first."""

    live_keys = ("goal", "plant.parameters")

    def __init__(self) -> None:
        super().__init__("plant")
        settings = self._resolved = resolve(self.settings)
        compare_grid(self, settings)
        self._timing, self._problem = Timing.of(settings), build_problem(settings)
        self._designs = Designs(settings, self._problem)
        self._physics = Physics(settings, self._problem)
        self._goal: Array | None = None  # where these have been set since the start
        self._values: Array | None = None
        # It refuses a bad start now, not once the controller is found, and judges new settings.
        self._crowd: Crowd | None = None
        self._stand_in = self._remote(0, 0.0)
        self._crowd = Crowd() if settings.fleet.starts else None
        self._plant_clock = PlantClock(self, settings.use_sim_time)
        namespaces = settings.fleet.namespaces
        self._members = [_Member(self, name, self._now) for name in namespaces]
        self._created_at = time.monotonic()
        self._remotes: list[RemotePlant] = []
        self._lag, self._batch_end, self._batch_at = 0.0, math.inf, 0.0

    def step(self) -> float:
        if not self._remotes:
            self._start_when_ready()
            return 0.0 if self._remotes else _DISCOVERY_POLL
        if (wait := self._batch_at - time.monotonic()) > 0:
            return wait
        now = self._now()
        for member in self._members:
            member.advance(now)
        if all(remote.outcome for remote in self._remotes):
            self._finish([remote.outcome for remote in self._remotes if remote.outcome])
            return 0.0
        if len(self._remotes) == 1:
            return self._remotes[0].next_event - self._now()
        self._batch_at = time.monotonic() + _FLEET_BATCH
        self._batch_end = math.inf if self.settings.use_sim_time else now + _LONGEST_BATCH
        return _FLEET_BATCH

    def _now(self) -> float:
        """Making up a late second at once would leave every robot without its answer."""
        now = self._plant_clock.now()
        self._lag = max(self._lag, now - self._batch_end)
        return now - self._lag

    def close(self) -> None:
        flush(sender for member in self._members for sender in member.senders.values())

    def apply(self, settings: Settings) -> None:
        stand_in, goal, values = self._stand_in, None, None
        if settings.plant.parameters != self.settings.plant.parameters:
            if not (isinstance(stand_in.plant, SimulatedPlant) and self.settings.sends_estimates):
                raise InputError(
                    "this plant reports no parameters: set estimator.load at its start"
                )
            values = self._values = stand_in.plant.side.checked_parameters(
                settings.plant.parameters
            )
            stand_in.plant.side.parameters = values
        if settings.goal != self.settings.goal:
            if self._crowd and len(self._members) > 1:
                raise InputError(
                    "robots on one floor cannot share a goal: send each its own by navigate_to_pose"
                )
            typed = shapes.vector("goal", settings.goal, self._problem.states)
            goal = self._goal = stand_in.checked_goal(typed)
        now = self._now()
        for member in self._members:
            if member.remote:
                member.advance(now)
                _change(member.remote, now, goal, values)

    def _remote(self, index: int, start: float) -> RemotePlant:
        remote = RemotePlant(
            self._resolved,
            self._problem,
            self._timing,
            start,
            index=index,
            physics=self._physics,
            designs=self._designs,
            crowd=self._crowd,
        )
        _change(remote, start, self._goal, self._values)
        return remote

    def _start_when_ready(self) -> None:
        is_recorded = self.settings.record.bag is not None
        peers = [member.missing_peer(is_recorded) for member in self._members]
        missing = next((f"Waiting for {peer}" for peer in peers if peer), self._plant_clock.fault())
        if missing:
            if time.monotonic() - self._created_at > _QUIET_WAIT:
                self.get_logger().warning(missing, throttle_duration_sec=10.0)
            return
        first = self._now()
        if len(self._members) > 1 and not self.settings.use_sim_time:
            self._batch_end = first  # building them takes none of their time
        for index, member in enumerate(self._members):
            member.remote = self._remote(index, first + self.settings.fleet.start_of(index))
            member.advance(-math.inf)  # a robot describes itself at once, and reports in its turn
            self._remotes.append(member.remote)

    def _finish(self, outcomes: list[messages.PlantTrace]) -> None:
        failures = [outcome.note for outcome in outcomes if outcome.status != Status.ARRIVED]
        if len(outcomes) > 1:
            tally = f"{len(outcomes) - len(failures)} of {len(outcomes)} plants arrived"
            if not self._crowd:  # on a shared floor, a report that gets no packet is a usual wait
                protocols = [remote.plant.protocol for remote in self._remotes]
                on_time = sum(protocol.answers_on_time for protocol in protocols)
                reports = sum(protocol.reports for protocol in protocols)
                tally += f"; {on_time} of {reports} reports were answered on time"
            self.get_logger().info(tally)
            if self._lag > 1:
                self.get_logger().info(f"The simulation fell {self._lag:.0f} s behind real time")
        if failures:
            self.get_logger().error(f"The plant gave up: {failures[0]}")
        elif self._remotes[0].plant.protocol.is_tracking:
            self.get_logger().info("The plant has followed its reference for run.time_limit")
        elif len(outcomes) == 1:
            self.get_logger().info("The goal is reached")
        self.exit_status = 1 if failures else 0
