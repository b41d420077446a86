"""The whole controller as one object: messages and the time go in, and messages come out.

The controller node, `stmpc simulate`, the Python API, the tests and the benchmarks all drive it.
"""

import logging
from collections.abc import Iterable
from typing import NamedTuple

from stmpc_ros.arrays import Array
from stmpc_ros.config.schema import Settings
from stmpc_ros.errors import InputError
from stmpc_ros.navigation.navigator import Navigator
from stmpc_ros.navigation.session import NavigationSession
from stmpc_ros.protocol.checks import report_fault
from stmpc_ros.protocol.controller import ControllerProtocol
from stmpc_ros.protocol.messages import (
    BaseDescription,
    ControllerMessage,
    Estimate,
    Itinerary,
    Message,
    OrderReceipt,
    PlantState,
    ReferenceTrace,
    RobotStatus,
    Sketch,
)
from stmpc_ros.protocol.session import PlantSession
from stmpc_ros.protocol.tracking import Tracking, prepare_tracking
from stmpc_ros.server.dispatcher import Dispatcher
from stmpc_ros.server.missions import Missions, Progress
from stmpc_ros.server.workers import Workers
from stmpc_ros.tracking.reference import Reference
from stmpc_ros.traffic.coordinator import Coordinator

CALL_PERIOD = 0.05  # s between two looks at the robots that wait for others

_logger = logging.getLogger(__name__)


class Outgoing(NamedTuple):
    plant: str
    message: ControllerMessage | ReferenceTrace
    report: PlantState | None = None  # the one that a packet answers


