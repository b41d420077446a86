"""The controller node: answers `plant_state` with `control_packet`, for one plant or a fleet."""

import time
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial

from stmpc_ros.analysis.summary import progress_line
from stmpc_ros.config.schema import Settings
from stmpc_ros.navigation.navigator import Navigator
from stmpc_ros.nodes.support.agreement import announce_grid
from stmpc_ros.nodes.support.diagnostics import (
    DIAGNOSTICS_PERIOD,
    Diagnostics,
    PlantHealth,
    status_text,
)
from stmpc_ros.nodes.support.navigation import Navigation
from stmpc_ros.nodes.support.settings_node import SettingsNode
from stmpc_ros.nodes.support.solvers import SolverPool, solver_count
from stmpc_ros.nodes.support.topics import Sender, flush, read_now, subscribe
from stmpc_ros.nodes.support.view import LARGEST_DRAWN_FLEET, View
from stmpc_ros.plants.pose import PoseFrame
from stmpc_ros.protocol.dispatch import Answer, Dispatcher
from stmpc_ros.protocol.messages import (
    ControlPacket,
    Decrease,
    Kind,
    Phase,
    PlantState,
    QueueNotice,
    RobotStatus,
)
from stmpc_ros.protocol.set_points import SetPointController, Workshop

_READING_LIMIT = 0.02  # s of taking messages in before the next answer, however many keep coming
_SOLVER_POLL = 0.002


@dataclass
class _Client:
    sender: Sender
    notices: Sender | None  # a single plant waits behind no other
    view: View | None
    health: PlantHealth = field(default_factory=PlantHealth)
    first_stamp: float | None = None


