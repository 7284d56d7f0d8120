"""The constraint that the GP learners return."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpcl.arguments import Array, finite_array
from gpcl.backend import Backend, Matrix
from gpcl.constraint import Belief, Constraint, Coverage
from gpcl.gp.posterior import Posterior
from gpcl.gp.sampling import sample_process

# Far from every demonstration, the unseen term's variance grows by 1 / (1 - this), and safety nears a coin's toss.
_FAR_GROWTH = 0.95


@dataclass(frozen=True, eq=False)
class GaussianConstraint(Constraint):
    """g(x) = f(x) + a(x) h(x), a Gaussian process because f and h are independent ones and a is a fixed function.

    f, `surface`, models the obstacles that demonstrations touched. h, `unseen`, stands for those that none did:
    it has mean zero, and is pinned to zero where demonstrations went. The amplitude

        a(x) = max(-mean f(x), 0) / sqrt(1 - 0.95 u(x)),    u = h's posterior variance over its prior variance,

    scales h to f, so that however safe f calls a place, g is unsure of it unless a demonstration came near.
    """

    kind = "gaussian"
    surface: Posterior
    unseen: Posterior | None = None

    def belief(self, points: Array) -> Belief:
        mean, variance, features = self.surface.project(points)
        if self.unseen is None:
            return Belief(mean, variance, points, features)
        _, unseen_variance, unseen_features = self.unseen.project(points)
        amplitude = (np.maximum(-mean, 0.0) / np.sqrt(_damping(self.unseen, unseen_variance)))[:, None]
        return Belief(
            mean,
            variance + amplitude[:, 0] ** 2 * unseen_variance,
            np.concatenate([points, amplitude], axis=1),
            np.concatenate([features, amplitude * unseen_features], axis=1),
        )

    def _at(self, point: Array) -> tuple[float, float]:
        mean, variance = self.surface.at(point)
        if self.unseen is not None and mean < 0:
            unseen_variance = self.unseen.at(point)[1]
            variance += mean**2 * unseen_variance / _damping(self.unseen, unseen_variance)
        return mean, variance

    def marginals(self, points: Array) -> tuple[Array, Array]:
        if len(points) == 1:
            single_mean, single_variance = self._at(points[0])
            return np.array([single_mean]), np.array([single_variance])
        mean, variance, _ = self.surface.project(points)
        if self.unseen is not None and (safe := mean < 0).any():
            unseen_variance = self.unseen.project(points[safe])[1]
            variance[safe] += mean[safe] ** 2 * unseen_variance / _damping(self.unseen, unseen_variance)
        return mean, variance

    def mean(self, points: Array) -> Array:
        return self.surface.mean(points)

    def differentiate(self, points: Array) -> tuple[Array, Array]:
        mean, variance, of_mean, of_variance = self.surface.gradients(points)
        if self.unseen is not None:
            _, unseen_variance, _, of_unseen = self.unseen.gradients(points)
            depth, damping = np.minimum(mean, 0.0), _damping(self.unseen, unseen_variance)
            variance += depth**2 * unseen_variance / damping
            of_variance += (2 * depth * unseen_variance / damping)[:, None] * of_mean
            of_variance += ((depth / damping) ** 2)[:, None] * of_unseen
        return of_mean, of_variance / np.where(variance > 0, 2 * np.sqrt(variance), np.inf)[:, None]

    def formula(self, points: Matrix, backend: Backend) -> tuple[Matrix, Matrix]:
        mean, variance = self.surface.formula(points, backend)
        if self.unseen is not None:
            unseen_variance = self.unseen.formula(points, backend)[1]
            variance = variance + backend.positive(-mean) ** 2 * unseen_variance / _damping(
                self.unseen, unseen_variance
            )
        return mean, backend.root(variance)

    def draw(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        surface = sample_process(self.surface, rng)
        if self.unseen is None:
            return surface
        unseen = sample_process(self.unseen, rng)
        return lambda points: surface(points) + self.belief(points).keys[:, -1] * unseen(points)

    def prior_covariance(self, first: Array, second: Array) -> Array:
        if self.unseen is None:
            return self.surface.kernel(first, second)
        points = first[..., :-1], second[..., :-1]
        return self.surface.kernel(*points) + first[..., -1] * second[..., -1] * self.unseen.kernel(*points)

    def to_arrays(self) -> dict[str, Any]:
        unseen = self.unseen.to_arrays("unseen") if self.unseen else {}
        # The count shows a lost term as damage: without it the model would load, and be sure of too much.
        return {"terms": 1 + bool(unseen), **self.surface.to_arrays("surface"), **unseen}

    @classmethod
    def from_arrays(cls, coverage: Coverage, arrays: Mapping[str, Any]) -> "GaussianConstraint":
        size = len(coverage.axes)
        has_unseen = finite_array("terms", arrays["terms"], ()) > 1
        unseen = Posterior.from_arrays(arrays, "unseen", size) if has_unseen else None
        return cls(coverage, Posterior.from_arrays(arrays, "surface", size), unseen)


def _damping(unseen: Posterior, variance: Any) -> Any:
    """1 - 0.95 u, from the unseen term's posterior variance."""
    return 1 - _FAR_GROWTH / unseen.kernel.variance * variance
