import os
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest

from stmpc_ros import Simulator
from stmpc_ros.solver.compiler import Compilation, is_compiling, wait_for_compiler

PROGRAM = """
import casadi as ca
from stmpc_ros.solver.compiler import Compilation
x = ca.SX.sym("x")
compilation = Compilation([ca.Function("f", [x], [3 * x])])
compilation.collect(wait=True)
(f,) = compilation.functions
print(f.class_name(), f(2))
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "stmpc_ros"


def compiled(factor):
    x = ca.SX.sym("x")
    compilation = Compilation([ca.Function("f", [x], [factor * x])])
    compilation.collect(wait=True)
    return compilation.functions[0]


def start():
    return subprocess.Popen([sys.executable, "-c", PROGRAM], stdout=subprocess.PIPE, text=True)


def test_a_cached_model_needs_no_compiler(cache, monkeypatch):
    compiled(3)
    monkeypatch.setenv("CC", "no-such-compiler")
    assert compiled(3).class_name() == "External"


def test_another_compiler_builds_anew_and_its_complaint_is_shown(cache, monkeypatch, caplog):
    compiled(3)
    monkeypatch.setenv("CC", "cc -O0")
    assert compiled(3).class_name() == "External" and len(list(cache.iterdir())) == 2
    monkeypatch.setenv("CC", "cc -fno-such-option")
    assert compiled(3).class_name() == "SXFunction"
    assert "unrecognized" in caplog.text or "unknown argument" in caplog.text


def test_a_build_is_clear_of_ctrl_c_and_stays_in_the_session_that_its_priority_counts_in(
    cache, monkeypatch, caplog
):
    monkeypatch.setenv("CC", """sh -c 'cut -d " " -f 5,6 /proc/self/stat >&2; false'""")
    compiled(3)
    group, session = map(int, caplog.text.split()[-2:])
    assert group != os.getpgrp()
    assert (session == os.getsid(0)) == (sys.version_info >= (3, 11))


def test_a_changed_model_is_built_again(cache):
    assert (float(compiled(3)(2)), float(compiled(4)(2))) == (6, 8)
    assert len(list(cache.iterdir())) == 2


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_without_a_working_compiler_the_model_runs_uncompiled(cache, monkeypatch, caplog, compiler):
    monkeypatch.setenv("CC", compiler)
    function = compiled(3)
    assert (function.class_name(), float(function(2))) == ("SXFunction", 6)
    assert "uncompiled" in caplog.text


def test_without_a_usable_cache_folder_the_model_runs_uncompiled(cache):
    cache.write_text("a file in the way")
    assert float(compiled(3)(2)) == 6


@pytest.mark.slow
def test_processes_that_start_together_share_one_library(cache):
    processes = [start() for _ in range(4)]
    assert [process.communicate()[0] for process in processes] == ["External 6\n"] * 4
    assert len(list(cache.iterdir())) == 1


def test_a_truncated_library_is_built_again(cache):
    start().communicate()
    (library,) = cache.iterdir()
    library.write_bytes(library.read_bytes()[:3000])
    assert start().communicate()[0] == "External 6\n"


@pytest.mark.slow
@pytest.mark.parametrize("substeps", [1, 12])  # for our own Newton method, and for fatrop
def test_a_run_neither_waits_for_the_compiler_nor_depends_on_it(cache, monkeypatch, substeps):
    gate = cache.parent / "gate"
    wait = f"for _ in $(seq 1200); do [ -e {gate} ] && break; sleep 0.1; done"
    monkeypatch.setenv("CC", f"""sh -c '{wait}; exec cc "$@"' cc""")
    simulator = Simulator("vehicle", {"trigger.rule": "adaptive", "ocp.substeps": substeps})
    interpreted = simulator.run()
    assert interpreted.reached and is_compiling()
    gate.touch()
    wait_for_compiler()
    assert np.array_equal(simulator.run().states, interpreted.states)
    assert simulator._controller.ocp._solver._rows.function.class_name() == "External"
