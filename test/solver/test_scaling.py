import threading
import time

import casadi as ca
import numpy as np
import pytest

from stmpc_ros.solver.deadline import call_within
from stmpc_ros.solver.solver import Solver
from stmpc_ros.solver.stages import Stage


@pytest.mark.parametrize("size", [1e-7, 1.0, 1e7])
def test_solution_margins_and_multipliers_are_in_the_stages_own_units(size):
    """Minimises (x - 3 size)^2 for x = push <= 2 size, with a margin of one size."""
    state, push, goal = ca.SX.sym("state"), ca.SX.sym("push"), ca.SX.sym("goal")
    stages = [
        Stage(ca.SX(0, 1), push, next_state=push, excess=push - 2 * size),
        Stage(state, cost=(state - goal) ** 2, outputs=state),
    ]
    units = {"state": np.array([4 * size]), "push": np.array([size / 2])}
    solver = Solver(stages, goal, compile=False, barrier=0.1, tolerance=1e-6, units=units)
    given = np.zeros(2), np.array([3 * size]), size**2
    margins = np.array([0, size])
    for found in (solver.solve(*given, None, margins), solver.solve_with_ipopt(*given, margins)):
        assert np.append(found.variables, found.outputs) / size == pytest.approx(1, rel=1e-4)
        assert found.multipliers / size == pytest.approx([4, 4], rel=1e-3)


def test_a_deadline_counts_no_time_in_which_the_call_did_not_run():
    done = threading.Event()
    call_within(lambda: (time.sleep(0.3), done.set()), 0.1)
    assert done.is_set()
