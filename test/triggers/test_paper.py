import re
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest
from matplotlib.image import imread

import stmpc_ros
from benchmarks.control import paper
from stmpc_ros.models.linear import pendulum_matrices

PAGE = (Path(__file__).parents[2] / "docs" / "background" / "paper.md").read_text()
MAP = PAGE.partition("## From the paper to the code")[2].partition("\n## ")[0]


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "new"
    paper.main(["--output", str(folder)])
    return folder


def cells(text):
    """Ours and the printed figure, from each cell that has both."""
    return np.array(re.findall(r"\| ([\d.]+) \(([\d.]+)\)", text), dtype=float)


@pytest.mark.slow
@pytest.mark.xdist_group("paper")
def test_page_shows_the_intervals_that_the_command_regenerates(output):
    regenerated = cells((output / "tables.md").read_text())
    assert len(regenerated) == 2 + 10 + 10
    assert cells(PAGE) == pytest.approx(regenerated[:12], abs=0.0015)


@pytest.mark.xdist_group("paper")
def test_command_draws_all_eight_figures(output):
    images = [imread(path) for path in output.glob("*.png")]
    assert len(images) == 8
    assert all((image[..., 2] - image[..., 0] > 0.5).sum() > 50 for image in images)  # blue data


def test_every_function_on_the_page_exists():
    names = re.findall(r"`([a-z]+(?:\.\w+){2,})`", MAP)
    assert len(names) > 30
    for name in names:
        resolve_name(f"stmpc_ros.{name}")


def test_page_maps_every_equation_and_statement():
    spans = re.findall(r"\((\d+)\)(?:-\((\d+)\))?", MAP)
    assert {n for a, b in spans for n in range(int(a), int(b or a) + 1)} == set(range(1, 37))
    for kind, count in {"Assumption": 3, "Lemma": 3, "Remark": 6, "Algorithm": 2}.items():
        assert all(f"| {kind} {number}" in MAP for number in range(1, count + 1))


def test_printed_gain_is_unstable_with_either_sign():
    (a, b), gain = pendulum_matrices(), np.array([[-1.414, -9.739, -228.1, -230.9]])
    poles = [np.linalg.eigvals(a + sign * b @ gain).real.max() for sign in (1, -1)]
    assert poles == pytest.approx([2.34, 0.095], rel=0.01)


@pytest.mark.parametrize(("samples", "interval"), [(1, "7.6e-08 s"), (2, "1.3e-07 s")])
def test_lemma_1_is_too_short_to_run(samples, interval):
    parameters = {"trigger.lipschitz_cost": "lemma1", "trigger.samples": samples}
    summary = stmpc_ros.simulate("vehicle", parameters)
    assert not summary.reached
    assert interval in summary.message


@pytest.mark.slow
def test_a_fitted_constant_can_lose_the_pendulum():
    parameters = {"initial_state": [1, 0, 0.01, 0], "trigger.lipschitz_cost": 40}
    summary = stmpc_ros.simulate("pendulum", parameters)
    assert (summary.reached, summary.packets) == (False, 3)
    assert "no plan exists" in summary.message


@pytest.mark.slow
@pytest.mark.parametrize(("period", "reached"), [(0.19, True), (0.85, True), (0.9, False)])
def test_periodic_mpc_stabilises_the_pendulum_far_beyond_the_printed_period(period, reached):
    parameters = {"trigger.rule": "periodic", "trigger.period": period, "run.time_limit": 40}
    assert stmpc_ros.simulate("pendulum", parameters).reached is reached
