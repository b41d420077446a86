"""Sorts a run by the plant's clock, and works out whether the plant accepted each packet."""

from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import TypeVar

from stmpc_ros.bags.run import Run
from stmpc_ros.protocol.messages import (
    Cause,
    ControlPacket,
    Decrease,
    Kind,
    PlantState,
    PlantTrace,
    RobotStatus,
    Status,
)

# A stamp near the wall clock is exact to no better than this, in s.
STAMP_RESOLUTION = 1e-6
_LATE = 1e-4  # s past its start, above the rounding of stamps

Numbered = TypeVar("Numbered", PlantState, RobotStatus)


@dataclass
class Exchange:
    """A packet and its fate."""

    sent: ControlPacket
    packet: ControlPacket  # the same, but with the time at which a standing plant began it
    report: PlantState | None = None  # the one that it answers
    accepted: bool | None = None  # None where no later report tells
    repeat: bool = False  # a second answer to the same report
    decrease: int = Decrease.UNCHECKED  # the verdict on this packet's own promise
    round_trip: float = 0.0  # as the plant measured it, if a later report tells
    hands_over: bool = False  # with this packet the local law takes over, in either dual mode

    @property
    def asked_at(self) -> float:
        return self.report.stamp if self.report else self.packet.start_time

    @property
    def takes_over_at(self) -> float:
        """Its start time, unless it arrived after that."""
        return max(self.packet.start_time, self.asked_at + self.round_trip)

    @property
    def applied(self) -> bool:
        """True unless the recording shows that the plant did not take the packet."""
        return self.accepted is not False


class Timeline:
    def __init__(self, run: Run) -> None:
        self.trace: list[PlantTrace] = sorted(run.trace, key=lambda row: row.stamp)
        self.reports, self.statuses = _in_order(run.reports), _in_order(run.statuses)
        self.lives = _split_at_restarts(self.reports)
        self.status_lives = _split_with_reports(_split_at_restarts(self.statuses), self.lives)
        packets = sorted(run.packets, key=lambda packet: (packet.start_time, packet.report_id))
        self.exchanges = [Exchange(packet, packet) for packet in packets]
        for life, exchanges in zip(self.lives, self._pair_with_reports(), strict=True):
            _judge(life, exchanges)
        for before, exchange in pairwise(self.exchanges):
            if exchange.report is None:
                _note_decrease(before, exchange.packet)
        _note_hand_overs(self.exchanges)
        # A driver may wait for hours for its first goal.
        on_the_way = [status for status in self.statuses if status.goal_id] or self.statuses[-1:]
        stamps = [rows[0].stamp for rows in (self.reports, self.trace, on_the_way) if rows]
        self.origin = min(stamps, default=packets[0].start_time if packets else 0.0)

    def last_row(self) -> PlantTrace:
        """A halt undoes no arrival, since a rig may be switched off at its goal."""
        active = next((row for row in reversed(self.trace) if row.status != Status.HALTED), None)
        return active if active and active.status == Status.ARRIVED else self.trace[-1]

    def of_kind(self, *kinds: Kind) -> list[Exchange]:
        return [exchange for exchange in self.exchanges if exchange.packet.kind in kinds]

    def hand_overs(self) -> list[Exchange]:
        return [exchange for exchange in self.exchanges if exchange.hands_over]

    def lost_reports(self) -> int:
        lost = 0
        for life in self.lives:
            # If the first one names a packet, the recording began late: the earlier ones arrived.
            first_id = life[0].id if life[0].last_packet else min(life[0].id, 1)
            lost += life[-1].id - first_id + 1 - len(life)
        return lost

    def lost_packets(self) -> int:
        return sum(not each.applied and not each.repeat for each in self.exchanges)

    def round_trips(self) -> list[float]:
        """One for each packet that a report names; a retry only repeats the last figure."""
        return [
            round_trip
            for life in self.lives
            for round_trip in {r.last_packet: r.round_trip for r in life if r.last_packet}.values()
        ]

    def _pair_with_reports(self) -> list[list[Exchange]]:
        """Gives each exchange its report, and returns the exchanges of each life."""
        by_id: dict[int, list[tuple[int, PlantState]]] = defaultdict(list)
        for index, life in enumerate(self.lives):
            for report in life:
                by_id[report.id].append((index, report))
        groups: list[list[Exchange]] = [[] for _ in self.lives]
        for exchange in self.exchanges:
            start = exchange.packet.start_time
            if candidates := by_id.get(exchange.packet.report_id):
                index, exchange.report = min(candidates, key=lambda c: abs(c[1].start_time - start))
                groups[index].append(exchange)
        return groups


