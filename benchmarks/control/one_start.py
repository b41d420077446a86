"""Every rule from one start, and the predictive rule's optimiser against its fallback search."""

from unittest.mock import patch

from benchmarks import table
from stmpc_ros import simulate
from stmpc_ros.triggers.packet_program import PacketProgram

SAMPLES = (1, 2, 5)
STARTS = {"vehicle": {}, "pendulum": {"initial_state": [1, 0, 0.01, 0]}}
FITTED = {"vehicle": 3, "pendulum": 100}


def _row(model: str, label: str, rule: str) -> list[str]:
    trigger = {"rule": rule, "lipschitz_cost": FITTED[model]}
    summaries = [
        simulate(model, STARTS[model] | {"trigger": trigger | {"samples": n}}) for n in SAMPLES
    ]
    cells = [f"{s.packets} ({s.cost_ratio:.3f})" if s.reached else "not reached" for s in summaries]
    return [model, label, *cells]


def section() -> str:
    rows = []
    for model in STARTS:
        rows.append(_row(model, f"`adaptive`, L_J = {FITTED[model]}", "adaptive"))
        with patch.object(PacketProgram, "solve", return_value=None):
            rows.append(_row(model, "`predictive`, search only", "predictive"))
        rows.append(_row(model, "`predictive`", "predictive"))
    return f"""## Packets from one start

Packets until the terminal region, with the cost ratio in brackets: the vehicle from the paper's \
start, and the pendulum from `[1, 0, 0.01, 0]`, on an ideal link with no disturbance. \
"Search only" switches off the joint optimisation of values and hold times, and leaves the \
fallback that holds the mean of `u*` on each piece. A ratio can be below 1, since held samples \
step faster than the rate bound lets `u*`.

{table(["Plant", "Rule", *(f"N = {n}" for n in SAMPLES)], rows)}"""


if __name__ == "__main__":
    print(section())
