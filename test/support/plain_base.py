"""A base in a process of its own, with none of our code: `plain_base.py TYPE [ODOM_TOPIC]`.

As on a TurtleBot3, one node reads `cmd_vel`, another writes the odometry, and the last command is
kept for ever. Without a topic it only reads. With `clock:=RATE,SPEED` it is a simulator that
publishes `/clock` RATE times a simulated second, and SIGUSR1 pauses it and lets it go on.
"""

import math
import os
import signal
import sys
import time

import rclpy
from geometry_msgs import msg
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rosgraph_msgs.msg import Clock

STEP = 0.05


class PlainBase:
    def __init__(self, kind, topic, rate, speed):
        self.motors = rclpy.create_node(f"motors{os.getpid()}")
        self.motors.create_subscription(getattr(msg, kind), "cmd_vel", self.on_command, 10)
        self.command, self.pose, self.steps, self.is_paused = (0.0, 0.0), [0.0] * 3, 0, False
        if topic:
            self.wheels = rclpy.create_node("diff_drive_controller")
            self.odom = self.wheels.create_publisher(Odometry, topic, 10)
            self.clock = rate and self.wheels.create_publisher(Clock, "/clock", 10)
            self.steps_a_tick = rate and round(1 / (rate * STEP))
            self.motors.create_timer(STEP / speed, self.step)

    def on_command(self, message):
        twist = getattr(message, "twist", message)
        was_moving, self.command = any(self.command), (twist.linear.x, twist.angular.z)
        if was_moving != any(self.command):
            print("standing" if was_moving else "moving", flush=True)

    def step(self):
        if self.is_paused:
            return
        (x, y, yaw), (speed, turn) = self.pose, self.command
        way = speed * STEP
        self.pose = [x + way * math.cos(yaw), y + way * math.sin(yaw), yaw + turn * STEP]
        self.steps += 1
        message = Odometry()
        pose, message.header.frame_id = message.pose.pose, "odom"
        pose.position.x, pose.position.y, yaw = self.pose
        pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        if self.clock and self.steps % self.steps_a_tick == 0:
            tick = Clock()
            tick.clock.sec, tick.clock.nanosec = divmod(self.steps * round(STEP * 1e9), 10**9)
            self.clock.publish(tick)
        self.odom.publish(message)


def main(kind, topic="", clock="clock:=0,1"):
    rclpy.init(args=[], signal_handler_options=rclpy.SignalHandlerOptions.NO)
    base = PlainBase(kind, topic, *map(float, clock.removeprefix("clock:=").split(",")))
    signal.signal(signal.SIGUSR1, lambda *_: setattr(base, "is_paused", not base.is_paused))
    executor, end = SingleThreadedExecutor(), time.monotonic() + 180
    executor.add_node(base.motors)
    print("ready", flush=True)
    while time.monotonic() < end:
        executor.spin_once(timeout_sec=0.1)


if __name__ == "__main__":
    main(*sys.argv[1:])
