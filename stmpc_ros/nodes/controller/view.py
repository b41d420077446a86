"""What RViz shows of a vehicle. The controller draws it from the reports it gets anyway."""

import colorsys
import math
from collections import deque
from collections.abc import Sequence

from geometry_msgs.msg import Point, TransformStamped, Vector3
from nav_msgs.msg import Path
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from stmpc_ros.navigation.session import NavigationSession
from stmpc_ros.nodes.common.poses import path_message, pose_message
from stmpc_ros.nodes.common.topics import topic_name
from stmpc_ros.protocol.messages import Cause, PlantState
from stmpc_ros.traffic.claims import Claims
from stmpc_ros.traffic.regions import Region

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # then there is no RViz either
    TFMessage = None

LATEST = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
LARGEST_DRAWN_FLEET = 10  # robots; each display costs the controller a publisher
_MARKERS_KEPT, _ECHOES_DRAWN = 50, 500  # these keep each message small
_CLAIMS_PERIOD = 0.5  # s between two displays at least
_ON_SCHEDULE = ColorRGBA(r=0.1, g=0.4, b=0.9, a=1.0)
_EARLY = ColorRGBA(r=0.95, g=0.55, b=0.1, a=1.0)
_ECHO = ColorRGBA(r=0.9, g=0.15, b=0.15, a=1.0)
_GOAL = ColorRGBA(r=0.1, g=0.7, b=0.3, a=1.0)


class PlanView:
    def __init__(self, node: Node, namespace: str, frame: str) -> None:
        self._header = Header(frame_id=frame)  # a zero stamp: the plant's clock is not RViz's
        self._path = node.create_publisher(Path, topic_name(namespace, "planned_path"), LATEST)
        self._markers = node.create_publisher(
            MarkerArray, topic_name(namespace, "transmissions"), LATEST
        )
        self._arrows: deque[Marker] = deque(maxlen=_MARKERS_KEPT)
        self._drawn = 0
        _anchor(node, namespace, self._header)

    def show(self, report: PlantState, path: Sequence[Sequence[float]]) -> None:
        self._path.publish(path_message(self._header, path))
        color = _EARLY if report.cause == Cause.STRAYED else _ON_SCHEDULE
        self._arrows.append(
            self._arrow("reports", self._drawn % _MARKERS_KEPT, report.state, color)
        )
        self._drawn += 1
        goal = self._arrow("goal", 0, report.goal, _GOAL)
        self._markers.publish(MarkerArray(markers=[*self._arrows, goal]))

    def _arrow(self, group: str, number: int, state: Sequence[float], color: ColorRGBA) -> Marker:
        return Marker(
            header=self._header,
            ns=group,
            id=number,
            type=Marker.ARROW,
            pose=pose_message(state),
            scale=Vector3(x=0.25, y=0.05, z=0.05),
            color=color,
        )


class RouteView:
    """A robot's route, and what it has sketched that is not on the map."""

    def __init__(self, node: Node, namespace: str, frame: str) -> None:
        self._header = Header(frame_id=frame)
        self._route = node.create_publisher(Path, topic_name(namespace, "route"), LATEST)
        self._seen = node.create_publisher(Marker, topic_name(namespace, "seen_obstacles"), LATEST)
        self._is_empty = True

    def show(self, navigation: NavigationSession) -> None:
        progress, seen = navigation.route_progress(), navigation.seen
        route = progress.route if progress else None
        was_empty, self._is_empty = self._is_empty, route is None and not len(seen)
        if was_empty and self._is_empty:
            return
        places = [] if route is None else route.tolist()
        self._route.publish(path_message(self._header, [(x, y, 0.0) for x, y in places]))
        points = [Point(x=x, y=y) for x, y in seen[:: len(seen) // _ECHOES_DRAWN + 1].tolist()]
        self._seen.publish(
            Marker(
                header=self._header,
                type=Marker.POINTS,
                action=Marker.ADD if points else Marker.DELETE,
                scale=Vector3(x=0.04, y=0.04),
                color=_ECHO,
                points=points,
            )
        )


class ClaimsView:
    """The outline of the floor that each robot holds, with its name."""

    def __init__(self, node: Node, claims: Claims, frame: str) -> None:
        self._claims, self._header = claims, Header(frame_id=frame)
        self._publisher = node.create_publisher(MarkerArray, "claims", LATEST)
        self._shown: dict[str, tuple[list[Region], list[Marker]]] = {}
        self._shown_at = -math.inf
        _anchor(node, "", self._header)

    def show(self, now: float) -> None:
        if now < self._shown_at + _CLAIMS_PERIOD or not self._publisher.get_subscription_count():
            return
        self._shown_at, has_changed = now, False
        for index, (name, holder) in enumerate(self._claims.holders.items()):
            if (claim := holder.claim) and claim != self._shown.get(name, ([], []))[0]:
                self._shown[name], has_changed = (claim, self._markers(name, index, claim)), True
        if has_changed:
            markers = [marker for _, own in self._shown.values() for marker in own]
            self._publisher.publish(MarkerArray(markers=markers))

    def _markers(self, name: str, index: int, claim: list[Region]) -> list[Marker]:
        red, green, blue = colorsys.hsv_to_rgb(index * 0.382 % 1, 0.8, 0.95)  # far from the last
        own = {
            "header": self._header,
            "ns": name,
            "color": ColorRGBA(r=red, g=green, b=blue, a=1.0),
        }
        points = [Point(x=x, y=y) for region in claim for x, y in region.outline().tolist()]
        place = pose_message((*claim[0].points[0].tolist(), 0.0))
        return [
            Marker(**own, id=0, type=Marker.POINTS, scale=Vector3(x=0.04, y=0.04), points=points),
            Marker(
                **own,
                id=1,
                type=Marker.TEXT_VIEW_FACING,
                scale=Vector3(z=0.2),
                pose=place,
                text=name,
            ),
        ]


def _anchor(node: Node, namespace: str, header: Header) -> None:
    """RViz warns until a transform names its fixed frame, and it is kept from the robot's."""
    if TFMessage:
        anchor = TransformStamped(header=header, child_frame_id="stmpc_view")
        topic = topic_name(namespace, "rviz/tf_static")
        node.create_publisher(TFMessage, topic, LATEST).publish(TFMessage(transforms=[anchor]))
