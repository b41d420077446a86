"""The result of testing one of the paper's assumptions: proved, sampled, or broken."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.problem import Problem


@dataclass(frozen=True)
class Verdict:
    """`holds` is proved. `fails at` comes with its state, in the plant's own coordinates."""

    status: Literal["holds", "held on samples only", "fails at"]
    reason: str
    state: list[float] | None = None

    def text(self) -> str:
        place = "" if self.state is None else f" {vector_text(self.state)}"
        return f"{self.status}{place}: {self.reason}"


def fails_at(problem: Problem, error: Array, reason: str) -> Verdict:
    return Verdict("fails at", reason, (problem.frame.state(error, problem.goal) + 0.0).tolist())


def vector_text(values: Sequence[float] | Array) -> str:
    noise = 1e-12 * np.abs(values).max()
    return f"[{', '.join(f'{value if abs(value) > noise else 0:.5g}' for value in values)}]"
