"""What the ROS graph says against driving."""

from rclpy.node import Node

from stmpc_ros.nodes.cmd_vel import CommandPublisher, odometry_sources
from stmpc_ros.nodes.emulated_run import EmulatedRun


def graph_faults(node: Node, base: CommandPublisher, run: EmulatedRun | None) -> list[str | None]:
    sources, topic = odometry_sources(node), node.resolve_topic_name("odom")
    return [
        base.connect(),
        None if sources else f"nothing publishes {topic}",
        f"{topic} has {len(sources)} publishers" if len(sources) > 1 else None,
        run.fault(sources) if run else None,
    ]
