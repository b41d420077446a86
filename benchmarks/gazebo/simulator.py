"""A Gazebo without a screen, on loopback and in a partition of its own."""

import json
import math
import os
import subprocess
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

from benchmarks.gazebo import scene
from benchmarks.gazebo.installation import installation
from benchmarks.gazebo.processes import end, start

_LONGEST_SILENCE = 180.0  # s of real time without a tick, after which Gazebo has hung
_POLL = 0.02  # s


class Simulator(ExitStack):
    """`tracks` has each robot's true time, x, y and yaw. `on_line` gets all that the relay says."""

    def __init__(
        self,
        folder: Path,
        models: list[Element],
        robots: list[str],
        on_line: Callable[[str, str, list[float]], None],
    ) -> None:
        super().__init__()
        self.time = self.elapsed = 0.0  # simulated; a reset sets only the first back
        self.tracks: dict[str, list[tuple[float, ...]]] = defaultdict(list)
        self._on_line, self._answers, self._lock = on_line, [], threading.Lock()
        self._log, found = folder / "gazebo.log", installation()
        scene.write_world(world := folder / "world.sdf", models)
        private = {"GZ_IP": "127.0.0.1", "GZ_PARTITION": uuid.uuid4().hex, "HOME": str(folder)}
        environment = os.environ | found.environment | private
        environment.pop("GZ_RELAY", None)
        command = [found.gz, "sim", "-r", "-s", "--headless-rendering", world]
        self._start = partial(start, self, command, environment, self._log)
        self._gazebo = self._start()
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        log = folder / "relay.log"
        self._relay = start(self, [found.relay, *robots], environment, log, **pipes)
        reader = threading.Thread(target=self._read, daemon=True)
        reader.start()
        self.callback(reader.join, 10)
        self.callback(self._relay.kill)

    def wait(self, condition: Callable[[], object], limit: float) -> bool:
        """Whether it came true within `limit` simulated seconds."""
        until, seen, seen_at = self.elapsed + limit, self.elapsed, time.monotonic()
        while not condition():
            if self.elapsed >= until:
                return False
            if self.elapsed > seen:
                seen, seen_at = self.elapsed, time.monotonic()
            has_ended = self._gazebo.poll() is not None or self._relay.poll() is not None
            if has_ended or time.monotonic() - seen_at > _LONGEST_SILENCE:
                raise RuntimeError(f"Gazebo has stopped:\n{self._log.read_text()[-2000:]}")
            time.sleep(_POLL)
        return True

    def let_pass(self, duration: float) -> None:
        self.wait(lambda: False, duration)

    def command(self, robot: str, speed: float, turn_rate: float) -> None:
        self._write(f"cmd_vel {robot} {speed} {turn_rate}")

    def pause(self, is_paused: bool) -> None:
        self._request("control", "WorldControl", f"pause: {json.dumps(is_paused)}")

    def reset(self) -> None:
        """It removes what was spawned."""
        before = self.time
        self._request("control", "WorldControl", "reset { all: true }")
        self.wait(lambda: self.time < before, 10.0)

    def restart(self) -> None:
        before = self.time
        end(self._gazebo)
        self._gazebo = self._start()
        self.wait(lambda: self.time < before, 10.0)

    def spawn(self, model: Element) -> None:
        self._request("create", "EntityFactory", f"sdf: {json.dumps(scene.model_text(model))}")

    def move(self, name: str, pose: scene.Pose) -> None:
        """As with the mouse: the odometry does not notice."""
        x, y, yaw = pose
        place = f"position {{ x: {x} y: {y} z: 0.01 }}"
        turn = f"orientation {{ z: {math.sin(yaw / 2)} w: {math.cos(yaw / 2)} }}"
        self._request("set_pose", "Pose", f'name: "{name}" {place} {turn}')

    def _request(self, service: str, kind: str, text: str) -> None:
        self._answers.clear()
        self._write(f"request /world/default/{service} gz.msgs.{kind} {text}")
        if not (self.wait(lambda: self._answers, _LONGEST_SILENCE) and self._answers[0]):
            raise RuntimeError(f"Gazebo refused {service}: {text[:100]}")

    def _write(self, line: str) -> None:
        with self._lock, suppress(BrokenPipeError):  # `wait` tells of a relay that has ended
            print(line, file=self._relay.stdin, flush=True)

    def _read(self) -> None:
        for line in self._relay.stdout:
            if not line.endswith("\n"):  # the relay was ended in mid-line
                return
            kind, *words = line.split()
            name = "" if kind in ("clock", "answer") else words.pop(0)
            numbers = list(map(float, words))
            if kind == "clock":
                self.elapsed += max(numbers[0] - self.time, 0.0)
                self.time = numbers[0]
            elif kind == "answer":
                self._answers.append(bool(numbers[0]))
            elif kind == "pose":
                stamp, x, y, i, j, k, real = numbers
                yaw = math.atan2(2 * (real * k + i * j), 1 - 2 * (j * j + k * k))
                self.tracks[name].append((stamp, x, y, yaw))
            self._on_line(kind, name, numbers)
