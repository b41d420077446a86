import os

from stmpc_ros.threads import use_one_blas_thread

use_one_blas_thread()
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def graph(tmp_path):
    """A ROS domain of this test's own. A missing rclpy fails the test."""
    from ros_graph import Graph

    with Graph(tmp_path) as opened:
        yield opened
