"""The driver's end of the link to the controller."""

from collections.abc import Callable

import numpy as np

from stmpc_ros.config.schema import LinkSettings
from stmpc_ros.nodes.support.settings_node import SettingsNode
from stmpc_ros.nodes.support.topics import PlantEnd, Sender
from stmpc_ros.protocol.messages import ControlPacket, PlantState, RobotStatus
from stmpc_ros.simulation.link import Link


class Radio:
    """On an emulated robot it adds the `link.*` faults. A real link has its own."""

    def __init__(self, node: SettingsNode, now: Callable[[], float]) -> None:
        settings = node.settings
        faults = settings.link if settings.robot.emulated else LinkSettings()
        up_rng, down_rng, news_rng = np.random.default_rng(settings.seed).spawn(3)
        self._up: Link[PlantState] = Link(faults, up_rng)
        self._down: Link[ControlPacket] = Link(faults, down_rng)
        self._news: Link[RobotStatus] = Link(faults, news_rng)
        self.statuses = Sender(node, RobotStatus)
        self.end = PlantEnd(node, lambda packet: self._down.send(now(), packet))

    @property
    def next_event(self) -> float:
        return min(self._up.next_arrival, self._down.next_arrival)

    def receive(self, now: float) -> list[ControlPacket]:
        return self._down.arrivals(now)

    def transmit(self, now: float, report: PlantState | None, news: RobotStatus | None) -> None:
        """Sends these, if any, and what the simulated delay has held back."""
        if report:
            self._up.send(now, report)
        if news:
            self._news.send_reliably(now, news)
        for due in self._up.arrivals(now):
            self.end.reports.send(due)
        for status in self._news.arrivals(now):
            self.statuses.send(status)

    def close(self) -> None:
        for status in self._news.remaining():
            self.statuses.send(status)
