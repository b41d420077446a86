import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.runs import controller_for
from stmpc_ros.config.schema import LinkSettings
from stmpc_ros.config.settings import load_settings
from stmpc_ros.control.flow import Flow
from stmpc_ros.protocol.messages import Cause, ControlPacket, Kind, PlantState, QueueNotice, Status
from stmpc_ros.protocol.plant import PlantProtocol
from stmpc_ros.protocol.session import PlantSession
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.simulation.link import Link

STATE = np.array([-5, 4, -math.pi / 2])
TIMING = Timing(lead=0.2, shortest=0.01, longest=3.0, horizon=7.0)
REPORT = PlantState(1, 10.0, 10.2, tuple(STATE), (0.0, 0.0, 0.0))
MARKED = (1.25, 0.125)  # a legal sample that only malformed packets carry
MALFORMED = {
    "no samples": {"samples": (), "durations": ()},
    "odd size": {"samples": (*MARKED, 1.0)},
    "nan sample": {"samples": (*MARKED, math.nan, 0.0)},
    "infinite sample": {"samples": (*MARKED, math.inf, 0.0)},
    "too fast": {"samples": (*MARKED, 1.5001, 0.0)},
    "nan duration": {"durations": (0.5, math.nan)},
    "negative duration": {"durations": (0.5, -0.1)},
    "zero duration": {"durations": (0.5, 0.0)},
    "too long": {"durations": (0.5, 2.6)},
    "too many": {"samples": MARKED * 101, "durations": (0.01,) * 101},
    "unknown kind": {"kind": 9},
    "short prediction": {"start_state": (0.0,)},
    "nan prediction": {"start_state": (math.nan,) * 3},
    "nan stray limit": {"stray_limit": math.nan},
    "nan start": {"start_time": math.nan},
    "other start": {"start_time": 1e6},
    "other report": {"report_id": 10**6},
}


@cache
def controller():
    return controller_for(load_settings("vehicle"))


@cache
def flow():
    return Flow(controller().problem)


def new_plant():
    return PlantProtocol(controller().problem, TIMING, flow())


def answer(report, samples=(1.0, 0.0, 0.5, 0.25), durations=(0.5, 0.5)):
    return ControlPacket(
        report.id, report.start_time, Kind.PLANNED, samples, durations, report.state
    )


def malformed(report, fault):
    return replace(answer(report, MARKED * 2), **MALFORMED[fault])


def applied(plant, now):
    return tuple(plant.input(now, STATE))


def test_samples_switch_at_their_times_and_then_the_vehicle_stops():
    plant = new_plant()
    assert plant.receive(0.1, answer(plant.poll(0.0, STATE))) is None
    inputs = [applied(plant, now) for now in (0.19, 0.2, 0.69, 0.7, 1.19, 1.2)]
    assert inputs == [(0, 0), (1, 0), (1, 0), (0.5, 0.25), (0.5, 0.25), (0, 0)]


def test_the_plant_reports_a_lead_before_its_samples_end_with_what_it_will_apply():
    plant = new_plant()
    plant.receive(0.1, answer(plant.poll(0.0, STATE), durations=(0.9, 0.1)))
    assert [plant.poll(now, STATE) for now in np.arange(0.1, 0.99, 0.01)] == [None] * 89
    report = plant.poll(1.0 + 1e-12, STATE)
    assert (report.cause, report.last_packet, report.round_trip) == (Cause.SCHEDULED, 1, 0.1)
    assert report.start_time == pytest.approx(1.2)
    assert report.pending_samples == (1.0, 0.0, 0.5, 0.25)
    assert report.pending_durations == pytest.approx((0.1, 0.1))


def test_without_an_answer_the_plant_asks_again_ever_more_slowly():
    plant, now, stamps = new_plant(), 0.0, []
    for _ in range(15):
        stamps.append(plant.poll(now, STATE).stamp)
        now = plant.next_event(now + 0.25)
    gaps = np.diff(stamps)
    assert gaps[0] == pytest.approx(0.3) and gaps[-1] == pytest.approx(1.2)