class ControllerNode(SettingsNode):
    live_keys = tuple(
        f"trigger.{name}"
        for name in ("rule", "samples", "sigma", "lipschitz_cost", "period", "compute_budget")
    )

    def __init__(self) -> None:
        super().__init__("controller")
        namespaces = self.settings.fleet.namespaces
        self._is_fleet = len(namespaces) > 1
        self._slow_lane = ThreadPoolExecutor(max_workers=1)
        fast, slow = self._protocols(self.settings)
        announce_grid(self, fast.settings)
        is_robot = self.settings.is_robot
        self._navigator = Navigator(self.settings, fast.problem) if is_robot else None
        solvers, transit = self._start_solvers(fast), self.settings.link.longest_round_trip
        self._dispatcher = Dispatcher(fast, slow, self._slow_lane, solvers, transit)
        self._builder = ThreadPoolExecutor(max_workers=1)
        self._workshop = Workshop(fast, self._builder)
        self._diagnostics, self._diagnosed_at = Diagnostics(self), 0.0
        self._has_read, self._answered_at = False, 0.0
        self._navigation = None
        if self._navigator:
            self._navigation = Navigation(self, self._navigator, self._dispatcher.memories)
        self._served = {name: self._client(name, len(namespaces)) for name in namespaces}
        for name in namespaces:
            subscribe(self, PlantState, partial(self._on_report, name), name)
            if is_robot:
                subscribe(self, RobotStatus, partial(self._on_status, name), name)
        rule = self.settings.trigger.rule
        self.get_logger().info(f"The controller is ready, with the {rule} rule")

    def apply(self, settings: Settings) -> None:
        """The old rule goes on answering while the new one is built."""

        def build() -> tuple[SetPointController, SetPointController | None, SolverPool | None]:
            fast, slow = self._protocols(settings)
            return fast, slow, self._start_solvers(fast)

        building = self._builder.submit(build)
        while not building.done():  # the compiler has a time limit
            read_now(self)
            self._has_read = False
            wait([building], min(self.step(), _SOLVER_POLL))
        dispatcher, old = self._dispatcher, self._dispatcher.solvers
        fast, dispatcher.slow, dispatcher.solvers = building.result()
        dispatcher.fast = fast
        self._workshop = Workshop(fast, self._builder)
        if old:
            self._builder.submit(old.close)

    def step(self) -> float:
        now, dispatcher = time.monotonic(), self._dispatcher
        has_read, self._has_read = self._has_read, False
        if has_read and now - self._answered_at < _READING_LIMIT:
            return 0.0  # a newer or more urgent report may be waiting behind this one
        for answer in dispatcher.work(now):
            self._send(answer)
        self._answered_at = time.monotonic()
        for plant, notice in dispatcher.notices(self._answered_at).items():
            if sender := self._served[plant].notices:
                sender.send(notice)
        if self._navigation:
            self._navigation.step()
        if now - self._diagnosed_at >= DIAGNOSTICS_PERIOD:
            self._diagnosed_at = now
            self._diagnose(list(self._served))
        if dispatcher.has_waiting:
            return 0.0
        return _SOLVER_POLL if dispatcher.is_solving else DIAGNOSTICS_PERIOD

    def close(self) -> None:
        if self._navigation:
            self._navigation.close()
        if self._dispatcher.solvers:
            self._dispatcher.solvers.close()
        self._slow_lane.shutdown()
        self._builder.shutdown(cancel_futures=True)
        flush(client.sender for client in self._served.values())

    def _protocols(
        self, settings: Settings
    ) -> tuple[SetPointController, SetPointController | None]:
        fast = SetPointController(settings)
        return fast, SetPointController(settings) if self._is_fleet else None

    def _start_solvers(self, like: SetPointController) -> SolverPool | None:
        count = solver_count(len(like.settings.fleet.plants))
        return SolverPool(like.settings, count, self._navigator) if count else None

    def _client(self, namespace: str, fleet_size: int) -> _Client:
        is_drawn = (
            isinstance(self._dispatcher.fast.problem.frame, PoseFrame)
            and fleet_size <= LARGEST_DRAWN_FLEET
        )
        view = View(self, namespace, self.settings.plan_frame) if is_drawn else None
        notices = Sender(self, QueueNotice, namespace) if self._is_fleet else None
        return _Client(Sender(self, ControlPacket, namespace), notices, view)

    def _on_report(self, plant: str, report: PlantState) -> None:
        self._has_read = True
        if self._navigation and not self._navigation.knows(plant):
            return  # the robot asks again
        if self._workshop.admits(report.goal):
            self._dispatcher.put(time.monotonic(), plant, report)
        else:
            self.get_logger().info(
                f"Preparing for the new goal {list(report.goal)}", throttle_duration_sec=5.0
            )

    def _on_status(self, plant: str, status: RobotStatus) -> None:
        self._has_read = True
        self._served[plant].health.robot = status
        if self._navigation:
            self._navigation.on_status(plant, status)
        line = f"{plant or 'The robot'} {status_text(status)}"
        if status.phase == Phase.STUCK:
            self.get_logger().error(line)
        elif status.phase == Phase.HALTED and status.goal_id:
            self.get_logger().warning(line)
        elif not self._is_fleet or status.phase == Phase.ARRIVED:
            self.get_logger().info(line)
        self._diagnose([plant])

    def _send(self, answer: Answer) -> None:
        plant, report, packet = answer.request.plant, answer.request.report, answer.packet
        client = self._served[plant]
        client.sender.send(packet)
        client.health.note(packet)
        if self._navigation:
            self._navigation.on_answer(plant, report, packet)
        if client.first_stamp is None:
            client.first_stamp = report.stamp
        guide = self._dispatcher.memories[plant].guide
        is_guided = self.settings.navigation.avoids or bool(guide and guide.is_guiding)
        line = f"{plant}{progress_line(packet, client.first_stamp, is_guided=is_guided)}"
        if packet.kind == Kind.REFUSED:
            self.get_logger().error(line, throttle_duration_sec=1.0)
        elif not self._is_fleet:
            self.get_logger().info(line)
        if packet.kind == Kind.REFUSED or packet.decrease == Decrease.VIOLATED:
            self._diagnose([plant])
        if client.view and packet.kind in (Kind.PLANNED, Kind.HAND_OVER):
            path = self._dispatcher.fast.predicted_path(self._dispatcher.memories[plant])
            client.view.show(report, path.tolist())

    def _diagnose(self, plants: list[str]) -> None:
        if self._diagnostics.has_listener:
            statuses = [self._served[p].health.status(self._diagnostics, p) for p in plants]
            self._diagnostics.publish(statuses)


create = ControllerNode
