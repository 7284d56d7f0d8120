"""What every learned constraint offers, whichever learner made it."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from gpcl.archive import write_archive
from gpcl.arguments import Array, Indices, Mask, finite_array, number_between, whole_number
from gpcl.atomic import PathLike
from gpcl.backend import Backend, Matrix
from gpcl.errors import InputError
from gpcl.probability import margins, orthant_probability
from gpcl.style import Style
from gpcl.verdict import UNCHECKED, Verdict

# Points per block: work arrays then stay in the processor's cache, and the allocator reuses their memory.
_BLOCK = 96
# The step of a finite difference, in units of the constraint's resolution.
_DIFFERENCE_STEP = 1e-3
# Far more than rounding moves the mean or the std, in units of the std plus the resolution.
_TIE = 1e-5

#: Each subclass of `Constraint` that has a `kind` of its own, by that name.
KINDS: dict[str, type["Constraint"]] = {}


@dataclass(frozen=True, eq=False)
class Coverage:
    """Where a constraint's data lie.

    Attributes:
        axes: The names of the d axes of constraint space.
        visited: (n, d) demonstrated points, in the axes' units.
        resolution: The spacing at which a motion must be checked to miss no feature of the constraint, likewise.
    """

    axes: tuple[str, ...]
    visited: Array
    resolution: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "axes", tuple(self.axes))
        object.__setattr__(self, "visited", finite_array("visited", self.visited, (None, len(self.axes))))
        if not len(self.visited):
            raise InputError("visited must hold at least one point")
        number_between("resolution", self.resolution)


class Belief(NamedTuple):
    """The posterior of g at n points, in a form that gives their covariance with any other points cheaply:

        cov(g(a), g(b)) = prior_covariance(keys[a], keys[b]) - features[a] . features[b]

    Attributes:
        mean, variance: (n,).
        keys: (n, k) whatever the prior covariance needs to know of a point; often the point itself.
        features: (n, m) the part of the prior that the data explain. m may be zero.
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
        """The belief at some of the points."""
        return Belief(self.mean[which], self.variance[which], self.keys[which], self.features[which])


