"""Turns flat lists of parameters into vectors, matrices and sets, or names the bad key."""

import math
from collections.abc import Sequence

import numpy as np

from stmpc_ros.arrays import Array
from stmpc_ros.config.kinds import shorten
from stmpc_ros.config.schema import InputSettings
from stmpc_ros.control.sets import Ball, Box, InputSet, Polytope, bounding_box
from stmpc_ros.control.terminal import equilibrated
from stmpc_ros.errors import InputError


def vector(key: str, values: Sequence[float] | None, size: int, default: float = 0.0) -> Array:
    if values is None:
        return np.full(size, default)
    if len(values) != size:
        raise InputError(f"{key} needs {size} numbers, but has {len(values)}: {shorten(values)}")
    return np.array(values, dtype=float)


def each(key: str, values: tuple[float, ...], size: int) -> Array:
    """One number stands for all."""
    return vector(key, values * size if len(values) == 1 else values, size)


def spread(key: str, values: tuple[float, ...], size: int) -> Array:
    result = each(key, values, size)
    if (result < 0).any():
        raise InputError(f"{key} must not be negative: {result.tolist()}")
    return result


def indices(key: str, values: tuple[int, ...], size: int, noun: str) -> list[int]:
    if max(values, default=-1) >= size:
        raise InputError(
            f"{key} has the index {max(values)}, but the model has {size} {noun}, counted from 0"
        )
    return list(values)


def tolerance(values: tuple[float, ...], size: int, key: str = "goal_tolerance") -> Array:
    result = each(key, values, size)
    if not (result > 0).all():
        raise InputError(f"{key} must be positive, but is {result.tolist()}")
    return result


def matrix(key: str, values: Sequence[float] | None, rows: int) -> Array:
    if not values or len(values) % rows:
        raise InputError(
            f"{key} needs {rows} rows of equal length, but has {len(values or ())} numbers"
        )
    return np.array(values, dtype=float).reshape(rows, -1)


def square(key: str, values: Sequence[float] | None) -> Array:
    size = math.isqrt(len(values or ()))
    if not values or size**2 != len(values):
        raise InputError(f"{key} must be a square matrix, but has {len(values or ())} numbers")
    return matrix(key, values, size)


def weight(key: str, values: Sequence[float] | None, size: int, *, semi: bool = False) -> Array:
    """A positive (`semi`) definite matrix from one number, its diagonal or its rows, else 1."""
    entries = np.array((1.0,) if values is None else values)
    if len(entries) in (1, size):
        result = np.eye(size) * entries
    elif len(entries) == size**2:
        result = entries.reshape(size, size)
    else:
        raise InputError(f"{key} needs 1, {size} or {size**2} numbers, but has {len(entries)}")
    balanced = equilibrated(result)
    least = np.linalg.eigvalsh(balanced).min()
    if not np.allclose(balanced, balanced.T) or least <= (-1e-12 if semi else 0):
        kind = "semidefinite" if semi else "definite"
        raise InputError(f"{key} must be symmetric and positive {kind}, but is {entries.tolist()}")
    return result


def input_set(limits: InputSettings, size: int) -> InputSet | None:
    """The set that the parameters describe, if they describe one."""
    if limits.radius is not None:
        return Ball(limits.radius, size)
    if limits.upper is not None or limits.lower is not None:
        if limits.upper is None:
            raise InputError("input.lower needs input.upper too")
        upper = vector("input.upper", limits.upper, size)
        lower = -upper if limits.lower is None else vector("input.lower", limits.lower, size)
        if not (lower < upper).all():
            raise InputError(
                f"input.upper {upper.tolist()} must lie above input.lower {lower.tolist()}"
            )
        return Box(lower, upper)
    if limits.normals is not None or limits.offsets is not None:
        if not limits.offsets:
            raise InputError("input.normals needs input.offsets, one for each row")
        normals = vector("input.normals", limits.normals or (), len(limits.offsets) * size)
        polytope = Polytope(normals.reshape(-1, size), limits.offsets)
        bounding_box(polytope)  # refuses an unbounded one
        return polytope
    return None
