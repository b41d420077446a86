"""Whole robots on one floor, judged by their true poses."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.traffic.faults import Faults, Outage
from benchmarks.traffic.floors import Floor, floor, path_of
from benchmarks.traffic.runs import BLIND, BURGER, NO_LIDAR, Fleet
from benchmarks.traffic.safety import faulted
from stmpc_ros.protocol.messages import Kind, MapState, Phase
from stmpc_ros.protocol.reasons import read_reason
from stmpc_ros.robot.motion.follower import Follower
from stmpc_ros.robot.safety.envelope import Envelope
from stmpc_ros.server.missions import End

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("shared floor")]


def through_the_door(*trips):
    """Each trip is the x and y of a start, and of a goal."""
    poses = [[[*trip[:2], 0.0] for trip in trips], [[*trip[2:], 0.0] for trip in trips]]
    return Floor(path_of("door"), *poses)


HEAD_ON = through_the_door((1.7, 1.5, 3.6, 1.5), (3.3, 1.5, 1.4, 1.5))


def arrives(fleet):
    outcome = fleet.drive()
    assert all(outcome.arrived), outcome.notes
    assert outcome.contacts == 0 and outcome.least_gap > 0.1
    return outcome


def stops(run):
    return [status for status in run.statuses if read_reason(status.reason).waits_for]


def test_blind_robots_hit_each_other_unless_they_are_coordinated():
    keys = BLIND | {"fleet.coordinate": False, "run.time_limit": 6}
    outcome = Fleet(HEAD_ON, keys).drive()
    assert outcome.contacts and outcome.least_gap < 0.01


@pytest.mark.parametrize(("name", "count"), [("corridor", 2), ("bay", 2), ("circle", 4)])
def test_robots_swap_places_where_one_must_make_way(name, count):
    arrives(Fleet(floor(name, count), NO_LIDAR))


def test_a_queue_that_moves_takes_no_patience_and_no_further_questions():
    fleet = Fleet(floor("lane", 2), {"navigation.patience": 3})
    arrives(fleet)
    waits = [
        (later.stamp - status.stamp, status.reason)
        for run in fleet.runs.values()
        for status, later in zip(run.statuses, run.statuses[1:], strict=False)
        if read_reason(status.reason).waits_for
    ]
    assert max(waits)[0] > 12 and max(waits)[1].endswith("which goes first")


@pytest.mark.parametrize("seed", [1, 2, 5, 9, 10, 11])
def test_faulted_runs_of_blind_robots_have_no_contact(seed):
    outcome = faulted(seed)[1]
    assert outcome.contacts == 0 and outcome.least_gap > 0.1 and outcome.driven > 2


def test_both_arrive_through_loss_an_outage_and_a_restart():
    faults = Faults((Outage("robot0", 4, 12, up=False),), restarts=(18.0,))
    arrives(Fleet(HEAD_ON, NO_LIDAR | {"link.loss": 0.3, "link.repeat": 0.3}, faults))


@pytest.mark.parametrize(
    ("faults", "words"),
    [
        (Faults(), "robot1, which is parked in the way"),
        (Faults(killed=(("robot1", 0.4),)), "robot1, which has gone silent"),
        (Faults((Outage("robot1", 0),)), "robot1, which has not told where it is"),
    ],
)
def test_a_robot_names_the_one_that_blocks_it_and_gives_up_in_time(faults, words):
    place = through_the_door((1.2, 1.5, 4.2, 1.5), (2.6, 1.5, 2.5, 1.5))
    fleet = Fleet(place, NO_LIDAR | {"navigation.patience": 4, "run.time_limit": 25}, faults)
    assert fleet.drive().least_gap > 0.1
    run = fleet.runs["robot0"]
    first = next(status for status in run.statuses if words in status.reason)
    assert run.statuses[-1].phase == Phase.STUCK and words in run.statuses[-1].reason
    assert 4 <= run.statuses[-1].stamp - first.stamp < 5 and len(run.packets) <= 5


def test_a_robot_on_another_map_is_named_and_nobody_moves():
    fleet = Fleet(HEAD_ON, {"run.time_limit": 3})
    unsent = fleet.remotes["robot1"]._unsent
    unsent[0] = replace(unsent[0], map=MapState.READ, occupied_checksum=1)
    assert fleet.drive().driven == 0
    assert "robot1, which is on another map" in fleet.runs["robot0"].statuses[-1].reason
    assert "not the controller's map" in fleet.runs["robot1"].statuses[-1].reason


def test_one_controller_drives_each_robot_at_its_own_speed_and_size():
    place = through_the_door((1.5, 0.8, 3.8, 2.2), (3.6, 1.0, 1.2, 2.2))
    fleet = Fleet(place, BLIND, models=(BURGER, "turtlebot4"))
    arrives(fleet)
    tops = [max(v for p in run.packets for v in p.samples[::2]) for run in fleet.runs.values()]
    assert tops == pytest.approx([0.92 * 0.208, 0.92 * 0.305], abs=0.01)  # as the bases deliver


def test_a_robot_that_sends_no_description_gets_more_room():
    fleet = Fleet(HEAD_ON, NO_LIDAR)
    fleet.remotes["robot1"]._unsent.clear()
    arrives(fleet)
    described, older = fleet.controller.core.traffic.claims.holders.values()
    assert older.reach >= described.reach + 0.208 * 0.45 - 1e-6  # it drives on for a lead time


def test_robots_that_were_put_down_too_close_are_led_apart():
    place = through_the_door((1.0, 1.3, 1.0, 0.5), (1.0, 1.7, 1.0, 2.5))
    assert arrives(Fleet(place, NO_LIDAR)).unproved


def test_goals_may_come_at_any_time_as_missions():
    keys = {"robot.wait_for_goal": True, "run.stop_at_goal": False, "run.time_limit": 45}
    fleet = Fleet(through_the_door((1.7, 1.5, 0, 0), (3.5, 2.3, 0, 0)), NO_LIDAR | keys)
    core, missions = fleet.controller.core, []
    orders = [(2.0, "robot0", [3.5, 0.7, 0.0]), (4.0, "robot1", [1.4, 1.5, 0.0])]
    for _, message in fleet.loop.messages():
        if orders and getattr(message, "stamp", 0) >= orders[0][0]:
            now, name, goal = orders.pop(0)
            missions.append(core.missions_of(name).start(now, np.array([goal]), ""))
        if not orders and all(mission.outcome for mission in missions):
            break
    assert [mission.outcome.end for mission in missions] == [End.ARRIVED] * 2
    assert stops(fleet.runs["robot1"]) and fleet.outcome().least_gap > 0.1


@pytest.mark.parametrize("keeps_to_it", [True, False])
def test_its_envelope_stops_a_robot_whose_base_veers_and_whose_lead_is_long(
    monkeypatch, keeps_to_it
):
    step = Follower.step
    if not keeps_to_it:
        monkeypatch.setattr(Envelope, "allows", lambda *_: True)

    def veering(follower, now, last):
        command, report = step(follower, now, last)
        return 0.9 * command + np.array([0, 0.2]) * (command[0] > 0), report

    monkeypatch.setattr(Follower, "step", veering)
    place = Floor(path_of("circle"), [[0.7, 2, 0], [3.5, 3.5, 0]], [[3.3, 2, 0], [3.5, 3.5, 0]])
    faults = Faults((Outage("robot0", 2),))  # no later packet puts it right
    fleet = Fleet(
        place,
        NO_LIDAR | {"base.localiser_error": 0.0, "link.margin": 2.8, "run.time_limit": 14},
        faults,
    )
    fleet.drive()
    run = fleet.runs["robot0"]
    [packet] = [each for each in run.packets if each.kind == Kind.PLANNED][:1]
    widest = max(abs(row.state[1] - 2) for row in run.trace)
    envelope = read_reason(packet.reason).envelope
    assert widest == pytest.approx(envelope, abs=0.05) if keeps_to_it else widest > envelope + 0.1
