"""The constraint that the GP learners return."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpcl.arguments import Array, Indices, Mask, finite_array
from gpcl.backend import NUMPY, Backend, Matrix
from gpcl.constraint import Belief, Constraint, Coverage
from gpcl.errors import UnknownNameError
from gpcl.gp.posterior import Posterior
from gpcl.gp.sampling import sample_posterior
from gpcl.models.bounds import MOST_AXES, MarginBounds
from gpcl.models.union import Union
from gpcl.models.unseen import Unseen, UnseenObstacles, UnseenOutsideVolume, UnseenVersion1

_UNSEEN_TERMS: dict[str, type[Unseen]] = {
    term.name: term for term in (UnseenObstacles, UnseenOutsideVolume, UnseenVersion1)
}
_COMPLEX_STEP = 1e-20


@dataclass(frozen=True, eq=False)
class GaussianConstraint(Constraint):
    """g = m + b (f - m) + a h, a Gaussian process because f and h are independent ones, and m, a and b are fixed.

    m is the mean of f. The amplitudes a and b give g the variance that `Unseen.variance` defines. a grows as m falls
    below zero: however safe f calls a place, g is unsure of it unless a demonstration came near.

    Attributes:
        surface: f, for the obstacles that demonstrations touched.
        unseen: h, for those that none did. Without it, g = f.
    """

    kind = "gaussian"
    surface: Posterior
    unseen: Unseen | None = None

    def belief(self, points: Array) -> Belief:
        mean, surface_variance, keys, features = self._touched_belief(points)
        if self.unseen is None:
            return Belief(mean, surface_variance, keys, features)
        exposure, unseen_variance, unseen_features = self.unseen.project(points)
        variance = self.unseen.variance(np.maximum(-mean, 0.0), surface_variance, exposure, NUMPY)
        gain = self.unseen.surface_gain(exposure)
        added = np.maximum(variance - gain * surface_variance, 0.0)
        b, a = np.sqrt(gain)[:, None], np.sqrt(added / np.maximum(unseen_variance, 1e-300))[:, None]
        features = np.concatenate([b * features, a * unseen_features], axis=1) if unseen_features.size else b * features
        return Belief(mean, variance, np.concatenate([keys, b, a], axis=1), features)

    def prior_covariance(self, first: Array, second: Array) -> Array:
        if self.unseen is None:
            return self._touched_covariance(first, second)
        touched, size = self._touched_covariance(first[..., :-2], second[..., :-2]), len(self.axes)
        b, a = first[..., -2] * second[..., -2], first[..., -1] * second[..., -1]
        return b * touched + a * self.unseen.kernel(first[..., :size], second[..., :size])

    def mean(self, points: Array) -> Array:
        return self._touched.mean(points)

    def marginals(self, points: Array) -> tuple[Array, Array]:
        mean, variance = self._touched.marginals(points)
        if self.unseen is None:
            return mean, variance
        exposure = self.unseen.exposure(points)
        if len(points) == 1:  # RL loops wait for this, and arithmetic on floats is faster than on arrays
            depth = max(-float(mean[0]), 0.0)
            return mean, np.array([self.unseen.variance(depth, float(variance[0]), float(exposure[0]), NUMPY)])
        return mean, self.unseen.variance(np.maximum(-mean, 0.0), variance, exposure, NUMPY)

    def differentiate(self, points: Array) -> tuple[Array, Array]:
        mean, variance, of_mean, of_variance = self._touched.gradients(points)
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
        mean, variance = self._touched.formula(points, backend)
        if self.unseen is not None:
            exposure = self.unseen.exposure_formula(points, backend)
            variance = self.unseen.variance(backend.positive(-mean), variance, exposure, backend)
        return mean, backend.root(variance)

    def draw(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        surface = self._draw_touched(rng)
        if self.unseen is None:
            return surface
        unseen = self.unseen.draw(rng)

        def function(points: Array) -> Array:
            mean, _, keys, _ = self.belief(points)
            return mean + keys[:, -2] * (surface(points) - mean) + keys[:, -1] * unseen(points)

        return function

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
        name = UnseenVersion1.name if arrays.get("format_version") == 1 else str(arrays["unseen_term"])
        if name not in _UNSEEN_TERMS:
            raise UnknownNameError.among("unseen_term", name, _UNSEEN_TERMS)
        return cls(coverage, surface, _UNSEEN_TERMS[name].from_arrays(arrays, size))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_bounds"}

    def _settle(self, points: Array, required: float) -> tuple[Mask, Indices]:
        return (self._bounds.settle if self._bounds else super()._settle)(points, required)

    @cached_property
    def _bounds(self) -> MarginBounds | None:
        """The bounds are proven for these very classes: a subclass of any may predict something else."""
        unseen = self.unseen
        if not isinstance(unseen, UnseenObstacles) or type(unseen) not in _UNSEEN_TERMS.values():
            return None
        plain = type(self) is GaussianConstraint and type(self.surface) is type(unseen.probe) is Posterior
        if not plain or len(self.axes) > MOST_AXES or unseen.gain_on > unseen.gain_off:
            return None
        return MarginBounds(self.surface, unseen, self.coverage.visited)

    # f, which a subclass may make more of.

    @property
    def _touched(self) -> Posterior | Union:
        return self.surface

    def _touched_belief(self, points: Array) -> Belief:
        """Its keys start with the points."""
        mean, variance, features = self.surface.project(points)
        return Belief(mean, variance, points, features)

    def _touched_covariance(self, first: Array, second: Array) -> Array:
        return self.surface.kernel(first, second)

    def _draw_touched(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        return sample_posterior(self.surface, rng)
