"""The controller node: joins the `ControllerCore` to the topics of one plant or of a fleet."""

import time
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial

from rclpy.subscription import Subscription

from stmpc_ros.analysis.summary import progress_line
from stmpc_ros.config.schema import Settings
from stmpc_ros.models.pose_frame import PoseFrame
from stmpc_ros.navigation.navigator import Navigator
from stmpc_ros.nodes.common.clock import PlantClock
from stmpc_ros.nodes.common.diagnostics import (
    DIAGNOSTICS_PERIOD,
    Diagnostics,
    PlantHealth,
    status_text,
)
from stmpc_ros.nodes.common.grid_agreement import announce_grid
from stmpc_ros.nodes.common.settings_node import SettingsNode
from stmpc_ros.nodes.common.topics import Sender, flush, read_now, subscribe
from stmpc_ros.nodes.controller.maps import MapTopics
from stmpc_ros.nodes.controller.nav2 import ACTIONS, Nav2Actions
from stmpc_ros.nodes.controller.references import ReferenceListener
from stmpc_ros.nodes.controller.view import LARGEST_DRAWN_FLEET, ClaimsView, PlanView, RouteView
from stmpc_ros.protocol import messages
from stmpc_ros.protocol.messages import ControlPacket, Decrease, Kind, Phase, PlantState
from stmpc_ros.protocol.reasons import read_reason
from stmpc_ros.server.core import CALL_PERIOD, ControllerCore
from stmpc_ros.server.set_points import SetPointController
from stmpc_ros.server.workers import Workers

_READING_LIMIT = 0.02  # s of taking messages in before the next answer, however many keep coming
_SOLVER_POLL = 0.002  # s between looks at a job in another thread or process
_LIVE_TRIGGER_KEYS = "rule", "samples", "sigma", "lipschitz_cost", "period", "compute_budget"
_LAST_WORDS = 0.3  # s for the results of actions to leave a node that shuts down


class _PlantTopics:
    """One plant's topics, displays and log lines."""

    def __init__(self, node: "ControllerNode", name: str) -> None:
        self._node, self._core, self._name, settings = node, node.core, name, node.settings
        self._is_alone, self.health = len(node.core.sessions) == 1, PlantHealth()
        self._first_stamp: float | None = None
        self._report: PlantState | None = None  # the last since the robot described itself
        self._reads_sketches = self._is_described = False
        self._descriptions = self._plan_view = self._route_view = self.actions = None
        kinds: list[type[messages.Message]] = [ControlPacket]
        kinds += [] if self._is_alone else [messages.QueueNotice]
        is_drawn = len(node.core.sessions) <= LARGEST_DRAWN_FLEET
        if is_drawn and isinstance(node.core.dispatcher.controller.problem.frame, PoseFrame):
            self._plan_view = PlanView(node, name, settings.plan_frame)
        if settings.is_robot:  # these come before the reports, so that they are read first
            self._descriptions = self._read(messages.BaseDescription)
            self._read(messages.Itinerary)
            self._read(messages.RobotStatus)
            self._route_view = RouteView(node, name, settings.plan_frame) if is_drawn else None
        if settings.navigation.avoids:
            self._read_sketches()
        if settings.navigation.avoids and ACTIONS:  # or they would rival those of a real Nav2
            self.actions = Nav2Actions(node, name, node.core, node.now)
            self._read(messages.OrderReceipt)
            kinds.append(messages.Order)
        if settings.sends_estimates:
            self._read(messages.Estimate)
        if settings.takes_references:
            ReferenceListener(node, name, node.core, node.now)
            kinds += messages.ReportRequest, messages.ReferenceTrace
        if settings.coordinates:
            kinds.append(messages.ReportRequest)
        self.senders = {kind: Sender(node, kind, name) for kind in kinds}
        self._read(PlantState)

    def show(self, report: PlantState, packet: ControlPacket) -> None:
        logger, session = self._node.get_logger(), self._core.sessions[self._name]
        self.health.note(packet)
        self._first_stamp = report.stamp if self._first_stamp is None else self._first_stamp
        line = self._name + progress_line(packet, self._first_stamp, session.follows_route)
        is_error = packet.kind == Kind.REFUSED and not read_reason(packet.reason).waits_for
        if is_error:  # a robot that waits for another says so itself
            logger.error(line, throttle_duration_sec=1.0)
        elif self._is_alone:
            logger.info(line)
        if is_error or packet.decrease == Decrease.VIOLATED:
            self._node.diagnose([self._name])
        if self._route_view:
            self._route_view.show(self._core.navigation_of(self._name))
        if self._plan_view and packet.kind in (Kind.PLANNED, Kind.HAND_OVER):
            path = self._core.dispatcher.controller.predicted_path(session)
            self._plan_view.show(report, path.tolist())

    def _read(self, kind: type[messages.Message]) -> Subscription:
        return subscribe(self._node, kind, self._on_message, self._name)

    def _read_sketches(self) -> None:
        if not self._reads_sketches:
            self._reads_sketches = True
            self._read(messages.Sketch)

    def _on_message(self, message: messages.Message) -> None:
        self._node.has_read = True
        if not (isinstance(message, PlantState) and self._lacks_description(message)):
            self._core.receive(self._node.now(), self._name, message)
        if isinstance(message, messages.BaseDescription):
            self._on_description(message)
        elif isinstance(message, messages.RobotStatus):
            self._on_status(message)

    def _lacks_description(self, report: PlantState) -> bool:
        """Such a report is dropped, and the robot asks again. A released driver offers none."""
        last, self._report = self._report, report
        if last and report.id < last.id and report.stamp > last.stamp:
            self._is_described = False  # the driver has restarted, perhaps as another robot
        topic = self._descriptions
        return bool(topic and not self._is_described and topic.get_publisher_count())

    def _on_description(self, description: messages.BaseDescription) -> None:
        navigation, logger = self._core.navigation_of(self._name), self._node.get_logger()
        name, self._is_described, self._report = self._name or "The robot", True, None
        if description.avoids:
            self._read_sketches()
        if cause := navigation.difference():
            logger.error(f"{name} gets no plan: {cause}")
        elif self._is_alone:
            way = "round obstacles" if navigation.is_guiding else "straight to its goals"
            logger.info(f"{name} has a radius of {description.radius:.3g} m, and is led {way}")
        if description.map == messages.MapState.NONE and self._node.settings.navigation.map:
            logger.warning(f"{name} has no navigation.map, so it cannot tell when it is lost")

    def _on_status(self, status: messages.RobotStatus) -> None:
        logger, self.health.robot = self._node.get_logger(), status
        line = f"{self._name or 'The robot'} {status_text(status)}"
        if status.phase == Phase.STUCK:
            logger.error(line)
        elif read_reason(status.reason).is_queued:
            logger.info(line)
        elif status.phase == Phase.HALTED and status.goal_id:
            logger.warning(line)
        elif self._is_alone or status.phase == Phase.ARRIVED:
            logger.info(line)
        self._node.diagnose([self._name])


