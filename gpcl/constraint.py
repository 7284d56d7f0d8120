"""What every learned constraint offers, whichever learner made it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpcl.atomic import PathLike
from gpcl.checks import Array, Indices, Mask, finite_array, number_between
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


class Belief(NamedTuple):
    """The posterior at n points, in a form that gives their covariance with any other points cheaply.

    mean, variance: (n,). The covariance of points a and b is `prior(keys[a], keys[b]) - features[a] . features[b]`.
    """

    mean: Array
    variance: Array
    keys: Array
    features: Array

    @classmethod
    def certain(cls, points: Array, mean: Array) -> "Belief":
        """The belief of a model without uncertainty."""
        return cls(mean, np.zeros(len(points)), points, np.empty((len(points), 0)))

    def select(self, which: Indices | Mask | slice) -> "Belief":
        return Belief(self.mean[which], self.variance[which], self.keys[which], self.features[which])


@dataclass(frozen=True, eq=False)
class Constraint(ABC):
    """A Gaussian belief about an unknown function g on constraint space, where g <= 0 is safe."""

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
            mean[block], variance[block], *_ = self._belief(checked[block])
        return mean, np.sqrt(variance)

    def joint(self, points: ArrayLike) -> tuple[Array, Array]:
        """Mean and covariance of g: (n, d) -> (n,), (n, n)."""
        belief = self._belief(self._checked(points))
        covariance = self._covariance(belief, belief)
        np.fill_diagonal(covariance, belief.variance)
        return belief.mean, covariance

    def safety_probability(self, points: ArrayLike) -> float:
        """Pr(g <= 0 at all n points together), to within 1e-3. The same points always give the same number."""
        return orthant_probability(*self.joint(points), rng=np.random.default_rng(0)).probability

    def save(self, path: PathLike) -> None:
        """Write a file that `gpcl.load` reads."""
        from gpcl.storage import save  # storage imports every subclass

        save(self, path)

    def _checked(self, points: ArrayLike) -> Array:
        return finite_array(f"points ({', '.join(self.axes)})", points, (None, len(self.axes)))

    def _covariance(self, first: Belief, second: Belief) -> Array:
        return self._prior(first.keys[:, None], second.keys[None]) - first.features @ second.features.T

    def _prior(self, first: Array, second: Array) -> Array:
        """Prior covariance of pairs of keys, broadcast over all but the last axis."""
        return np.zeros(np.broadcast_shapes(first.shape, second.shape)[:-1])

    @abstractmethod
    def _belief(self, points: Array) -> Belief:
        """The posterior at (n, d) points that have been checked already."""

    @abstractmethod
    def _to_arrays(self) -> dict[str, Any]:
        """The arrays that the file holds beside the coverage."""

    @classmethod
    @abstractmethod
    def _from_arrays(cls, coverage: Coverage, arrays: Mapping[str, Any]) -> "Constraint":
        """The inverse of `_to_arrays`. Raises KeyError or InputError on damaged arrays."""
