"""Genz's method in path order: a node adds a few rows to its ancestors' Cholesky factor and samples."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from gpcl.agents.planner.risk.bounds import point_risks
from gpcl.agents.planner.risk.checkpoints import joined
from gpcl.agents.planner.search.tree import Tree
from gpcl.arguments import Array, Indices
from gpcl.constraint import Belief, Constraint
from gpcl.probability import condition_in_turn, lattice
from gpcl.segments import subdivide

_SAMPLES = 128
# A point with less than this share of the budget is charged in full and gets no row.
_NEGLIGIBLE = 1e-3
# Independent noise on each row keeps the factor well conditioned, and can only raise the risk.
_JITTER = 1e-4
# Rows can be computed again, so they are dropped when they hold more than this.
_MOST_BYTES = 200 << 20


@dataclass(frozen=True, eq=False)
class _Rows:
    """The rows of one step, and through `earlier` those of the whole path to it.

    belief: the step's m risky points. inverse: (m, total), their rows of the inverse Cholesky factor of the
    path's correlation. draws: (m, samples). weights: (samples,) each sample's probability of a safe path.
    charged: the summed risk of the path's points without a row.
    """

    earlier: "_Rows | None"
    belief: Belief
    inverse: Array
    draws: Array
    weights: Array
    charged: float

    @property
    def risk(self) -> float:
        return 1 - float(self.weights.mean()) + self.charged

    def history(self) -> list["_Rows"]:
        """The steps that have rows, from the root on."""
        steps, step = [], self
        while step.earlier is not None:
            steps += [step] if len(step.draws) else []
            step = step.earlier
        return steps[::-1]


class PathSampler:
    """Integrates paths of one tree. A node's rows are made when a descendant first needs them, and then shared."""

    def __init__(self, constraint: Constraint, tree: Tree, spacing: float, rng: np.random.Generator) -> None:
        self._constraint, self._tree, self._spacing, self._rng = constraint, tree, spacing, rng
        self._uniform = np.empty((0, _SAMPLES))
        self._rows: dict[int, _Rows] = {}
        self._bytes = 0

    def risks(self, node: int, belief: Belief, steps: Indices, budget: float) -> Array:
        """The path's risk after each further step from `node`. `steps` gives each point's step, counted from 0."""
        return np.array([rows.risk for rows in self._append(self._rows_of(node, budget), belief, steps, budget)])

    def _rows_of(self, node: int, budget: float) -> _Rows:
        if self._bytes > _MOST_BYTES:
            self._rows, self._bytes = {}, 0
        if node in self._rows:
            return self._rows[node]
        parents, points = self._tree.nodes["parent"], self._tree.nodes["point"]
        missing = [node]
        while (ancestor := int(parents[missing[0]])) >= 0 and ancestor not in self._rows:
            missing.insert(0, ancestor)
        checked, steps = subdivide(points[np.maximum(parents[missing], 0)], points[missing], self._spacing)
        belief = self._constraint.belief(checked)
        empty = _Rows(None, belief.select(slice(0)), np.empty((0, 0)), self._uniform[:0], np.ones(_SAMPLES), 0.0)
        appended = self._append(self._rows.get(ancestor, empty), belief, steps, budget)
        for new, rows in zip(missing, appended, strict=True):
            self._rows[new] = rows
            self._bytes += rows.belief.features.nbytes + rows.inverse.nbytes + rows.draws.nbytes + 16 * _SAMPLES
        return self._rows[node]

    def _append(self, last: _Rows, belief: Belief, steps: Indices, budget: float) -> list[_Rows]:
        alone = point_risks(belief)
        risky = (alone > _NEGLIGIBLE * budget) & (belief.variance > 0)
        charged = last.charged + np.cumsum(np.bincount(steps, alone * ~risky))
        new, ends = belief.select(risky), np.cumsum(np.bincount(steps[risky], minlength=len(charged)))
        inverse, masses, draws = self._integrate(last.history(), new)
        weights = np.cumprod(np.vstack([last.weights, masses]), axis=0)
        appended, total = [last], inverse.shape[1] - len(inverse)
        for first, end, charge in zip([0, *ends[:-1]], ends, charged, strict=True):
            own = slice(first, end)
            parts = new.select(own), inverse[own, : total + end], draws[own], weights[end].copy()
            appended.append(_Rows(appended[-1], *parts, charge))
        return appended[1:]

    def _integrate(self, history: list[_Rows], new: Belief) -> tuple[Array, Array, Array]:
        """The new points' rows of the inverse factor, their conditional probabilities, and their draws."""
        if not len(new.mean):
            return np.empty((0, 0)), self._uniform[:0], self._uniform[:0]
        path = joined([step.belief for step in history] + [new])
        std, total = np.sqrt(path.variance), len(path.mean) - len(new.mean)
        correlation = self._constraint.covariance(new, path) / np.outer(std[total:], std)
        old_inverse = np.zeros((total, total))
        for step in history:
            count, end = step.inverse.shape
            old_inverse[end - count : end, :end] = step.inverse
        cross = correlation[:, :total] @ old_inverse.T
        remainder, jitter = correlation[:, total:] - cross @ cross.T, _JITTER
        while (attempt := lapack.dpotrf(remainder + jitter * np.eye(len(remainder)), lower=True))[1]:
            jitter *= 10
        factor, old_draws = attempt[0], np.vstack([self._uniform[:0], *(step.draws for step in history)])
        room = -(new.mean / std[total:])[:, None] - cross @ old_draws
        masses, draws = condition_in_turn(room, factor, self._uniforms(len(std))[total:])
        own_inverse = lapack.dtrtri(factor, lower=True)[0]
        return np.hstack([-own_inverse @ cross @ old_inverse, own_inverse]), masses, draws

    def _uniforms(self, rows: int) -> Array:
        """Every path uses the same quasi-random numbers in its k-th row."""
        if rows > len(self._uniform):
            longer = lattice(self._rng.random((2 * rows, 1)), np.arange(_SAMPLES))
            self._uniform = np.vstack([self._uniform, longer[len(self._uniform) :]])
        return self._uniform[:rows]
