"""All that the controller node does for navigation, for one robot or a fleet."""

import math
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from stmpc_ros.msg import Order, OrderReceipt
from stmpc_ros.navigation.failure import Failure
from stmpc_ros.navigation.journey import Journey
from stmpc_ros.navigation.navigator import Navigator
from stmpc_ros.nodes.support.clock import PlantClock
from stmpc_ros.nodes.support.maps import MapTopics
from stmpc_ros.nodes.support.missions import Missions
from stmpc_ros.nodes.support.nav2 import ACTIONS, Nav2Actions
from stmpc_ros.nodes.support.orders import ORDER_TOPIC, RECEIPT_TOPIC
from stmpc_ros.nodes.support.settings_node import SettingsNode
from stmpc_ros.nodes.support.topics import FRESH, subscribe, topic_name
from stmpc_ros.nodes.support.view import LARGEST_DRAWN_FLEET, RouteView
from stmpc_ros.protocol.memory import Memory
from stmpc_ros.protocol.messages import (
    BaseDescription,
    ControlPacket,
    Itinerary,
    MapState,
    PlantState,
    RobotStatus,
    Sketch,
)

_FEEDBACK_PERIOD = 0.09  # s; the node steps at least ten times a second
_LAST_WORDS = 0.3  # s for results and cancels to leave a node that shuts down


class _Commander:
    """Joins one robot's actions to its missions, and those to the link."""

    def __init__(
        self, node: SettingsNode, namespace: str, journey: Journey, now: Callable[[], float]
    ) -> None:
        self.missions = missions = Missions(node.settings)
        self.actions = Nav2Actions(node, namespace, missions, node.settings.navigation.frame, now)
        self._journey = journey
        self._orders = node.create_publisher(Order, topic_name(namespace, ORDER_TOPIC), FRESH)
        node.create_subscription(
            OrderReceipt,
            topic_name(namespace, RECEIPT_TOPIC),
            lambda receipt: missions.on_receipt(now(), receipt),
            FRESH,
        )

    def step(self, now: float) -> None:
        if self.actions.is_busy:
            outlook = self._journey.outlook(self.missions.elapsed(now))
            self.actions.step(self.missions.progress(now, outlook))
        if order := self.missions.step(now):
            self._orders.publish(order)


class Navigation:
    """Create it before the subscriptions to reports, so that what goes with one is read first."""

    def __init__(
        self, node: SettingsNode, navigator: Navigator, memories: Mapping[str, Memory]
    ) -> None:
        """Gives the memory of each robot its guide."""
        self._node, settings = node, node.settings
        namespaces = settings.fleet.namespaces
        self._now = PlantClock(node, settings.use_sim_time).now
        self._stepped_at = -math.inf
        self._journeys = {name: navigator.journey() for name in namespaces}
        self._views: dict[str, RouteView] = {}
        self._commanders: dict[str, _Commander] = {}
        self._undescribed: dict[str, Any] = {}  # the subscription of each that has not been heard
        self._sketchers: set[str] = set()
        if navigator.avoids:
            MapTopics(node, navigator)
        for name, journey in self._journeys.items():
            memories[name].guide = journey
            subscribe(node, Itinerary, journey.hear, name)
            self._undescribed[name] = subscribe(
                node, BaseDescription, partial(self._on_description, name), name
            )
            if navigator.avoids:
                self._read_sketches(name)
            if len(namespaces) <= LARGEST_DRAWN_FLEET:
                self._views[name] = RouteView(node, name, settings.plan_frame)
            if navigator.avoids and ACTIONS:  # or they would rival those of a real Nav2
                self._commanders[name] = _Commander(node, name, journey, self._now)

    def knows(self, robot: str) -> bool:
        """Whether its reports can be answered. An older driver has no description to wait for."""
        subscription = self._undescribed.get(robot)
        return subscription is None or not subscription.get_publisher_count()

    def _on_description(self, robot: str, description: BaseDescription) -> None:
        journey, logger = self._journeys[robot], self._node.get_logger()
        self._undescribed.pop(robot, None)
        journey.hear(description)
        name = robot or "The robot"
        if cause := journey.difference():
            logger.error(f"{name} gets no plan: {cause}")
            return
        if description.avoids:
            self._read_sketches(robot)
        if len(self._journeys) == 1:
            way = "round obstacles" if journey.is_guiding else "straight to its goals"
            logger.info(f"{name} has a radius of {description.radius:.3g} m, and is led {way}")
        if description.map == MapState.NONE and self._node.settings.navigation.map:
            logger.warning(f"{name} has no navigation.map, so it cannot tell when it is lost")

    def _read_sketches(self, robot: str) -> None:
        if robot not in self._sketchers:
            self._sketchers.add(robot)
            subscribe(self._node, Sketch, self._journeys[robot].hear, robot)

    def on_status(self, robot: str, status: RobotStatus) -> None:
        if commander := self._commanders.get(robot):
            commander.missions.on_status(self._now(), status)

    def on_answer(self, robot: str, report: PlantState, packet: ControlPacket) -> None:
        if commander := self._commanders.get(robot):
            commander.missions.on_answer(self._now(), report, packet)
        if view := self._views.get(robot):
            outlook = self._journeys[robot].outlook()
            view.show(outlook.route if outlook else None, self._journeys[robot].seen)

    def step(self) -> None:
        if self._commanders and time.monotonic() - self._stepped_at >= _FEEDBACK_PERIOD:
            self._stepped_at = time.monotonic()
            for commander in self._commanders.values():
                commander.step(self._now())

    def close(self) -> None:
        """A client must not wait for ever, nor its robot set off again with the next controller."""
        busy = [each for each in self._commanders.values() if each.actions.is_busy]
        for commander in busy:
            commander.missions.abandon(Failure.NO_PROGRESS, "the controller was shut down")
            commander.step(self._now())
        deadline = time.monotonic() + _LAST_WORDS
        while busy and time.monotonic() < deadline:
            self._node.executor.spin_once(timeout_sec=0.02)
