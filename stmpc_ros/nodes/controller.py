"""The controller node: answers `plant_state` with `control_packet`, for one plant or a fleet."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

from stmpc_ros.config.schema import Settings
from stmpc_ros.control.frames import PoseFrame
from stmpc_ros.nodes.diagnostics import Diagnostics, PlantHealth
from stmpc_ros.nodes.settings_node import SettingsNode
from stmpc_ros.nodes.topics import Sender, subscribe
from stmpc_ros.nodes.view import View
from stmpc_ros.plants.build import build_problem
from stmpc_ros.protocol.controller import ControllerProtocol, Memory
from stmpc_ros.protocol.messages import ControlPacket, Decrease, Kind, PlantState
from stmpc_ros.protocol.queue import Request, RequestQueue
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.recording.summary import progress_line

_DIAGNOSTICS_PERIOD = 1.0
_LARGEST_DRAWN_FLEET = 10
_READING_LIMIT = 0.02  # s of taking messages in before the next answer, however many keep coming
_SLOW_LANE_POLL = 0.005


@dataclass
class _Client:
    sender: Sender
    view: View | None
    memory: Memory = field(default_factory=Memory)
    health: PlantHealth = field(default_factory=PlantHealth)
    first_stamp: float | None = None


class ControllerNode(SettingsNode):
    """In a fleet, what the first attempts cannot solve goes to a slow lane on a second thread."""

    live_keys = tuple(
        f"trigger.{name}"
        for name in ("rule", "samples", "sigma", "lipschitz_cost", "period", "compute_budget")
    )

    def __init__(self) -> None:
        super().__init__("controller")
        namespaces = self.settings.fleet.plants or ("",)
        self._is_fleet = len(namespaces) > 1
        self.apply(self.settings)
        self._queue, self._slow_queue = RequestQueue(), RequestQueue()
        self._slow_lane = ThreadPoolExecutor(max_workers=1)
        self._slow_job: tuple[Request, Memory, Future[ControlPacket]] | None = None
        self._diagnostics, self._diagnosed_at = Diagnostics(self), 0.0
        self._has_read, self._answered_at = False, 0.0
        self._served = {name: self._client(name, len(namespaces)) for name in namespaces}
        for name in namespaces:
            subscribe(self, PlantState, partial(self._on_report, name), name)
        self.get_logger().info(
            f"The controller is ready, with the {self.settings.trigger.rule} rule"
        )

    def apply(self, settings: Settings) -> None:
        def build() -> ControllerProtocol:
            return ControllerProtocol(settings, build_problem(settings), Timing.of(settings))

        self._protocol = build()
        self._slow_protocol = build() if self._is_fleet else self._protocol

    def step(self) -> float:
        now = time.monotonic()
        has_read, self._has_read = self._has_read, False
        if self._is_fleet and has_read and now - self._answered_at < _READING_LIMIT:
            return 0.0  # a more urgent report may be waiting behind this one
        if self._queue:
            self._serve(self._queue.take(now))
        self._tend_slow_lane()
        self._answered_at = time.monotonic()
        if now - self._diagnosed_at >= _DIAGNOSTICS_PERIOD:
            self._diagnosed_at = now
            self._diagnose(list(self._served))
        if self._queue:
            return 0.0
        return _SLOW_LANE_POLL if self._slow_job else _DIAGNOSTICS_PERIOD

    def close(self) -> None:
        self._slow_lane.shutdown()

    def _client(self, namespace: str, fleet_size: int) -> _Client:
        is_vehicle = isinstance(self._protocol.problem.frame, PoseFrame)
        is_drawn = is_vehicle and fleet_size <= _LARGEST_DRAWN_FLEET
        view = View(self, namespace, self.settings.robot.odom_frame) if is_drawn else None
        return _Client(Sender(self, ControlPacket, namespace), view)

    def _on_report(self, plant: str, report: PlantState) -> None:
        self._has_read = True
        if not self._served[plant].memory.is_repeat(report):
            self._queue.put(time.monotonic(), plant, report)

    def _serve(self, request: Request) -> None:
        client, began = self._served[request.plant], time.monotonic()
        last = client.health.last
        if not (self._is_fleet and last and last.kind == Kind.REFUSED):
            packet = self._protocol.answer(
                request.report, client.memory, persist=not self._is_fleet
            )
            if not (self._is_fleet and packet.kind == Kind.REFUSED):
                self._send(request, packet)
                self._queue.charge(began, request.plant, time.monotonic() - began)
                return
            self._queue.charge(began, request.plant, time.monotonic() - began)
        self._slow_queue.put(began, request.plant, request.report)

    def _tend_slow_lane(self) -> None:
        now = time.monotonic()
        if self._slow_job and self._slow_job[2].done():
            (request, memory, job), self._slow_job = self._slow_job, None
            self._slow_queue.charge(now, request.plant, job.result().compute_time)
            self._served[request.plant].memory.sent = memory.sent
            self._send(request, job.result())
        if self._slow_queue and not self._slow_job:
            request, memory = self._slow_queue.take(now), Memory()
            job = self._slow_lane.submit(self._slow_protocol.answer, request.report, memory)
            self._slow_job = request, memory, job

    def _send(self, request: Request, packet: ControlPacket) -> None:
        client = self._served[request.plant]
        client.sender.send(packet)
        client.health.note(packet)
        if client.first_stamp is None:
            client.first_stamp = request.report.stamp
        line = f"{request.plant}{progress_line(packet, client.first_stamp)}"
        if packet.kind == Kind.REFUSED:
            self.get_logger().error(line, throttle_duration_sec=1.0)
        elif not self._is_fleet:
            self.get_logger().info(line)
        if packet.kind == Kind.REFUSED or packet.decrease == Decrease.VIOLATED:
            self._diagnose([request.plant])
        if client.view and packet.kind in (Kind.PLANNED, Kind.HAND_OVER):
            client.view.show(request.report, self._protocol.predicted_path(client.memory).tolist())

    def _diagnose(self, plants: list[str]) -> None:
        if self._diagnostics.has_listener:
            statuses = [self._served[p].health.status(self._diagnostics, p) for p in plants]
            self._diagnostics.publish(statuses)


create = ControllerNode
