import math

from stmpc_ros import msg
from stmpc_ros.analysis.summary import summarize
from stmpc_ros.bags.reader import read_runs


def test_a_fleet_parks_while_other_plants_flood_the_controller_with_bad_requests(graph):
    good = [f"robot{index}" for index in range(6)]
    common = {"plant.model": "turtlebot3_burger", "goal": [1.0, 0.0, 0.0], "link.margin": 1.0}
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

    graph.node.create_timer(0.01, flood)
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
