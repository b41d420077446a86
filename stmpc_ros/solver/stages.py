"""A nonlinear program made of stages in time, laid out for fatrop."""

from dataclasses import dataclass, field
from itertools import pairwise

import casadi as ca
import numpy as np

from stmpc_ros.solver.functions import Expression


def _nothing() -> Expression:
    return ca.SX(0, 1)


@dataclass(frozen=True, eq=False)
class Stage:
    """`count` like stages.

    The program's variables are each stage's state, then its control. Its rows are each stage's
    links, `following state - next_state = 0`, then its `excess`.
    """

    state: Expression
    control: Expression = field(default_factory=_nothing)
    cost: Expression = 0
    next_state: Expression = field(default_factory=_nothing)
    excess: Expression = field(default_factory=_nothing)  # rows that must be at most zero
    outputs: Expression = field(default_factory=_nothing)  # read off a solution
    count: int = 1
    data: Expression = field(default_factory=_nothing)  # parameters that differ from stage to stage


class SplitStage:
    """A stage as a chain of steps with one control each.

    fatrop 1.1 takes two nearly parallel controls of one step for an indefinite Hessian, and then
    regularises for ever. So each step but the last only appends one control to a copy of the state.
    """

    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        own = ca.vertcat(stage.state, stage.control)
        states, controls = stage.state.numel(), stage.control.numel()
        widths = range(states + 1, states + controls)
        steps = [*(ca.SX.sym("copy", width) for width in widths), own]
        self.variables = ca.vertcat(*steps)
        self.copy_rows = ca.vertcat(
            _nothing(), *(after[:-1] - before for before, after in pairwise(steps))
        )
        self.source = np.concatenate([np.arange(step.numel()) for step in steps])
        self.own_size = own.numel()
        self.controls = [1] * len(widths) + [min(controls, 1)]
        self.states = [step.numel() - size for step, size in zip(steps, self.controls, strict=True)]
        self.inequalities = [0] * len(widths) + [stage.excess.numel()]


class Layout:
    """Where the stages' own variables and rows lie among those that the solver sees."""

    def __init__(self, stages: list[Stage]) -> None:
        splits = {stage: SplitStage(stage) for stage in set(stages)}
        self.stages = [splits[stage] for stage in stages if stage.count]
        each = [split for split in self.stages for _ in range(split.stage.count)]
        self.widths = [size for split in each for size in split.states]
        self.sizes = {
            "N": len(self.widths) - 1,
            "nx": self.widths,
            "nu": [size for split in each for size in split.controls],
            "ng": [size for split in each for size in split.inequalities],
        }
        source: list[int] = []
        own_variables: list[int] = []
        own_rows: list[int] = []
        equalities: list[bool] = []
        for split in each:
            source += (split.source + len(own_variables)).tolist()
            own_variables += range(len(source) - split.own_size, len(source))
            equalities += [True] * split.copy_rows.numel()
            rows = [True] * split.stage.next_state.numel() + [False] * split.stage.excess.numel()
            own_rows += range(len(equalities), len(equalities) + len(rows))
            equalities += rows
        self.source = np.array(source)
        self.own_variables = np.array(own_variables)
        self.own_rows = np.array(own_rows)
        self.equalities = np.array(equalities)
