import json
import math
from contextlib import closing
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from robot_story import CLOCK, A, B, C, Story, three_goals

from stmpc_ros import Box, Plant, simulate
from stmpc_ros.analysis.goals import Stop, attempts
from stmpc_ros.analysis.plots.applied_inputs import AppliedInputs
from stmpc_ros.analysis.plots.run_plot import draw_run
from stmpc_ros.analysis.summary import summarize
from stmpc_ros.bags.codec import encode
from stmpc_ros.bags.reader import read_runs
from stmpc_ros.bags.timeline import Timeline
from stmpc_ros.bags.writer import BagWriter
from stmpc_ros.protocol.messages import (
    TOPICS,
    Cause,
    Phase,
    PlantTrace,
    QueueNotice,
    RobotStatus,
    Status,
)


def rows(run):
    return [(g.outcome, g.time, g.duration, g.packets) for g in summarize(run).goals]


def held(run):
    timeline = Timeline(run)
    samples = AppliedInputs(timeline, attempts(timeline)).samples()
    return [(start - CLOCK, end - CLOCK, sample[0]) for start, end, sample in samples]


def test_each_goal_has_its_outcome_time_packets_and_stops():
    run = three_goals().run
    assert rows(run) == [("reached", 0, 6, 1), ("reached", 36, 19, 2), ("failed", 60, 3, 2)]
    summary = summarize(run)
    assert [tuple(goal.target) for goal in summary.goals] == [A, B, C]
    assert [goal.handover_times for goal in summary.goals] == [[4.25], [52.25], []]
    assert [goal.stops for goal in summary.goals] == [
        [],
        [Stop(38, 10, "an obstacle ahead; then scan has gone silent", [1.2, 0.1, 0.5])],
        [Stop(63, None, "the wheels do not turn", [1.9, 1.1, 2.0])],
    ]
    assert (summary.reached, summary.duration, summary.final_state) == (False, 63, [1.9, 1.1, 2])
    assert summary.text().splitlines()[:4] == [
        "2 of 3 goals reached in 63.00 s, but not the last: the wheels do not turn",
        "  goal 1       [1, 0, 0] at 0.00 s: reached after 6.00 s, 1 packet, 0 stops",
        "  goal 2       [2, 1, 1.5] at 36.00 s: reached after 19.00 s, 2 packets, 1 stop",
        " " * 17 + "stood at 38.00 s for 10.00 s: an obstacle ahead; then scan has gone silent",
    ]


def test_the_statuses_count_as_bytes_up():
    story = Story()
    story.set_off(0, A)
    story.say(1, Phase.HALTED, "box")
    summary, without = summarize(story.run), summarize(replace(story.run, statuses=[]))
    # Header 4, ids and stamp 16, two poses of 32, phase 4, and the string: length, text and a zero.
    assert (summary.statuses, summary.status_bytes) == (2, 93 + 96)
    assert summary.bytes_up == without.bytes_up + 93 + 96
    assert "1 report and 2 status messages up" in summary.text()


def test_without_statuses_each_goal_has_only_what_is_known():
    run = replace(three_goals().run, statuses=[])
    assert rows(run) == [
        ("unknown", 0, None, 1),
        ("unknown", 36, None, 2),
        ("unknown", 60, None, 2),
    ]
    summary = summarize(run)
    assert [goal.stops for goal in summary.goals] == [None] * 3
    assert (summary.reached, summary.goals[1].handover_times) == (None, [52.25])


def test_a_trace_tells_the_outcomes_where_no_status_does():
    run = replace(three_goals().run, statuses=[])
    marks = {0: Status.HOLDING, 6: Status.ARRIVED, 36: Status.WAITING, 38: Status.HALTED}
    marks |= {48: Status.HOLDING, 60: Status.HOLDING, 70: Status.FAILED}
    run.trace = [PlantTrace(CLOCK + t, A, (0, 0), 0, s, s.name) for t, s in marks.items()]
    assert rows(run) == [("reached", 0, 6, 1), ("replaced", 36, 24, 2), ("failed", 60, 10, 2)]
    assert summarize(run).goals[1].stops == [Stop(38, 10, "HALTED", list(A))]


def test_a_simulation_overrules_a_robot_that_wrongly_thinks_it_has_arrived():
    story = Story()
    story.set_off(0, A)
    story.say(5, Phase.ARRIVED)
    story.run.add(PlantTrace(CLOCK + 9, B, (0, 0), 0, Status.FAILED, "time is up"))
    assert (rows(story.run), summarize(story.run).reached) == ([("failed", 0, 9, 1)], False)


def test_a_parked_robot_that_is_switched_off_has_still_arrived():
    story = Story()
    story.set_off(0, A)
    story.say(5, Phase.ARRIVED, pose=A)
    story.say(90, Phase.HALTED, "odom has gone silent")
    summary = summarize(story.run)
    assert (summary.outcome(), summary.goals[0].stops) == ("Goal reached after 5.00 s.", [])


