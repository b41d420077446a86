"""The longest packet as one nonlinear program: N held samples, then Problem 1 from their end.

Sample values and hold times are both variables. The cost so far, divided by J at the start, is
carried as a state, so that the decrease condition is one inequality on the last stage.
"""

import math

import casadi as ca
import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.control.flow import runge_kutta
from stmpc_ros.control.functions import Expression
from stmpc_ros.control.ocp import grid_rows, shoot, state_excess, terminal_excess
from stmpc_ros.control.plan import Guess, Plan
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.sets import excess
from stmpc_ros.control.solver import Solution, Solver
from stmpc_ros.control.stages import Stage

_HELD_STEPS = 12  # Runge-Kutta steps over the whole packet
_BOUNDED_HELD_STEPS = 24
_COST_PRICE = 1.0  # picks the cheapest packet where the length is at its cap
_SHORTEST_SHARE = 1e-3  # of an even split, for one sample


class PacketProgram:
    def __init__(self, problem: Problem, samples: int, *, compile: bool) -> None:
        self._problem, self._samples = problem, samples
        self._start = ca.SX.sym("start", problem.states)
        self._given = {
            name: ca.SX.sym(name) for name in ("cost", "sigma", "margin", "longest", "usual")
        }
        held, tail = self._held_stages(), self._tail_stages()
        self._held_rows = sum((s.next_state.numel() + s.excess.numel()) * s.count for s in held)
        self._tail_height = tail[0].next_state.numel() + tail[0].excess.numel()
        parameters = ca.vertcat(self._start, *self._given.values())
        self._solver = Solver(held + tail, parameters, compile=compile, barrier=0.01)

    def solve(
        self,
        plan: Plan,
        samples: Array,
        durations: Array,
        sigma: float,
        longest: float,
        margin: float = 0.0,
        nearby: Solution | None = None,
    ) -> Solution | None:
        """Starts from `nearby`, or else from the given samples and what is left of `plan`."""
        given = np.array([*plan.states[0], plan.cost, sigma, margin, longest, durations.sum()])
        if nearby and (found := self._solver.solve(nearby.variables, given, 1, nearby.multipliers)):
            return found
        return self._solver.solve(self._pack(plan, samples, durations, sigma), given, 1.0)

    def unpack(self, solution: Solution, plan: Plan) -> tuple[Array, Array, Guess]:
        """The samples, their hold times, and the guess for Problem 1 at their end."""
        problem, states, inputs = self._problem, self._problem.states, self._problem.inputs
        held_size = (states + inputs + 3) * self._samples - states - 2
        held = np.append(np.zeros(states + 2), solution.variables[:held_size])
        held = held.reshape(self._samples, -1)
        tail = np.append(solution.variables[held_size:], np.zeros(inputs))
        tail = tail.reshape(problem.intervals + 1, -1)
        # The tail's multipliers are those of Problem 1, times the price of its cost.
        multipliers = solution.multipliers[self._held_rows : -1]
        price = (_COST_PRICE + solution.multipliers[-1] / solution.outputs[1]) / plan.cost
        cost_rows = np.arange(problem.intervals) * self._tail_height
        guess = Guess(
            tail[:, 1 : states + 1],
            tail[:, states + 1 : -inputs],
            max((solution.outputs[0] - tail[0, 0]) * plan.cost, 1e-4 * plan.cost),
            np.delete(multipliers, cost_rows) / price,
        )
        return held[:, -inputs - 1 : -1], held[:, -1], guess

    def _pack(self, plan: Plan, samples: Array, durations: Array, sigma: float) -> Array:
        problem = self._problem
        starts, length = np.cumsum(durations) - durations, float(durations.sum())
        spent = np.array([plan.cost_until(time) for time in starts]) * (1 - sigma) / plan.cost
        held = np.column_stack([spent, plan.states_at(starts), starts, samples, durations])
        nodes = np.arange(problem.intervals + 1) * plan.step
        so_far = np.interp(nodes + length, nodes, plan.cost_so_far)
        tail = np.column_stack(
            [(so_far - sigma * so_far[0]) / plan.cost, grid_rows(problem, plan.shifted(length))]
        )
        return np.append(held.ravel()[problem.states + 2 :], tail.ravel()[: -problem.inputs])

    def _held_stages(self) -> list[Stage]:
        problem, given, last = self._problem, self._given, self._samples - 1
        spent, elapsed, duration = ca.SX.sym("spent"), ca.SX.sym("elapsed"), ca.SX.sym("duration")
        state, sample = ca.SX.sym("state", problem.states), ca.SX.sym("sample", problem.inputs)
        total_steps = _HELD_STEPS if problem.state_set is None else _BOUNDED_HELD_STEPS
        steps = max(math.ceil(total_steps / self._samples), 2)

        def stage(index: int, count: int) -> Stage:
            own = (spent, state, elapsed)
            cost, at, time = own if index else (0, self._start, 0)
            shortest = _SHORTEST_SHARE * given["usual"] / self._samples
            limits = [excess(problem.input_set, sample), (shortest - duration) / given["usual"]]
            for _ in range(steps):
                at, step_cost = runge_kutta(problem, at, sample, duration / steps)
                cost += (1 - given["sigma"]) * step_cost / given["cost"]
                limits.append(state_excess(problem, at))
            following = [cost, at]
            if index == last:
                limits.append((time + duration) / given["longest"] - 1)
            else:
                following.append(time + duration)
            return Stage(
                ca.vertcat(*own) if index else ca.SX(0, 1),
                ca.vertcat(sample, duration),
                -duration / given["usual"],
                ca.vertcat(*following),
                ca.vertcat(*limits),
                count=count,
            )

        counts = {0: 1, 1: last - 1, last: 1} if last else {0: 1}
        return [stage(index, count) for index, count in counts.items()]

    def _tail_stages(self) -> list[Stage]:
        problem, given = self._problem, self._given
        spent, state = ca.SX.sym("spent"), ca.SX.sym("state", problem.states)
        applied, rate = ca.SX.sym("input", problem.inputs), ca.SX.sym("rate", problem.inputs)
        end, cost, limits = shoot(problem, state, applied, rate)
        following = ca.vertcat(spent + cost / given["cost"], end)
        node = ca.vertcat(spent, state, applied)
        total: Expression = spent + problem.terminal_cost.symbolic(state) / given["cost"]
        scale = given["sigma"]  # the slack is at most sigma, so this row is of order one
        decrease = (total + given["margin"] / given["cost"] - 1) / scale
        return [
            Stage(ca.vertcat(spent, state), ca.vertcat(applied, rate), 0, following, limits),
            Stage(node, rate, 0, following, limits, count=problem.intervals - 1),
            Stage(
                node,
                cost=_COST_PRICE * total,
                excess=ca.vertcat(terminal_excess(problem, state, applied), decrease),
                outputs=ca.vertcat(total, scale),
            ),
        ]
