"""Warns when two nodes have found different horizons or grids for the same model."""

import json
from typing import Any

from rclpy.node import Node
from std_msgs.msg import String

from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import SCENARIOS, flatten
from stmpc_ros.nodes.common.topics import COMPLETE, topic_name

_TOPIC = "controller_grid"
_KEYS = ("ocp.horizon", "ocp.intervals", "ocp.substeps", "input.rate_limit")
_QUICKEST_ANSWER = 0.005  # s that a solve and DDS take at best


def announce_grid(node: Node, resolved: Settings) -> None:
    """For the controller. A shipped scenario finds nothing, so it costs the link nothing."""
    if resolved.plant.model in SCENARIOS:
        return
    grid = _grid(resolved)
    node.get_logger().info(f"It plans with {_text(grid)}")
    if (resolved.ocp.horizon or 0.0) < 4 * _QUICKEST_ANSWER and not resolved.use_sim_time:
        node.get_logger().warning(
            "The horizon is too short for an answer to arrive in real time: use stmpc simulate"
        )
    for namespace in resolved.fleet.namespaces:
        publisher = node.create_publisher(String, topic_name(namespace, _TOPIC), COMPLETE)
        publisher.publish(String(data=json.dumps(grid)))


def compare_grid(node: Node, resolved: Settings) -> None:
    """For the plant and the recorder."""
    own = _grid(resolved)

    def on_grid(message: Any) -> None:
        try:
            theirs = dict(json.loads(message.data))
        except (ValueError, TypeError):
            return
        if keys := [key for key in _KEYS if theirs.get(key) != own[key]]:
            here, there = (_text({key: grid.get(key) for key in keys}) for grid in (own, theirs))
            node.get_logger().error(
                f"The controller plans with {there}, but the {node.get_name()} has {here}. Give "
                "every node the same model, initial_state and goal, or set these keys"
            )

    if resolved.plant.model not in SCENARIOS:
        topic = topic_name(resolved.fleet.namespaces[0], _TOPIC)
        node.create_subscription(String, topic, on_grid, COMPLETE)


def _grid(settings: Settings) -> dict[str, object]:
    values = flatten(settings)
    return {key: values.get(key) for key in _KEYS}


def _text(grid: dict[str, object]) -> str:
    return ", ".join(f"{key} {value}" for key, value in grid.items())
