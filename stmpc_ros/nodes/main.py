"""The life of a node's process: start, spin, and an orderly end on SIGINT or SIGTERM."""

import gc
import logging
import signal
import sys
from contextlib import suppress
from importlib import import_module
from types import FrameType
from typing import Any

from stmpc_ros.errors import InputError
from stmpc_ros.threads import use_one_blas_thread

NODES = ("controller", "plant", "recorder", "driver", "watchdog", "base")
_MODULES = {"controller": "controller.node", "driver": "driver.node"}

_LONGEST_WAIT = 0.1  # a signal is noticed only between waits


class _StopRequest:
    """Replaces rclpy's handlers, which shut DDS down before a last command can be sent."""

    def __init__(self) -> None:
        self.is_set = False
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, self._set)

    def _set(self, _number: int, _frame: FrameType | None) -> None:
        self.is_set = True


def main(name: str) -> int:
    """Exit status: 0, or 1 where a simulated plant missed its goal, or 2 for bad input."""
    stop = _StopRequest()
    use_one_blas_thread()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("stmpc_ros").setLevel(logging.INFO)
    try:
        return _spin(name, stop)
    except InputError as error:
        print(f"{name}: error: {error}", file=sys.stderr)
        return 2


def _executor(*, is_fleet: bool) -> Any:
    """The usual executor goes through every subscription at each wait."""
    from rclpy.executors import SingleThreadedExecutor

    if is_fleet:
        with suppress(ImportError):  # it came with rclpy 7.1.5
            return import_module("rclpy.experimental").EventsExecutor()
    return SingleThreadedExecutor()


def _spin(name: str, stop: _StopRequest) -> int:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        cause = str(error).split(", at ")[0]
        raise InputError(
            f"ROS refused the arguments: {cause}. For a file that ROS cannot read, "
            "pass -p params_file:=FILE in place of --params-file"
        ) from error
    try:
        node = import_module(f"stmpc_ros.nodes.{_MODULES.get(name, name)}").create()
        executor = _executor(is_fleet=len(node.settings.fleet.plants) > 1)
        executor.add_node(node)
        gc.freeze()  # a full collection would stall the node for tenths of a second
        try:
            while not stop.is_set and node.exit_status is None:
                executor.spin_once(timeout_sec=min(max(node.step(), 0.0), _LONGEST_WAIT))
        finally:
            node.close()
            executor.shutdown()
            node.destroy_node()
        return int(node.exit_status or 0)
    finally:
        rclpy.try_shutdown()