def _in_order(messages: list[Numbered]) -> list[Numbered]:
    distinct = {(message.stamp, message.id): message for message in messages}
    return [distinct[key] for key in sorted(distinct)]


def _split_at_restarts(messages: list[Numbered]) -> list[list[Numbered]]:
    """The messages of each life of the plant; their ids rise within one."""
    lives: list[list[Numbered]] = []
    for message in messages:
        if not lives or message.id <= lives[-1][-1].id:
            lives.append([])
        lives[-1].append(message)
    return lives


def _split_with_reports(
    status_lives: list[list[RobotStatus]], lives: list[list[PlantState]]
) -> list[list[RobotStatus]]:
    """The statuses' ids hide a restart if the first ones after it are missing."""
    split = []
    for statuses in status_lives:
        stamps = [status.stamp for status in statuses]
        cuts = {
            bisect_left(stamps, new[0].stamp - STAMP_RESOLUTION)
            for old, new in pairwise(lives)
            if stamps[0] <= old[-1].stamp
        }
        split += [statuses[a:b] for a, b in pairwise(sorted({0, *cuts, len(statuses)}))]
    return split


def _judge(life: list[PlantState], exchanges: list[Exchange]) -> None:
    named = {report.last_packet: report.round_trip for report in life}
    first_to_name = {report.last_packet: report for report in reversed(life)}
    oldest_named_later: dict[int, int] = {}
    for later, report in pairwise(reversed(life)):
        oldest = oldest_named_later.get(later.id, later.last_packet)
        oldest_named_later[report.id] = min(oldest, later.last_packet)

    answers: dict[int, Exchange] = {}
    for exchange in exchanges:
        number = exchange.packet.report_id
        if answers.setdefault(number, exchange) is not exchange:
            exchange.repeat, exchange.accepted = True, False
        elif exchange.packet.kind == Kind.REFUSED:
            continue  # no report ever names a refusal
        elif number in named:
            exchange.accepted, exchange.round_trip = True, named[number]
            if _began_late(exchange, first_to_name[number]):
                exchange.packet = replace(exchange.packet, start_time=exchange.takes_over_at)
        elif oldest_named_later.get(number, number) < number:
            exchange.accepted = False
    for exchange in exchanges:
        if exchange.report and exchange.report.last_packet in answers:
            _note_decrease(answers[exchange.report.last_packet], exchange.packet)


def _began_late(exchange: Exchange, following: PlantState) -> bool:
    """A resting plant holds a late packet whole. Its next report then has other samples pending."""
    packet = exchange.packet
    if exchange.takes_over_at <= packet.start_time + _LATE or not following.pending_durations:
        return False
    ends = accumulate(packet.durations, initial=packet.start_time)
    end = next((end for end in ends if end > following.stamp + STAMP_RESOLUTION), following.stamp)
    joined = min(end, following.start_time) - following.stamp
    was_due = abs(following.start_time - packet.start_time - sum(packet.durations)) < _LATE
    is_scheduled = following.cause == Cause.SCHEDULED
    return not was_due if is_scheduled else abs(joined - following.pending_durations[0]) > _LATE


def _note_hand_overs(exchanges: list[Exchange]) -> None:
    was_local = False
    for exchange in exchanges:
        if exchange.applied and exchange.packet.kind != Kind.REFUSED:
            is_local = exchange.packet.kind in (Kind.HAND_OVER, Kind.LOCAL)
            goes_on = was_local and (exchange.report is None or exchange.report.local)
            exchange.hands_over, was_local = is_local and not goes_on, is_local


def _note_decrease(promiser: Exchange, follower: ControlPacket) -> None:
    checked = follower.decrease in (Decrease.HELD, Decrease.VIOLATED)
    if checked and promiser.decrease == Decrease.UNCHECKED:
        promiser.decrease = follower.decrease
