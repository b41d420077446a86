import json
import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from stmpc_ros.analysis.summary import progress_line, summarize
from stmpc_ros.bags.run import Run
from stmpc_ros.protocol.messages import (
    Cause,
    ControlPacket,
    Decrease,
    Kind,
    PlantState,
    PlantTrace,
    Status,
)


def report(number, time, last_packet=0, **fields):
    return PlantState(number, time, time + 0.1, (1.0,), (0.0,), last_packet=last_packet, **fields)


def packet(number, time, cost, **fields):
    planned = {"samples": (1.0, 2.0, 3.0, 4.0), "durations": (0.25, 0.75), "certified": True}
    fields = {"kind": Kind.PLANNED, "start_state": (1.0,), **planned, **fields}
    return ControlPacket(number, time + 0.1, optimal_cost=cost, **fields)


def hand_over(number, time, cost, **fields):
    return ControlPacket(number, time + 0.1, Kind.HAND_OVER, optimal_cost=cost, **fields)


def trace(start, end, status=Status.ARRIVED, note=""):
    """The cost grows by 2 a second."""
    return [
        PlantTrace(start, (1.0,), (0.0,), 0.0, Status.WAITING),
        PlantTrace(end, (0.01,), (0.0,), 2 * (end - start), status, note),
    ]


def clean_run(t=0.0):
    return Run(
        reports=[
            report(1, t),
            report(2, t + 1, 1, cause=Cause.SCHEDULED, round_trip=0.02),
            report(3, t + 1.5, 2, cause=Cause.STRAYED, round_trip=0.04),
        ],
        packets=[
            packet(1, t, 10.0),
            packet(2, t + 1, 8.0, durations=(0.5, 1.5), certified=False, decrease=Decrease.HELD),
            hand_over(3, t + 1.5, 7.5, decrease=Decrease.VIOLATED),
        ],
        trace=trace(t, t + 5),
    )


@pytest.mark.parametrize("clock", [0.0, 1.8e9])
def test_figures_are_those_worked_out_by_hand_wherever_the_clock_starts(clock):
    summary = summarize(clean_run(clock))
    assert (summary.reached, summary.message, summary.final_state) == (True, "", [0.01])
    assert (summary.packets, summary.transmissions, summary.reports) == (2, 3, 3)
    assert (summary.duration, summary.mean_interval, summary.initial_cost) == (5, 1.5, 10)
    assert summary.handover_time == pytest.approx(1.6)
    assert summary.cost_ratio == pytest.approx((2 * 1.5 + 7.5) / 10)
    assert [step.time for step in summary.steps] == pytest.approx([0.1, 1.1], abs=1e-6)
    assert summary.steps[0].samples == [[1, 2], [3, 4]]
    assert [step.cause for step in summary.steps] == ["start", "scheduled"]
    assert (summary.early_reports, summary.round_trips) == (1, [0.02, 0.04])
    assert (summary.lost_reports, summary.lost_packets) == (0, 0)
    assert (summary.bytes_up, summary.bytes_down) == (3 * 78, 2 * 137 + 73)


def test_a_violation_belongs_to_the_packet_that_made_the_promise():
    summary = summarize(clean_run())
    assert [step.decrease for step in summary.steps] == ["held", "violated"]
    assert "1 uncertified packet, 1 violation of the cost decrease" in summary.text()


def test_the_order_of_arrival_does_not_matter():
    run = clean_run()
    backwards = Run({}, run.reports[::-1], run.packets[::-1], run.trace[::-1])
    assert summarize(backwards) == summarize(run)


def test_lost_packets_count_for_bytes_but_not_for_cost_or_promises():
    run = Run(
        reports=[report(1, 0), report(2, 1), report(4, 2, 2), report(5, 3, 2), report(6, 4, 5)],
        packets=[
            packet(1, 0, 9.0),
            packet(2, 1, 10.0),
            hand_over(4, 2, 1.0),
            packet(5, 3, 7.0, decrease=Decrease.VIOLATED),
            hand_over(6, 4, 5.0),
        ],
        trace=trace(0, 6),
    )
    summary = summarize(run)
    assert [step.accepted for step in summary.steps] == [False, True, True]
    assert [step.decrease for step in summary.steps] == ["unchecked", "violated", "unchecked"]
    assert (summary.lost_packets, summary.lost_reports, len(summary.round_trips)) == (2, 1, 2)
    assert summary.handover_time == pytest.approx(4.1)
    assert summary.cost_ratio == pytest.approx((2 * 3 + 5) / 10)
    assert "2 packets, 1 report" in summary.text()


def test_a_packet_accepted_after_a_retry_is_not_lost():
    run = Run(reports=[report(1, 0), report(2, 1), report(3, 2, 1)], packets=[packet(1, 0, 1.0)])
    assert summarize(run).steps[0].accepted is True


