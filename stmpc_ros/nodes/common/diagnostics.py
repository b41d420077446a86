"""Publishes the health of plants and robots on `/diagnostics`."""

from dataclasses import dataclass

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from stmpc_ros.bags.values import printable
from stmpc_ros.protocol.messages import ControlPacket, Decrease, Kind, Phase, RobotStatus
from stmpc_ros.protocol.reasons import lacks_certificate, read_reason

DIAGNOSTICS_PERIOD = 1.0  # s, as is usual in ROS

_PHASES: dict[int, tuple[bytes, str]] = {
    Phase.DRIVING: (DiagnosticStatus.OK, "is driving to"),
    Phase.HALTED: (DiagnosticStatus.WARN, "has halted on its way to"),
    Phase.STUCK: (DiagnosticStatus.ERROR, "has given up on"),
    Phase.ARRIVED: (DiagnosticStatus.OK, "has arrived at"),
}


def _phase(status: RobotStatus) -> tuple[bytes, str]:
    return _PHASES.get(status.phase, (DiagnosticStatus.WARN, "is in an unknown phase for"))


def status_text(status: RobotStatus) -> str:
    """A sentence without its subject."""
    reason = f": {printable(status.reason)}" if status.reason else ""
    if not status.goal_id:
        return f"stands still{reason}"
    goal = ", ".join(f"{value:.3g}" for value in status.goal[:3])
    return f"{_phase(status)[1]} goal {status.goal_id} [{goal}]{reason}"


class Diagnostics:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def status(
        self, subject: str, level: bytes, message: str, **values: object
    ) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=level,
            name=f"{self._node.get_fully_qualified_name()}: {subject}",
            message=message,
            hardware_id=self._node.get_namespace(),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )

    @property
    def has_listener(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def publish(self, statuses: list[DiagnosticStatus]) -> None:
        array = DiagnosticArray(status=statuses)
        array.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(array)


@dataclass
class PlantHealth:
    """What the controller has sent to one plant, and what a robot last said of itself."""

    packets: int = 0
    uncertified: int = 0
    decrease_violations: int = 0
    last: ControlPacket | None = None
    robot: RobotStatus | None = None

    def note(self, packet: ControlPacket) -> None:
        self.last = packet
        self.packets += packet.kind == Kind.PLANNED
        self.uncertified += lacks_certificate(packet)
        self.decrease_violations += packet.decrease == Decrease.VIOLATED

    def status(self, diagnostics: Diagnostics, plant: str) -> DiagnosticStatus:
        last = self.last
        level, message = DiagnosticStatus.OK, "planning"
        robot = self.robot
        is_refused = last is not None and last.kind == Kind.REFUSED
        if robot and robot.phase != Phase.DRIVING:
            level, message = _phase(robot)[0], f"the robot {status_text(robot)}"
            if read_reason(robot.reason).is_queued:
                level = DiagnosticStatus.OK
            elif robot.phase == Phase.HALTED and (is_refused or not robot.goal_id):
                level = DiagnosticStatus.ERROR if robot.goal_id else DiagnosticStatus.OK
        elif last is None:
            message = "waiting for the plant"
        elif last.kind == Kind.REFUSED:
            level, message = DiagnosticStatus.ERROR, last.reason
        elif last.kind != Kind.PLANNED:
            message = "the local law has taken over"
        elif last.decrease == Decrease.VIOLATED:
            level, message = DiagnosticStatus.WARN, "cost decrease violated"
        elif lacks_certificate(last):
            level, message = DiagnosticStatus.WARN, "the last packet is uncertified"
        return diagnostics.status(
            plant or "plant",
            level,
            message,
            packets=self.packets,
            uncertified=self.uncertified,
            decrease_violations=self.decrease_violations,
            optimal_cost=last.optimal_cost if last else "",
            compute_time=last.compute_time if last else "",
        )
