"""CasADi functions evaluated on NumPy batches."""

from collections.abc import Callable
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from gpcl.arguments import Array

# A CasADi matrix: symbolic (SX or MX) or numeric (DM).
Expression: TypeAlias = Any

_LARGEST_BATCH = 1024


def trace(name: str, formula: Callable[..., Any], *sizes: int) -> ca.Function:
    """`formula`, which returns a matrix or a tuple of them, as a function of vectors of these sizes."""
    symbols = [ca.SX.sym(f"{name}_{index}", size) for index, size in enumerate(sizes)]
    result = formula(*symbols)
    outputs = result if isinstance(result, tuple) else (result,)
    return ca.Function(name, symbols, [ca.densify(ca.SX(output)) for output in outputs])


class Batched:
    """A CasADi function with dense outputs, applied to each row of its arguments.

    It works on the arrays' own memory, since CasADi's conversions cost more than most models do.
    A column output gives (n, rows), and a matrix output gives (n, columns, rows): CasADi's transpose.
    """

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self._maps: dict[int, ca.Function] = {}
        self._inputs = [function.numel_in(index) for index in range(function.n_in())]
        sizes = [function.size_out(index) for index in range(function.n_out())]
        self._shapes = [(rows,) if columns == 1 else (columns, rows) for rows, columns in sizes]

    def __call__(self, *arguments: Array) -> list[Array]:
        count = len(arguments[0])
        inputs = [
            np.ascontiguousarray(argument, dtype=np.float64).reshape(count, size)
            for argument, size in zip(arguments, self._inputs, strict=True)
        ]
        outputs = [np.empty((count, *shape)) for shape in self._shapes]
        done = 0
        while done < count:
            size = min(count - done, _LARGEST_BATCH)
            if size not in self._maps:
                self._maps[size] = self.function.map(size)
            buffer, evaluate = self._maps[size].buffer()
            for attach, arrays in ((buffer.set_arg, inputs), (buffer.set_res, outputs)):
                for index, array in enumerate(arrays):
                    if array.size:
                        attach(index, array[done : done + size].reshape(-1).data)
            evaluate()
            done += size
        return outputs


def shorten(vector: Expression, length: Expression) -> Expression:
    """`vector`, scaled down to `length` if it is longer."""
    return vector * length / ca.fmax(ca.norm_2(vector), length)
