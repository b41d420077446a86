"""The controller's step against do-mpc's and acados's, taken in turns in one process."""

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks import table
from benchmarks.control.steps import Steps
from benchmarks.peers.acados_peer import Acados
from benchmarks.peers.do_mpc_peer import DoMpc

ROUNDS = 20
SEEDED_STARTS = 20
REFERENCE_COST = 7.76077  # J* at the vehicle's start, by IPOPT on a fine grid
PREDICTIVE = {"trigger.rule": "predictive"}


def section() -> str:
    adaptive = Steps({})
    cases: dict[str, Callable[[], list[float]]] = {
        "do-mpc, warm": DoMpc(tuned=False).warm_steps,
        "do-mpc, warm, tuned": DoMpc(tuned=True).warm_steps,
        "acados, warm, to convergence": Acados(real_time=False).warm_steps,
        "acados, one real-time iteration": Acados(real_time=True).warm_steps,
    }
    warm = {
        "`adaptive`, warm": adaptive,
        "`adaptive`, warm, no compiler": Steps({"ocp.compile": False}),
        "`adaptive`, N = 5, warm": Steps({"trigger.samples": 5}),
        "`optimal`, N = 5, warm": Steps({"trigger.samples": 5, "trigger.rule": "optimal"}),
    }
    every = {"`predictive`, the paper's start": Steps(PREDICTIVE)} | {
        f"`predictive`, N = {samples}, seeded starts": Steps(
            PREDICTIVE | {"trigger.samples": samples}, SEEDED_STARTS
        )
        for samples in (1, 2, 5)
    }
    every["`predictive`, starts 4 m from the goal"] = Steps(PREDICTIVE, SEEDED_STARTS, reach=4.0)
    cases |= {name: partial(steps.times, warm_only=True) for name, steps in warm.items()}
    cases |= {name: partial(steps.times, warm_only=False) for name, steps in every.items()}
    times: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(ROUNDS):
        for name, measure in cases.items():
            times[name] += measure()

    quantiles = {name: np.percentile(values, [50, 99]) * 1e3 for name, values in times.items()}
    peer, tuned = quantiles["do-mpc, warm"], quantiles["do-mpc, warm, tuned"]
    rows = [
        [
            name,
            str(len(times[name])),
            *(f"{q:.2f}" for q in ours),
            *(f"{r:.2f}" for r in peer / ours),
            f"{tuned[0] / ours[0]:.2f}",
        ]
        for name, ours in quantiles.items()
    ]
    header = ["Step", "Count", "Median (ms)", "99th (ms)", "Speed-up, median", "Speed-up, 99th"]
    header += ["Median, against tuned"]
    ratio = quantiles["`optimal`, N = 5, warm"][0] / quantiles["`adaptive`, N = 5, warm"][0]
    error = adaptive.runs[0].packets[0].optimal_cost / REFERENCE_COST - 1
    return f"""## Step time against do-mpc and acados

The vehicle, with 35 intervals and N = 2 unless stated. A step of ours runs from the report's \
bytes to the packet's bytes. do-mpc's is `make_step` with its defaults (collocation and IPOPT), \
without our rate bound and terminal set. "Tuned" gives IPOPT our tolerance of 1e-4 and a \
primal-dual warm start. acados 0.2.2 runs Gauss-Newton SQP with HPIPM to that tolerance, from \
the shifted last solution; its problem has no rate bound or terminal set either. The cases take \
turns for {ROUNDS} rounds in one process, \
on one BLAS thread. `predictive` needs so few packets that most of its steps start cold, so its \
rows count every step, against do-mpc's warm ones. No work is done ahead of a request, so a \
step's time is also all the processor time of its packet.

{table(header, rows)}

`J*` at the start differs from the fine-grid reference by {error:.3%}. For N = 5, a step of \
`optimal` costs {ratio:.2f} times a step of Algorithm 1; the paper's ratio is 69."""


if __name__ == "__main__":
    print(section())
