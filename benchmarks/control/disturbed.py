"""Bounded plants under the declared disturbance, integrated and judged by SciPy's `solve_ivp`."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

from benchmarks import table
from stmpc_ros import Box, Controller, PlanningError, Plant

_AFTER_HAND_OVER = 0.3  # of the horizon
_TICKS = 100  # in a horizon
_GUST_TICKS = 3


@dataclass(frozen=True)
class Case:
    runs: int
    flow: Callable[[Any, Any, Any], list[Any]]  # of the state, the input, and NumPy or CasADi
    input_limit: Sequence[float]
    start: Sequence[float]
    bound: float
    keys: dict[str, object]
    upper: Sequence[float] | None = None  # the bounds are symmetric
    constraint: Callable[[Any], Any] | None = None

    def controller(self, declared: float) -> Controller:
        constraint = self.constraint
        plant = Plant(
            states=len(self.start),
            dynamics=lambda x, u: self.flow(x, u, ca),
            input_set=Box(np.negative(self.input_limit), self.input_limit),
            state_lower=None if self.upper is None else np.negative(self.upper).tolist(),
            state_upper=self.upper,
            constraints=constraint and (lambda x, u: constraint(x)),
        )
        keys = {"initial_state": self.start, "disturbance.bound": declared}
        return Controller(plant, keys | {"trigger.compute_budget": 60} | self.keys)

    def excess(self, states: np.ndarray) -> float:
        """`states` has a column for each time."""
        if self.constraint:
            return float(np.max(self.constraint(states)))
        return float((np.abs(states.T) - self.upper).max())


def _cart_pole(x: Any, u: Any, maths: Any) -> list[Any]:
    cos, sin = maths.cos(x[1]), maths.sin(x[1])
    mass, push = 1.1 - 0.1 * cos**2, u[0] - 0.08 * sin * x[3] ** 2
    return [
        x[2],
        x[3],
        (push + 0.981 * cos * sin) / mass,
        (push * cos + 10.791 * sin) / (0.8 * mass),
    ]


INF = np.inf
CASES = {
    "cart with a speed limit": Case(
        120, lambda x, u, _: [x[1], u[0]], [1], [4, 0], 0.03, {"ocp.horizon": 14}, [4.5, 0.8]
    ),
    "spring with a short travel": Case(
        100,
        lambda x, u, _: [x[1], u[0] - 2 * x[0] - 0.1 * x[1]],
        [2],
        [0, 1.5],
        0.03,
        {"ocp.horizon": 6, "cost.input_weight": 5},
        [0.75, INF],
    ),
    "the paper's pendulum, with a speed limit": Case(
        100,
        lambda x, u, _: [x[1], u[0] / 15 - 0.3593 * x[2], x[3], 1.0889 * x[2] - u[0] / 135],
        [8.5],
        [1.5, 0, 0, 0],
        1e-4,
        {"ocp.horizon": 14, "ocp.intervals": 56, "cost.state_weight": 3, "cost.input_weight": 1.5},
        [INF, 0.19, INF, INF],
    ),
    "Van der Pol with a speed limit": Case(
        80,
        lambda x, u, _: [x[1], (1 - x[0] ** 2) * x[1] - x[0] + u[0]],
        [2],
        [1.5, 0],
        0.02,
        {"ocp.horizon": 6},
        [INF, 0.55],
    ),
    "point mass round a disc": Case(
        60,
        lambda x, u, _: [x[2], x[3], u[0], u[1]],
        [1, 1],
        [4, 0.6, 0, 0],
        0.02,
        {"ocp.horizon": 9, "trigger.samples": 3},
        constraint=lambda x: 0.64 - (x[0] - 2) ** 2 - x[1] ** 2,
    ),
    "cart-pole on a short track": Case(
        40,
        _cart_pole,
        [20],
        [0, 0.3, 0, 0],
        0.02,
        {"ocp.horizon": 4, "ocp.intervals": 50},
        [0.5, INF, INF, INF],
    ),
}


def run(case: Case, controller: Controller, seed: int, factor: float) -> Counter[str]:
    """Odd seeds have a constant disturbance, even ones a random one. Both have the full size."""
    rng, horizon = np.random.default_rng(seed), float(str(case.keys["ocp.horizon"]))
    state, seen, tick = (
        np.array(case.start) * rng.uniform(0.85, 1),
        Counter[str](),
        horizon / _TICKS,
    )
    controller.reset()
    time, packet, end = 0.0, None, 4 * horizon
    for count in range(4 * _TICKS):
        if count == 0 or (seed % 2 == 0 and count % _GUST_TICKS == 0):
            gust = rng.normal(size=len(state))
            gust *= factor * case.bound / np.linalg.norm(gust)
        while time < (count + 1) * tick:
            if packet is None or packet.is_due(time, state):
                try:
                    packet = controller.step(state, time)
                except PlanningError:
                    return seen | Counter(refused=1)
                seen.update(packets=not packet.is_hand_over, broken=packet.kept_promise is False)
                seen.update(promises=packet.kept_promise is not None)
                seen.update(uncertified=not (packet.certified or packet.is_hand_over))
                seen["noticed"] |= "disturbance >=" in packet.note
                if factor > 1 and seen["noticed"]:
                    return seen  # nothing more is promised
                if packet.is_hand_over:
                    end, seen["arrived"] = min(end, time + _AFTER_HAND_OVER * horizon), 1
            until = min([(count + 1) * tick, *(t for t in packet.times if t > time)])
            held = None if packet.is_hand_over else packet.input_at((time + until) / 2)

            def motion(_: float, x: np.ndarray, held: Any = held, gust: Any = gust) -> Any:
                return case.flow(x, controller.local_law(x) if held is None else held, np) + gust

            times = np.linspace(time, until, 9)
            path = solve_ivp(motion, (time, until), state, rtol=1e-8, atol=1e-11, dense_output=True)
            seen["breached"] |= case.excess(path.sol(times)) > 0
            time, state = until, path.y[:, -1]
        if time >= end or (seen["breached"] and factor <= 1):
            break
    return seen


def tally(case: Case, runs: int, factor: float = 1.0, is_declared: bool = True) -> Counter[str]:
    controller = case.controller(case.bound if is_declared else 0.0)
    return sum((run(case, controller, seed, factor) for seed in range(runs)), Counter[str]())


def _row(name: str, case: Case) -> list[str]:
    within, beyond, unaware = tally(case, case.runs), tally(case, 10, 5), tally(case, 10, 1, False)
    return [
        name,
        f"{case.bound:g}",
        f"{within['arrived']} of {case.runs}",
        str(within["breached"]),
        f"{within['broken']} of {within['promises']}",
        f"{within['uncertified']} of {within['packets']}",
        str(within["noticed"]),
        str(beyond["noticed"]),
        str(unaware["breached"]),
    ]


def section() -> str:
    header = ["Plant", "w_max", "Handed over", "Runs with a breach", "Promises broken"]
    header += ["Uncertified", "False alarms", "Noticed at 5 w_max, of 10"]
    header += ["Breaches if undeclared, of 10"]
    method = (
        "Each plant is stepped through `Controller` and integrated by `solve_ivp`, which also\n"
        "looks for a breach, until 0.3 horizons after the hand-over. Starts are seeded. Half the\n"
        "runs have a constant disturbance of norm `w_max`, and half a new direction every 0.03\n"
        "horizons. The first three plants are linear. A run notices if a packet names a\n"
        "disturbance above the bound, by the measure that the summary uses. The last column\n"
        "leaves `disturbance.bound` at zero.\n"
        "Command: `python -m benchmarks disturbed`."
    )
    rows = [_row(name, case) for name, case in CASES.items()]
    return f"## Bounds and promises under disturbance\n\n{method}\n\n{table(header, rows)}\n"
