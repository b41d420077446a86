"""What was recorded of one plant."""

from dataclasses import dataclass, field

from stmpc_ros.navigation.grid import GridMap
from stmpc_ros.protocol.messages import (
    BaseContacts,
    BaseDescription,
    BoundExcess,
    ControlPacket,
    Itinerary,
    Message,
    Order,
    OrderReceipt,
    PlantState,
    PlantTrace,
    QueueNotice,
    RobotStatus,
    Sketch,
)


@dataclass
class Run:
    """The controller's view of the link, and the trace of a simulated plant, in any order.

    `parameters` holds the flattened settings; it is empty for a bag from another recorder.
    """

    parameters: dict[str, object] = field(default_factory=dict)
    reports: list[PlantState] = field(default_factory=list)
    packets: list[ControlPacket] = field(default_factory=list)
    trace: list[PlantTrace] = field(default_factory=list)
    statuses: list[RobotStatus] = field(default_factory=list)
    excesses: list[BoundExcess] = field(default_factory=list)
    sketches: list[Sketch] = field(default_factory=list)
    itineraries: list[Itinerary] = field(default_factory=list)
    contacts: list[BaseContacts] = field(default_factory=list)
    orders: list[Order] = field(default_factory=list)
    receipts: list[OrderReceipt] = field(default_factory=list)
    notices: list[QueueNotice] = field(default_factory=list)
    descriptions: list[BaseDescription] = field(default_factory=list)
    maps: dict[str, GridMap] = field(default_factory=dict)  # the last one of each topic

    def add(self, message: Message) -> None:
        if isinstance(message, PlantState):
            self.reports.append(message)
        elif isinstance(message, ControlPacket):
            self.packets.append(message)
        elif isinstance(message, RobotStatus):
            self.statuses.append(message)
        elif isinstance(message, BoundExcess):
            self.excesses.append(message)
        elif isinstance(message, Sketch):
            self.sketches.append(message)
        elif isinstance(message, Itinerary):
            self.itineraries.append(message)
        elif isinstance(message, BaseContacts):
            self.contacts.append(message)
        elif isinstance(message, Order):
            self.orders.append(message)
        elif isinstance(message, OrderReceipt):
            self.receipts.append(message)
        elif isinstance(message, QueueNotice):
            self.notices.append(message)
        elif isinstance(message, BaseDescription):
            self.descriptions.append(message)
        else:
            self.trace.append(message)
