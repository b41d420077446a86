"""The driver's end of the link to the controller."""

from collections.abc import Callable, Sequence

import numpy as np

from stmpc_ros.config.schema import LinkSettings
from stmpc_ros.nodes.common.settings_node import SettingsNode
from stmpc_ros.nodes.common.topics import PlantEnd, Sender, subscribe
from stmpc_ros.protocol import messages
from stmpc_ros.protocol.messages import ControllerMessage, Message, PlantState
from stmpc_ros.simulation.link import Link


class DriverLink:
    """On an emulated robot it adds the `link.*` faults. A real link has its own."""

    def __init__(
        self, node: SettingsNode, now: Callable[[], float], description: messages.BaseDescription
    ) -> None:
        settings, self._now = node.settings, now
        faults = settings.link if settings.robot.emulated else LinkSettings()
        up_rng, down_rng, status_rng = np.random.default_rng(settings.seed).spawn(3)
        self._up: Link[Message] = Link(faults, up_rng)
        self._down: Link[ControllerMessage] = Link(faults, down_rng)
        self._statuses: Link[messages.RobotStatus] = Link(faults, status_rng)
        # The description is first, so that a controller that finds the reports has found it too.
        kinds: list[type[Message]] = [
            messages.BaseDescription,
            messages.RobotStatus,
            messages.Itinerary,
        ]
        if settings.navigation.avoids:
            kinds += messages.Sketch, messages.OrderReceipt
            subscribe(node, messages.Order, self._on_message)
        if settings.takes_references:
            kinds.append(messages.Estimate)
        self.senders = {kind: Sender(node, kind) for kind in kinds}
        self.senders[messages.BaseDescription].send(description)
        self.end = PlantEnd(node, self._on_message, "", settings.takes_requests)
        self.senders[PlantState] = self.end.reports

    @property
    def next_event(self) -> float:
        return min(self._up.next_arrival, self._down.next_arrival)

    def receive(self, now: float) -> list[ControllerMessage]:
        return self._down.arrivals(now)

    def send(self, message: Message) -> None:
        """It leaves with the next call of `transmit`."""
        self._up.send(self._now(), message)

    def transmit(
        self, now: float, outgoing: Sequence[Message], status: messages.RobotStatus | None
    ) -> None:
        """Sends these, and what the simulated delay has held back."""
        for message in outgoing:
            self._up.send(now, message)
        if status:
            self._statuses.send_reliably(now, status)
        for due in (*self._up.arrivals(now), *self._statuses.arrivals(now)):
            self.senders[type(due)].send(due)

    def close(self) -> None:
        for status in self._statuses.remaining():
            self.senders[messages.RobotStatus].send(status)

    def _on_message(self, message: ControllerMessage) -> None:
        self._down.send(self._now(), message)
