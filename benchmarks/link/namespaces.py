"""A robot and a workstation as two network namespaces, joined by one veth and to nothing else."""

import json
import os
import shutil
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stmpc_ros.config.settings import parameter_file_text
from stmpc_ros.launching.quiet_link import quiet_environment

ROBOT, STATION = "robot", "station"

_ADDRESSES = {ROBOT: "192.0.2.1/24", STATION: "192.0.2.2/24"}
_DEVICE = "radio"
_ROOT = Path(__file__).resolve().parents[2]


class NoNamespacesError(RuntimeError):
    """This machine or user cannot make them."""


@dataclass(frozen=True)
class Started:
    process: subprocess.Popen[bytes]
    log: Path

    @property
    def output(self) -> str:
        return self.log.read_text()


class Onboard:
    """`benchmarks.link.onboard` on the robot: it sends goals and reads odometry, off the link."""

    def __init__(self, started: Started) -> None:
        self._started = started

    @property
    def motion(self) -> list[list[float]]:
        """x, y, yaw and speed of each odometry message so far."""
        lines = self._started.output.split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith("[ ")]

    def send_goal(self, goal: list[float]) -> None:
        assert self._started.process.stdin
        self._started.process.stdin.write(f"{json.dumps(goal)}\n".encode())


class Network:
    def __init__(self, stack: ExitStack, folder: Path, is_quiet: bool) -> None:
        self._stack, self._folder = stack, folder
        self._profile = quiet_environment({}) if is_quiet else {}
        self._names = {host: f"stmpc-{host}-{uuid.uuid4().hex[:12]}" for host in _ADDRESSES}
        self._started: list[Started] = []
        for name in self._names.values():
            _ip("netns", "add", name)
            stack.callback(_ip, "netns", "delete", name)
        peer = "peer", "name", _DEVICE, "netns", self._names[STATION]
        self._ip(ROBOT, "link", "add", _DEVICE, "type", "veth", *peer)
        for host, address in _ADDRESSES.items():
            self._ip(host, "link", "set", _DEVICE, "addrgenmode", "none")  # no IPv6 chatter
            self._ip(host, "address", "add", address, "dev", _DEVICE)
            self._ip(host, "link", "set", "lo", "up")
            self._ip(host, "link", "set", _DEVICE, "up")
        # Fast DDS passes over an interface that has no carrier when it starts.
        self.wait(lambda: all(self._link(host)["operstate"] == "UP" for host in _ADDRESSES))

    def cut(self) -> None:
        self._ip(STATION, "link", "set", _DEVICE, "down")

    def restore(self) -> None:
        self._ip(STATION, "link", "set", _DEVICE, "up")

    def output(self, host: str) -> str:
        """All that the host's processes have printed."""
        return "".join(s.output for s in self._started if s.log.name.startswith(host))

    def traffic(self) -> tuple[int, int, int]:
        """Bytes from the robot, bytes to it, and frames both ways, as the kernel counts them."""
        counters = self._link(ROBOT)["stats64"]
        up, down = counters["tx"], counters["rx"]
        return up["bytes"], down["bytes"], up["packets"] + down["packets"]

    def start(self, host: str, *module: str, discovery: str = "SUBNET") -> Started:
        inherited = {
            key: value
            for key, value in os.environ.items()
            if not key.startswith(("ROS_", "FASTRTPS_", "FASTDDS_", "CYCLONEDDS_"))
        }
        environment = inherited | self._profile
        environment |= {
            "ROS_AUTOMATIC_DISCOVERY_RANGE": discovery,
            "ROS_LOG_DIR": str(self._folder),
            "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",  # shared memory would go round the veth
        }
        log = self._folder / f"{host}{len(self._started)}.log"
        with log.open("w") as output:
            process = subprocess.Popen(
                ["ip", "netns", "exec", self._names[host], sys.executable, "-m", *module],
                env=environment,
                cwd=_ROOT,
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
            )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        self._started.append(Started(process, log))
        return self._started[-1]

    def start_node(self, host: str, name: str, parameters: Mapping[str, object]) -> Started:
        file = self._folder / f"{name}.yaml"
        file.write_text(parameter_file_text(parameters))
        return self.start(host, "stmpc_ros.nodes", name, "--ros-args", "--params-file", str(file))

    def start_robot(self, parameters: Mapping[str, object]) -> tuple[Started, Onboard]:
        """All nodes of both sides. Returns the driver, once it is ready for a goal."""
        parameters = {**parameters, "robot.wait_for_goal": True}
        controller = self.start_node(STATION, "controller", parameters)
        self.start_node(ROBOT, "base", parameters)
        self.start_node(ROBOT, "watchdog", parameters)
        driver = self.start_node(ROBOT, "driver", parameters)
        onboard = Onboard(self.start(ROBOT, "benchmarks.link.onboard", discovery="LOCALHOST"))
        self.wait(lambda: "waiting for a goal" in driver.output and "is ready" in controller.output)
        self.wait(lambda: onboard.motion)
        return driver, onboard

    def wait(self, condition: Callable[[], object], timeout: float = 60.0) -> None:
        deadline = time.monotonic() + timeout
        while not condition():
            if time.monotonic() > deadline:
                logs = "\n".join(f"{s.process.args!r}:\n{s.output[-1000:]}" for s in self._started)
                raise TimeoutError(f"the condition did not come true in {timeout} s\n{logs}")
            time.sleep(0.05)

    def _link(self, host: str) -> Any:
        return json.loads(self._ip(host, "-json", "-stats", "link", "show", _DEVICE))[0]

    def _ip(self, host: str, *arguments: str) -> str:
        return _ip("-netns", self._names[host], *arguments)


@contextmanager
def two_hosts(folder: Path, is_quiet: bool = False) -> Iterator[Network]:
    """On leaving, the processes are ended and the namespaces removed."""
    if shutil.which("ip") is None:
        raise NoNamespacesError("network namespaces need the ip command of iproute2")
    with ExitStack() as stack:
        try:
            network = Network(stack, folder, is_quiet)
        except subprocess.CalledProcessError as error:
            raise NoNamespacesError(
                f"cannot make network namespaces: {error.stderr.strip()}"
            ) from None
        yield network


def _ip(*arguments: str) -> str:
    return subprocess.run(["ip", *arguments], capture_output=True, text=True, check=True).stdout
