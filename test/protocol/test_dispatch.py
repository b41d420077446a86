from concurrent.futures import Future
from dataclasses import replace

from stmpc_ros.config.settings import load_settings
from stmpc_ros.protocol.dispatch import Dispatcher, RequestQueue
from stmpc_ros.protocol.messages import Kind, PlantState
from stmpc_ros.simulation.loop import build_loop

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


def test_a_flooding_plant_has_one_place_and_waits_for_the_others():
    queue = RequestQueue()
    for number in range(100):
        queue.put(1.0, "flood", replace(REPORT, id=number, start_time=REPORT.stamp))
        queue.charge(1.0, "flood", 0.005)
    queue.put(1.0, "modest", REPORT)
    assert order_of(queue, 1.0) == ["modest", "flood"]


class HeldBack:
    """An executor whose job ends when the test says so."""

    def submit(self, function, *arguments):
        future = Future()
        self.finish = lambda: future.set_result(function(*arguments))
        return future


def test_an_infeasible_plant_waits_in_the_slow_lane_and_its_answers_stay_in_order():
    lane = HeldBack()
    dispatcher = Dispatcher(*(build_loop(load_settings("vehicle"))[1] for _ in range(2)), lane)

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
