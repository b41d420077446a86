"""A base and a controller that a test plays itself, for the robot's real nodes."""

import subprocess
import time

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from ros_graph import seconds
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header

from stmpc_ros.config.settings import load_settings
from stmpc_ros.nodes.base import odometry_message, scan_message
from stmpc_ros.nodes.common.topics import Sender, subscribe
from stmpc_ros.protocol.messages import ControlPacket, Kind, PlantState
from stmpc_ros.simulation.robot.base import EmulatedBase

BURGER = {"plant.model": "turtlebot3_burger"}
FAR_GOAL = BURGER | {"goal": [5.0, 0.0, 0.0]}
CRUISE, ZERO = (0.15, 0.0), (0.0, 0.0)


class Base:
    """An emulated base in the test's node. `edit` may change each odometry message, or drop it."""

    def __init__(self, graph, model="turtlebot3_burger", kind=TwistStamped, reliable=True):
        self._node = graph.node
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        self._qos = QoSProfile(depth=100, reliability=reliability)
        rng = np.random.default_rng(0)
        self.body = EmulatedBase(load_settings(model), np.zeros(3), time.monotonic(), rng)
        self.commands, self.stamps, self.edit = [], [], lambda message: message
        self._odom = self._node.create_publisher(Odometry, "odom", self._qos)
        self._scan = self._node.create_publisher(LaserScan, "scan", self._qos)
        self._subscription = None
        self.take(kind)
        self._node.create_timer(0.05, self._publish)

    @property
    def command(self):
        return self.commands[-1] if self.commands else None

    def take(self, kind):
        """Subscribes to `cmd_vel` in this type from now on; None for not at all."""
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
        self.commands, self.stamps = [], []
        self._subscription = kind and self._node.create_subscription(
            kind, "cmd_vel", self._on_command, self._qos
        )

    def _on_command(self, message):
        twist = message if isinstance(message, Twist) else message.twist
        self.commands.append((twist.linear.x, twist.angular.z))
        self.stamps.append(time.time() if twist is message else seconds(message.header.stamp))
        self.body.command(time.monotonic(), *self.commands[-1])

    def _publish(self):
        header = Header(stamp=self._node.get_clock().now().to_msg(), frame_id="odom")
        message = odometry_message(self.body, time.monotonic(), header, "base_link")
        if message := self.edit(message):
            self._odom.publish(message)
        self._scan.publish(scan_message(self.body, header))


class Cruise:
    """A controller that answers each report with one sample, while `is_answering`."""

    def __init__(self, graph, duration=15.0):
        self.reports, self.packets, self.is_answering = [], [], True
        self._duration, self._sender = duration, Sender(graph.node, ControlPacket)
        subscribe(graph.node, PlantState, self._answer)

    def _answer(self, report):
        self.reports.append(report)
        if self.is_answering:
            self.packets.append(
                ControlPacket(
                    report.id,
                    report.start_time,
                    Kind.PLANNED,
                    CRUISE,
                    (self._duration,),
                    report.state,
                )
            )
            self._sender.send(self.packets[-1])


def cruising(graph, parameters=None, duration=15.0, environment=None, **base_options):
    """A real driver that is under way."""
    base, controller = Base(graph, **base_options), Cruise(graph, duration)
    driver = graph.start("driver", FAR_GOAL | (parameters or {}), environment=environment)
    graph.wait(lambda: base.command == CRUISE)
    return driver, base, controller


def next_commands(graph, base, count):
    first = len(base.commands)
    graph.wait(lambda: len(base.commands) >= first + count)
    return set(base.commands[first:])


def stands(graph, base, duration=0.75):
    """Whether the base gets no command but zero for this long, and has had none as its last."""
    first = max(len(base.commands) - 1, 0)
    let_pass(graph, duration)
    return set(base.commands[first:]) <= {ZERO}


def wait_for_log(graph, process, text):
    """Waits until the process logs this once more."""
    seen = process.output.count(text)
    graph.wait(lambda: process.output.count(text) > seen)


def let_pass(graph, duration):
    """For showing that something does not happen."""
    end = time.monotonic() + duration
    graph.wait(lambda: time.monotonic() > end)


_CLOCK_SHIM = r"""
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *now) {
  static int (*real)(clockid_t, struct timespec *);
  if (!real) real = dlsym(RTLD_NEXT, "clock_gettime");
  int result = real(clock, now);
  if (clock == CLOCK_REALTIME && !access(getenv("STEP_FILE"), F_OK)) now->tv_sec -= 3 * 86400;
  return result;
}
"""


def steppable_clock(folder):
    """An environment whose wall clock is three days back while the returned file exists."""
    library, step = folder / "clock.so", folder / "step"
    compiler = ["cc", "-shared", "-fPIC", "-o", library, "-x", "c", "-", "-ldl"]
    subprocess.run(compiler, input=_CLOCK_SHIM, text=True, check=True)
    return {"LD_PRELOAD": str(library), "STEP_FILE": str(step)}, step
