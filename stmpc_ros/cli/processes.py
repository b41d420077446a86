"""Starts a scenario's nodes as processes, for machines that have no `ros2 launch`."""

import ctypes
import os
import random
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, redirect_stdout, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TextIO

from stmpc_ros.config.schema import Settings
from stmpc_ros.config.settings import flatten, parameter_file_text, with_overrides
from stmpc_ros.errors import InputError
from stmpc_ros.server.set_points import SetPointController
from stmpc_ros.simulation.loop import ClosedLoop

_START_UP_LIMIT = 60.0  # s for imports and discovery on a busy machine
_SHUT_DOWN_LIMIT = 10.0  # s, in which the recorder completes its bag
_PRIVATE_DOMAINS = range(31, 100)  # above a TurtleBot's usual 0 and 30, below ephemeral ports
_PR_SET_PDEATHSIG = 1


def run_nodes(settings: Settings, bag: Path, scratch: Path, progress: TextIO) -> str | None:
    """Runs until the plant ends or a signal comes. Returns what went wrong with a node, if any."""
    if find_spec("rclpy") is None or find_spec("stmpc_ros.msg") is None:
        raise InputError(
            "stmpc run needs ROS 2: install stmpc_ros[ros] on Linux, or use stmpc simulate"
        )
    # Bad input is refused here, once, and the nodes find the horizon already searched for.
    with redirect_stdout(progress):
        controller = SetPointController(settings)
        settings, time_limit = (
            controller.settings,
            settings.run.limit_for(controller.timing.horizon),
        )
        ClosedLoop.of(controller, settings)
    has_driver = settings.is_robot and not settings.fleet.plants  # one node simulates a fleet
    emulated = {"robot.emulated": settings.is_robot} | (
        {"safety.require_watchdog": True} if has_driver else {}
    )
    settings = with_overrides(settings, {"record.bag": str(bag)} | emulated)
    parameters = scratch / "parameters.yaml"
    parameters.write_text(parameter_file_text(flatten(settings)), encoding="utf-8")
    names = [
        "recorder",
        "controller",
        *(["base", "watchdog", "driver"] if has_driver else ["plant"]),
    ]

    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        environment = private_environment(stack, scratch)
        nodes = {}
        for name in names:  # they are stopped in reverse: the plant first, the recorder last
            nodes[name] = subprocess.Popen(
                node_command(name, "-p", f"params_file:={parameters}"),
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=progress,
                stderr=progress,
                preexec_fn=_prepare_node,
            )
            stack.callback(_stop, nodes[name])
        stack.callback(_ignore_signals)
        return _wait(nodes, names[-1], time_limit + _START_UP_LIMIT)
    return None


def node_command(name: str, *ros_arguments: str) -> list[str]:
    return [sys.executable, "-m", "stmpc_ros.nodes", name, "--ros-args", *ros_arguments]


def _wait(nodes: dict[str, subprocess.Popen[bytes]], plant: str, limit: float) -> str | None:
    deadline = time.monotonic() + limit
    while time.monotonic() < deadline:
        for name, node in nodes.items():
            if node.poll() is not None:
                ended_well = name == plant and node.returncode in (0, 1)
                return None if ended_well else f"the {name} ended with status {node.returncode}"
        time.sleep(0.05)
    return f"the nodes did not finish within {limit:g} s"


def _stop(node: subprocess.Popen[bytes]) -> None:
    node.terminate()
    try:
        node.wait(_SHUT_DOWN_LIMIT)
    except subprocess.TimeoutExpired:
        node.kill()
        node.wait()


def _ignore_signals() -> None:
    """A second Ctrl-C must not cut the shutdown, and with it the bag, short."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)


def _prepare_node() -> None:
    """Ctrl-C is for the parent, which stops the nodes in order. They also end if it is killed."""
    os.setpgrp()  # in a new session, each node would get as much CPU as the whole terminal
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # it may still write to that terminal
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def private_environment(stack: ExitStack, scratch: Path) -> dict[str, str]:
    outward = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_SUPER_CLIENT", "ROS_LOCALHOST_ONLY")
    profiles = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE", "CYCLONEDDS_URI")
    inherited = {k: v for k, v in os.environ.items() if k not in (*outward, *profiles)}
    domain = os.environ.get("ROS_DOMAIN_ID") or reserve_domain(stack)
    if not (domain.isdecimal() and int(domain) <= 232):
        raise InputError(f"ROS_DOMAIN_ID must be a number from 0 to 232, not {domain!r}")
    return inherited | {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DOMAIN_ID": domain,
        "ROS_LOG_DIR": str(scratch),
        "RCUTILS_CONSOLE_OUTPUT_FORMAT": "{message}",
    }


def reserve_domain(stack: ExitStack) -> str:
    """A domain that no other `stmpc run` is using. The reservation ends with this process."""
    claim = stack.enter_context(socket.socket(socket.AF_UNIX))
    for domain in random.sample(_PRIVATE_DOMAINS, len(_PRIVATE_DOMAINS)):
        with suppress(OSError):
            claim.bind(f"\0stmpc_ros-domain-{domain}")
            return str(domain)
    raise InputError("no free ROS domain was found: set ROS_DOMAIN_ID")
