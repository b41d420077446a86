import fcntl
import math
import os
import re
import signal

from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from robot_graph import let_pass
from ros_graph import is_running

from stmpc_ros import msg
from stmpc_ros.analysis.summary import summarize
from stmpc_ros.bags.reader import read_runs
from stmpc_ros.server.solver_pool import solver_count

NEARBY = {"plant.model": "turtlebot3_burger", "goal": [0.9, 0.0, 0.0], "fleet.spread": 0.1}


def test_a_fleet_parks_while_other_plants_flood_the_controller_with_bad_requests(graph):
    good = [f"robot{index}" for index in range(6)]
    common = {"plant.model": "turtlebot3_burger", "goal": [1.0, 0.0, 0.0], "link.margin": 2.0}
    # The six report together, so the lead time must hold six whole budgets, on any machine.
    common |= {"ocp.compile": False, "trigger.compute_budget": 0.1}
    fleet = common | {"fleet.plants": good, "fleet.spread": 0.3, "record.bag": "bag"}
    # One is far outside the state bounds, and the other sends no state at all.
    bad = {"walled": [1.5, 30.0, 0.0], "broken": [math.nan, 0.0, 0.0]}
    limits = {"state.lower": [-5.0, -5.0, -9.0], "state.upper": [5.0, 5.0, 9.0]}
    graph.start("controller", common | limits | {"fleet.plants": [*good, *bad]})
    refusals = {name: graph.listen(msg.ControlPacket, f"/{name}/control_packet") for name in bad}
    senders = {
        name: graph.node.create_publisher(msg.PlantState, f"/{name}/plant_state", 5) for name in bad
    }
    numbers = iter(range(1, 10**6))

    def flood():
        for name, state in bad.items():
            senders[name].publish(
                msg.PlantState(id=next(numbers), state=state, goal=[1.0, 0.0, 0.0])
            )

    graph.node.create_timer(0.04, flood)
    graph.wait(lambda: all(refusals.values()))
    recorder, plants = graph.start("recorder", fleet), graph.start("plant", fleet)
    assert graph.wait_for_exit(plants, 90) == 0
    recorder.end()

    assert "outside state.lower" in refusals["walled"][0].reason
    assert "not finite" in refusals["broken"][0].reason
    runs = read_runs(graph.folder / "bag")
    assert sorted(runs) == [f"/{name}" for name in good]
    assert len({run.reports[0].state for run in runs.values()}) == len(good)
    for run in runs.values():
        assert summarize(run).reached and summarize(run).lost_packets == 0


def names(count):
    return [f"robot{index}" for index in range(count)]


def reports_to_park(graph, count, keys):
    plants = graph.start("plant", keys | {"fleet.plants": names(count), "fleet.ramp": 0.0})
    assert graph.wait_for_exit(plants, 120) == 0, plants.output
    return int(re.search(r"of (\d+) reports", plants.output)[1])


def test_a_burst_on_a_short_lead_is_told_to_wait_and_parks_without_a_storm_of_retries(graph):
    keys = NEARBY | {"link.margin": 0.1, "goal": [0.7, 0.0, 0.0], "ocp.compile": False}
    keys["ocp.intervals"] = 140  # so that on any machine the queue outlasts the lead time
    graph.start("controller", keys | {"fleet.plants": names(30)})
    notices = [graph.listen(msg.QueueNotice, f"/{name}/queue_notice") for name in names(30)]
    assert reports_to_park(graph, 30, keys) <= 5 * 30  # two each are needed
    assert any(notices)


def test_two_controllers_share_a_fleet_even_where_their_lists_overlap(graph):
    for name, plants in (("first", names(4)[:3]), ("second", names(4)[2:])):
        graph.start("controller", NEARBY | {"fleet.plants": plants}, "-r", f"__node:={name}")
    both = graph.listen(msg.ControlPacket, "/robot2/control_packet")
    graph.wait(lambda: graph.node.count_publishers("/robot2/control_packet") == 2)
    assert reports_to_park(graph, 4, NEARBY) <= 4 * 4
    assert max(sum(p.report_id == q.report_id for q in both) for p in both) >= 2


class Asker:
    """Reports a state as robot0, ten times a second."""

    def __init__(self, graph):
        self.packets, self._count = graph.listen(msg.ControlPacket, "/robot0/control_packet"), 0
        self._publisher = graph.node.create_publisher(msg.PlantState, "/robot0/plant_state", 5)
        graph.node.create_timer(0.1, self._ask)

    @property
    def sizes(self):
        return [len(packet.durations) for packet in self.packets if packet.durations]

    def _ask(self):
        self._count += 1
        report = msg.PlantState(id=self._count, state=[-3.0, 1.0, 0.0], goal=[0.0, 0.0, 0.0])
        self._publisher.publish(report)


def test_the_old_rule_answers_while_a_changed_one_compiles(graph):
    gate, compiler = graph.folder / "gate", graph.folder / "cc"
    compiler.write_text(f'#!/bin/sh\nexec flock "{gate}" cc "$@" -O0\n')
    compiler.chmod(0o755)
    environment = {"CC": str(compiler), "XDG_CACHE_HOME": str(graph.folder)}
    graph.start("controller", {"fleet.plants": names(4)}, environment=environment)
    asker = Asker(graph)
    client = graph.node.create_client(SetParameters, "/controller/set_parameters")
    graph.wait(lambda: asker.sizes and client.service_is_ready())
    assert graph.set_parameter("controller", "trigger.samples", 3).successful
    with gate.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        change = Parameter("trigger.rule", value="predictive").to_parameter_msg()
        changing = client.call_async(SetParameters.Request(parameters=[change]))
        graph.wait(lambda: any(path.is_dir() for path in graph.folder.glob("stmpc_ros/*")))
        before = len(asker.sizes)
        graph.wait(lambda: len(asker.sizes) > before + 5)
        assert not changing.done() and asker.sizes[-1] == 3
    graph.wait(changing.done)
    assert changing.result().results[0].successful
    graph.wait(lambda: sum(asker.packets[-1].durations) > 2)


def solvers(controller):
    return controller.children("solver_pool")


def test_a_frozen_solver_is_replaced_and_does_not_keep_the_node_from_ending(graph):
    controller, asker = graph.start("controller", {"fleet.plants": names(4)}), Asker(graph)
    graph.wait(lambda: asker.sizes)
    [first] = solvers(controller)
    os.kill(first, signal.SIGSTOP)
    graph.wait(lambda: "has died or frozen" in controller.output)
    before = len(asker.sizes)
    graph.wait(lambda: len(asker.sizes) > before + 4)
    [second] = solvers(controller)
    os.kill(second, signal.SIGSTOP)
    let_pass(graph, 0.5)  # until it has been given a report
    assert controller.end() == 0 and not is_running(first) and not is_running(second)
    assert controller.output.count("has died or frozen") == 1


def test_a_solver_runs_on_each_core_is_replaced_when_it_dies_and_ends_with_the_node(graph):
    controller, asker = graph.start("controller", {"fleet.plants": names(8)}), Asker(graph)
    graph.wait(lambda: asker.sizes)
    first = solvers(controller)
    assert len(first) == solver_count(8) == min(len(os.sched_getaffinity(0)), 2)
    for pid in first:
        os.kill(pid, signal.SIGKILL)
    graph.wait(lambda: controller.output.count("has died") == len(first))
    before = len(asker.sizes)
    graph.wait(lambda: len(asker.sizes) > before + 4)
    second = solvers(controller)
    assert len(second - first) == len(first)
    controller.kill()
    graph.wait(lambda: not any(map(is_running, second)))
