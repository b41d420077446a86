"""Publishers and subscriptions for the package's own messages, with their QoS."""

import math
import time
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from rclpy.duration import Duration
from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from stmpc_ros import msg  # generated when the package is built
from stmpc_ros.bags.codec import decode, definition, encode
from stmpc_ros.protocol import messages
from stmpc_ros.protocol.messages import TOPICS, ControllerMessage, Message, PlantState

M = TypeVar("M", bound=Message)

_DISCOVERY_GRACE = 0.5  # s; the controller may learn of a plant later than the plant of it

# Offered by every publisher, and asked for by the recorder, which then misses no early message.
COMPLETE = QoSProfile(
    depth=100, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL
)
# Asked for across the link: DDS then neither acknowledges nor resends, and the protocol retries
# with a fresh state instead.
FRESH = QoSProfile(
    depth=5, reliability=ReliabilityPolicy.BEST_EFFORT, durability=DurabilityPolicy.VOLATILE
)


def offered_qos(message_type: type[Message]) -> QoSProfile:
    """Orders and requests are repeated until answered, and a late reader must get no old one."""
    is_repeated = message_type in (messages.Order, messages.OrderReceipt, messages.ReportRequest)
    return FRESH if is_repeated else COMPLETE


def topic_name(namespace: str, name: str) -> str:
    """A topic of one plant. The empty namespace is the node's own."""
    return f"{namespace.rstrip('/')}/{name}" if namespace else name


class Sender:
    def __init__(self, node: Node, message_type: type[Message], namespace: str = "") -> None:
        topic = topic_name(namespace, TOPICS[message_type])
        # rclpy polls each default event handler in each wait, which a fleet cannot afford.
        events = PublisherEventCallbacks(use_default_callbacks=False)
        self.publisher = node.create_publisher(
            _ros_type(message_type), topic, offered_qos(message_type), event_callbacks=events
        )

    @property
    def has_listener(self) -> bool:
        return bool(self.publisher.get_subscription_count())

    def send(self, message: Message) -> None:
        self.publisher.publish(encode(message))


def flush(senders: Iterable[Sender]) -> None:
    """Waits a second at most, for all together, until the recorder has everything."""
    deadline = time.monotonic() + 1.0
    for sender in senders:
        sender.publisher.wait_for_all_acked(Duration(seconds=max(deadline - time.monotonic(), 0.0)))


def subscribe_raw(
    node: Node,
    message_type: Any,
    callback: Callable[[bytes], None],
    qos: QoSProfile,
    namespace: str = "",
) -> Any:
    topic = topic_name(namespace, TOPICS[message_type])
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    return node.create_subscription(
        _ros_type(message_type), topic, callback, qos, event_callbacks=events, raw=True
    )


def subscribe(
    node: Node, message_type: type[M], callback: Callable[[M], None], namespace: str = ""
) -> Any:
    def on_data(data: bytes) -> None:
        try:
            message = decode(message_type, data)
        except ValueError as error:
            node.get_logger().warning(f"A message was dropped: {error}", throttle_duration_sec=5)
        else:
            callback(message)

    # Nothing would repeat a robot's status or description, so DDS must.
    qos = COMPLETE if message_type in (messages.RobotStatus, messages.BaseDescription) else FRESH
    return subscribe_raw(node, message_type, on_data, qos, namespace)


def read_now(node: Node) -> None:
    """Takes a message from each subscription, for a callback that keeps the executor waiting.

    rclpy has no public way to do that, nor one to answer a parameter's change later.
    """
    for subscription in node.subscriptions:
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken:
            subscription.callback(taken[0])


def stand_in_for(node: Node, lifecycle_node: str) -> None:
    """Tells Nav2's clients that a node which they wait for is active."""
    active = GetState.Response(current_state=State(id=State.PRIMARY_STATE_ACTIVE, label="active"))
    node.create_service(GetState, f"{lifecycle_node}/get_state", lambda *_: active)


class PlantEnd:
    """The plant's end of the link: reports out, packets in, and whether a controller is there."""

    def __init__(
        self,
        node: Node,
        on_word: Callable[[ControllerMessage], None],
        namespace: str = "",
        takes_requests: bool = True,
    ) -> None:
        self.reports = Sender(node, PlantState, namespace)
        self.packets = subscribe(node, messages.ControlPacket, on_word, namespace)
        subscribe(node, messages.QueueNotice, on_word, namespace)
        if takes_requests:
            subscribe(node, messages.ReportRequest, on_word, namespace)
        self._matched_at = math.inf

    def has_controller(self) -> bool:
        now = time.monotonic()
        is_matched = self.packets.get_publisher_count() and self.reports.has_listener
        self._matched_at = min(self._matched_at, now) if is_matched else math.inf
        return now - self._matched_at >= _DISCOVERY_GRACE


def _ros_type(message_type: type) -> Any:
    definition(message_type)  # or the first message would wait for it
    return getattr(msg, message_type.__name__)