def driving_plant():
    """It holds (1, 0) until 3.2 s, and has reported early at 1 s."""
    plant = new_plant()
    plant.receive(0.1, answer(plant.poll(0.0, STATE), (1.0, 0.0), (3.0,)))
    return plant, plant.report_early(1.0, STATE)


def test_a_moving_plant_joins_a_late_packet_at_the_sample_that_is_due():
    plant, report = driving_plant()
    plant.receive(1.28, answer(report, durations=(0.05, 0.5)))
    assert applied(plant, 1.28) == (0.5, 0.25)


def test_a_moving_plant_plays_no_expired_packet_and_no_answer_to_an_older_report():
    plant, first = driving_plant()
    assert "expired" in plant.receive(1.29, answer(first, MARKED * 2, (0.04, 0.04)))
    assert plant.poll(1.31, STATE).cause == Cause.RETRY
    plant.receive(1.35, answer(first, MARKED * 2))
    assert applied(plant, 1.4) == (1, 0)


def test_a_standing_plant_holds_the_whole_of_a_late_answer_to_any_of_its_reports():
    plant = new_plant()
    first, second = plant.poll(0.0, STATE), plant.poll(5.0, STATE)
    assert plant.receive(5.1, answer(first)) is None
    plant.receive(5.15, answer(second, MARKED * 2))
    inputs = [applied(plant, now) for now in (5.1, 5.59, 5.61, 6.09, 6.11)]
    assert inputs == [(1, 0), (1, 0), (0.5, 0.25), (0.5, 0.25), (0, 0)]
    report = plant.poll(5.9 + 1e-9, STATE)
    assert (report.last_packet, report.start_time) == (1, pytest.approx(6.1))
    assert plant.answers_on_time == 0


@pytest.mark.parametrize("change", ["carried off", "new goal"])
def test_a_late_answer_does_not_start_a_plant_that_is_elsewhere_or_has_another_goal(change):
    plant = new_plant()
    first = plant.poll(0.0, STATE)
    if change == "new goal":
        plant.set_goal(np.ones(3))
    plant.poll(5.0, STATE + (change == "carried off"))
    plant.receive(5.1, answer(first))
    assert applied(plant, 5.3) == (0, 0)


def test_a_plant_that_moves_by_itself_has_a_deadline():
    problem, state = controller_for(load_settings("pendulum")).problem, np.array([1, 0, 0.01, 0])
    plant = PlantProtocol(problem, TIMING)
    assert "expired" in plant.receive(2.0, answer(plant.poll(0.0, state), (0.1, 0.2)))


@pytest.mark.parametrize(
    ("report_id", "wait", "asks_at"),
    [(1, 4.0, 4.1), (2, 4.0, 0.3), (1, 1e9, 20.1), (1, math.nan, 0.3), (1, 0.0, 0.3)],
)
def test_a_plant_whose_report_is_queued_waits_as_told_within_reason(report_id, wait, asks_at):
    plant = new_plant()
    plant.poll(0.0, STATE)
    plant.receive(0.1, QueueNotice(report_id, wait))
    assert plant.next_event(0.1) == pytest.approx(asks_at)
    assert plant.poll(asks_at + 1e-9, STATE).cause == Cause.RETRY and not plant.is_hopeless


def test_a_restarted_plant_ignores_the_answer_to_its_former_self():
    former, plant = new_plant().poll(0.0, STATE), new_plant()
    assert plant.poll(0.05, STATE).id == former.id
    plant.receive(0.1, answer(former))
    assert applied(plant, 0.3) == (0, 0)


def test_on_a_link_slower_than_configured_the_plant_lengthens_its_lead():
    plant, link = new_plant(), Link(LinkSettings(delay=0.8), np.random.default_rng(0))
    statuses = []
    for now in np.arange(0, 12, 0.01):
        for packet in link.arrivals(now):
            plant.receive(now, packet)
        if report := plant.poll(now, STATE):
            link.send(now, answer(report, durations=(1.0, 1.0)))
        statuses.append(plant.status(now))
    assert set(statuses[400:]) == {Status.HOLDING}


