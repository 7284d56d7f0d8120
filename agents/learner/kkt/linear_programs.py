"""Linear programs on SCIP: one kept warm between objectives, or a fresh model for each."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyscipopt
from scipy import sparse

from gpcl.arguments import Array
from gpcl.errors import SolverError


@dataclass(frozen=True, eq=False)
class Polytope:
    """row_lower <= matrix @ z <= row_upper, and lower <= z <= upper."""

    matrix: sparse.csr_matrix
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array

    def rows(self) -> list[list[tuple[int, float]]]:
        """The (column, coefficient) pairs of each row."""
        entries = list(zip(self.matrix.indices.tolist(), self.matrix.data.tolist(), strict=True))
        return [entries[first:last] for first, last in zip(self.matrix.indptr, self.matrix.indptr[1:], strict=False)]


class Program(Protocol):
    def __init__(self, polytope: Polytope) -> None: ...

    def minimise(self, objective: Array) -> Array:
        """A point of the polytope with the least `objective @ z`. Raises SolverError if SCIP finds none."""


class WarmProgram:
    """SCIP's LP interface, which starts each solve from the last basis."""

    def __init__(self, polytope: Polytope) -> None:
        size = len(polytope.lower)
        self._objective = np.zeros(size)
        self._program = pyscipopt.LP()
        self._program.addCols([[]] * size, lbs=polytope.lower.tolist(), ubs=polytope.upper.tolist())
        self._program.addRows(polytope.rows(), polytope.row_lower.tolist(), polytope.row_upper.tolist())

    def minimise(self, objective: Array) -> Array:
        for column in np.flatnonzero(objective != self._objective).tolist():
            self._program.chgObj(column, objective[column])
        self._objective = objective
        for dual in (False, True):
            try:
                self._program.solve(dual=dual)
            except Exception:  # pyscipopt raises the bare class on numerical trouble
                continue
            if self._program.isOptimal():
                return np.array(self._program.getPrimal())
        raise SolverError("SCIP found no multipliers that make the demonstration stationary")


class FreshProgram:
    """A new SCIP model for every objective."""

    def __init__(self, polytope: Polytope) -> None:
        self._polytope = polytope

    def minimise(self, objective: Array) -> Array:
        polytope, model = self._polytope, pyscipopt.Model()
        model.hideOutput()
        # Otherwise Ctrl-C would pass for a failed solve.
        model.setParam("misc/catchctrlc", False)
        # The tolerance is relative, and the default is wider than the rows' own ranges.
        model.setParam("numerics/feastol", 1e-7)
        # Presolving costs more than it saves on programs this small.
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
        columns = zip(polytope.lower, polytope.upper, objective, strict=True)
        variables = [model.addVar(lb=lower, ub=upper, obj=cost) for lower, upper, cost in columns]
        for row, lower, upper in zip(polytope.rows(), polytope.row_lower, polytope.row_upper, strict=True):
            if row:
                total = pyscipopt.quicksum(value * variables[column] for column, value in row)
                model.addCons(pyscipopt.ExprCons(total, lhs=lower, rhs=upper))
        try:
            model.optimize()
        except Exception as error:  # as above
            raise SolverError(f"SCIP failed: {error}") from None
        if model.getStatus() != "optimal":
            raise SolverError("SCIP found no multipliers that make the demonstration stationary")
        return np.array([model.getVal(variable) for variable in variables])
