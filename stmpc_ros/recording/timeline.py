"""Puts a run in the order of the plant's clock, and works out what became of each packet."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

from stmpc_ros.protocol.messages import ControlPacket, Decrease, Kind, PlantState, PlantTrace
from stmpc_ros.recording.run import Run


@dataclass
class Exchange:
    """A packet and its fate."""

    packet: ControlPacket
    report: PlantState | None = None  # the one that it answers
    accepted: bool | None = None  # None where no later report tells
    repeat: bool = False  # a second answer to the same report
    decrease: int = Decrease.UNCHECKED  # the verdict on this packet's own promise

    @property
    def applied(self) -> bool:
        """True unless the recording shows that the plant did not take the packet."""
        return self.accepted is not False


class Timeline:
    def __init__(self, run: Run) -> None:
        self.trace: list[PlantTrace] = sorted(run.trace, key=lambda row: row.stamp)
        distinct = {(report.stamp, report.id): report for report in run.reports}
        self.reports = [distinct[key] for key in sorted(distinct)]
        self._lives = _split_at_restarts(self.reports)
        packets = sorted(run.packets, key=lambda packet: (packet.start_time, packet.report_id))
        self.exchanges = [Exchange(packet) for packet in packets]
        for life, exchanges in zip(self._lives, self._pair_with_reports(), strict=True):
            _judge(life, exchanges)
        for before, exchange in pairwise(self.exchanges):
            if exchange.report is None:
                _note_decrease(before, exchange.packet)
        stamps = [rows[0].stamp for rows in (self.reports, self.trace) if rows]
        self.origin = min(stamps, default=packets[0].start_time if packets else 0.0)

    def of_kind(self, *kinds: Kind) -> list[Exchange]:
        return [exchange for exchange in self.exchanges if exchange.packet.kind in kinds]

    def hand_overs(self) -> list[Exchange]:
        """The packets of the local law that the plant took, in either dual mode."""
        return [each for each in self.of_kind(Kind.HAND_OVER, Kind.LOCAL) if each.applied]

    def lost_reports(self) -> int:
        lost = 0
        for life in self._lives:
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
            for life in self._lives
            for round_trip in {r.last_packet: r.round_trip for r in life if r.last_packet}.values()
        ]

    def _pair_with_reports(self) -> list[list[Exchange]]:
        """Gives each exchange its report, and returns the exchanges of each life."""
        by_id: dict[int, list[tuple[int, PlantState]]] = defaultdict(list)
        for index, life in enumerate(self._lives):
            for report in life:
                by_id[report.id].append((index, report))
        groups: list[list[Exchange]] = [[] for _ in self._lives]
        for exchange in self.exchanges:
            start = exchange.packet.start_time
            if candidates := by_id.get(exchange.packet.report_id):
                index, exchange.report = min(candidates, key=lambda c: abs(c[1].start_time - start))
                groups[index].append(exchange)
        return groups


def _split_at_restarts(reports: list[PlantState]) -> list[list[PlantState]]:
    """The reports of each life of the plant; its ids rise within one."""
    lives: list[list[PlantState]] = []
    for report in reports:
        if not lives or report.id <= lives[-1][-1].id:
            lives.append([])
        lives[-1].append(report)
    return lives


def _judge(life: list[PlantState], exchanges: list[Exchange]) -> None:
    named = {report.last_packet for report in life}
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
            exchange.accepted = True
        elif oldest_named_later.get(number, number) < number:
            exchange.accepted = False
    for exchange in exchanges:
        if exchange.report and exchange.report.last_packet in answers:
            _note_decrease(answers[exchange.report.last_packet], exchange.packet)


def _note_decrease(promiser: Exchange, follower: ControlPacket) -> None:
    checked = follower.decrease in (Decrease.HELD, Decrease.VIOLATED)
    if checked and promiser.decrease == Decrease.UNCHECKED:
        promiser.decrease = follower.decrease
