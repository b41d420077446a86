import pickle
from concurrent.futures import Future
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.runs import controller_for
from stmpc_ros.config.settings import load_settings
from stmpc_ros.protocol.messages import Decrease, Kind, PlantState
from stmpc_ros.protocol.plant import PlantProtocol
from stmpc_ros.protocol.session import PlantSession
from stmpc_ros.protocol.timing import Timing
from stmpc_ros.server.core import ControllerCore
from stmpc_ros.server.dispatcher import Dispatcher
from stmpc_ros.server.queue import RequestQueue

REPORT = PlantState(1, 10.0, 10.2, (-3.0, 1.0, 0.0), (0.0, 0.0, 0.0))
UNREACHABLE = replace(REPORT, state=(40.0, 0.0, 0.0))


def order_of(queue, now):
    return [queue.take(now).plant for _ in range(len(queue))]


def test_the_most_urgent_report_is_served_first_whatever_the_plants_clocks_say():
    queue = RequestQueue()
    queue.put(0.0, "patient", replace(REPORT, stamp=5.0, start_time=5.9))
    queue.put(0.15, "urgent", replace(REPORT, stamp=9e5, start_time=9e5 + 0.1))
    queue.put(0.2, "between", REPORT)
    assert order_of(queue, 0.2) == ["urgent", "between", "patient"]


def test_a_report_that_is_late_anyway_does_not_make_the_next_one_late():
    queue = RequestQueue()
    queue.put(0.0, "late", REPORT)
    queue.put(0.9, "in time", REPORT)
    assert order_of(queue, 1.0) == ["in time", "late"]


def test_late_reports_are_served_oldest_first_and_none_waits_for_ever():
    queue = RequestQueue()
    for plant, now in (("starved", 0.0), ("old", 15.0), ("newer", 18.0), ("in time", 20.0)):
        queue.put(now, plant, REPORT)
    queue.put(19.0, "old", replace(REPORT, id=2))
    assert order_of(queue, 20.0) == ["starved", "in time", "old", "newer"]


def test_a_flooding_plant_has_one_place_and_waits_for_the_others():
    queue = RequestQueue()
    for number in range(100):
        queue.put(1.0, "flood", replace(REPORT, id=number, start_time=REPORT.stamp))
        queue.charge(1.0, "flood", 0.005)
    queue.put(1.0, "modest", REPORT)
    assert order_of(queue, 1.0) == ["modest", "flood"]


class HeldBack:
    """Workers whose slow job ends when the test says so."""

    def __init__(self, slow_controller=None, solvers=None):
        self.slow_controller, self.solvers = slow_controller, solvers

    def solve_slowly(self, report, session):
        future = Future()
        self.finish = lambda: future.set_result(self.slow_controller.answer(report, session))
        return future


def sessions(*plants):
    return {plant: PlantSession() for plant in plants}


def test_of_two_reports_that_the_link_has_swapped_the_newer_waits():
    queue, newer = RequestQueue(), replace(REPORT, id=2, stamp=10.3, start_time=10.5)
    restarted = replace(REPORT, stamp=11.0, start_time=11.2)
    for reports, kept in (((newer, REPORT), newer), ((newer, restarted), restarted)):
        for report in reports:
            queue.put(0.0, "a", report)
        assert queue.take(0.0).report == kept


def test_an_exception_for_one_plant_refuses_that_request_and_no_other(caplog):
    settings = load_settings("vehicle", {"fleet.plants": ["a", "b"]})
    core = ControllerCore(settings, controller_for(settings))
    core.sessions["a"].guidance = SimpleNamespace(next_segment=lambda *_: 1 / 0, is_guiding=False)
    refused, planned = (core.exchange(0.0, [REPORT], plant)[0] for plant in "ab")
    assert (refused.kind, planned.kind) == (Kind.REFUSED, Kind.PLANNED)
    assert "ZeroDivisionError" in refused.reason and "ZeroDivisionError" in caplog.text


@pytest.mark.slow
def test_an_infeasible_plant_waits_in_the_slow_lane_and_its_answers_stay_in_order():
    fast, slow = (controller_for(load_settings("vehicle")) for _ in range(2))
    lane = HeldBack(slow)
    dispatcher = Dispatcher(fast, sessions("stuck", "healthy"), lane)

    def work():
        return [(a.request.plant, a.packet.report_id, a.packet.kind) for a in dispatcher.work(0.0)]

    dispatcher.put(0.0, "stuck", UNREACHABLE)
    assert work() == [] and dispatcher.is_solving
    dispatcher.put(0.0, "stuck", replace(REPORT, id=2))
    dispatcher.put(0.0, "healthy", REPORT)
    assert work() == [("healthy", 1, Kind.PLANNED)] and work() == []
    lane.finish()
    assert work() == [("stuck", 1, Kind.REFUSED)]
    lane.finish()
    assert work() == [("stuck", 2, Kind.PLANNED)]
    dispatcher.put(0.0, "stuck", replace(REPORT, id=3))
    assert work() == [("stuck", 3, Kind.PLANNED)] and not dispatcher.is_solving


class Elsewhere:
    """Two solvers that get only copies, and finish when the test says so."""

    def __init__(self, controller):
        self.controller, self.jobs = controller, []

    def __len__(self):
        return 2

    def submit(self, report, lent):
        self.jobs.append((Future(), report, pickle.loads(pickle.dumps(lent))))
        return self.jobs[-1][0]

    def finish(self):
        future, report, session = self.jobs.pop(0)
        future.set_result((self.controller.answer(report, session, persist=False), session))


def shared_out():
    controller = controller_for(load_settings("vehicle"))
    solvers = Elsewhere(controller)
    return Dispatcher(
        controller, sessions("a", *map(str, range(50))), HeldBack(None, solvers)
    ), solvers


def test_a_plants_reports_go_to_the_solvers_one_at_a_time_and_its_promise_comes_back():
    dispatcher, solvers = shared_out()
    dispatcher.put(0.0, "a", REPORT)
    dispatcher.work(0.0)
    solvers.finish()
    (first,) = (answer.packet for answer in dispatcher.work(0.0))
    pending = {"pending_samples": first.samples, "pending_durations": first.durations}
    end = first.start_time + sum(first.durations)
    following = replace(REPORT, id=2, stamp=10.2, start_time=end, last_packet=1, **pending)
    for report in (following, replace(REPORT, id=3)):
        dispatcher.put(0.0, "a", report)
        dispatcher.work(0.0)
    assert len(solvers.jobs) == 1
    solvers.finish()
    assert [answer.packet.decrease for answer in dispatcher.work(0.0)] == [Decrease.HELD]
    assert [report.id for _, report, _ in solvers.jobs] == [3]


@pytest.mark.slow
def test_a_burst_that_takes_ten_leads_to_answer_starts_every_plant_with_few_retries():
    dispatcher, solvers = shared_out()
    timing, state = Timing(0.25, 0.01, 3.0, 7.0), np.array(REPORT.state)
    plants = {str(n): PlantProtocol(solvers.controller.problem, timing) for n in range(50)}
    for now in np.arange(0, 3, 0.05):
        for name, plant in plants.items():
            if not plant.has_had_packet and (report := plant.poll(now, state)):
                dispatcher.put(now, name, report)
        for answer in dispatcher.work(now):
            plants[answer.request.plant].receive(now, answer.packet)
        for name, notice in dispatcher.notices(now).items():
            plants[name].receive(now, notice)
        if solvers.jobs:
            solvers.finish()
    assert all(plant.has_had_packet for plant in plants.values())
    assert sum(plant.reports for plant in plants.values()) < 55
