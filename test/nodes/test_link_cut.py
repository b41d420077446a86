"""The controller and the robot on two hosts, with a real link between them that is cut."""

import math

import pytest
from robot_rig import is_parked

from benchmarks.link.namespaces import STATION, NoNamespacesError, two_hosts

GOAL = [0.9, 0.0, 0.0]


@pytest.fixture
def network(tmp_path):
    try:
        with two_hosts(tmp_path) as opened:
            yield opened
    except NoNamespacesError as error:
        pytest.skip(str(error))


def test_the_robot_stops_when_the_link_is_cut_and_finishes_when_it_is_back(network):
    parameters = {"plant.model": "turtlebot3_burger", "trigger.max_interval": 1.0}
    driver, onboard = network.start_robot(parameters)
    onboard.send_goal(GOAL)
    network.wait(lambda: onboard.motion[-1][3] > 0.1)

    network.cut()
    cut_at = onboard.motion[-1]
    network.wait(lambda: all(abs(row[3]) < 1e-3 for row in onboard.motion[-40:]))
    stopped_at = onboard.motion[-1]
    assert math.dist(stopped_at[:2], cut_at[:2]) < 0.21 * 2.3  # at most two packets, and the lag
    assert math.dist(stopped_at[:2], GOAL[:2]) > 0.4
    assert driver.output.rstrip().endswith("the controller does not answer")
    assert "does not answer" not in network.output(STATION)

    network.restore()
    network.wait(lambda: "The goal is reached" in driver.output)
    assert is_parked(onboard.motion[-1], GOAL)
    network.wait(lambda: "has arrived at goal 1" in network.output(STATION))
    assert network.output(STATION).count("the controller does not answer") == 1  # told in the cut
