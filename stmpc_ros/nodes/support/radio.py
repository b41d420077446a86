"""The driver's end of the link to the controller."""

from collections.abc import Callable, Sequence

import numpy as np

from stmpc_ros.config.schema import LinkSettings
from stmpc_ros.msg import Order, OrderReceipt
from stmpc_ros.nodes.support.orders import ORDER_TOPIC, RECEIPT_TOPIC
from stmpc_ros.nodes.support.settings_node import SettingsNode
from stmpc_ros.nodes.support.topics import FRESH, PlantEnd, Sender
from stmpc_ros.protocol.messages import (
    BaseDescription,
    Downward,
    Enclosure,
    Itinerary,
    PlantState,
    RobotStatus,
    Sketch,
)
from stmpc_ros.simulation.link import Link


class Radio:
    """On an emulated robot it adds the `link.*` faults. A real link has its own."""

    def __init__(
        self, node: SettingsNode, now: Callable[[], float], description: BaseDescription
    ) -> None:
        settings = node.settings
        faults = settings.link if settings.robot.emulated else LinkSettings()
        streams = np.random.default_rng(settings.seed).spawn(5)
        up_rng, down_rng, news_rng, order_rng, receipt_rng = streams
        self._up: Link[PlantState | Enclosure] = Link(faults, up_rng)
        self._down: Link[Downward] = Link(faults, down_rng)
        self._news: Link[RobotStatus] = Link(faults, news_rng)
        self._orders: Link[Order] = Link(faults, order_rng)
        self._receipts: Link[OrderReceipt] = Link(faults, receipt_rng)
        self._now = now
        # First of all, so that a controller that finds the reports has found this topic too.
        self._description, self._is_described = Sender(node, BaseDescription), False
        self._description.send(description)
        self.statuses = Sender(node, RobotStatus)
        self.end = PlantEnd(node, lambda packet: self._down.send(now(), packet))
        self.senders: dict[type, Sender] = {
            PlantState: self.end.reports,
            Itinerary: Sender(node, Itinerary),
        }
        if settings.navigation.avoids:
            self.senders[Sketch] = Sender(node, Sketch)
            self._confirmations = node.create_publisher(OrderReceipt, RECEIPT_TOPIC, FRESH)
            node.create_subscription(
                Order, ORDER_TOPIC, lambda order: self._orders.send(now(), order), FRESH
            )

    @property
    def next_event(self) -> float:
        return min(
            link.next_arrival for link in (self._up, self._down, self._orders, self._receipts)
        )

    def has_controller(self) -> bool:
        """One that remembers an earlier driver must have this one's description before a report."""
        is_there = self.end.has_controller()
        self._is_described = self._is_described or (is_there and self._description.is_delivered)
        return is_there and self._is_described

    def receive(self, now: float) -> list[Downward]:
        return self._down.arrivals(now)

    def orders(self, now: float) -> list[Order]:
        return self._orders.arrivals(now)

    def confirm(self, receipt: OrderReceipt) -> None:
        self._receipts.send(self._now(), receipt)

    def transmit(
        self,
        now: float,
        report: PlantState | None,
        news: RobotStatus | None,
        enclosures: Sequence[Enclosure] = (),
    ) -> None:
        """Sends these, if any, and what the simulated delay has held back."""
        if report:
            for enclosure in enclosures:
                self._up.send(now, enclosure)
            self._up.send(now, report)
        if news:
            self._news.send_reliably(now, news)
        for due in self._up.arrivals(now):
            self.senders[type(due)].send(due)
        for receipt in self._receipts.arrivals(now):
            self._confirmations.publish(receipt)
        for status in self._news.arrivals(now):
            self.statuses.send(status)

    def close(self) -> None:
        for status in self._news.remaining():
            self.statuses.send(status)
