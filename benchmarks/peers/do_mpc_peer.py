"""do-mpc on the paper's vehicle: the same model, cost, input limits and 35 intervals.

It has no rate bound and no terminal set, which only makes its problem easier.
"""

import time
import warnings

import casadi as ca
import numpy as np

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # it warns of each optional feature that is not installed
    import do_mpc

STEP = 0.2
START = (-5.0, 4.0, -np.pi / 2)
HANDOVER_LEVEL = 0.8
# Our own tolerance, and a primal-dual warm start like ours.
TUNING = {"ipopt.tol": 1e-4, "ipopt.warm_start_init_point": "yes", "ipopt.mu_init": 1e-4}


class DoMpc:
    def __init__(self, *, tuned: bool) -> None:
        model = do_mpc.model.Model("continuous")
        x, u = model.set_variable("_x", "x", (3, 1)), model.set_variable("_u", "u", (2, 1))
        model.set_rhs("x", ca.vertcat(u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]), u[1]))
        model.setup()
        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = 35, STEP
        mpc.settings.supress_ipopt_output()
        if tuned:
            mpc.settings.nlpsol_opts |= TUNING
        stage_cost = 0.1 * ca.sumsqr(x) + 0.05 * ca.sumsqr(u)
        mpc.set_objective(mterm=ca.sumsqr(x), lterm=STEP * stage_cost)
        mpc.set_rterm(u=0)
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = [-1.5, -0.5], [1.5, 0.5]
        mpc.setup()
        self._simulator = do_mpc.simulator.Simulator(model)
        self._simulator.set_param(t_step=STEP)
        self._simulator.setup()

    def warm_steps(self) -> list[float]:
        """The seconds of each `make_step` but the first, on one run to the terminal region."""
        state, times = np.array(START), []
        self._mpc.reset_history()
        self._mpc.x0 = self._simulator.x0 = state
        self._mpc.set_initial_guess()
        while np.sum(np.square(np.asarray(state))) > HANDOVER_LEVEL and len(times) < 100:
            began = time.perf_counter()
            applied = self._mpc.make_step(state)
            times.append(time.perf_counter() - began)
            state = self._simulator.make_step(applied)
        return times[1:]
