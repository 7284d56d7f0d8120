"""What every learned constraint offers, whichever learner made it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from gpcl.atomic import PathLike
from gpcl.backend import Backend, Matrix
from gpcl.checks import Array, Indices, Mask, finite_array, number_between, whole_number
from gpcl.errors import InputError
from gpcl.probability import margins, orthant_probability

# Points per block: work arrays then stay in the processor's cache, and the allocator reuses their memory.
_BLOCK = 96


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
        if len(checked) == 1:
            single_mean, single_variance = self._at(checked[0])
            return np.array([single_mean]), np.array([single_variance**0.5])
        mean, variance = np.empty(len(checked)), np.empty(len(checked))
        for block in _blocks(checked):
            mean[block], variance[block] = self._marginals(checked[block])
        return mean, np.sqrt(variance)

    def gradients(self, points: ArrayLike) -> tuple[Array, Array]:
        """The gradients of the mean and of the standard deviation: (n, d) -> (n, d), (n, d). At a kink, one side's."""
        checked = self._checked(points)
        of_mean, of_std = np.empty(checked.shape), np.empty(checked.shape)
        for block in _blocks(checked):
            of_mean[block], of_std[block] = self._gradients(checked[block])
        return of_mean, of_std

    def pointwise_safety(self, points: ArrayLike) -> Array:
        """Pr(g <= 0) at each point on its own: (n, d) -> (n,). A whole path is less safe: see `safety_probability`."""
        return ndtr(margins(*self.predict(points)))

    def sample(self, rng: np.random.Generator | int) -> Callable[[ArrayLike], Array]:
        """One g drawn from the posterior, with a generator or a seed, as a fixed function (n, d) -> (n,)."""
        if not isinstance(rng, np.random.Generator):
            rng = np.random.default_rng(whole_number("rng, unless it is a NumPy Generator,", rng, 0))
        drawn = self._sample(rng)

        def function(points: ArrayLike) -> Array:
            checked = self._checked(points)
            values = np.empty(len(checked))
            for block in _blocks(checked):
                values[block] = drawn(checked[block])
            return values

        return function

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
        return finite_array(self._label, points, (None, len(self.axes)))

    @cached_property
    def _label(self) -> str:
        return f"points ({', '.join(self.axes)})"

    def _export(self, points: Matrix, backend: Backend) -> tuple[Matrix, Matrix]:
        """`_formula`, made NaN where a point is not finite: its comparisons could otherwise call such a point safe."""
        poison = (points - 2 * (points / 2)) @ backend.constant(np.ones((len(self.axes), 1)))
        mean, std = self._formula(points, backend)
        return mean + poison, std + poison

    def _at(self, point: Array) -> tuple[float, float]:
        """The mean and variance at one (d,) point."""
        mean, variance = self._marginals(point[None])
        return mean[0], variance[0]

    def _marginals(self, points: Array) -> tuple[Array, Array]:
        """The mean and variance of `_belief`, for a subclass that finds them faster without the rest."""
        return self._belief(points)[:2]

    def _mean(self, points: Array) -> Array:
        """The mean of `_belief`, likewise."""
        return self._belief(points).mean

    def _sample(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        """A function from the posterior. Like `_prior`, the default is that of a model without uncertainty."""
        return self._mean

    def _covariance(self, first: Belief, second: Belief) -> Array:
        return self._prior(first.keys[:, None], second.keys[None]) - first.features @ second.features.T

    def _prior(self, first: Array, second: Array) -> Array:
        """Prior covariance of pairs of keys, broadcast over all but the last axis."""
        return np.zeros(np.broadcast_shapes(first.shape, second.shape)[:-1])

    @abstractmethod
    def _belief(self, points: Array) -> Belief:
        """The posterior at (n, d) points that have been checked already."""

    def _gradients(self, points: Array) -> tuple[Array, Array]:
        """The gradients of the mean and the std at (n, d) points that have been checked already."""
        raise NotImplementedError(f"{type(self).__name__} has no gradients")

    def _formula(self, points: Matrix, backend: Backend) -> tuple[Matrix, Matrix]:
        """The mean and the std in another library: (n, d) -> (n, 1), (n, 1)."""
        raise NotImplementedError(f"{type(self).__name__} cannot be exported")

    @abstractmethod
    def _to_arrays(self) -> dict[str, Any]:
        """The arrays that the file holds beside the coverage."""

    @classmethod
    @abstractmethod
    def _from_arrays(cls, coverage: Coverage, arrays: Mapping[str, Any]) -> "Constraint":
        """The inverse of `_to_arrays`. Raises KeyError or InputError on damaged arrays."""


def _blocks(points: Array) -> list[slice]:
    return [slice(first, first + _BLOCK) for first in range(0, len(points), _BLOCK)]
