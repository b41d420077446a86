"""CasADi functions that are called from NumPy without conversion, and the data that they share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from stmpc_ros.arrays import Array

Expression: TypeAlias = Any  # a CasADi SX


@dataclass(frozen=True, eq=False)
class Data:
    """Named vectors that functions read at run time, so that a change of them builds nothing."""

    symbols: Expression
    values: Array
    places: Mapping[str, slice]

    @classmethod
    def of(cls, **vectors: Array) -> "Data":
        ends = np.cumsum([0, *map(len, vectors.values())]).tolist()
        places = dict(zip(vectors, map(slice, ends, ends[1:]), strict=True))
        return cls(ca.SX.sym("data", ends[-1]), np.concatenate([[], *vectors.values()]), places)

    def __contains__(self, name: str) -> bool:
        return name in self.places

    def symbol(self, name: str, absent: Expression = 0) -> Expression:
        return self.symbols[self.places[name], :] if name in self else absent

    def value(self, name: str) -> Array:
        """Empty if there is no such vector."""
        return self.values[self.places.get(name, slice(0))]

    def with_values(self, **vectors: ArrayLike) -> "Data":
        """Vectors that it does not hold are passed over."""
        values = self.values.copy()
        for name in vectors.keys() & self.places.keys():
            values[self.places[name]] = np.ravel(vectors[name])
        return Data(self.symbols, values, self.places)


class BoundFunction:
    """A function bound to its own arrays: a call costs 2 microseconds instead of 30.

    Matrices are flat, column by column. With `data`, that is the last argument, which callers
    leave out. An instance and its copies belong to one thread.
    """

    def __init__(self, function: ca.Function, data: Data | None = None) -> None:
        self.function, self.data = function, data
        self.inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self.buffer, self.evaluate = function.buffer()
        for index, array in enumerate(self.inputs):
            self.buffer.set_arg(index, array.data)
        for index, array in enumerate(self.outputs):
            self.buffer.set_res(index, array.data)

    def __call__(self, *arguments: ArrayLike) -> Array:
        """A copy of the first output."""
        if self.data:
            arguments += (self.data.values,)
        for array, argument in zip(self.inputs, arguments, strict=True):
            array[:] = argument
        self.evaluate()
        return self.outputs[0].copy()

    def at(self, data: Data) -> "BoundFunction":
        """The same function with other values of its data."""
        copy = object.__new__(BoundFunction)
        vars(copy).update(vars(self), data=data)
        return copy

    def expression(self, *arguments: Expression) -> Expression:
        """Its value with the data as symbols, for a function that is to serve all their values."""
        return self.function(*arguments, *([self.data.symbols] if self.data else []))

    @property
    def symbolic(self) -> ca.Function:
        """With the data's present values as constants, for an analysis that is done once."""
        if self.data is None:
            return self.function
        arguments = self.function.sx_in()[:-1]
        value = self.function(*arguments, ca.SX(self.data.values))
        return ca.Function(self.function.name(), arguments, [value])

    def mapped(self, count: int) -> "BoundFunction":
        """For `count` sets of arguments in one call. They share the data."""
        shared = [self.function.n_in() - 1] if self.data else []
        return BoundFunction(self.function.map("mapped", "serial", count, shared, []), self.data)


def bind(
    name: str, inputs: list[Expression], *outputs: Expression, data: Data | None = None
) -> BoundFunction:
    dense = [ca.densify(ca.SX(output)) for output in outputs]
    inputs = [*inputs, data.symbols] if data else inputs
    return BoundFunction(ca.Function(name, inputs, dense, {"cse": True}), data)
