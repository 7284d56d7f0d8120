"""The uncertainty in a window, and the share of it that a motion should settle."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from gpcl.agents.asker.motions import Forecast
from gpcl.agents.asker.obstacle_map import ObstacleMap
from gpcl.arguments import Array

_SPACE_SAMPLES, _BOUNDARY_SAMPLES = 1024, 300
_BOUNDARY_WEIGHT = 3.5


class Uncertainty:
    """Samples of two kinds, each with an amount of uncertainty, in shares of the window.

    In space that is predicted safe, it grows as the root of the risk, since a place with a risk of a few percent is not
    yet sure. Passing nearby settles it. On a boundary it is the area times how far off the prediction may be: the std,
    or half of the growth. Only a contact settles that.

    Attributes:
        hypotheses: The obstacles as predicted, and grown. They count equally.
        points: (n, d), those of space first.
        amounts: (n,) the uncertainty at each.
        on_boundary: (n,) which kind each is.
    """

    def __init__(self, obstacles: ObstacleMap, rng: np.random.Generator) -> None:
        from scipy.stats import qmc  # slow to import, and train.py seldom asks

        window, self._reach = obstacles.window, obstacles.reach
        self._middle, self.hypotheses = window.mean(axis=0), (obstacles, obstacles.grown(rng))
        space = qmc.scale(qmc.Halton(window.shape[1], seed=rng).random(_SPACE_SAMPLES), *window)
        risks = obstacles.risk(space)
        self._space = space[risks <= 0.5]
        self._boundaries = [_Boundary(each, obstacles, rng) for each in self.hypotheses]
        self.points = np.vstack([self._space, *(each.points for each in self._boundaries)])
        on_boundaries = (each.amounts / len(self.hypotheses) for each in self._boundaries)
        self.amounts = np.concatenate([np.sqrt(risks[risks <= 0.5] / 2) / _SPACE_SAMPLES, *on_boundaries])
        self.on_boundary = np.arange(len(self.points)) >= len(self._space)

    def shares(self, forecasts: Sequence[Forecast]) -> Array:
        """(motions, n): the share of each sample's amount that each should settle, from each hypothesis's forecast."""
        passed = [self._passed(each) * ~each.blocked[:, None] for each in forecasts]
        return np.hstack([np.mean(passed, axis=0), *map(_Boundary.pressed, self._boundaries, forecasts)])

    def _passed(self, forecast: Forecast) -> Array:
        # Single precision is several times faster, and is enough about the window's middle.
        space, motions = (
            ((each - self._middle) / self._reach).astype(np.float32) for each in (self._space, forecast.centres)
        )
        radii, squares = (forecast.radii[:, None] / self._reach).astype(np.float32), (space**2).sum(axis=1)
        gaps = np.empty((len(motions), len(space)), np.float32)
        for row, centres in zip(gaps, motions, strict=True):
            distances = np.sqrt(np.abs(squares - 2 * centres @ space.T + (centres**2).sum(axis=1, keepdims=True)))
            row[:] = (distances - radii).min(axis=0, initial=np.inf)
        return np.exp(-(np.maximum(gaps, 0) ** 2))


class _Boundary:
    """Samples of one hypothesis's boundary: their `points`, and the `amounts` of uncertainty at them."""

    def __init__(self, hypothesis: ObstacleMap, predicted: ObstacleMap, rng: np.random.Generator) -> None:
        found, area = hypothesis.boundary()
        self.points, self.amounts = rng.permutation(found)[:_BOUNDARY_SAMPLES], np.empty(0)
        self._tree = KDTree(self.points)
        # The last row is for a ball that presses on no sample.
        self._explained = np.zeros((len(self.points) + 1, len(self.points)), np.float32)
        if predicted.constraint is not None and len(found):
            covariance = predicted.constraint.joint(self.points)[1]
            stds = np.sqrt(covariance.diagonal())
            self._explained[:-1] = (covariance / np.maximum(np.outer(stds, stds), 1e-300)) ** 2
            offsets = stds if hypothesis is predicted else np.maximum(predicted.clearance(self.points), 0) / 2
            share = area * len(found) / len(self.points) / np.prod(predicted.window[1] - predicted.window[0])
            self.amounts = _BOUNDARY_WEIGHT * share * offsets

    def pressed(self, forecast: Forecast) -> Array:
        """A contact explains the squared correlation of each sample with the one that is nearest to it."""
        pressed = np.zeros((len(forecast.centres), self._tree.n), np.float32)
        motions, balls = np.nonzero(forecast.pressing & ~forecast.blocked[:, None])
        if len(motions):
            nearest = self._tree.query(forecast.centres[motions, balls])[1]
            pressing, firsts = np.unique(motions, return_index=True)
            pressed[pressing] = np.maximum.reduceat(self._explained[nearest], firsts)
        return pressed
