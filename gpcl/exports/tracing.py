"""What the exports of a formula share."""

import numpy as np

from gpcl.backend import Backend, Matrix
from gpcl.constraint import Constraint


def trace_formula(constraint: Constraint, points: Matrix, backend: Backend) -> tuple[Matrix, Matrix]:
    """The constraint's formula, made NaN where a point is not finite: its comparisons could call such a point safe."""
    # Written so that no library simplifies it to zero.
    zero_or_nan = (points - 2 * (points / 2)) @ backend.constant(np.ones((len(constraint.axes), 1)))
    mean, std = constraint.formula(points, backend)
    return mean + zero_or_nan, std + zero_or_nan
