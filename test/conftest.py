import os
import shutil
import signal
import sys
from pathlib import Path

from stmpc_ros.resources import share_directory
from stmpc_ros.threads import use_one_blas_thread

use_one_blas_thread()
# A shell's background job ignores SIGINT, and so would the processes that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
# The tests compile dozens of models and run each briefly. Users' caches must not get those builds.
os.environ["CC"] = """sh -c 'exec cc "$@" -O0' cc"""
os.environ["XDG_CACHE_HOME"] = str(Path(__file__).parents[1] / ".pytest_cache" / "models")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

LAUNCH = """
import sys
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription
arguments = [argument.split(":=", 1) for argument in sys.argv[2:]]
service = LaunchService(noninteractive=True)
included = IncludeLaunchDescription(sys.argv[1], launch_arguments=arguments)
service.include_launch_description(LaunchDescription([included]))
sys.exit(service.run())
"""


def pytest_collection_modifyitems(items):
    for item in items:
        if {"graph", "network"} & set(item.fixturenames):
            item.add_marker("ros")


@pytest.fixture
def graph(tmp_path):
    """A ROS domain of this test's own. A missing rclpy fails the test."""
    from ros_graph import Graph

    with Graph(tmp_path) as opened:
        yield opened


@pytest.fixture
def launch(graph):
    """Starts a launch file, ours by name or any by path, where launch is installed."""
    pytest.importorskip("launch_ros")
    started, ros2 = [], shutil.which("ros2")  # which has its own Python, as under apt
    command = [ros2, "launch", "--noninteractive"] if ros2 else [sys.executable, "-c", LAUNCH]

    def start(name, *arguments, environment=None):
        file = share_directory() / "launch" / f"{name}.launch.py" if isinstance(name, str) else name
        environment = {"PYTHONUNBUFFERED": "1"} | (environment or {})
        started.append(graph.spawn(*command, file, *arguments, environment=environment))
        return started[-1]

    yield start
    for process in started:  # on SIGTERM a launch would leave its nodes behind
        process.end(signal.SIGINT)
