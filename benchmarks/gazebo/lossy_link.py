"""Drops a share of the messages that cross the link as best effort. DDS would resend the others."""

import random
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data

from stmpc_ros import msg

_UP = {"sketch": msg.Sketch, "estimate": msg.Estimate, "plant_state": msg.PlantState}
_DOWN = {"control_packet": msg.ControlPacket, "report_request": msg.ReportRequest}
# For the driver, whose end of each topic is then another than the controller's.
REMAPPINGS = [word for topic in _UP | _DOWN for word in ("-r", f"{topic}:=radio/{topic}")]


class LossyLink:
    def __init__(self, node: Node, namespace: str) -> None:
        self.loss, self.packets, self._random = 0.0, 0, random.Random(0)
        self._publishers = {}
        for topic, kind in (_UP | _DOWN).items():
            ends = f"{namespace}/radio/{topic}", f"{namespace}/{topic}"
            source, target = ends if topic in _UP else ends[::-1]
            self._publishers[topic] = node.create_publisher(kind, target, 10)
            forward = partial(self._forward, self._publishers[topic])
            node.create_subscription(kind, source, forward, qos_profile_sensor_data, raw=True)

    @property
    def has_controller(self) -> bool:
        return bool(self._publishers["plant_state"].get_subscription_count())

    def _forward(self, publisher: Any, data: bytes) -> None:
        self.packets += publisher.msg_type is msg.ControlPacket
        if self._random.random() >= self.loss:
            publisher.publish(data)
