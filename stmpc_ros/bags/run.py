"""All the messages that were recorded of one plant."""

from dataclasses import dataclass, field, fields
from typing import Any, get_args, get_origin

from stmpc_ros.navigation.maps.grid import GridMap
from stmpc_ros.protocol import messages
from stmpc_ros.protocol.messages import Message, PlantState


@dataclass
class Run:
    """The controller's view of the link, and the trace of a simulated plant, in any order.

    `parameters` holds the flattened settings; it is empty for a bag from another recorder.
    """

    parameters: dict[str, object] = field(default_factory=dict)
    reports: list[PlantState] = field(default_factory=list)
    packets: list[messages.ControlPacket] = field(default_factory=list)
    trace: list[messages.PlantTrace] = field(default_factory=list)
    statuses: list[messages.RobotStatus] = field(default_factory=list)
    excesses: list[messages.BoundExcess] = field(default_factory=list)
    sketches: list[messages.Sketch] = field(default_factory=list)
    itineraries: list[messages.Itinerary] = field(default_factory=list)
    contacts: list[messages.BaseContacts] = field(default_factory=list)
    orders: list[messages.Order] = field(default_factory=list)
    receipts: list[messages.OrderReceipt] = field(default_factory=list)
    notices: list[messages.QueueNotice] = field(default_factory=list)
    descriptions: list[messages.BaseDescription] = field(default_factory=list)
    estimates: list[messages.Estimate] = field(default_factory=list)
    requests: list[messages.ReportRequest] = field(default_factory=list)
    references: list[messages.ReferenceTrace] = field(default_factory=list)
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
