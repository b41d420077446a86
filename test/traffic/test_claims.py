"""The claims against robots that do all that the proof allows, over a link that does anything."""

import math
from itertools import combinations

import numpy as np
import pytest

from stmpc_ros.protocol.messages import Cause, Phase, PlantState, RobotStatus
from stmpc_ros.traffic.claims import LEAST_ENVELOPE, Claims, Holder

REACH = 0.25


class Wanderer:
    """A disc that jumps about in its envelope, and takes any answer that it still may."""

    def __init__(self, place):
        self.place, self.envelope, self.unanswered, self.statuses = np.array(place), None, [], []
        self.reports = self.last_packet = 0
        self.cause = Cause.START

    def report(self, now):
        self.reports, self.envelope = self.reports + 1, None
        self.unanswered = [*self.unanswered, (self.reports, now)][-32:]
        cause, self.cause = self.cause, Cause.RETRY
        state = (*self.place, 0.0)
        return PlantState(
            self.reports, now, now, state, state, last_packet=self.last_packet, cause=cause
        )

    def take(self, now, report, path, envelope):
        if (report.id, report.stamp) in self.unanswered:
            self.last_packet, self.unanswered, self.envelope = report.id, [], (path, envelope)
            self.tell(now, Phase.DRIVING)

    def move(self, rng):
        if self.envelope:
            path, envelope = self.envelope
            angle = rng.uniform(0, math.tau)
            offset = envelope * np.array([math.cos(angle), math.sin(angle)])
            self.place = path[rng.integers(len(path))] + offset

    def halt(self, now, phase, forgets):
        self.envelope = None
        if forgets:
            self.unanswered, self.cause = [], Cause.START
        self.tell(now, phase)

    def tell(self, now, phase):
        self.statuses.append(
            RobotStatus(len(self.statuses) + 1, 1, now, (*self.place, 0), (), phase)
        )


def least_gap(seed, holder_type=Holder):
    """Between any two discs during a run, and how many packets were granted."""
    rng = np.random.default_rng(seed)
    robots = {str(index): Wanderer([0.9 * (index % 2), 0.9 * (index // 2)]) for index in range(4)}
    claims, delivered, up, down, gaps, granted = Claims(), {}, [], [], [], 0

    def restart():
        claims.holders = {name: holder_type(REACH, is_described=True) for name in robots}
        down.clear()  # the assumption: no packet or report outlives a restart
        up.clear()
        for name, robot in robots.items():
            delivered[name] = len(robot.statuses)
            for status in robot.statuses:
                claims.holders[name].hear_status(now, status)

    def taken(messages):
        index = len(messages) - 1 - min(rng.geometric(0.6) - 1, len(messages) - 1)
        return messages[index] if rng.random() < 0.2 else messages.pop(index)  # or it is repeated

    now = 0.0
    restart()
    for now in (0.05 * np.arange(1, 1500)).tolist():
        robot, event = robots[name := str(rng.integers(4))], rng.random()
        if event < 0.2:
            up.append((name, robot.report(now)))
        elif event < 0.45 and up:
            name, report = taken(up)
            if claims.holders[name].hear_report(now, report):
                target = rng.uniform(-0.6, 1.5, 2)
                path = np.linspace(report.state[:2], target, 150)
                envelope = rng.uniform(LEAST_ENVELOPE, 0.15)
                # Wider than the least envelope, so no robot is ever merely led out of a margin.
                path = path[: np.append(claims.room(name, path)[0] < envelope, True).argmax()]
                if len(path) and claims.grant(now, name, path, envelope):
                    down.append((name, report, path, envelope))
                    granted += 1
        elif event < 0.62 and down:
            name, *answer = taken(down)
            robots[name].take(now, *answer)
        elif event < 0.7 and delivered[name] < len(robot.statuses):
            claims.holders[name].hear_status(now, robot.statuses[delivered[name]])
            delivered[name] += 1
        elif event < 0.73:
            is_stuck = rng.random() < 0.3
            robot.halt(
                now, Phase.STUCK if is_stuck else Phase.HALTED, is_stuck or rng.random() < 0.5
            )
        elif event < 0.733:
            restart()
        elif event < 0.736:  # the driver restarts
            robot.halt(now, Phase.HALTED, forgets=True)
            robot.reports = robot.last_packet = 0
        else:
            robot.move(rng)
        pairs = combinations(robots.values(), 2)
        gaps.append(min(math.dist(a.place, b.place) for a, b in pairs) - 2 * REACH)
    return min(gaps), granted


def test_no_two_robots_ever_overlap_whatever_the_link_does():
    gaps, granted = np.transpose([least_gap(seed) for seed in range(12)])
    assert 0 < gaps.min() < 0.05 and granted.sum() > 300  # they do come close


class ForgetsLostPackets(Holder):
    def hear_report(self, now, report):
        self.grants = []
        return super().hear_report(now, report)


class TrustsOldReports(Holder):
    def hear_report(self, now, report):
        self.heard_at = -math.inf
        return super().hear_report(now, report)


@pytest.mark.parametrize("careless", [ForgetsLostPackets, TrustsOldReports])
def test_the_same_runs_catch_a_controller_that_frees_too_much(careless):
    assert any(least_gap(seed, careless)[0] < 0 for seed in range(40))


def test_a_description_that_comes_after_a_status_widens_the_claim():
    holder = Holder(REACH)
    holder.hear_status(0.0, RobotStatus(1, 0, 0.0, (1.0, 2.0, 0.0), (), Phase.HALTED))
    holder.describe(0.4, 1.0)
    assert [region.reach for region in holder.claim] == pytest.approx([0.4])
