"""What was recorded of one plant."""

from dataclasses import dataclass, field, fields
from typing import Any, get_args, get_origin

from stmpc_ros.navigation.maps.grid import GridMap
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
        getattr(self, _LISTS[type(message)]).append(message)

    def of(self, kinds: Any) -> list[Any]:
        """All messages of a type, or of a union of types."""
        names = (name for kind, name in _LISTS.items() if issubclass(kind, kinds))
        return [message for name in names for message in getattr(self, name)]


_LISTS = {
    get_args(each.type)[0]: each.name for each in fields(Run) if get_origin(each.type) is list
}
