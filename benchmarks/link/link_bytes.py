"""Counts the real bytes between a robot and its controller, against a 20 Hz stream."""

import tempfile
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import table
from benchmarks.link.namespaces import ROBOT, STATION, Network, NoNamespacesError, two_hosts
from stmpc_ros.config.settings import load_settings

BURGER, ROOM = {"plant.model": "turtlebot3_burger"}, {"plant.model": "room"}
THERE_AND_BACK = [[2.5, 1.5, 0.0], [0.0, 0.0, 0.0]]
MINUTE, CUT = 60.0, 115.0
_SETTLING = 15.0  # s for discovery to end


class Traffic(NamedTuple):
    seconds: float
    up: int
    down: int
    frames: int

    @property
    def rate(self) -> float:
        return (self.up + self.down) / self.seconds


def _during(network: Network, action: Callable[[], object]) -> Traffic:
    began, before = time.monotonic(), network.traffic()
    action()
    counts = (now - then for now, then in zip(network.traffic(), before, strict=True))
    return Traffic(time.monotonic() - began, *counts)


def _trips(
    parameters: Mapping[str, object], goals: list[list[float]], network: Network
) -> tuple[int, Traffic, Traffic]:
    """The bytes of the start, and the traffic of the trips and of a parked minute."""
    driver, onboard = network.start_robot(parameters)
    time.sleep(_SETTLING)
    start = sum(network.traffic()[:2])

    def drive() -> None:
        for done, goal in enumerate(goals):
            onboard.send_goal(goal)
            network.wait(lambda done=done: driver.output.count("The goal is reached") > done, 180)

    return start, _during(network, drive), _during(network, partial(time.sleep, MINUTE))


def _stream(network: Network) -> Traffic:
    network.start_node(ROBOT, "base", BURGER)
    stream = network.start(STATION, "benchmarks.link.stream")
    network.wait(lambda: "Streaming" in stream.output)
    time.sleep(_SETTLING)
    return _during(network, partial(time.sleep, MINUTE))


def _pause_after_cut(network: Network) -> float:
    _, onboard = network.start_robot(BURGER | {"trigger.max_interval": 1.0})
    onboard.send_goal(THERE_AND_BACK[0])
    network.wait(lambda: onboard.motion[-1][3] > 0.1)
    network.cut()
    time.sleep(CUT)
    network.restore()
    restored_at = time.monotonic()
    network.wait(lambda: onboard.motion[-1][3] > 0.05, 120)
    return time.monotonic() - restored_at


def _on_two_hosts(measure: Callable[[Network], Any], is_quiet: bool) -> Any:
    with tempfile.TemporaryDirectory() as folder, two_hosts(Path(folder), is_quiet) as network:
        return measure(network)


def _row(profile: str, name: str, traffic: Traffic, stream: Traffic) -> list[str]:
    counts = (f"{count:,}" for count in traffic[1:])
    saving = f"{stream.rate / traffic.rate:.0f}"
    return [profile, name, f"{traffic.seconds:.0f}", *counts, f"{traffic.rate:,.0f}", saving]


def section() -> str:
    heading, room = "## Bytes on the link", load_settings("room")
    measures = [
        _stream,
        partial(_trips, BURGER, 2 * THERE_AND_BACK),
        partial(_trips, ROOM, [list(room.goal), list(room.initial_state)]),
        _pause_after_cut,
    ]
    rows, starts, pauses = [], [], []
    for profile, is_quiet in (("default", False), ("quiet", True)):
        try:
            with ThreadPoolExecutor(len(measures)) as pool:
                results = pool.map(partial(_on_two_hosts, is_quiet=is_quiet), measures)
                stream, (start, trips, parked), (_, mapped, parked_on_map), pause = results
        except NoNamespacesError as error:
            return f"{heading}\n\nNot measured: {error}.\n"
        phases = {"20 Hz stream": stream, "Four trips": trips, "Parked": parked}
        phases |= {"Two trips in `room`": mapped, "Parked in `room`": parked_on_map}
        rows += [_row(profile, name, traffic, stream) for name, traffic in phases.items()]
        starts.append(start)
        pauses.append(pause)
    header = ["Profile", "Phase", "Seconds", "Bytes up", "Bytes down", "Frames", "Bytes a second"]
    return f"""{heading}

An emulated Burger with its driver and watchdog is in one network namespace, and the controller in \
another. The counts are the kernel's for the veth between them, so they include Ethernet, IP, UDP \
and all that Fast DDS sends by itself. The robot drives to {THERE_AND_BACK[0]} and back, twice, so \
that the trips span several announcements. In `room` it crosses the flat and comes back. The \
stream is the same base with one remote node that reads `odom` (best effort) and answers on \
`cmd_vel` (reliable), under the same [profile](../reference/link.md#a-quiet-link); it sends
no scan. This \
benchmark needs root.

{table([*header, "Times fewer than the stream"], rows)}

Starting the nodes takes {starts[0] / 1e3:.0f} kB by default, and {starts[1] / 1e3:.0f} kB with \
the quiet profile. After a cut of {CUT:g} s, the robot moves again within {pauses[0]:.1f} s and \
{pauses[1]:.1f} s."""


if __name__ == "__main__":
    print(section())
