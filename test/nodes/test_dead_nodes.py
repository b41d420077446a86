"""Under the quiet profile DDS remembers a killed node for minutes, which must change nothing."""

import signal

import pytest
from robot_graph import BURGER, CRUISE, FAR_GOAL, ZERO, Base, Cruise, let_pass, stands

from stmpc_ros.launching.quiet_link import quiet_environment


@pytest.fixture
def start(graph):
    """Also from a user's own profile with the quiet one added, which Fast DDS must accept."""
    (own := graph.folder / "own.xml").write_text(
        '<dds xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles"><profiles>'
        '<participant profile_name="a" is_default_profile="true"><rtps/></participant>'
        "</profiles></dds>"
    )
    shipped = quiet_environment({})
    merged = quiet_environment({"FASTRTPS_DEFAULT_PROFILES_FILE": str(own)})
    return lambda name, keys: graph.start(
        name, keys, environment=shipped if name == "driver" else merged
    )


def test_a_killed_base_and_controller_do_not_hold_the_robot(graph, start):
    keys = BURGER | {"goal": [0.6, 0.0, 0.0]}
    dead = [start("base", keys), start("controller", keys)]
    driver = start("driver", keys | {"robot.wait_for_goal": True})
    graph.wait(lambda: "waiting for a goal" in driver.output and "is ready" in dead[1].output)
    graph.wait(lambda: graph.node.count_publishers("odom") == 1)
    for process in dead:
        process.end(signal.SIGKILL)
    alive = [start("base", keys), start("controller", keys)]
    graph.wait(lambda: graph.node.count_publishers("odom") == 2)
    assert graph.set_parameter("driver", "goal", keys["goal"]).successful
    graph.wait(lambda: "The goal is reached" in driver.output)
    assert graph.node.count_publishers("odom") == 2
    assert not any("XMLPARSER" in process.output for process in (driver, *alive))


def test_the_watchdog_stops_each_driver_that_dies_and_a_base_that_comes_after_a_dead_one(
    graph, start
):
    watchdog, dead, _ = start("watchdog", BURGER), start("base", BURGER), Cruise(graph)
    driver = start("driver", FAR_GOAL)
    graph.wait(lambda: "Watching" in watchdog.output and "Driving" in driver.output)
    dead.end(signal.SIGKILL)
    driver.end(signal.SIGKILL)
    graph.wait(lambda: "gone silent" in watchdog.output)
    let_pass(graph, 0.5)
    base = Base(graph)
    graph.wait(lambda: base.command == ZERO)

    driver = start("driver", FAR_GOAL | {"safety.require_watchdog": True})
    graph.wait(lambda: base.command == CRUISE)
    driver.end(signal.SIGKILL)
    graph.wait(lambda: base.command == ZERO, 5)


def test_a_driver_that_requires_its_watchdog_stands_before_it_comes_and_after_it_dies(graph, start):
    base, _ = Base(graph), Cruise(graph)
    driver = start("driver", FAR_GOAL | {"safety.require_watchdog": True})
    graph.wait(lambda: "waiting for the watchdog" in driver.output)
    assert stands(graph, base)
    watchdog = start("watchdog", BURGER)
    graph.wait(lambda: base.command == CRUISE)
    watchdog.end(signal.SIGKILL)
    graph.wait(lambda: driver.output.rstrip().endswith("waiting for the watchdog"))
    graph.wait(lambda: base.command == ZERO)
    assert graph.node.count_subscribers("driver_heartbeat") == 1
