"""Convex limits on the input or the state."""

from itertools import product
from numbers import Integral, Real
from typing import TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from stmpc_ros.arrays import Array
from stmpc_ros.errors import InputError
from stmpc_ros.solver.functions import Expression

_UNBOUNDED_BOX = "a Box of input limits must be finite on every side"


def _numbers(name: str, values: ArrayLike, dimensions: int) -> Array:
    refusal = f"{name} must be {'a list' if dimensions == 1 else 'equally long rows'} of numbers"
    try:
        array = np.array(values, dtype=float, ndmin=dimensions)
    except (TypeError, ValueError):
        raise InputError(refusal) from None
    if array.ndim != dimensions or 0 in array.shape[-1:]:
        raise InputError(refusal)
    return array


class Ball:
    """All inputs of `size` entries whose Euclidean norm is at most `radius`."""

    def __init__(self, radius: float, size: int = 1) -> None:
        is_number = isinstance(radius, Real) and isinstance(size, Integral)
        if not (is_number and 0 < radius < np.inf and size >= 1):
            raise InputError(
                f"a Ball needs a positive radius and a whole size, not {radius!r} and {size!r}"
            )
        self.radius = float(radius)
        self.size = int(size)

    def _excess(self, point: Expression) -> Expression:
        if self.size == 1:
            return ca.vertcat(point, -point) - self.radius
        return (ca.sumsqr(point) - self.radius**2) / (2 * self.radius)

    def _saturate(self, point: Expression) -> Expression:
        # The root comes last, because the norm has no derivative at zero.
        return point * self.radius / ca.sqrt(ca.fmax(ca.sumsqr(point), self.radius**2))

    def _extremes(self) -> Array:
        return self.radius * np.vstack([np.eye(self.size), -np.eye(self.size)])


class Polytope:
    """All points with `normals @ point <= offsets`."""

    def __init__(self, normals: ArrayLike, offsets: ArrayLike) -> None:
        rows = _numbers("a Polytope's normals", normals, 2)
        limits = _numbers("a Polytope's offsets", offsets, 1)
        lengths = np.linalg.norm(rows, axis=1)
        if limits.shape != lengths.shape:
            raise InputError(f"a polytope with {len(rows)} normals needs as many offsets")
        if not (np.isfinite(rows).all() and np.isfinite(limits).all() and lengths.all()):
            raise InputError(
                "a polytope (input.normals, input.offsets) needs finite numbers and no row of zeros"
            )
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
        self.lower: Array = _numbers("a Box's lower", lower, 1)
        self.upper: Array = _numbers("a Box's upper", upper, 1)
        if self.lower.shape != self.upper.shape or not (self.lower < self.upper).all():
            raise InputError(
                "a Box needs an upper limit above each lower limit, "
                f"but they are {self.lower.tolist()} and {self.upper.tolist()}"
            )
        axes = np.eye(len(self.lower))
        offsets = np.concatenate([self.upper, -self.lower])
        limited = np.isfinite(offsets)
        if not limited.any():
            raise InputError(_UNBOUNDED_BOX)
        super().__init__(np.vstack([axes, -axes])[limited], offsets[limited])

    def _saturate(self, point: Expression) -> Expression:
        return ca.fmin(ca.fmax(point, self.lower), self.upper)

    def _extremes(self) -> Array:
        if len(self.offsets) < 2 * self.size:
            raise InputError(_UNBOUNDED_BOX)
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
