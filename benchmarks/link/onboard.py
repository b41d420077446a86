"""Prints the odometry, and publishes each [x, y, yaw] from standard input on `goal_pose`."""

import json
import math
import select
import sys
import time

import rclpy
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data

_LIFETIME = 600.0


def _show(message: Odometry) -> None:
    position, orientation = message.pose.pose.position, message.pose.pose.orientation
    yaw = 2 * math.atan2(orientation.z, orientation.w)
    print(f"[ {position.x}, {position.y}, {yaw}, {message.twist.twist.linear.x} ]", flush=True)


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("onboard")
    goals = node.create_publisher(PoseStamped, "goal_pose", 1)
    node.create_subscription(Odometry, "odom", _show, qos_profile_sensor_data)
    end = time.monotonic() + _LIFETIME
    while time.monotonic() < end:
        rclpy.spin_once(node, timeout_sec=0.05)
        if goals.get_subscription_count() and select.select([sys.stdin], [], [], 0)[0]:
            goal = PoseStamped()
            goal.pose.position.x, goal.pose.position.y, yaw = json.loads(sys.stdin.readline())
            goal.pose.orientation.z, goal.pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
            goals.publish(goal)


if __name__ == "__main__":
    main()
