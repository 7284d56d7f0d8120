"""The true constraint, written once in CasADi."""

from abc import ABC, abstractmethod
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from gpcl.arguments import Array, Indices, Mask, finite_array
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.errors import InputError

_MOST_SAMPLES = 10**7


class World(ABC):
    """The true constraint: g(p) = max_i pieces(p)_i on constraint space, where g <= 0 is safe.

    Points are (n, d) arrays in the units of the robot's `axes`. A subclass sets `dimension` and `resolution`, and
    overrides `pieces`. If those have corners on the boundary, it also overrides `choose_sides` and `smooth_pieces`.

    Example:
        >>> class Wall(World):
        ...     dimension, resolution = 2, 0.01
        ...
        ...     def pieces(self, point):
        ...         return point[0] - 2
        >>> Wall().value([[0.5, 0], [3, 0]])
        array([-1.5,  1. ])
        >>> Wall().violated([[0, 0], [1, 5]])
        False
    """

    dimension: int
    #: The spacing at which motions are checked: a small fraction of the thinnest obstacle.
    resolution: float
    #: Whether each piece is minus the exact distance to its obstacle, outside it. A robot with a body needs that.
    has_distances = False

    @abstractmethod
    def pieces(self, point: Expression) -> Expression:
        """A column with an entry for each obstacle, positive inside it."""

    def choose_sides(self, points: Array) -> Array:
        """(n, k): the numbers that `smooth_pieces` needs to stand in for `pieces` near each point."""
        return np.zeros((len(points), 0))

    def smooth_pieces(self, point: Expression, sides: Expression) -> Expression:
        """Pieces for an optimiser: smooth on the boundary, and positive wherever `pieces` are."""
        return self.pieces(point)

    def value(self, points: ArrayLike) -> Array:
        """g: (n, d) -> (n,)."""
        return self.piece_values(points).max(axis=1)

    def piece_values(self, points: ArrayLike) -> Array:
        """`pieces`: (n, d) -> (n, obstacles)."""
        return self._values(self._checked(points))[0]

    def piece_gradients(self, points: ArrayLike) -> Array:
        """The gradients of `pieces`: (n, d) -> (n, obstacles, d)."""
        values, gradients = self._linearised(self._checked(points))
        return gradients.reshape(*values.shape, self.dimension)

    def unsafe(self, points: ArrayLike) -> Mask:
        """The ground truth: (n, d) -> (n,)."""
        return self.value(points) > 0

    def violated(self, path: ArrayLike) -> bool:
        """Whether the straight segments that join these (n, d) points enter the unsafe set."""
        points = self._checked(path)
        if len(points) > 1:
            points, _ = subdivide(points[:-1], points[1:], self.resolution)
        return bool(self.unsafe(points).any())

    def clearance(self, points: ArrayLike) -> tuple[Array, Array]:
        """The distance to the unsafe set, negative inside, and the unit normal into it: (n, d) -> (n,), (n, d).

        Both are first-order estimates, exact on the boundary.
        """
        checked = self._checked(points)
        values, gradients = self._linearised(checked)
        gradients = gradients.reshape(*values.shape, self.dimension)
        slopes = np.maximum(np.sqrt(np.einsum("nkd,nkd->nk", gradients, gradients)), 1e-12)
        distances = -values / slopes
        nearest = np.arange(len(checked)), distances.argmin(axis=1)
        return distances[nearest], gradients[nearest] / slopes[nearest][:, None]

    def _checked(self, points: ArrayLike) -> Array:
        return finite_array("points", points, (None, self.dimension))

    @cached_property
    def _values(self) -> Batched:
        return Batched(trace("pieces", self.pieces, self.dimension))

    @cached_property
    def _linearised(self) -> Batched:
        def formula(point: Expression) -> tuple[Expression, Expression]:
            pieces = self.pieces(point)
            return pieces, ca.jacobian(pieces, point).T

        return Batched(trace("linearised", formula, self.dimension))


def subdivide(starts: Array, ends: Array, spacing: float) -> tuple[Array, Indices]:
    """Points at most `spacing` apart along each segment, its ends included, and the segment that each lies on."""
    offsets = ends - starts
    parts = np.maximum(np.ceil(np.linalg.norm(offsets, axis=1) / spacing), 1)
    if parts.sum() > _MOST_SAMPLES:
        raise InputError(f"a path of length {parts.sum() * spacing:.3g} is too long to check every {spacing:.3g}")
    counts = parts.astype(np.intp) + 1
    segment = np.repeat(np.arange(len(starts)), counts)
    fraction = (np.arange(len(segment)) - (counts.cumsum() - counts)[segment]) / parts[segment]
    return starts[segment] + fraction[:, None] * offsets[segment], segment


def length(vector: Expression) -> Expression:
    """The Euclidean norm, with a finite gradient at zero."""
    return ca.sqrt(ca.sumsqr(vector) + 1e-30)


def obstacle_rows(name: str, values: ArrayLike, width: int | None = None) -> Array:
    """`values` as a finite array with a row for each of one or more obstacles."""
    rows = finite_array(name, values, (None, width))
    if not rows.size:
        raise InputError(f"{name} must describe at least one obstacle")
    return rows


def positive_array(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = finite_array(name, values, shape)
    if (array <= 0).any():
        raise InputError(f"{name} must be positive, but holds {array.min():g}")
    return array
