"""A killed node must hold up no other, as it can through a port in Fast DDS's shared memory."""

import re
from pathlib import Path

import pytest
from robot_graph import BURGER, cruising

from stmpc_ros.launching.quiet_link import quiet_environment

RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
CHOSEN = {"FASTDDS_BUILTIN_TRANSPORTS": "DEFAULT"}


def shared_ports(process):
    """Fast DDS holds a lock file open for each shared-memory port on which it listens."""
    files = [str(link.resolve()) for link in Path(f"/proc/{process.pid}/fd").iterdir()]
    return [file for file in files if re.search(r"fast\w+_port\d+_[es]l", file)]


def uses_shared_memory(process):
    return "/dev/shm/fast" in Path(f"/proc/{process.pid}/maps").read_text()


def controllers(graph, *environments):
    started = [graph.start("controller", BURGER, environment=each) for each in environments]
    graph.wait(lambda: all("is ready" in process.output for process in started))
    return started


def test_a_driver_with_no_shared_port_drives_a_base_that_has_one(graph):
    driver, _, _ = cruising(graph)
    assert not shared_ports(driver)
    assert "XMLPARSER" not in driver.output


@pytest.mark.parametrize(
    "environment", [quiet_environment({}), {RANGE: "OFF", "ROS_LOCALHOST_ONLY": "1"}]
)
def test_on_localhost_a_node_has_a_shared_port_only_if_the_user_chooses(graph, environment):
    usual, chosen = controllers(graph, environment, environment | CHOSEN)
    assert shared_ports(chosen) and not shared_ports(usual)
    assert "XMLPARSER" not in usual.output


def test_in_any_other_range_a_node_uses_shared_memory_only_if_the_user_chooses(graph):
    usual, chosen = controllers(graph, {RANGE: "OFF"}, {RANGE: "OFF"} | CHOSEN)
    assert uses_shared_memory(chosen) and not uses_shared_memory(usual)
