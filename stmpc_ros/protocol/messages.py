"""The messages as frozen data. `msg/*.msg` documents each field.

Times are seconds on the plant's clock. Nothing is validated here: the receiving side does that.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

from stmpc_ros.config.kinds import Values


class Cause(IntEnum):
    START = 0
    SCHEDULED = 1
    STRAYED = 2
    RETRY = 3
    PUSHED_OUT = 4


class Kind(IntEnum):
    PLANNED = 0
    LOCAL = 1
    HAND_OVER = 2
    REFUSED = 3


class Decrease(IntEnum):
    UNCHECKED = 0
    HELD = 1
    VIOLATED = 2


class Status(IntEnum):
    WAITING = 0
    HOLDING = 1
    LOCAL = 2
    ARRIVED = 3
    HALTED = 4
    FAILED = 5


class Phase(IntEnum):
    DRIVING = 0
    HALTED = 1
    STUCK = 2
    ARRIVED = 3


class MapState(IntEnum):
    NONE = 0
    READ = 1
    UNREADABLE = 2


@dataclass(frozen=True)
class PlantState:
    id: int
    stamp: float
    start_time: float
    state: Values
    goal: Values
    pending_samples: Values = ()
    pending_durations: Values = ()
    last_packet: int = 0
    round_trip: float = 0.0
    cause: int = Cause.START
    local: bool = False


@dataclass(frozen=True)
class ControlPacket:
    report_id: int
    start_time: float
    kind: int
    samples: Values = ()
    durations: Values = ()
    start_state: Values = ()
    stray_limit: float = math.inf
    optimal_cost: float = math.inf
    cost_bound: float = math.inf
    compute_time: float = 0.0
    certified: bool = False
    decrease: int = Decrease.UNCHECKED
    reason: str = ""


@dataclass(frozen=True)
class PlantTrace:
    stamp: float
    state: Values
    input: Values
    cost: float
    status: int
    note: str = ""


@dataclass(frozen=True)
class BaseContacts:
    stamp: float
    collisions: int
    least_clearance: float


@dataclass(frozen=True)
class RobotStatus:
    id: int
    goal_id: int
    stamp: float
    state: Values
    goal: Values
    phase: int
    reason: str = ""


@dataclass(frozen=True)
class BoundExcess:
    stamp: float
    excess: float
    disturbance: float = 0.0


@dataclass(frozen=True)
class Sketch:
    report_id: int
    stamp: float
    pose: Values
    speed_share: float = 1.0
    turn_share: float = 1.0
    sees_behind: bool = True
    ranges: tuple[int, ...] = ()


@dataclass(frozen=True)
class Itinerary:
    report_id: int
    stamp: float
    waypoints: Values = ()
    beyond: int = 0


@dataclass(frozen=True)
class Order:
    id: int
    frame: str = ""
    poses: Values = ()


@dataclass(frozen=True)
class OrderReceipt:
    order_id: int
    goal_id: int
    stamp: float
    refusal: str = ""


@dataclass(frozen=True)
class QueueNotice:
    report_id: int
    wait: float


@dataclass(frozen=True)
class BaseDescription:
    radius: float
    wheel_separation: float
    max_speed: float
    max_turn_rate: float
    max_wheel_speed: float
    deceleration: float
    reverses: bool
    avoids: bool
    map: int = MapState.NONE
    occupied_checksum: int = 0
    free_checksum: int = 0
    speed_gain: float = 1.0
    turn_gain: float = 1.0
    shares_floor: bool = True

    @property
    def is_sound(self) -> bool:
        speeds = self.max_speed, self.max_turn_rate, self.max_wheel_speed, self.deceleration
        others = self.radius, self.wheel_separation, self.speed_gain, self.turn_gain
        return all(0 < value < 1e3 for value in (*speeds, *others))


@dataclass(frozen=True)
class Estimate:
    report_id: int
    stamp: float
    parameters: Values = ()
    load: Values = ()
    delay: float = 0.0


@dataclass(frozen=True)
class ReportRequest:
    id: int


@dataclass(frozen=True)
class ReferenceTrace:
    stamp: float
    times: Values
    values: Values
    states: tuple[int, ...]
    tolerance: Values


ReportAttachment = Sketch | Itinerary | Estimate  # what goes up just before a report
ControllerMessage = ControlPacket | QueueNotice | Order | ReportRequest  # what goes down
PlantMessage = PlantState | ReportAttachment | RobotStatus | OrderReceipt | BaseDescription
Record = PlantTrace | BaseContacts | BoundExcess | ReferenceTrace  # these cross no link
Message = PlantMessage | ControllerMessage | Record

TOPICS: dict[type[Message], str] = {
    PlantState: "plant_state",
    ControlPacket: "control_packet",
    PlantTrace: "plant_trace",
    RobotStatus: "robot_status",
    BaseContacts: "base_contacts",
    BoundExcess: "bound_excess",
    Sketch: "sketch",
    Itinerary: "itinerary",
    Order: "order",
    OrderReceipt: "order_receipt",
    QueueNotice: "queue_notice",
    BaseDescription: "base_description",
    Estimate: "estimate",
    ReportRequest: "report_request",
    ReferenceTrace: "reference_trace",
}