def test_a_repeated_report_and_its_second_answer_are_no_losses():
    run = clean_run()
    run.add(run.reports[0])
    run.add(run.packets[0])
    summary = summarize(run)
    assert (summary.reports, summary.lost_reports, summary.lost_packets) == (4, 0, 0)
    assert [step.accepted for step in summary.steps] == [True, False, True]


def test_a_refusal_is_no_loss_though_no_report_names_it():
    run = Run({}, [report(1, 0), report(2, 1)], [ControlPacket(1, 0.1, Kind.REFUSED)])
    assert summarize(run).lost_packets == 0


def test_there_is_no_cost_ratio_across_legs_or_goals():
    legs, goals = clean_run(), clean_run()
    legs.packets[0] = packet(1, 0, math.inf)
    goals.reports[0] = replace(goals.reports[0], goal=(5.0,))
    assert (summarize(legs).initial_cost, summarize(legs).cost_ratio) == (None, None)
    assert summarize(goals).cost_ratio is None


def test_ids_count_anew_after_a_restart():
    run = Run(
        reports=[report(1, 0), report(2, 1, 1), report(1, 5), report(3, 6)],
        packets=[packet(1, 0, 4.0), packet(2, 1, 3.0), packet(1, 5, 2.0), packet(3, 6, 1.0)],
    )
    summary = summarize(run)
    assert [step.accepted for step in summary.steps] == [True, None, False, None]
    assert summary.lost_reports == 1


def test_reports_before_a_late_recording_are_not_lost():
    assert summarize(Run(reports=[report(57, 9, 56)])).lost_reports == 0
    assert summarize(Run(reports=[report(3, 1)])).lost_reports == 2


def test_local_packets_end_the_cost_but_are_not_steps():
    run = clean_run()
    run.packets[2] = packet(3, 1.5, 7.5, kind=Kind.LOCAL)
    run.add(report(4, 2, 3))
    run.add(packet(4, 2, math.inf, kind=Kind.LOCAL))
    summary = summarize(run)
    assert (summary.packets, summary.transmissions) == (2, 4)
    assert summary.cost_ratio == pytest.approx(1.05)


def test_what_cannot_be_known_is_none():
    untraced = summarize(replace(clean_run(), trace=[]))
    assert (untraced.reached, untraced.final_state, untraced.cost_ratio) == (None, None, None)
    assert summarize(replace(clean_run(), trace=trace(0, 1, Status.HOLDING))).cost_ratio is None
    empty = summarize(Run())
    assert (empty.mean_interval, empty.initial_cost, empty.handover_time) == (None, None, None)
    assert "unknown" in empty.text()


@pytest.mark.parametrize(
    ("rows", "message"),
    [(trace(0, 1, Status.FAILED, "time is up"), "time is up"), ([], "too far")],
)
def test_a_failed_run_says_why(rows, message):
    refusal = ControlPacket(1, 0.1, Kind.REFUSED, reason="too far")
    summary = summarize(Run({}, [report(1, 0)], [refusal], rows))
    assert summary.message == message
    assert message in summary.text().splitlines()[0]


@pytest.mark.parametrize(
    "fields",
    [{"samples": (1.0,) * 3}, {"durations": ()}, {"durations": (1e308, 1e308)}, {"samples": ()}],
)
def test_a_malformed_packet_leaves_strict_json(fields):
    run = Run(packets=[packet(1, 0, math.nan, start_state=(math.inf,), **fields)])
    (step,) = json.loads(json.dumps(summarize(run).as_dict(), allow_nan=False))["steps"]
    assert (step["samples"], step["state"], step["optimal_cost"]) == ([], [], None)


def test_terminal_codes_are_spelled_out():
    refusal = ControlPacket(7, 12.5, Kind.REFUSED, reason="a\x1b[2J\nb")
    assert progress_line(refusal, 10.0).split() == ["2.50", "s", "#7", "refused", r"a\x1b[2J\nb"]
    assert r"a\x1b[2J\nb" in summarize(Run(packets=[refusal])).text()


def test_a_progress_line_warns_of_a_missing_certificate_and_a_violation():
    line = progress_line(
        packet(1, 0, 3.5, certified=False, cost_bound=3.0, decrease=Decrease.VIOLATED), 0.0
    )
    assert all(part in line for part in ("2 samples", "1.000 s", "3.5", "uncertified", "violated"))
    assert "uncertified" not in progress_line(hand_over(1, 0, 1.0), 0.0)


def test_a_summary_loads_no_heavy_library():
    checkout = Path(__file__).parents[2]
    code = "import sys, stmpc_ros.analysis.summary; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=checkout).split()
    assert not {"matplotlib", "jinja2", "mcap", "scipy", "rclpy"} & set(loaded)