def test_a_goal_is_told_by_its_id_and_not_by_its_place():
    story = Story()
    story.set_off(0, A)
    story.goal = B  # it moves
    story.ask(1, Cause.STRAYED, 0.1)
    story.say(5, Phase.ARRIVED)
    story.set_off(10, B)
    story.set_off(12, C)
    assert rows(story.run) == [
        ("reached", 0, 5, 2),
        ("replaced", 10, 2, 1),
        ("unfinished", 12, None, 1),
    ]
    summary = summarize(story.run)
    assert (summary.goals[0].target, summary.reached, summary.final_state) == (list(B), False, None)


def test_a_restarted_driver_begins_new_goals_and_vouches_for_no_old_sample():
    story = Story()
    story.set_off(0, A)
    story.ask(1, Cause.STRAYED, 0.1)
    story.restart()
    story.set_off(3, A)
    story.say(9, Phase.ARRIVED)
    assert rows(story.run) == [("unfinished", 0, None, 2), ("reached", 3, 6, 1)]
    assert held(story.run) == [(0.25, 1, 0.2)]


def test_missing_statuses_leave_unknown_only_what_they_would_have_told():
    run = three_goals().run
    assert rows(replace(run, statuses=run.statuses[7:])) == [
        ("unknown", 0, None, 1),
        ("reached", 36, 19, 2),
        ("failed", 60, 3, 2),
    ]
    del run.statuses[2]
    assert rows(run)[0] == ("unknown", 0, None, 1)


def test_a_goal_whose_statuses_are_all_missing_keeps_its_row_and_its_packets():
    run = three_goals().run
    middle = replace(run, statuses=[status for status in run.statuses if status.goal_id != 2])
    assert rows(middle) == [("reached", 0, 6, 1), ("unknown", 36, None, 2), ("failed", 60, 3, 2)]
    last = replace(run, statuses=run.statuses[:-2])
    assert rows(last) == [("reached", 0, 6, 1), ("reached", 36, 19, 2), ("unknown", 60, None, 2)]
    summary = summarize(last)
    assert summary.reached is None
    assert summary.outcome() == "2 of 3 goals reached in 61.00 s; no status tells of the last."


def test_a_goal_that_still_moves_at_the_end_is_one_goal():
    story = Story()
    story.set_off(0, A)
    for time, story.goal, cause in [(1, B, Cause.STRAYED), (2, C, Cause.START)]:
        story.ask(time, cause, 0.1)
    assert rows(story.run) == [("unfinished", 0, None, 3)]


def test_a_missing_status_leaves_a_stop_or_its_length_unknown():
    run = three_goals().run
    without_halts = replace(run, statuses=run.statuses[:4] + run.statuses[6:])
    assert summarize(without_halts).goals[1].stops is None
    del run.statuses[6]
    assert [(stop.time, stop.duration) for stop in summarize(run).goals[1].stops] == [(38, None)]


def test_the_reports_show_a_restart_that_the_statuses_hide():
    story = Story()
    story.set_off(0, A)
    story.restart()
    story.set_off(20, B)
    story.say(26, Phase.ARRIVED)
    del story.run.statuses[1]
    assert rows(story.run) == [("unfinished", 0, None, 1), ("reached", 20, 6, 1)]


@pytest.mark.parametrize("offset", [-100, -90, -CLOCK, 1e8], ids=["same", "overlap", "1970", "on"])
def test_a_restart_with_another_clock_is_placed_by_the_recorder(tmp_path, offset):
    story = three_goals()
    first, story.run = story.run, Story().run
    story.restart()
    story.set_off(100 + offset, B)
    story.say(107 + offset, Phase.ARRIVED)
    timed = [
        (getattr(message, "stamp", None) or message.start_time, shift, message)
        for run, shift in [(first, 0), (story.run, offset)]
        for message in run.statuses + run.reports + run.packets
    ]
    timed = sorted(((time - shift, message) for time, shift, message in timed), key=lambda t: t[0])
    with closing(BagWriter(tmp_path / "bag", {})) as bag:
        for time, message in [*timed, (CLOCK + 110, first.statuses[2])]:  # one is resent
            bag.write(TOPICS[type(message)], type(message), encode(message), int(time) * 10**9)
    expected = [*rows(first), ("reached", 100, 7, 1)]
    assert rows(read_runs(tmp_path / "bag")["/"]) == expected


def test_a_bag_that_was_written_topic_by_topic_has_no_new_clock(tmp_path):
    story = three_goals()
    story.restart()
    story.set_off(100, B)
    story.say(107, Phase.ARRIVED)
    with closing(BagWriter(tmp_path / "bag", {})) as bag:
        for each in story.run.statuses + story.run.reports + story.run.packets:
            time = getattr(each, "stamp", None) or each.start_time
            bag.write(TOPICS[type(each)], type(each), encode(each), int(time * 1e9))
    assert rows(read_runs(tmp_path / "bag")["/"])[2:] == [
        ("failed", 60, 3, 2),
        ("reached", 100, 7, 1),
    ]


