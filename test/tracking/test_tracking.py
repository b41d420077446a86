import json
import math

import numpy as np
import pytest

from benchmarks.control import loaded_plants
from benchmarks.control.loaded_plants import EIGHT_KEYS, LAP, UNICYCLE_KEYS, figure_eight
from stmpc_ros import Box, Controller, InputError, Plant, simulate
from stmpc_ros.analysis.plots.run_plot import draw_run
from stmpc_ros.bags.reader import read_runs
from stmpc_ros.cli import main
from stmpc_ros.config.settings import load_settings
from stmpc_ros.protocol.messages import Status
from stmpc_ros.server.set_points import SetPointController
from stmpc_ros.simulation.loop import ClosedLoop
from stmpc_ros.tracking.reference import Reference

QUICK = {"ocp.compile": False, "trigger.compute_budget": 60}
CART = Plant(states=2, dynamics=lambda x, u: [x[1], u[0]], input_set=Box([-1], [1]))
ALONG = QUICK | {"initial_state": [0, 0], "controlled_states": [0], "run.time_limit": 15}


def wave(time):
    return [1 - math.cos(time / 2)]


def errors(run, reference, since=0.0):
    """From the true states and the user's own function, and so not from the summary's figures."""
    wanted = np.array([reference(time) for time in run.times])
    return np.linalg.norm(run.states[:, : wanted.shape[1]] - wanted, axis=1)[run.times >= since]


@pytest.mark.slow
def test_the_figure_eight_takes_three_packets_a_lap_on_learned_gains():
    keys = UNICYCLE_KEYS | QUICK | {"simulator.input_gain": [1.05, 0.95], "run.time_limit": 3 * LAP}
    run = simulate("vehicle", keys, reference=figure_eight)
    assert run.reached and run.transmissions <= 9 and errors(run, figure_eight).max() < 0.05
    assert run.estimated_parameters == pytest.approx([1.05, 0.95], abs=0.005)
    assert run.tracking_error == pytest.approx(errors(run, figure_eight).max(), abs=1e-3)


@pytest.mark.slow
def test_an_emulated_burger_takes_eight_packets_a_lap_and_drives_forwards():
    keys = EIGHT_KEYS | QUICK | {"link.delay": 0.1, "run.time_limit": 2 * LAP}
    run = simulate("turtlebot3_burger", keys, reference=figure_eight)
    assert run.reached and run.transmissions <= 16 and errors(run, figure_eight, 3).max() < 0.05
    assert run.inputs[:, 0].min() > -0.05


@pytest.mark.parametrize(
    ("start", "wait"),
    [([1e-4, 1e-4, 0], 2), ([0.03, 0, 0], 2), ([0, 0, 3], 25), ([0.01, 0.01, 0], 25)],
)
def test_a_robot_that_waits_for_its_reference_does_not_spin_and_sets_off_forwards(start, wait):
    def line(time):
        return [0.1 * max(time - wait, 0), 0]

    keys = {"initial_state": start, "reference.tolerance": [0.08], "run.time_limit": wait + 6}
    run = simulate("turtlebot3_burger", QUICK | keys, reference=line)
    assert errors(run, line).max() < 0.08 and math.cos(run.states[-1, 2]) > 0.8
    assert np.abs(np.diff(np.unwrap(run.states[:, 2]))).sum() < 1.5 * math.tau


def test_a_robot_on_a_reference_stops_for_an_obstacle_in_it():
    keys = QUICK | {"base.obstacles": [1, 0, 0.15], "run.time_limit": 14}
    run = simulate("turtlebot3_burger", keys, reference=lambda time: [0.12 * time, 0])
    assert not run.reached and run.collisions == 0 and "obstacle" in run.message


def test_a_plant_with_no_equilibrium_follows_its_line():
    case = loaded_plants.lane_change()
    run = simulate(case.plant, case.keys | QUICK, reference=loaded_plants.lane)
    assert run.reached and errors(run, loaded_plants.lane, 4).max() < 0.05 and run.packets < 8
    with pytest.raises(InputError, match="give a reference"):
        simulate(case.plant, case.keys | QUICK | {"goal": [100, 2, 0]})


def test_an_unstable_plant_follows_a_reference_on_a_learned_gain():
    keys = QUICK | {"initial_state": [0] * 4, "controlled_states": [0], "run.time_limit": 30}
    keys |= {"estimator.parameters": [0], "reference.tolerance": 0.1, "simulator.input_gain": 0.95}
    run = simulate("pendulum", keys, reference=lambda time: wave(time / 2))
    assert errors(run, lambda time: wave(time / 2), 5).max() < 0.1


