"""The traffic of a periodic remote controller: a `cmd_vel` for each message on `odom`."""

import time

import rclpy
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data

_LIFETIME = 600.0


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("stream")
    commands = node.create_publisher(TwistStamped, "cmd_vel", 1)

    def answer(_: Odometry) -> None:
        command = TwistStamped()
        command.header.stamp = node.get_clock().now().to_msg()
        commands.publish(command)
        if commands.get_subscription_count():
            node.get_logger().info("Streaming", once=True)

    node.create_subscription(Odometry, "odom", answer, qos_profile_sensor_data)
    end = time.monotonic() + _LIFETIME
    while time.monotonic() < end:
        rclpy.spin_once(node, timeout_sec=0.1)


if __name__ == "__main__":
    main()
