"""The constraint that the GP learners return."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpcl.arguments import Array, finite_array
from gpcl.backend import NUMPY, Backend, Matrix
from gpcl.constraint import Belief, Constraint, Coverage
from gpcl.errors import UnknownNameError
from gpcl.gp.posterior import Posterior
from gpcl.gp.sampling import sample_posterior
from gpcl.models.unseen import Unseen, UnseenObstacles, UnseenVersion1

_UNSEEN_TERMS: dict[str, type[Unseen]] = {term.name: term for term in (UnseenObstacles, UnseenVersion1)}
_COMPLEX_STEP = 1e-20


@dataclass(frozen=True, eq=False)
class GaussianConstraint(Constraint):
    """g(x) = f(x) + a(x) h(x), a Gaussian process because f and h are independent ones and a is a fixed function.

    The amplitude a is whatever gives g the variance that `Unseen.variance` defines. It is zero where f's mean is
    positive, and elsewhere grows with that mean's size: however safe f calls a place, g is unsure of it unless a
    demonstration came near.

    Attributes:
        surface: f, for the obstacles that demonstrations touched.
        unseen: h, for those that none did. Without it, g = f.
    """

    kind = "gaussian"
    surface: Posterior
    unseen: Unseen | None = None

    def belief(self, points: Array) -> Belief:
        mean, surface_variance, features = self.surface.project(points)
        if self.unseen is None:
            return Belief(mean, surface_variance, points, features)
        exposure, unseen_variance, unseen_features = self.unseen.project(points)
        variance = self.unseen.variance(np.maximum(-mean, 0.0), surface_variance, exposure, NUMPY)
        added = np.maximum(variance - surface_variance, 0.0)
        amplitude = np.sqrt(added / np.maximum(unseen_variance, 1e-300))[:, None]
        if unseen_features.size:
            features = np.concatenate([features, amplitude * unseen_features], axis=1)
        return Belief(mean, variance, np.concatenate([points, amplitude], axis=1), features)

    def prior_covariance(self, first: Array, second: Array) -> Array:
        if self.unseen is None:
            return self.surface.kernel(first, second)
        points, amplitudes = (first[..., :-1], second[..., :-1]), first[..., -1] * second[..., -1]
        return self.surface.kernel(*points) + amplitudes * self.unseen.kernel(*points)

    def mean(self, points: Array) -> Array:
        return self.surface.mean(points)

    def marginals(self, points: Array) -> tuple[Array, Array]:
        mean, variance = self.surface.marginals(points)
        if self.unseen is None:
            return mean, variance
        if len(points) == 1:  # RL loops wait for this, and arithmetic on floats is faster than on arrays
            if mean[0] < 0:
                variance[0] = self.unseen.variance(-mean[0], variance[0], self.unseen.exposure(points)[0], NUMPY)
        elif (safe := mean < 0).any():
            variance[safe] = self.unseen.variance(
                -mean[safe], variance[safe], self.unseen.exposure(points[safe]), NUMPY
            )
        return mean, variance

    def differentiate(self, points: Array) -> tuple[Array, Array]:
        mean, variance, of_mean, of_variance = self.surface.gradients(points)
        if self.unseen is not None:
            values = np.maximum(-mean, 0.0), variance, self.unseen.exposure(points)
            slopes = -of_mean * (mean < 0)[:, None], of_variance, self.unseen.exposure_gradient(points)
            # A complex step applies the chain rule to the variance's one definition, exactly.
            step = _COMPLEX_STEP * self.coverage.resolution
            depth, surface, exposure = (a[:, None] + 1j * step * b for a, b in zip(values, slopes, strict=True))
            stepped = self.unseen.variance(depth, surface, exposure, NUMPY)
            variance, of_variance = stepped.real[:, 0], stepped.imag / step
        return of_mean, of_variance / np.where(variance > 0, 2 * np.sqrt(variance), np.inf)[:, None]

    def formula(self, points: Matrix, backend: Backend) -> tuple[Matrix, Matrix]:
        mean, variance = self.surface.formula(points, backend)
        if self.unseen is not None:
            exposure = self.unseen.exposure_formula(points, backend)
            variance = self.unseen.variance(backend.positive(-mean), variance, exposure, backend)
        return mean, backend.root(variance)

    def draw(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        surface = sample_posterior(self.surface, rng)
        if self.unseen is None:
            return surface
        unseen = self.unseen.draw(rng)
        return lambda points: surface(points) + self.belief(points).keys[:, -1] * unseen(points)

    def to_arrays(self) -> dict[str, Any]:
        unseen = {"unseen_term": self.unseen.name, **self.unseen.to_arrays()} if self.unseen else {}
        # The count shows a lost term as damage: without it the model would load, and be sure of too much.
        return {"terms": 1 + bool(unseen), **self.surface.to_arrays("surface"), **unseen}

    @classmethod
    def from_arrays(cls, coverage: Coverage, arrays: Mapping[str, Any]) -> "GaussianConstraint":
        size = len(coverage.axes)
        surface = Posterior.from_arrays(arrays, "surface", size)
        if finite_array("terms", arrays["terms"], ()) == 1:
            return cls(coverage, surface)
        name = UnseenVersion1.name if arrays["format_version"] == 1 else str(arrays["unseen_term"])
        if name not in _UNSEEN_TERMS:
            raise UnknownNameError.among("unseen_term", name, _UNSEEN_TERMS)
        return cls(coverage, surface, _UNSEEN_TERMS[name].from_arrays(arrays, size))
