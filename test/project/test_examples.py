import subprocess
import sys
from pathlib import Path

import pytest

import stmpc_ros

ROOT = Path(__file__).parents[2]
SCRIPTS = sorted(ROOT.glob("examples/*.py"))
FILES = sorted(ROOT.glob("examples/*.yaml"))


def test_there_are_examples_and_no_script_exceeds_30_lines():
    assert SCRIPTS and len(FILES) >= 2
    assert max(len(script.read_text().splitlines()) for script in SCRIPTS) <= 30


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_script_reaches_its_goal(script, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    result = subprocess.run(
        [sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=150
    )
    assert result.returncode == 0, result.stderr
    assert "Goal reached" in result.stdout


@pytest.mark.slow
@pytest.mark.parametrize("file", FILES, ids=lambda path: path.name)
def test_parameter_file_reaches_its_goal_from_any_folder(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    summary = stmpc_ros.simulate(file, {"ocp.compile": False})
    assert summary.reached
    assert summary.packets > 0
    assert summary.uncertified == summary.decrease_violations == 0
