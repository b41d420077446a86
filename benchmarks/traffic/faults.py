"""A controller that loses its link to robots for a while, and restarts."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stmpc_ros.protocol.messages import BaseDescription, Message, Record, RobotStatus
from stmpc_ros.server.core import ControllerCore, Outgoing

DOWNTIME = 3.0  # s that a restart takes, which is longer than any seeded link delays a packet


@dataclass(frozen=True)
class Outage:
    robot: str
    start: float
    end: float = math.inf  # never, for a robot that is dead to the controller
    up: bool = True
    down: bool = True


@dataclass(frozen=True)
class Faults:
    outages: tuple[Outage, ...] = ()
    restarts: tuple[float, ...] = ()
    killed: tuple[tuple[str, float], ...] = ()  # robots that stop dead, and when


def seeded_faults(names: list[str], rng: np.random.Generator) -> tuple[Faults, dict[str, float]]:
    """With the keys of a link that loses, delays, reorders and repeats."""
    link = {
        "link.loss": float(rng.choice([0.1, 0.1, 0.3, 0.5])),
        "link.delay": float(rng.choice([0.02, 0.1, 0.4])),
        "link.jitter": float(rng.choice([0.0, 0.0, 0.2, 0.8])),
        "link.repeat": float(rng.choice([0.0, 0.3])),
    }
    outages = []
    for _ in range(rng.integers(3)):
        start, (up, down) = rng.uniform(2, 25), [(1, 1), (1, 0), (0, 1)][rng.integers(3)]
        robots = names if rng.random() < 0.3 else [str(rng.choice(names))]
        end = start + rng.uniform(1, 15)
        outages += [Outage(robot, start, end, bool(up), bool(down)) for robot in robots]
    kind, victim, at = rng.random(), str(rng.choice(names)), rng.uniform(1, 20)
    outages += [Outage(victim, at)] if kind < 0.1 else []
    restarts = (rng.uniform(1, 25),) if rng.random() < 0.4 else ()
    return Faults(tuple(outages), restarts, ((victim, at),) * (0.1 <= kind < 0.2)), link


class FaultyController:
    """Stands in for a `ControllerCore`. Statuses and descriptions come late, but whole."""

    def __init__(self, build: Callable[[], ControllerCore], faults: Faults) -> None:
        self._build, self._outages, self._restarts = build, faults.outages, sorted(faults.restarts)
        self.core, self._killed = build(), dict(faults.killed)
        self._up_from, self.unproved = -math.inf, 0
        self._reliable: dict[str, list[Message]] = {name: [] for name in self.core.sessions}
        self._delivered = dict.fromkeys(self._reliable, 0)
        self.log: list[tuple[float, str, list[Message]]] = []  # all input; no name for `calls`

    def receive(self, now: float, robot: str, message: Message) -> None:
        self.exchange(now, [message], robot)

    def exchange(self, now: float, messages: list[Message], robot: str) -> list[Message]:
        if self._restarts and now >= self._restarts[0]:
            self.unproved += self.core.traffic.claims.unproved if self.core.traffic else 0
            self.core, self._up_from = self._build(), self._restarts.pop(0) + DOWNTIME
            self._delivered = dict.fromkeys(self._reliable, 0)
        kept = RobotStatus | BaseDescription
        self._reliable[robot] += [each for each in messages if isinstance(each, kept)]
        if not self._is_open(now, robot, "up"):
            return []
        fresh = [each for each in messages if not isinstance(each, kept | Record)]
        sent = self._hand_on(now, robot, fresh)
        return sent if self._is_open(now, robot, "down") else []

    def calls(self, now: float) -> list[Outgoing]:
        for robot in self._reliable:  # also of those whose simulation has ended
            is_behind = self._delivered[robot] < len(self._reliable[robot])
            if is_behind and self._is_open(now, robot, "up"):
                self._hand_on(now, robot, [])
        self.log.append((now, "", []))
        return [call for call in self.core.calls(now) if self._is_open(now, call.plant, "down")]

    def _hand_on(self, now: float, robot: str, fresh: list[Message]) -> list[Message]:
        done, self._delivered[robot] = self._delivered[robot], len(self._reliable[robot])
        if not (messages := self._reliable[robot][done:] + fresh):
            return self.core.exchange(now, [], robot)  # an order may be due
        self.log.append((now, robot, messages))
        return self.core.exchange(now, messages, robot)

    def _is_open(self, now: float, robot: str, direction: str) -> bool:
        return self._up_from <= now < self._killed.get(robot, math.inf) and not any(
            each.robot == robot and each.start <= now < each.end and getattr(each, direction)
            for each in self._outages
        )
