"""The paper's Problems 2 to 5, over a run of steps.

As printed, Problem 2 holds only one step's rows, which a free multiplier of the dynamics always satisfies. Here all
rows hold, and that step's force is minimised. The paper then fixes at zero each force that could be zero on its own.
Those need not all be zero together, and fixing them certifies normals that are not unique, so here they stay free.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from gpcl.agents.learner.kkt.linear_programs import Polytope, Program
from gpcl.agents.learner.kkt.stationarity import Stationarity
from gpcl.arguments import Array
from gpcl.errors import SolverError

# A normal is unique if no other that is consistent turns further from it than this, in radians.
UNIQUE_ANGLE = np.radians(0.25)
# The programs are scaled so that a row's tolerance is this, which is about SCIP's own.
_ROW_RANGE = 1e-6


class ForceProblems:
    """The forces that stationarity allows at `steps`, with every other force and multiplier left free.

    `lower` and `upper`, (steps, unknowns), bound the unknowns, and each row may miss zero by `tolerance`.
    """

    def __init__(
        self, system: Stationarity, steps: range, lower: Array, upper: Array, tolerance: float, program: type[Program]
    ) -> None:
        self._first, self._unit = steps.start, tolerance / _ROW_RANGE
        lower, upper = lower / self._unit, upper / self._unit
        lower[:, system.limits] = np.maximum(lower[:, system.limits], 0.0)
        upper[:, system.limits] = np.maximum(upper[:, system.limits], 0.0)
        # Each force is the difference of two non-negative columns, so that their sum is its 1-norm.
        self._plus = np.arange(lower.size).reshape(lower.shape)[:, system.forces]
        self._minus = lower.size + np.arange(self._plus.size).reshape(self._plus.shape)
        plus = self._plus.ravel()
        bounds = np.stack([lower.ravel(), upper.ravel()])
        bounds = np.hstack([bounds, np.maximum(-bounds[::-1, plus], 0.0)])
        bounds[:, plus] = np.maximum(bounds[:, plus], 0.0)
        matrix, gradient = system.matrix(steps)
        matrix, centre = sparse.hstack([matrix, -matrix[:, plus]], format="csr"), -gradient / self._unit
        self._size = bounds.shape[1]
        self._program = program(Polytope(matrix, centre - _ROW_RANGE, centre + _ROW_RANGE, *bounds))

    def least_forces(self, steps: Sequence[int]) -> Array:
        """Consistent forces at `steps` with the least 1-norm: Problem 2 for one step, and Problem 3 for several."""
        return self._minimise(steps, 1.0, 1.0)

    def is_unique(self, step: int, normal: Array) -> bool:
        """Whether every consistent force at `step` points along `normal`."""
        # Problem 4 only asks whether a maximum is zero, so two LPs for each direction do its MILP's job.
        sideways = (sign * direction for direction in null_space(normal[None]).T for sign in (1, -1))
        try:
            along = self._extreme(step, normal)  # Problem 5
            return along > 0 and all(-self._extreme(step, side) <= UNIQUE_ANGLE * along for side in sideways)
        except SolverError:  # unbounded
            return False

    def _extreme(self, step: int, direction: Array) -> float:
        return float(self._minimise([step], direction, -direction)[0] @ direction)

    def _minimise(self, steps: Sequence[int], on_plus: Array | float, on_minus: Array | float) -> Array:
        rows = np.array(steps) - self._first
        plus, minus = self._plus[rows], self._minus[rows]
        objective = np.zeros(self._size)
        objective[plus], objective[minus] = on_plus, on_minus
        solution = self._program.minimise(objective)
        return (solution[plus] - solution[minus]) * self._unit
