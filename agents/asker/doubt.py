"""The doubt in a window, and the share of it that a motion should settle."""

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from gpcl.agents.asker.motions import Forecast
from gpcl.agents.asker.surroundings import Surroundings
from gpcl.arguments import Array

_SPACE_SAMPLES, _BOUNDARY_SAMPLES = 1024, 400
_BOUNDARY_WEIGHT = 5.0


class Doubt:
    """Samples of two kinds, each with the share of the window that it is expected to get wrong.

    In space that is predicted safe, that is its risk, and passing nearby settles it. On the predicted boundary it is
    the area times the std, which is how far off the boundary may be, and only a contact settles it.

    Attributes:
        points: (n, d), those of space first.
        amounts: (n,) the doubt at each.
        on_boundary: (n,) which kind each is.
    """

    def __init__(self, surroundings: Surroundings, rng: np.random.Generator) -> None:
        window, constraint, self._reach = surroundings.window, surroundings.constraint, surroundings.reach
        self._middle = window.mean(axis=0)
        space = qmc.scale(qmc.Halton(window.shape[1], seed=rng).random(_SPACE_SAMPLES), *window)
        risks = surroundings.risk(space)
        self._space, amounts = space[risks <= 0.5], [risks[risks <= 0.5] / _SPACE_SAMPLES]
        found, area = surroundings.boundary()
        boundary = rng.permutation(found)[:_BOUNDARY_SAMPLES]
        # The last row is for a ball that presses on no sample.
        self._explained = np.zeros((len(boundary) + 1, len(boundary)), np.float32)
        if constraint is not None and len(boundary):
            covariance = constraint.joint(boundary)[1]
            stds = np.sqrt(covariance.diagonal())
            self._explained[:-1] = (covariance / np.maximum(np.outer(stds, stds), 1e-300)) ** 2
            amounts.append(_BOUNDARY_WEIGHT * stds * area * len(found) / len(boundary) / np.prod(window[1] - window[0]))
        self._boundary = KDTree(boundary)
        self.points, self.amounts = np.vstack([self._space, boundary]), np.concatenate(amounts)
        self.on_boundary = np.arange(len(self.points)) >= len(self._space)

    def shares(self, forecast: Forecast) -> Array:
        """(motions, n): how much of each sample's doubt each motion should settle, from 0 to 1."""
        return np.hstack([self._passed(forecast), self._pressed(forecast)]) * ~forecast.blocked[:, None]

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

    def _pressed(self, forecast: Forecast) -> Array:
        """A contact explains the squared correlation of each sample with the one that is nearest to it."""
        pressed = np.zeros((len(forecast.centres), self._boundary.n), np.float32)
        motions, balls = np.nonzero(forecast.pressing)
        if len(motions):
            nearest = self._boundary.query(forecast.centres[motions, balls])[1]
            pressing, firsts = np.unique(motions, return_index=True)
            pressed[pressing] = np.maximum.reduceat(self._explained[nearest], firsts)
        return pressed