class ControllerNode(SettingsNode):
    live_keys = (*(f"trigger.{name}" for name in _LIVE_TRIGGER_KEYS), "plant.parameters")

    def __init__(self) -> None:
        super().__init__("controller")
        settings, controller = self.settings, SetPointController(self.settings)
        self._designs, self._first_plant = controller.designs, settings.plant
        announce_grid(self, controller.settings)
        navigator = Navigator(settings, controller.problem) if settings.is_robot else None
        self._workers, self._builder = Workers(controller, navigator), ThreadPoolExecutor(1)
        self.core = ControllerCore(settings, controller, navigator, self._workers)
        self.now = PlantClock(self, settings.use_sim_time).now
        self._diagnostics, self._diagnosed_at = Diagnostics(self), 0.0
        self.has_read, self._answered_at = False, 0.0
        if navigator and settings.navigation.avoids:
            MapTopics(self, navigator)
        self._plants = {name: _PlantTopics(self, name) for name in self.core.sessions}
        self._actions = [plant.actions for plant in self._plants.values() if plant.actions]
        traffic = self.core.traffic
        self._claims = ClaimsView(self, traffic.claims, settings.plan_frame) if traffic else None
        self.get_logger().info(f"The controller is ready, with the {settings.trigger.rule} rule")

    def apply(self, settings: Settings) -> None:
        """The old rule goes on answering while the new one is built."""
        if settings.plant.parameters != self.settings.plant.parameters:
            designs, values = self._designs, settings.plant.parameters
            self.core.set_parameters(designs.checked_parameters(values, designs.first.goal))
        if settings.trigger == self.settings.trigger:
            return

        def build() -> tuple[SetPointController, Workers]:
            controller = SetPointController(replace(settings, plant=self._first_plant))
            return controller, Workers(controller, self.core.navigator)

        building, dispatcher, old = self._builder.submit(build), self.core.dispatcher, self._workers
        while not building.done():  # the search for a horizon has a limit
            read_now(self)
            self.has_read = False
            wait([building], min(self.step(), _SOLVER_POLL))
        dispatcher.controller, self._workers = building.result()
        dispatcher.workers = self._workers
        self._builder.submit(partial(old.close, finish=True))

    def step(self) -> float:
        steady, dispatcher = time.monotonic(), self.core.dispatcher
        has_read, self.has_read = self.has_read, False
        if has_read and steady - self._answered_at < _READING_LIMIT:
            return 0.0  # a newer or more urgent report may be waiting behind this one
        for name, message, report in self.core.step(self.now()):
            self._plants[name].senders[type(message)].send(message)
            if report and isinstance(message, ControlPacket):
                self._plants[name].show(report, message)
        self._answered_at = time.monotonic()
        for actions in self._actions:
            actions.step()
        if self._claims:
            self._claims.show(steady)
        if steady - self._diagnosed_at >= DIAGNOSTICS_PERIOD:
            self._diagnosed_at = steady
            self.diagnose(list(self._plants))
        if dispatcher.has_waiting:
            return 0.0
        idle = CALL_PERIOD if self.core.traffic else DIAGNOSTICS_PERIOD
        return _SOLVER_POLL if dispatcher.is_solving else idle

    def close(self) -> None:
        """No action's client may wait for ever, nor its robot go on with the next controller."""
        is_busy = any([actions.abandon() for actions in self._actions])  # noqa: C419
        deadline, self.has_read = time.monotonic() + _LAST_WORDS, False
        while is_busy and time.monotonic() < deadline:
            self.step()
            self.executor.spin_once(timeout_sec=0.02)
        self._workers.close()
        self._builder.shutdown()
        flush(plant.senders[ControlPacket] for plant in self._plants.values())

    def diagnose(self, plants: list[str]) -> None:
        if self._diagnostics.has_listener:
            statuses = [self._plants[p].health.status(self._diagnostics, p) for p in plants]
            self._diagnostics.publish(statuses)
