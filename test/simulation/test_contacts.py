"""Collisions and the least clearance, from the emulated base to the summary and its bag."""

import pytest

from benchmarks.runs import simulate_run
from stmpc_ros.analysis.summary import summarize
from stmpc_ros.bags.reader import read_runs
from stmpc_ros.bags.run import Run
from stmpc_ros.bags.writer import write_runs
from stmpc_ros.config.settings import load_settings


def trip(**keys):
    short = {"goal": [0.35, 0, 0], "run.time_limit": 4}
    return simulate_run(load_settings("turtlebot3_burger", short | keys))


@pytest.mark.slow
def test_a_bump_is_in_the_summary_and_in_its_bag(tmp_path):
    run = trip(base={"low_obstacles": [0.3, 0, 0.1]})
    write_runs({"": run}, tmp_path / "bag")
    for summary in (summarize(run), summarize(read_runs(tmp_path / "bag")["/"])):
        assert (summary.collisions, summary.least_clearance) == (1, 0.0)
        assert "1 collision, least clearance 0.000 m" in summary.text()


@pytest.mark.slow
def test_the_least_clearance_is_that_of_passing_by():
    summary = summarize(trip(base={"obstacles": [0.15, 0.6, 0.1]}))
    assert summary.collisions == 0
    assert summary.least_clearance == pytest.approx(0.6 - 0.1 - 0.124, abs=0.01)


@pytest.mark.slow
def test_what_is_not_known_is_none():
    empty_world, no_base = summarize(trip()), summarize(Run())
    assert (empty_world.collisions, empty_world.least_clearance) == (0, None)
    assert (no_base.collisions, no_base.least_clearance) == (None, None)
