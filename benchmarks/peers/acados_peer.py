"""acados on the paper's vehicle: the same model, cost, input limits and 35 intervals.

It has no rate bound and no terminal set, which only makes its problem easier. `make bench` puts
it in a folder of its own, without the CasADi that its wheel brings.
"""

import ctypes
import os
import sys
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.peers.do_mpc_peer import HANDOVER_LEVEL, START, STEP

sys.path.append(str(Path(sys.prefix, "acados")))
import acados
from acados import acados_template

_INTERVALS = 35
_FIRST_ITERATIONS = 50


class Acados:
    def __init__(self, *, real_time: bool) -> None:
        """`real_time` takes one iteration a step. Otherwise it converges to our tolerance."""
        os.environ |= {
            "ACADOS_SOURCE_DIR": acados.DIR,
            "ACADOS_PYTHON_INTERFACE_PATH": acados.TEMPLATE_DIR,
            "TERA_PATH": acados.TERA_PATH,
        }
        for name in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
            ctypes.CDLL(f"{acados.LIB_DIR}/lib{name}.so", ctypes.RTLD_GLOBAL)
        self._real_time, ocp = real_time, _problem("rti" if real_time else "sqp")
        ocp.solver_options.nlp_solver_type = "SQP_RTI" if real_time else "SQP"
        with tempfile.TemporaryDirectory() as folder, redirect_stdout(sys.stderr):
            ocp.code_export_directory = folder
            self._solver = acados_template.AcadosOcpSolver(ocp, f"{folder}/ocp.json", verbose=False)

    def warm_steps(self) -> list[float]:
        """The seconds of each step but the first, on one run to the terminal region."""
        solver, state, times = self._solver, np.array(START), []
        for node in range(_INTERVALS + 1):
            solver.set(node, "x", state * (1 - node / _INTERVALS))
            solver.set(min(node, _INTERVALS - 1), "u", np.zeros(2))
        while state @ state > HANDOVER_LEVEL and len(times) < 100:
            began = time.perf_counter()
            solver.set(0, "lbx", state)
            solver.set(0, "ubx", state)
            for _ in range(_FIRST_ITERATIONS if self._real_time and not times else 1):
                status = solver.solve()
            speed, turn_rate = solver.get(0, "u")
            times.append(time.perf_counter() - began)
            if status and len(times) > 1:
                raise RuntimeError(f"acados did not converge: status {status}")
            state = solve_ivp(_motion, (0, STEP), state, args=(speed, turn_rate)).y[:, -1]
            for node in range(_INTERVALS):  # the shift is not timed: C would do it in no time
                solver.set(node, "x", solver.get(node + 1, "x"))
                solver.set(node, "u", solver.get(min(node + 1, _INTERVALS - 1), "u"))
        return times[1:]


def _motion(_: float, pose: np.ndarray, speed: float, turn_rate: float) -> list[float]:
    return [speed * np.cos(pose[2]), speed * np.sin(pose[2]), turn_rate]


def _problem(name: str) -> acados_template.AcadosOcp:
    ocp, x, u = acados_template.AcadosOcp(), ca.SX.sym("x", 3), ca.SX.sym("u", 2)
    ocp.model.name, ocp.model.x, ocp.model.u, ocp.dims.N = f"vehicle_{name}", x, u, _INTERVALS
    ocp.model.f_expl_expr = ca.vertcat(u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]), u[1])
    cost, limits, options = ocp.cost, ocp.constraints, ocp.solver_options
    cost.Vx, cost.Vu, cost.Vx_e = np.eye(5, 3), np.eye(5, 2, -3), np.eye(3)
    cost.W, cost.W_e = 2 * np.diag([0.1, 0.1, 0.1, 0.05, 0.05]), 2 * np.eye(3)
    cost.yref, cost.yref_e = np.zeros(5), np.zeros(3)
    limits.x0, limits.idxbu = np.array(START), np.arange(2)
    limits.lbu, limits.ubu = np.array([-1.5, -0.5]), np.array([1.5, 0.5])
    options.tf, options.tol, options.nlp_solver_max_iter = STEP * _INTERVALS, 1e-4, 200
    options.qp_solver, options.integrator_type = "PARTIAL_CONDENSING_HPIPM", "ERK"
    options.hessian_approx = "GAUSS_NEWTON"
    return ocp