def test_order_and_repeats_do_not_change_the_goals():
    run = three_goals().run
    assert summarize(replace(run, statuses=run.statuses[::-1] * 2)).goals == summarize(run).goals


def test_a_robot_that_never_had_a_goal_says_so():
    story = Story()
    story.say(0, Phase.HALTED, "waiting for a goal")
    summary = summarize(story.run)
    assert (summary.goals, summary.reached, summary.message) == ([], False, "waiting for a goal")


def test_samples_end_at_a_halt_or_a_later_packet():
    # No report tells whether the last packet arrived.
    expected = [(0.25, 4.25, 0.2), (36.25, 38, 0.15), (48.25, 52.25, 0.1), (60.25, 61.25, 0.18)]
    assert held(three_goals().run) == expected


def test_without_statuses_samples_end_at_the_last_report_that_vouches_for_them():
    run = replace(three_goals().run, statuses=[])
    assert held(run) == [(0.25, 4, 0.2), (48.25, 52, 0.1), (60.25, 61, 0.18)]


def test_samples_end_at_a_new_goal_and_a_late_packet_begins_when_it_arrives():
    story = Story()
    story.set_off(0, A)
    story.set_off(2, B, 0.1)
    story.ask(6, Cause.SCHEDULED, round_trip=1.0)
    story.say(9, Phase.ARRIVED)
    assert held(story.run) == [(0.25, 2, 0.2), (3, 6.25, 0.1)]


def test_a_late_packet_that_a_standing_robot_began_is_held_whole():
    story = Story()
    story.set_off(0, A)
    story.run.add(QueueNotice(1, 2.0))
    story.ask(4.75, Cause.SCHEDULED, round_trip=1.0)
    story.say(9, Phase.ARRIVED)
    assert held(story.run) == [(1, 5, 0.2)]
    summary = summarize(story.run)
    assert (summary.packets, summary.queue_notices, summary.lost_packets) == (1, 1, 0)


def test_the_local_law_ends_at_each_arrival():
    timeline = Timeline(three_goals().run)
    spans = AppliedInputs(timeline, attempts(timeline)).local_spans()
    assert [(start - CLOCK, end - CLOCK) for start, end in spans] == [(4.25, 6), (52.25, 55)]


def test_the_local_law_of_a_plant_goes_on_holding_its_goal(tmp_path):
    cart = Plant(states=2, dynamics=lambda x, u: [x[1], u[0]], input_set=Box([-1], [1]))
    keys = {"goal": [1, 0], "ocp.horizon": 4.0, "ocp.compile": False}
    summary = simulate(cart, keys, goals={20: [2, 0]}, bag=tmp_path / "bag")
    run = read_runs(tmp_path / "bag")["/"]
    timeline = Timeline(run)
    first, _ = AppliedInputs(timeline, attempts(timeline)).local_spans()
    assert first[1] - timeline.origin == pytest.approx(20, abs=0.1)

    figure = draw_run(run)
    assert figure.get_suptitle().startswith("predictive")
    lines = [each for axes in figure.axes for each in axes.collections if each.get_gid() == "goal"]
    drawn = [each.get_segments()[0].ravel().tolist() for each in lines]
    assert drawn[0] == pytest.approx([0, 1, 20, 1], abs=0.1)
    assert drawn[1] == pytest.approx([20, 2, summary.duration, 2], abs=0.1)


def test_a_run_that_reached_no_goal_says_just_that():
    story = Story()
    story.set_off(0, A)
    story.set_off(2, B)
    story.say(3, Phase.STUCK, "the wheels do not turn")
    assert (
        summarize(story.run).outcome() == "0 of 2 goals reached in 3.00 s: the wheels do not turn"
    )


POSES = st.sampled_from([(), A, B, (math.nan,) * 3, (1e308,) * 7])
SMALL = st.integers(0, 4)
STAMPS = st.integers(-5, 70).map(lambda time: CLOCK + time)


@given(st.lists(st.builds(RobotStatus, SMALL, SMALL, STAMPS, POSES, POSES, SMALL), max_size=8))
def test_any_statuses_give_strict_json_and_count_each_packet_once(statuses):
    run = replace(three_goals().run, statuses=statuses)
    summary = summarize(run)
    json.dumps(summary.as_dict(), allow_nan=False)
    assert sum(goal.packets for goal in summary.goals) == summary.packets
    assert all(goal.duration is None or goal.duration >= 0 for goal in summary.goals)
    assert summary.text()
    assert all(start < end for start, end, _ in held(run))
