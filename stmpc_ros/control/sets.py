"""Convex limits on the input or the state."""

from itertools import product
from typing import TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from stmpc_ros.arrays import Array
from stmpc_ros.control.functions import Expression
from stmpc_ros.errors import InputError


class Ball:
    """All inputs of `size` entries whose Euclidean norm is at most `radius`."""

    def __init__(self, radius: float, size: int = 1) -> None:
        if not 0 < radius < np.inf or size < 1:
            raise InputError(f"a ball needs a positive radius and size, not {radius} and {size}")
        self.radius = float(radius)
        self.size = size

    def _excess(self, point: Expression) -> Expression:
        if self.size == 1:
            return ca.vertcat(point, -point) - self.radius
        return (ca.sumsqr(point) - self.radius**2) / (2 * self.radius)

    def _saturate(self, point: Expression) -> Expression:
        return point * self.radius / ca.fmax(ca.norm_2(point), self.radius)

    def _extremes(self) -> Array:
        return self.radius * np.vstack([np.eye(self.size), -np.eye(self.size)])


class Polytope:
    """All points with `normals @ point <= offsets`."""

    def __init__(self, normals: ArrayLike, offsets: ArrayLike) -> None:
        rows = np.atleast_2d(np.asarray(normals, dtype=float))
        limits = np.atleast_1d(np.asarray(offsets, dtype=float))
        lengths = np.linalg.norm(rows, axis=1)
        if limits.shape != lengths.shape:
            raise InputError(f"a polytope with {len(rows)} normals needs as many offsets")
        if not (np.isfinite(rows).all() and np.isfinite(limits).all() and lengths.all()):
            raise InputError("a polytope needs finite offsets and finite, non-zero normals")
        self.normals: Array = rows / lengths[:, None]
        self.offsets: Array = limits / lengths
        self.size: int = rows.shape[1]

    def _excess(self, point: Expression) -> Expression:
        return ca.sparsify(ca.DM(self.normals)) @ point - self.offsets

    def _saturate(self, point: Expression) -> Expression:
        centre = self._centre()
        room = self.offsets - self.normals @ centre
        reach = ca.mmax(ca.DM(self.normals / room[:, None]) @ (point - centre))
        return ca.if_else(reach > 1, centre + (point - centre) / ca.fmax(reach, 1), point)

    def _extremes(self) -> Array:
        axes = product((1, -1), np.eye(self.size))
        return np.array([self._maximise(sign * axis, self.normals) for sign, axis in axes])

    def _centre(self) -> Array:
        """The centre of the largest ball inside."""
        widened = np.column_stack([self.normals, np.ones(len(self.normals))])
        *centre, radius = self._maximise(np.eye(self.size + 1)[-1], widened)
        if radius <= 0:
            raise InputError("the input polytope (input.normals, input.offsets) has no interior")
        return np.array(centre)

    def _maximise(self, direction: Array, rows: Array) -> Array:
        from scipy.optimize import linprog  # slow to import, and only polytopes need it

        result = linprog(-direction, rows, self.offsets, bounds=(None, None))
        if not result.success:
            raise InputError(
                "the input polytope (input.normals, input.offsets) must be bounded and not empty"
            )
        return np.asarray(result.x)


class Box(Polytope):
    """All points between `lower` and `upper`."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower: Array = np.atleast_1d(np.asarray(lower, dtype=float))
        self.upper: Array = np.atleast_1d(np.asarray(upper, dtype=float))
        if self.lower.shape != self.upper.shape or not (self.lower < self.upper).all():
            raise InputError(
                "each lower limit needs an upper limit above it, "
                f"but they are {self.lower.tolist()} and {self.upper.tolist()}"
            )
        axes = np.eye(len(self.lower))
        offsets = np.concatenate([self.upper, -self.lower])
        limited = np.isfinite(offsets)
        super().__init__(np.vstack([axes, -axes])[limited], offsets[limited])

    def _saturate(self, point: Expression) -> Expression:
        return ca.fmin(ca.fmax(point, self.lower), self.upper)

    def _extremes(self) -> Array:
        if len(self.offsets) < 2 * self.size:
            raise InputError("input limits must be finite")
        return np.array([self.lower, self.upper])


InputSet: TypeAlias = Ball | Polytope


def excess(limits: InputSet, point: Expression) -> Expression:
    """Smooth rows, in the point's units, that are all at most zero exactly inside the set."""
    return limits._excess(point)


def saturate(limits: InputSet, point: Expression) -> Expression:
    """The point itself if it is inside, else a nearby one on the boundary."""
    return limits._saturate(point)


def bounding_box(limits: InputSet) -> tuple[Array, Array]:
    extremes = limits._extremes()
    return extremes.min(axis=0), extremes.max(axis=0)
