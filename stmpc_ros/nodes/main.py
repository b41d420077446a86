"""The life of a node's process: start, spin, and an orderly end on SIGINT or SIGTERM."""

import gc
import os
import signal
import sys
from contextlib import redirect_stdout, suppress
from importlib import import_module
from io import StringIO
from pkgutil import resolve_name
from threading import Event
from typing import Any

from stmpc_ros.errors import InputError
from stmpc_ros.launching.udp_transport import udp_environment
from stmpc_ros.threads import use_one_blas_thread

NODES = {
    "controller": "controller.node:ControllerNode",
    "plant": "plant:PlantNode",
    "plant_driver": "plant_driver:PlantDriverNode",
    "recorder": "recorder:RecorderNode",
    "driver": "driver.node:DriverNode",
    "watchdog": "watchdog:WatchdogNode",
    "base": "base:BaseNode",
}

_LONGEST_WAIT = 0.1  # s; a signal is noticed only between waits


def main(name: str) -> int:
    """Exit status: 0, or 1 where a simulated plant missed its goal, or 2 for bad input."""
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stop.set())  # rclpy's would end DDS before a last command
    use_one_blas_thread()
    os.environ.update(udp_environment(os.environ))
    try:
        return _spin(name, stop)
    except InputError as error:
        print(f"{name}: error: {error}", file=sys.stderr)
        return 2


def _executor_for(node: Any) -> Any:
    """The usual executor goes through every subscription at each wait, which a fleet feels."""
    from rclpy.executors import SingleThreadedExecutor

    if len(node.settings.fleet.plants) > 1:
        with suppress(ImportError):  # it came with rclpy 7.1.5
            executor = import_module("rclpy.experimental").EventsExecutor()
            executor.add_node(node)
            # Its first spin takes the node in, and warns of the idle timer of each action server.
            with redirect_stdout(StringIO()):
                executor.spin_once(timeout_sec=0.0)
            return executor
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    return executor


def _spin(name: str, stop: Event) -> int:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from stmpc_ros.nodes.common.log_forwarding import LogForwarder

    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        cause = str(error).split(", at ")[0]
        raise InputError(
            f"ROS refused the arguments: {cause}. For a file that ROS cannot read, "
            "pass -p params_file:=FILE in place of --params-file"
        ) from error
    try:
        forwarder = LogForwarder.install(name)
        node = resolve_name(f"stmpc_ros.nodes.{NODES[name]}")()
        forwarder.logger = node.get_logger()
        executor = _executor_for(node)
        gc.freeze()  # a full collection would stall the node for tenths of a second
        try:
            while not stop.is_set() and node.exit_status is None:
                wait = min(max(node.step(), 0.0), _LONGEST_WAIT)
                executor.spin_once(timeout_sec=node.ticks.real_wait(wait))
        finally:
            node.close()
            executor.shutdown()
            node.destroy_node()
        return int(node.exit_status or 0)
    finally:
        rclpy.try_shutdown()