class ControllerCore:
    """Serves the plants of `settings.fleet`, by namespace. A single plant's name is empty.

    Without `workers` it computes on the caller's thread, and a run repeats exactly.
    """

    def __init__(
        self,
        settings: Settings,
        controller: ControllerProtocol,
        navigator: Navigator | None = None,
        workers: Workers | None = None,
    ) -> None:
        """A robot gets a `navigator` from the settings, unless several runs are to share one."""
        if navigator is None and settings.is_robot:
            navigator = Navigator(settings, controller.problem)
        self.navigator, plants = navigator, settings.fleet.namespaces
        self.sessions = {
            name: PlantSession(navigator.session() if navigator else None) for name in plants
        }
        self.dispatcher = Dispatcher(
            controller, self.sessions, workers, settings.link.longest_round_trip
        )
        self.missions: dict[str, Missions] = {}  # of the robots that have been given any
        self._settings, self._tracked = settings, set[str]()
        self.traffic = Coordinator(settings) if settings.coordinates else None
        if settings.is_robot and len(settings.fleet.starts) > 3 and not self.traffic:
            _logger.warning(
                "Nothing keeps the robots apart: that needs navigation and fleet.coordinate"
            )

    def missions_of(self, robot: str) -> Missions:
        """Where to start or cancel a goal that this side gives the robot."""
        return self.missions.setdefault(robot, Missions(self._settings))

    def follow(
        self, plant: str, reference: Reference | None, *, is_on_plant_clock: bool = True
    ) -> None:
        """The plant follows it from its next report on, for which `step` asks. None ends it."""
        session = self.sessions[plant]
        if session.follows_route or self._settings.waypoints:
            raise InputError(
                "a robot that navigates follows its route and no reference: set navigation.avoid "
                "to false, and give no waypoints"
            )
        if reference is None and session.tracking:
            session.tracking.end()
        elif reference:
            controller = self.dispatcher.controller
            prepare_tracking(controller.problem, controller.settings.trigger.samples)
            session.follow(Tracking(reference, is_on_plant_clock))
        self._tracked.add(plant)

    def set_parameters(self, values: Array) -> None:
        """For the plants that report no parameters of their own."""
        for session in self.sessions.values():
            session.parameters = tuple(values.tolist())

    def navigation_of(self, robot: str) -> NavigationSession:
        navigation = self.sessions[robot].guidance
        assert isinstance(navigation, NavigationSession)
        return navigation

    def progress_of(self, now: float, robot: str) -> Progress | None:
        """Of the robot's mission, by the prediction, so that it costs the link nothing."""
        missions = self.missions_of(robot)
        on_route = self.navigation_of(robot).route_progress(missions.elapsed(now))
        return missions.progress(now, on_route)

    def receive(self, now: float, plant: str, message: Message) -> None:
        """What is not meant for a controller, such as a simulator's trace, is passed over."""
        if self.traffic and isinstance(message, BaseDescription):
            self.traffic.on_description(plant, message)
        elif self.traffic and isinstance(message, RobotStatus):
            self.traffic.on_status(now, plant, message)
        if isinstance(message, PlantState):
            if self._is_cleared(now, plant, message):
                self.dispatcher.put(now, plant, message)
        elif isinstance(message, Estimate):
            self.sessions[plant].estimate = message
        elif isinstance(message, Sketch | Itinerary | BaseDescription) and self.navigator:
            self.navigation_of(plant).receive(message)
        elif isinstance(message, RobotStatus) and plant in self.missions:
            self.missions[plant].on_status(now, message)
        elif isinstance(message, OrderReceipt) and plant in self.missions:
            self.missions[plant].on_receipt(now, message)

    def step(self, now: float) -> list[Outgoing]:
        """Answers the most urgent report. Call it again at once while `dispatcher.has_waiting`."""
        outgoing = self._answers(now)
        outgoing += [Outgoing(*each) for each in self.dispatcher.notices(now).items()]
        outgoing += self.calls(now)
        plants = self.missions.keys() | self._tracked
        return outgoing + [each for plant in sorted(plants) for each in self._orders(now, plant)]

    def exchange(
        self, now: float, messages: Iterable[Message], plant: str = ""
    ) -> list[ControllerMessage | ReferenceTrace]:
        """`receive` and `step` for one plant in virtual time, in which an answer takes none."""
        outgoing = []
        for message in messages:
            self.receive(now, plant, message)
            outgoing += self._answers(now) if self.dispatcher.has_waiting else []
        return [each.message for each in outgoing + self._orders(now, plant)]

    def calls(self, now: float) -> list[Outgoing]:
        """To the robots that have waited for others, and can go on. `step` includes them."""
        calls = self.traffic.step(now) if self.traffic else {}
        return [Outgoing(*call) for call in calls.items()]

    def _is_cleared(self, now: float, robot: str, report: PlantState) -> bool:
        """Tells the traffic of a report. False if the robot has said something later since."""
        controller = self.dispatcher.controller
        if not (self.traffic and self.navigator):
            return True
        if report_fault(report, controller.problem, controller.timing):
            return True  # it will be refused
        # Without a map, each robot has its own odometry's frame.
        has_frame = self.navigator.map is not None or bool(self._settings.fleet.starts)
        self.navigation_of(robot).floor = self.traffic.floor_of(robot) if has_frame else None
        strangers = {name for name in self.sessions if self.navigation_of(name).has_other_map}
        self.traffic.set_strangers(strangers)
        return self.traffic.on_report(now, robot, report)

    def _answers(self, now: float) -> list[Outgoing]:
        answers = self.dispatcher.work(now)
        for request, packet in answers:
            if missions := self.missions.get(request.plant):
                missions.on_answer(now, request.report, packet)
        return [Outgoing(request.plant, packet, request.report) for request, packet in answers]

    def _orders(self, now: float, plant: str) -> list[Outgoing]:
        """What is due for a plant without its asking, and the records of its reference."""
        due: list[ControllerMessage | ReferenceTrace | None] = []
        if plant in self.missions:
            due.append(self.missions[plant].step(now))
        if tracking := self.sessions[plant].tracking:
            due += [tracking.request(now), *tracking.traces]
            tracking.traces.clear()
        return [Outgoing(plant, message) for message in due if message]