@pytest.mark.parametrize("fault", MALFORMED)
def test_a_malformed_packet_is_dropped_whole_and_a_good_one_still_counts(fault):
    plant = new_plant()
    report = plant.poll(0.0, STATE)
    plant.receive(0.1, malformed(report, fault))
    assert applied(plant, 0.25) == (0, 0)
    plant.receive(0.25, answer(report))
    assert applied(plant, 0.25) == (1, 0)


@settings(max_examples=60)
@given(
    st.integers(0, 2**32),
    st.builds(
        LinkSettings,
        delay=st.floats(0, 0.3),
        jitter=st.sampled_from([0, 0.1, 1, 5]),
        loss=st.floats(0, 0.6),
        repeat=st.floats(0, 1),
    ),
)
def test_no_expired_illegal_or_foreign_input_is_ever_applied(seed, faults):
    rng = np.random.default_rng(seed)
    plant, link, valid = new_plant(), Link(faults, rng), {}
    for now in np.cumsum(rng.uniform(0, 0.1, 300)):
        for packet in link.arrivals(now):
            was_standing, key = applied(plant, now) == (0, 0), packet.samples[:2]
            plant.receive(now, packet)
            if was_standing and key in valid and applied(plant, now) == key:
                ends = now + np.cumsum(packet.durations)  # it may begin late, but only whole
                pairs = zip(packet.samples[::2], packet.samples[1::2], strict=True)
                for sample, end, duration in zip(pairs, ends, packet.durations, strict=True):
                    valid[sample] = min(valid[sample][0], end - duration), end
        if report := plant.poll(now, STATE):
            samples = rng.uniform(-1, 1, (rng.integers(1, 5), 2)) * [1.5, 0.5]
            durations = rng.uniform(0.01, 0.7, len(samples))
            ends = report.start_time + np.cumsum(durations)
            valid |= dict(
                zip(map(tuple, samples), zip(ends - durations, ends, strict=True), strict=True)
            )
            link.send(now, malformed(report, rng.choice(list(MALFORMED))))
            link.send(now, answer(report, tuple(samples.ravel()), tuple(durations)))
        if (sample := applied(plant, now)) != (0, 0):
            start, end = valid[sample]
            assert start - 1e-9 <= now < end + 1e-9


def test_the_link_has_the_delay_loss_and_repeats_that_it_is_given():
    link = Link(LinkSettings(delay=0.2, jitter=0.1, loss=0.3, repeat=0.5), np.random.default_rng(0))
    for number in range(4000):
        link.send(0.0, number)
    assert link.arrivals(0.1999) == []
    arrived = link.arrivals(0.3)
    assert link.next_arrival == math.inf and arrived != sorted(arrived)
    assert len(set(arrived)) == pytest.approx(2800, rel=0.03)
    assert len(arrived) == pytest.approx(4200, rel=0.03)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"state": (1.0, 2.0)}, "2 values"),
        ({"state": (math.nan, 0.0, 0.0)}, "not finite"),
        ({"state": (1e300, 0.0, 0.0)}, "not finite"),
        ({"goal": (0.0,)}, "goal"),
        ({"goal": (math.inf, 0.0, 0.0)}, "goal"),
        ({"start_time": 9.0}, "start time"),
        ({"start_time": 1e8}, "no room"),
        ({"pending_samples": (1.0,), "pending_durations": (0.1,)}, "do not make"),
        ({"pending_samples": (1.0, 0.0), "pending_durations": (1e7,)}, "start time"),
    ],
)
def test_a_malformed_report_is_refused_by_name(change, reason):
    packet = controller().answer(replace(REPORT, **change), PlantSession())
    assert (packet.kind, packet.samples) == (Kind.REFUSED, ())
    assert reason in packet.reason


def test_a_restarted_controller_answers_as_the_old_one_would():
    session, plant = PlantSession(), new_plant()
    plant.receive(0.1, controller().answer(plant.poll(0.0, STATE), session))
    report = plant.poll(plant.next_event(0.6), STATE + np.array([0.2, -0.8, 0.3]))
    warm, cold = controller().answer(report, session), controller().answer(report, PlantSession())
    assert cold.samples == pytest.approx(warm.samples, abs=5e-3)
    assert cold.durations == pytest.approx(warm.durations, rel=1e-3)