def test_too_fast_a_reference_is_followed_at_the_limit_and_that_is_said():
    slide = Plant(states=1, dynamics=lambda x, u: [u[0]], input_set=Box([-1], [1]))
    run = simulate(slide, QUICK | {"run.time_limit": 6}, reference=lambda time: [2 * time])
    assert run.states[-1, 0] == pytest.approx(run.duration, rel=0.03)
    assert not run.reached and "cannot be followed within the limits" in run.message


def test_a_reference_beyond_a_bound_is_followed_up_to_it():
    run = simulate(CART, ALONG | {"state.upper": [1.5, 9]}, reference=wave)
    assert 1.4 < run.states[:, 0].max() <= 1.5 and "cannot be followed" in run.message
    assert errors(run, wave, 10).max() < 0.05


def test_the_bag_its_report_and_its_plot_show_the_reference_and_the_error(tmp_path, capsys):
    run = simulate(CART, ALONG, reference=wave, bag=tmp_path / "bag")
    assert main(["report", str(tmp_path / "bag"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["tracking_error"] == pytest.approx(
        run.tracking_error
    )
    assert main(["report", str(tmp_path / "bag"), "-o", str(tmp_path / "page.html")]) == 0
    assert "Largest tracking error" in (tmp_path / "page.html").read_text()
    figure = draw_run(read_runs(tmp_path / "bag")["/"])
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    times, values = lines["reference"].get_data()
    assert values == pytest.approx([wave(time)[0] for time in times], abs=1e-6)
    assert "Error from the reference" in [axes.get_title("left") for axes in figure.axes]


def test_a_controller_steps_along_a_reference():
    controller, state, steps = Controller(CART, ALONG, reference=wave), np.zeros(2), 1
    packet = controller.step(state)
    for time in np.arange(0, 12, 0.002):
        if packet.is_due(time, state):
            packet, steps = controller.step(state, time), steps + 1
        state += 0.002 * np.array([state[1], packet.input_at(time)[0]])
        assert abs(state[0] - wave(time)[0]) < 0.05
    assert steps < 10


@pytest.mark.parametrize(
    ("scenario", "keys", "end"),
    [
        ("turtlebot3_burger", {"robot.wait_for_goal": True}, [0.5, 0.2]),
        ("vehicle", {"initial_state": [0, 0, 0]}, [0.5, 0.2]),
        (None, {"plant.A": [0, 1, 0, 0], "plant.B": [0, 1], "input.upper": [1]}, [0.5]),
        (None, {"plant.A": [0.0], "plant.B": [1], "input.upper": [1], "link.margin": 1}, [2.0]),
    ],
)
def test_a_silent_plant_is_woken_for_a_reference_and_stays_where_that_ends(scenario, keys, end):
    keys = keys | QUICK | {"reference.tolerance": 0.04, "run.time_limit": 30, "link.loss": 0.2}
    keys |= {"controlled_states": [0]} if scenario is None else {}
    controller = SetPointController(load_settings(scenario, keys), virtual=True)
    loop, is_given = ClosedLoop.of(controller, controller.settings), False
    for _ in loop.messages():
        if not is_given and loop.remotes[""].next_event > 3:
            is_given, points = True, [[0.0] * len(end), end]
            loop.core.follow("", Reference.of_points([5, 12], points, len(end)))
    run = loop.runs[""]
    assert run.requests and run.trace[-1].status == Status.ARRIVED
    assert run.trace[-1].state[: len(end)] == pytest.approx(end, abs=0.05)
    assert max(report.stamp for report in run.reports) < 24


@pytest.mark.parametrize(
    ("reference", "words"),
    [
        (lambda time: [math.nan if time > 3 else 0], r"returns \[nan\] at 3.* must be finite"),
        (lambda time: [1, 2], "gives 2 values at a time, but must give 1"),
        (lambda time: 1 / 0, "failed at 0 s: ZeroDivisionError"),
        (lambda time: "far", "must return numbers"),
        ([1.0], "must be a function of the time"),
    ],
)
def test_a_bad_reference_gets_one_error(reference, words):
    with pytest.raises(InputError, match=words):
        simulate(CART, ALONG, reference=reference)


def test_a_reference_need_not_exist_after_the_run():
    assert simulate(CART, ALONG, reference=lambda t: wave(t) if t <= 15 else [math.nan]).packets


def test_a_robot_that_navigates_takes_no_reference():
    with pytest.raises(InputError, match="follows its route and no reference"):
        simulate("room", QUICK, reference=figure_eight)
