"""The few operations in which a constraint's formula is written, so that libraries can share it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gpcl.arguments import Array

# A backend's matrix, with a row for each point. CasADi gets one row, so formulas need not broadcast there.
Matrix: TypeAlias = Any


@dataclass(frozen=True)
class Backend:
    """Beside these, a formula may use arithmetic, `@`, comparisons and slices of two axes.

    constant: a 2D array as a matrix. join: matrices side by side. where: as NumPy's, and either branch may be a float.
    least: the smallest entry of each row, as a column.
    """

    constant: Callable[[Array], Matrix]
    join: Callable[[list[Matrix]], Matrix]
    where: Callable[[Matrix, Matrix, Matrix], Matrix]
    exp: Callable[[Matrix], Matrix]
    sqrt: Callable[[Matrix], Matrix]
    log: Callable[[Matrix], Matrix]
    least: Callable[[Matrix], Matrix]

    def positive(self, values: Matrix) -> Matrix:
        return self.maximum(0.0, values)

    def maximum(self, first: Matrix, second: Matrix) -> Matrix:
        """A tie takes the first's gradient, as NumPy's `argmax` does. The libraries' own would blend the two."""
        return self.where(second <= first, first, second)

    def minimum(self, first: Matrix, second: Matrix) -> Matrix:
        return self.where(first <= second, first, second)

    def clip(self, values: Matrix, low: Matrix, high: Matrix) -> Matrix:
        return self.minimum(self.maximum(low, values), high)

    def root(self, squares: Matrix) -> Matrix:
        """The square root, with a finite gradient at zero. It is at most 1e-10 too large."""
        return self.sqrt(squares + 1e-20)


NUMPY = Backend(np.asarray, np.hstack, np.where, np.exp, np.sqrt, np.log, lambda rows: rows.min(axis=1, keepdims=True))
