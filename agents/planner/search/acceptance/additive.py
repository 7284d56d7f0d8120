"""Checks that add a term for each new point to the parent's risk, for a whole batch at once."""

import numpy as np

from gpcl.agents.planner.risk.bounds import crossing_risks, point_risks
from gpcl.agents.planner.search.acceptance.base import Check
from gpcl.agents.planner.search.acceptance.genz import PathSampler
from gpcl.agents.planner.search.tree import Extensions, Tree
from gpcl.arguments import Array, Indices
from gpcl.constraint import Belief, Constraint
from gpcl.segments import subdivide


class BooleCheck(Check):
    """Splits the risk by Boole's inequality: the points' own risks must sum to the budget at most."""

    def risks(self, extensions: Extensions, budget: float) -> Array:
        # A waypoint with a positive mean has a risk above a half, and a mean costs far less than a variance.
        if budget < 0.5:
            safe = extensions.valid.copy()
            safe[extensions.valid] = self.constraint.mean(extensions.points[extensions.valid]) <= 0
            extensions = extensions.as_long_as(safe)
        if not extensions.valid.any():
            return np.full(extensions.valid.shape, np.inf)
        return _within_budget(self._path_risks(extensions, budget), budget)

    def _path_risks(self, extensions: Extensions, budget: float) -> Array:
        belief, steps = self._belief_along(extensions)
        return self._accumulate(extensions, steps, point_risks(belief))

    def _belief_along(self, extensions: Extensions) -> tuple[Belief, Indices]:
        """The belief along all extensions, each led by its parent's point.

        Also each point's step, as a flat index into (n, 1 + H), where column 0 stands for the parent.
        """
        origins = self.tree.nodes["point"][extensions.parents, None]
        ends = np.concatenate([origins, extensions.points], axis=1)
        starts = np.concatenate([origins, ends[:, :-1]], axis=1)
        used = np.column_stack([extensions.valid[:, 0], extensions.valid])
        points, segments = subdivide(starts[used], ends[used], self.spacing)
        return self.constraint.belief(points), np.flatnonzero(used)[segments]

    def _accumulate(self, extensions: Extensions, steps: Indices, terms: Array) -> Array:
        count, horizon = extensions.valid.shape
        sums = np.bincount(steps, terms, count * (1 + horizon)).reshape(count, -1)[:, 1:]
        totals = self.tree.nodes["risk"][extensions.parents, None] + np.cumsum(sums, axis=1)
        return np.where(extensions.valid, totals, np.inf)


class IncrementalCheck(BooleCheck):
    """The joint probability of the whole path, at a cost that seldom depends on its length.

    A step passes if the bound from crossings is within the budget, and fails if one of its points alone is beyond
    it. Only between the two is the probability integrated, from the rows that the ancestors already hold.
    """

    def __init__(self, constraint: Constraint, tree: Tree, spacing: float, rng: np.random.Generator) -> None:
        super().__init__(constraint, tree, spacing, rng)
        self._sampler = PathSampler(constraint, tree, spacing, rng)

    def _path_risks(self, extensions: Extensions, budget: float) -> Array:
        belief, steps = self._belief_along(extensions)
        upper = self._accumulate(extensions, steps, np.r_[0.0, crossing_risks(self.constraint, belief)])
        lower = np.zeros((len(upper), 1 + upper.shape[1]))
        np.maximum.at(lower.reshape(-1), steps, point_risks(belief))
        lower = np.maximum.accumulate(lower, axis=1)[:, 1:]
        undecided = extensions.valid & (upper > budget) & (lower <= budget)
        for row in np.flatnonzero(undecided.any(axis=1)):
            count = np.flatnonzero(undecided[row])[-1] + 1
            own_steps = steps - row * (1 + upper.shape[1]) - 1
            own = slice(*np.searchsorted(own_steps, [0, count]))
            sampled = self._sampler.risks(int(extensions.parents[row]), belief.select(own), own_steps[own], budget)
            upper[row, :count] = np.clip(sampled, lower[row, :count], upper[row, :count])
        return upper


def _within_budget(risks: Array, budget: float) -> Array:
    return np.where(np.logical_and.accumulate(risks <= budget, axis=1), risks, np.inf)
