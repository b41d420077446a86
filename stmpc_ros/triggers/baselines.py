"""The rules to compare against. They certify nothing, and promise no cost."""

import math
from dataclasses import dataclass

import numpy as np

from stmpc_ros.control.plan import Plan
from stmpc_ros.control.problem import Problem
from stmpc_ros.triggers.packet_program import PacketProgram
from stmpc_ros.triggers.rules import HeldSamples, LengthLimits, samples_of


@dataclass(frozen=True)
class PeriodicRule:
    """Evenly spaced samples of u*."""

    samples: int
    period: float

    def choose(self, plan: Plan, window: LengthLimits) -> HeldSamples:
        length = min(max(self.period, window.shortest), window.longest)
        durations = np.full(self.samples, length / self.samples)
        return HeldSamples(
            samples_of(plan, durations), durations, certified=False, cost_bound=math.inf
        )


@dataclass(frozen=True)
class OptimisedRule:
    """The best samples and hold times for a fixed length. With a stray limit it is `event`."""

    problem: Problem
    program: PacketProgram
    samples: int
    length: float
    stray_limit: float = math.inf

    def choose(self, plan: Plan, window: LengthLimits) -> HeldSamples:
        length = min(max(self.length, window.shortest), window.longest)
        if best := self.program.solve(plan, 0.0, length):
            samples, durations = best.samples, best.durations
        else:
            samples, durations = plan.mean_samples(length, self.samples)
        samples = np.array([self.problem.saturate(sample) for sample in samples])
        rest = self.program.guess_after(best) if best else None
        return HeldSamples(samples, durations, False, math.inf, self.stray_limit, guess=rest)
