"""The driver's state machine: idle, driving, parking, halted or stuck, and each transition."""

import math
from collections.abc import Callable
from enum import Enum, auto


class Activity(Enum):
    IDLE = auto()  # it has no goal
    HALTED = auto()  # something holds it, and it goes on when that ends
    DRIVING = auto()  # on the controller's samples, or waiting for them
    TURNING = auto()  # on the spot, so that it need not reverse where the lidar is blind
    APPROACHING = auto()  # under the local law
    PARKING = auto()  # by timed moves
    PARKED = auto()
    STUCK = auto()  # it has given up, until a new goal or a resume


class Event(Enum):
    NEW_GOAL = auto()
    GOAL_MOVED = auto()
    WAY_CHANGED = auto()  # the waypoints, or where the robot is on the map
    CANCELLED = auto()
    RESUMED = auto()
    HELD = auto()
    FREED = auto()
    BLIND_BEHIND = auto()
    TURNED = auto()
    HANDED_OVER = auto()
    LEFT_TERMINAL_REGION = auto()
    LAW_SPENT = auto()
    ARRIVED = auto()
    SHOVED = auto()
    GAVE_UP = auto()


A = Activity
NEAR_THE_GOAL = (A.APPROACHING, A.PARKING, A.PARKED)
_ACTIVE = (A.DRIVING, A.TURNING, *NEAR_THE_GOAL)

# Each event: the activities that it ends, and the one that follows.
_TRANSITIONS: dict[Event, tuple[tuple[Activity, ...], Activity]] = {
    Event.NEW_GOAL: (tuple(Activity), A.DRIVING),
    Event.GOAL_MOVED: (NEAR_THE_GOAL, A.APPROACHING),
    Event.WAY_CHANGED: (_ACTIVE, A.DRIVING),
    Event.CANCELLED: (tuple(Activity), A.IDLE),
    Event.RESUMED: ((A.STUCK,), A.DRIVING),
    Event.HELD: (_ACTIVE, A.HALTED),
    Event.FREED: ((A.HALTED,), A.DRIVING),
    Event.BLIND_BEHIND: ((A.DRIVING,), A.TURNING),
    Event.TURNED: ((A.TURNING,), A.DRIVING),
    Event.HANDED_OVER: ((A.DRIVING,), A.APPROACHING),
    Event.LEFT_TERMINAL_REGION: (NEAR_THE_GOAL, A.DRIVING),
    Event.LAW_SPENT: ((A.APPROACHING,), A.PARKING),
    Event.ARRIVED: ((A.PARKING,), A.PARKED),
    Event.SHOVED: ((A.PARKED,), A.PARKING),
    Event.GAVE_UP: ((A.HALTED, *_ACTIVE), A.STUCK),
}
ENDS_THE_PLAN = (
    Event.NEW_GOAL,
    Event.WAY_CHANGED,
    Event.CANCELLED,
    Event.HELD,
    Event.GAVE_UP,
    Event.BLIND_BEHIND,
)


class StateMachine:
    """The one place where the activity changes. `on_change` hears of each event that changes it."""

    def __init__(self, activity: Activity, on_change: Callable[[float, Event], None]) -> None:
        self.activity, self._on_change = activity, on_change
        self.began_at, self.why_stuck = -math.inf, ""

    def happen(self, now: float, event: Event) -> None:
        sources, following = _TRANSITIONS[event]
        if self.activity in sources:
            self.activity, self.began_at = following, now
            self._on_change(now, event)

    def give_up(self, now: float, cause: str) -> None:
        if self.activity is not Activity.STUCK:
            self.why_stuck = f"{cause}; send a new goal or call resume"
            self.happen(now, Event.GAVE_UP)
