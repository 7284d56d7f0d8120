"""What linear algebra alone says about each unknown of a stationarity system, in time linear in its length."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from gpcl.agents.learner.kkt.stationarity import Stationarity
from gpcl.arguments import Array

# No multiplier is taken to exceed the cost's gradient by more than this.
MULTIPLIER_BOUND = 1e3


@dataclass(frozen=True, eq=False)
class Solution:
    """The least-squares unknowns, (T, unknowns), and how far they can move while every row stays within tolerance.

    The offsets of step t are `sensitivity[t] @ e` for |e| <= 1, so an unknown that the rows do not fix has a huge row.
    """

    unknowns: Array
    sensitivity: Array

    @property
    def error_bound(self) -> Array:
        """(T, unknowns): the largest offset of each unknown."""
        return np.linalg.norm(self.sensitivity, axis=2)


def eliminate(system: Stationarity, tolerance: float) -> Solution:
    """One QR sweep forwards and one substitution backwards: a square-root information smoother.

    Rows weigh 1 / tolerance and each unknown 1 / MULTIPLIER_BOUND. That needs no rank decision, and a force
    that is only barely determined shows as such.
    """
    steps, rows, width = system.own.shape
    size = system.ahead.shape[2]
    # Columns: this step's unknowns, the next costate, the right-hand side.
    stack = np.zeros((steps, rows + size + width, width + size + 1))
    stack[:, :rows] = np.concatenate([system.own, system.ahead, -system.gradient[..., None]], axis=2) / tolerance
    stack[:, rows + size :, :width] = np.eye(width) / MULTIPLIER_BOUND
    reduced = np.empty((steps, width + size, width + size + 1))
    upper = np.triu(np.ones(reduced.shape[1:]))
    for step in range(steps):
        reduced[step] = lapack.dgeqrf(stack[step])[0][: width + size] * upper
        if step + 1 < steps:
            carried = stack[step + 1, rows : rows + size]
            carried[:, :size], carried[:, -1] = reduced[step, width:, width:-1], reduced[step, width:, -1]

    inverse = np.linalg.inv(reduced[:, :width, :width])
    coupling, unknowns = inverse @ reduced[:, :width, width:-1], (inverse @ reduced[:, :width, -1:])[..., 0]
    sensitivity = np.concatenate([inverse, np.zeros((steps, width, size))], axis=2)
    for step in range(steps - 2, -1, -1):
        unknowns[step] -= coupling[step] @ unknowns[step + 1, :size]
        costate_sensitivity = lapack.dgeqrf(sensitivity[step + 1, :size].T)[0][:size] * upper[:size, :size]
        sensitivity[step, :, width:] = coupling[step] @ costate_sensitivity.T

    sensitivity[:, system.limits] *= system.active[..., None]
    return Solution(unknowns, sensitivity)
