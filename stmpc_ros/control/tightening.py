"""Constraint tightening: how far plans keep from the limits, to allow for a disturbance."""

import math

import numpy as np
from scipy.linalg import expm

from stmpc_ros.arrays import Array
from stmpc_ros.control.problem import Problem
from stmpc_ros.control.terminal import linearise, local_gain
from stmpc_ros.control.tube import Tubes

# A disturbance is taken to go unanswered for this share of the horizon, but for no more than this
# many time constants of an unstable mode.
_REACTION, _REACTION_GROWTH = 0.1, 1.5
_MOST_ROOM = 0.2  # of the goal's
_SPARE = 1.25  # on what is known only to first order


def tightening(problem: Problem, bound: float, lead: float) -> Array | None:
    """For each node and midpoint of the grid, and each row of the limits.

    It grows along the plan, so that the next plan, whose margins start anew, has room to spare.
    """
    if not (bound and len(problem.room)):
        return None
    a, b = (np.nan_to_num(each, posinf=0, neginf=0) for each in linearise(problem))
    growth = max(float(np.linalg.eigvals(a).real.max()), 1e-300)
    reaction = min(_REACTION * problem.horizon, _REACTION_GROWTH / growth)
    tube, step = Tubes(problem, bound).at_goal(lead), problem.grid_step / 2
    times = step * np.arange(2 * problem.intervals + 1)
    # The corners at which a promise is tested stick out of the tube by this factor.
    margins = math.sqrt(2 * problem.states) * tube.margins(np.minimum(times, reaction))
    closed = a + b @ np.nan_to_num(local_gain(problem), posinf=0, neginf=0)
    if np.linalg.eigvals(closed).real.max() < 0:
        # To undo a disturbance, an unstable plant may first have to go nearer to the limit.
        unanswered, answered, response = expm(a * step), expm(closed * step), np.eye(len(a))
        rises = []
        for time in times:
            response = (unanswered if time < reaction + lead else answered) @ response
            rises.append(np.linalg.norm(tube.slopes[0] @ response, axis=1))
        margins = np.maximum(margins, _SPARE * bound * step * (np.cumsum(rises, axis=0) - rises))
    return np.asarray(np.minimum(margins, _MOST_ROOM * problem.room))