@dataclass(frozen=True, eq=False)
class Constraint(ABC):
    """A Gaussian belief about an unknown function g on constraint space, where g <= 0 is safe:

        g ~ GP(mean, covariance),    Pr(x is safe) = Phi(-mean(x) / std(x))

    Points are (n, d) arrays whose columns are `axes`, in the demonstrations' units. g is roughly the signed distance
    to the boundary, in the same units.

    A subclass defines `belief`, and `prior_covariance` if it has any uncertainty. That is all that the planner and
    the wrappers need. To be saved and loaded it adds a `kind`, `to_arrays` and `from_arrays`; to be exported,
    `formula`. These methods take arrays that have been checked already.

    Example:
        A wall whose place along x is 2 with a standard deviation of 0.1:

        >>> class Wall(Constraint):
        ...     def belief(self, points):
        ...         count = len(points)
        ...         return Belief(points[:, 0] - 2, np.full(count, 0.01), points, np.empty((count, 0)))
        ...
        ...     def prior_covariance(self, first, second):
        ...         return np.full(np.broadcast_shapes(first.shape, second.shape)[:-1], 0.01)
        >>> wall = Wall(Coverage(("x", "y"), [[0, 0], [1, 1]], resolution=0.05))
        >>> wall.pointwise_safety([[1.9, 0], [2.0, 5]]).round(2)
        array([0.84, 0.5 ])
        >>> round(wall.safety_probability([[1.9, 0], [1.9, 5]]), 2)
        0.84
    """

    #: The name under which files of this class are stored. `gpcl.load` reads them once the class is imported.
    kind: ClassVar[str]
    coverage: Coverage
    #: Whether its probabilities can be trusted, and if not, what to do.
    verdict: Verdict = field(default=UNCHECKED, kw_only=True)
    #: The step, the limit and the cost that it was learned with, if they are known.
    style: Style | None = field(default=None, kw_only=True)

    def __init_subclass__(cls) -> None:
        if "kind" not in vars(cls):
            return
        # A notebook cell or a user's file may be run again, and define its class anew.
        earlier = KINDS.get(cls.kind, cls)
        if earlier.__name__ != cls.__name__ or (earlier is not cls and earlier.__module__.startswith("gpcl.models.")):
            raise InputError(f"the kind {cls.kind!r} belongs to {earlier.__module__}.{earlier.__name__} already")
        KINDS[cls.kind] = cls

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
            mean, variance = self.marginals(checked)
        else:
            mean, variance = np.empty(len(checked)), np.empty(len(checked))
            for block in _blocks(checked):
                mean[block], variance[block] = self.marginals(checked[block])
        return mean, np.sqrt(variance)

    def gradients(self, points: ArrayLike) -> tuple[Array, Array]:
        """The gradients of the mean and of the standard deviation: (n, d) -> (n, d), (n, d). At a kink, one side's."""
        checked = self._checked(points)
        of_mean, of_std = np.empty(checked.shape), np.empty(checked.shape)
        for block in _blocks(checked):
            of_mean[block], of_std[block] = self.differentiate(checked[block])
        return of_mean, of_std

    def pointwise_safety(self, points: ArrayLike) -> Array:
        """Pr(g <= 0) at each point on its own: (n, d) -> (n,). A whole path is less safe: see `safety_probability`."""
        return ndtr(margins(*self.predict(points)))

    def is_safe(self, points: ArrayLike, delta: float) -> Mask:
        """Whether Pr(g > 0) <= `delta` at each point on its own: (n, d) -> (n,). Exactly as `predict` implies.

        A GP constraint on up to three axes keeps bounds for the places that it is asked about, in at most about
        200 MB. So calls get faster as they go on, and the first may be no faster than `predict`. The answers never
        depend on that. Files, copies and pickles leave the bounds out. Any other constraint, and one with shapes, from
        `learner=paper` or from a file of version 1, takes as long as `predict`.
        """
        quantile, checked = float(ndtri(number_between("delta", delta, 0, 1))), self._checked(points)
        safe, unsure = self._settle(checked, -quantile)
        if not len(unsure):
            return safe
        mean, std = self.predict(checked[unsure])
        safe[unsure] = mean <= quantile * std
        if len(unsure) < len(checked):
            # Rounding depends on a point's block, so a near tie is decided in the block that `predict` would use.
            ties = unsure[np.abs(mean - quantile * std) < _TIE * (std + self.coverage.resolution)]
            for first in set((ties - ties % _BLOCK).tolist()):
                mean, std = self.predict(checked[first : first + _BLOCK])
                safe[first : first + _BLOCK] = mean <= quantile * std
        return safe

    def sample(self, rng: np.random.Generator | int) -> Callable[[ArrayLike], Array]:
        """One g drawn from the posterior, with a generator or a seed, as a fixed function (n, d) -> (n,)."""
        if not isinstance(rng, np.random.Generator):
            rng = np.random.default_rng(whole_number("rng, unless it is a NumPy Generator,", rng, 0))
        drawn = self.draw(rng)

        def function(points: ArrayLike) -> Array:
            checked = self._checked(points)
            values = np.empty(len(checked))
            for block in _blocks(checked):
                values[block] = drawn(checked[block])
            return values

        return function

    def joint(self, points: ArrayLike) -> tuple[Array, Array]:
        """Mean and covariance of g: (n, d) -> (n,), (n, n)."""
        belief = self.belief(self._checked(points))
        covariance = self.covariance(belief, belief)
        np.fill_diagonal(covariance, belief.variance)
        return belief.mean, covariance

    def safety_probability(self, points: ArrayLike) -> float:
        """Pr(g <= 0 at all n points together), to within 1e-3. The same points always give the same number.

        Gives a `GpclWarning` if the samples run out before that accuracy is reached.
        """
        return orthant_probability(*self.joint(points), rng=np.random.default_rng(0)).probability

    def with_verdict(self, verdict: Verdict) -> "Constraint":
        """A copy that carries another verdict."""
        return self._with("verdict", verdict)

    def with_style(self, style: Style | None) -> "Constraint":
        """A copy that carries another style."""
        return self._with("style", style)

    def save(self, path: PathLike) -> None:
        """Write a file that `gpcl.load` reads. An earlier file is replaced only once the new one is whole."""
        # Under its parent's kind, a subclass would load as the parent, and predict something else.
        if "kind" not in vars(type(self)):
            raise InputError(f"to be saved, {type(self).__name__} needs a kind of its own, to_arrays and from_arrays")
        if not any("from_arrays" in vars(kind) for kind in type(self).__mro__ if kind is not Constraint):
            raise InputError(f"to be saved, {type(self).__name__} needs to_arrays and from_arrays")
        shared = {
            "kind": self.kind,
            "axes": np.array(self.axes),
            "region": self.region,
            "visited": self.coverage.visited,
            "resolution": self.coverage.resolution,
            "verdict_level": self.verdict.level,
            "verdict_reasons": np.array(self.verdict.reasons, dtype=str),
            **(self.style.to_arrays() if self.style else {}),
        }
        write_archive(path, shared, self.to_arrays())

    # What the planner asks of a constraint.

    @abstractmethod
    def belief(self, points: Array) -> Belief:
        """The posterior at (n, d) points."""

    def prior_covariance(self, first: Array, second: Array) -> Array:
        """The prior covariance of pairs of a belief's keys, broadcast: (..., k), (..., k) -> (...). By default zero."""
        return np.zeros(np.broadcast_shapes(first.shape, second.shape)[:-1])

    def covariance(self, first: Belief, second: Belief) -> Array:
        """(n, m): the posterior covariance between the points of two beliefs."""
        return self.prior_covariance(first.keys[:, None], second.keys[None]) - first.features @ second.features.T

    def mean(self, points: Array) -> Array:
        """The mean of `belief`. Override it if it can be had for less."""
        return self.belief(points).mean

    # What else a subclass may override.

    def marginals(self, points: Array) -> tuple[Array, Array]:
        """The mean and variance of `belief`, for `predict`. Override it if they can be had for less."""
        return self.belief(points)[:2]

    def differentiate(self, points: Array) -> tuple[Array, Array]:
        """The work behind `gradients`; by default, central differences."""
        count, size = points.shape
        step = _DIFFERENCE_STEP * self.coverage.resolution
        stencil = points[:, None, None] + step * np.stack([np.eye(size), -np.eye(size)])
        mean, std = (values.reshape(count, 2, size) for values in self.predict(stencil.reshape(-1, size)))
        return (mean[:, 0] - mean[:, 1]) / (2 * step), (std[:, 0] - std[:, 1]) / (2 * step)

    def draw(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        """The work behind `sample`. The default serves only a model without uncertainty."""

        def function(points: Array) -> Array:
            mean, variance = self.marginals(points)
            if variance.any():
                raise NotImplementedError(f"to be sampled, {type(self).__name__} needs draw(rng)")
            return mean

        return function

    def formula(self, points: Matrix, backend: Backend) -> tuple[Matrix, Matrix]:
        """The mean and the std in another library's operations, for the exports: (n, d) -> (n, 1), (n, 1)."""
        raise NotImplementedError(f"to be exported, {type(self).__name__} needs formula(points, backend)")

    def to_arrays(self) -> dict[str, Any]:
        """The numbers, text and arrays of either that the file holds beside the coverage, by name."""
        raise InputError(f"to be saved, {type(self).__name__} needs to_arrays and from_arrays")

    @classmethod
    def from_arrays(cls, coverage: Coverage, arrays: Mapping[str, Any]) -> "Constraint":
        """The inverse of `to_arrays`. Raises `KeyError` or `InputError` on damaged arrays."""
        raise NotImplementedError(f"to be loaded, {cls.__name__} needs from_arrays")

    def _settle(self, points: Array, required: float) -> tuple[Mask, Indices]:
        """Which points surely have -mean / std above `required`, and those that only `predict` can decide."""
        return np.zeros(len(points), dtype=bool), np.arange(len(points))

    def _with(self, name: str, value: object) -> "Constraint":
        changed = copy.copy(self)
        object.__setattr__(changed, name, value)
        return changed

    def _checked(self, points: ArrayLike) -> Array:
        return finite_array(self._label, points, (None, len(self.axes)))

    @cached_property
    def _label(self) -> str:
        return f"points ({', '.join(self.axes)})"


def _blocks(points: Array) -> list[slice]:
    return [slice(first, first + _BLOCK) for first in range(0, len(points), _BLOCK)]
