"""What every learned constraint offers, whichever learner made it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from gpcl.atomic import PathLike
from gpcl.checks import Array, finite_array, number_between
from gpcl.errors import InputError
from gpcl.probability import orthant_probability

# Points per block in `predict`: its work arrays then stay in the processor's cache.
_BLOCK = 256


@dataclass(frozen=True, eq=False)
class Coverage:
    """Where a constraint's data lie.

    axes: the names of the d axes of constraint space.
    visited: (n, d) demonstrated points.
    resolution: the spacing at which a motion must be checked to miss no feature of the constraint.
    """

    axes: tuple[str, ...]
    visited: Array
    resolution: float

    def __post_init__(self) -> None:
        if not len(finite_array("visited", self.visited, (None, len(self.axes)))):
            raise InputError("visited must hold at least one point")
        number_between("resolution", self.resolution)


@dataclass(frozen=True, eq=False)
class Constraint(ABC):
    """A Gaussian belief about an unknown function g on constraint space, where g <= 0 is safe.

    Its covariance has the form `prior(a, b) - features(a) . features(b)`, so a planner can keep each point's
    features and never solve with the training data twice. A model without uncertainty has neither term.
    """

    kind: ClassVar[str]
    coverage: Coverage

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the d columns that points must have."""
        return self.coverage.axes

    @property
    def region(self) -> Array:
        """(2, d): the lower and upper corner of the box that the demonstrations span."""
        return np.stack([self.coverage.visited.min(axis=0), self.coverage.visited.max(axis=0)])

    def predict(self, points: ArrayLike) -> tuple[Array, Array]:
        """Mean and standard deviation of g: (n, d) -> (n,), (n,)."""
        checked = self._checked(points)
        mean, variance = np.empty(len(checked)), np.empty(len(checked))
        for first in range(0, len(checked), _BLOCK):
            block = slice(first, first + _BLOCK)
            mean[block], features = self._project(checked[block])
            variance[block] = self._variance(features)
        return mean, np.sqrt(variance)

    def joint(self, points: ArrayLike) -> tuple[Array, Array]:
        """Mean and covariance of g: (n, d) -> (n,), (n, n)."""
        checked = self._checked(points)
        mean, features = self._project(checked)
        covariance = self._prior(checked[:, None], checked[None]) - features @ features.T
        np.fill_diagonal(covariance, self._variance(features))
        return mean, covariance

    def safety_probability(self, points: ArrayLike) -> float:
        """Pr(g <= 0 at all n points together), to within 1e-3. The same points always give the same number."""
        return orthant_probability(*self.joint(points), rng=np.random.default_rng(0)).probability

    def save(self, path: PathLike) -> None:
        """Write a file that `gpcl.load` reads."""
        from gpcl.storage import save  # storage imports every subclass

        save(self, path)

    def _checked(self, points: ArrayLike) -> Array:
        return finite_array(f"points ({', '.join(self.axes)})", points, (None, len(self.axes)))

    def _variance(self, features: Array) -> Array:
        return np.maximum(self._prior_variance - np.einsum("ij,ij->i", features, features), 0.0)

    @property
    def _prior_variance(self) -> float:
        return 0.0

    def _prior(self, first: Array, second: Array) -> Array:
        """Prior covariance of point pairs, broadcast: (..., d), (..., d) -> (...)."""
        return np.zeros(np.broadcast_shapes(first.shape, second.shape)[:-1])

    @abstractmethod
    def _project(self, points: Array) -> tuple[Array, Array]:
        """Mean and features: (n, d) -> (n,), (n, r)."""

    @abstractmethod
    def _to_arrays(self) -> dict[str, Any]:
        """The arrays that the file holds beside the coverage."""

    @classmethod
    @abstractmethod
    def _from_arrays(cls, coverage: Coverage, arrays: Mapping[str, Any]) -> "Constraint":
        """The inverse of `_to_arrays`. Raises KeyError or InputError on damaged arrays."""
