"""Counts the real bytes between a robot and its controller, against a 20 Hz stream."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import table
from benchmarks.namespaces import ROBOT, STATION, Network, NoNamespacesError, two_hosts

_PARAMETERS = {"plant.model": "turtlebot3_burger"}
_GOAL = [2.5, 1.5, 0.0]
_SETTLING = 8.0  # s for discovery to end


def _during(network: Network, action: Callable[[], object]) -> list[float]:
    """Seconds, bytes up, bytes down and frames."""
    began, before = time.monotonic(), network.traffic()
    action()
    return [time.monotonic() - began, *np.subtract(network.traffic(), before).tolist()]


def _self_triggered(network: Network) -> tuple[list[float], list[float], list[float]]:
    began = time.monotonic()
    driver, onboard = network.start_robot(_PARAMETERS)
    time.sleep(_SETTLING)
    discovery = [time.monotonic() - began, *network.traffic()]

    def trip() -> None:
        onboard.send_goal(_GOAL)
        network.wait(lambda: "The goal is reached" in driver.output, 120)

    run = _during(network, trip)
    return discovery, run, _during(network, lambda: time.sleep(run[0]))


def _stream(network: Network, duration: float) -> tuple[list[float], list[float]]:
    began = time.monotonic()
    network.start_node(ROBOT, "base", _PARAMETERS)
    stream = network.start(STATION, "benchmarks.stream")
    network.wait(lambda: "Streaming" in stream.output)
    time.sleep(_SETTLING)
    start = [time.monotonic() - began, *network.traffic()]
    return start, _during(network, lambda: time.sleep(duration))


def _row(name: str, figures: list[float]) -> list[str]:
    seconds, up, down, frames = figures
    return [name, f"{seconds:.1f}", *(f"{n:,.0f}" for n in (up, down, up + down, frames))]


def section() -> str:
    heading = "## Bytes on the link"
    try:
        with tempfile.TemporaryDirectory() as folder:
            with two_hosts(Path(folder)) as network:
                discovery, run, parked = _self_triggered(network)
            with two_hosts(Path(folder)) as network:
                stream_start, stream = _stream(network, run[0])
    except NoNamespacesError as error:
        return f"{heading}\n\nNot measured: {error}.\n"
    rows = [
        _row("Self-triggered: start and discovery", discovery),
        _row("Self-triggered: the trip", run),
        _row("Self-triggered: parked, no message sent", parked),
        _row("Stream: start and discovery, with its first seconds", stream_start),
        _row("Stream: as long as the trip", stream),
    ]
    header = ["Phase", "Seconds", "Bytes up", "Bytes down", "Bytes in all", "Frames"]
    ours, idle, theirs = (sum(figures[1:3]) for figures in (run, parked, stream))
    method = (
        "An emulated Burger with its driver and watchdog is in one network namespace, and the\n"
        f"controller in another. The robot drives once to {_GOAL}. The counts are the\n"
        "kernel's for the veth between them, so they include Ethernet, IP, UDP and all that Fast\n"
        "DDS sends by itself at its default settings. The stream is the same base with one remote\n"
        "node that reads `odom` (best effort) and answers on `cmd_vel` (reliable) at 20 Hz.\n"
        "Command, as root: `python -m benchmarks.link_bytes`."
    )
    result = (
        f"The trip takes {theirs / ours:.1f} times fewer bytes than the stream, and "
        f"{stream[3] / run[3]:.1f} times fewer frames.\n"
        f"A parked robot still causes {idle / ours:.0%} of the trip's bytes: each DDS participant\n"
        "announces itself periodically. That is why the saving in bytes is smaller than in packets."
    )
    return f"{heading}\n\n{method}\n\n{table(header, rows)}\n\n{result}\n"


if __name__ == "__main__":
    print(section())
