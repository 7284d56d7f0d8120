"""The constraint that the union-of-boxes baseline returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from gpcl.arguments import Array, finite_array
from gpcl.backend import Backend, Matrix
from gpcl.constraint import Belief, Constraint, Coverage
from gpcl.errors import InputError


@dataclass(frozen=True, eq=False)
class BoxConstraint(Constraint):
    """g is the depth inside the deepest axis-aligned box, or minus the distance to the nearest. Its std is zero.

    In a file, its `kind` is `boxes`, and its own arrays are `lower` and `upper`.

    Attributes:
        lower, upper: (boxes, d) corners.
    """

    kind = "boxes"
    lower: Array
    upper: Array

    def __post_init__(self) -> None:
        lower = finite_array("lower", self.lower, (None, len(self.axes)))
        if not (lower < finite_array("upper", self.upper, lower.shape)).all() or not len(lower):
            raise InputError("there must be at least one box, each with lower below upper on every axis")

    def belief(self, points: Array) -> Belief:
        return Belief.certain(points, -self._distances(points).min(axis=1))

    def differentiate(self, points: Array) -> tuple[Array, Array]:
        nearest = self._distances(points).argmin(axis=1)
        below, above = self.lower[nearest] - points, points - self.upper[nearest]
        beyond = np.maximum(below, above)
        nearest_face = np.eye(points.shape[1])[beyond.argmax(axis=1)]
        way = np.where(beyond.max(axis=1, keepdims=True) > 0, np.maximum(beyond, 0.0), nearest_face)
        way /= np.hypot.reduce(way, axis=1, keepdims=True)
        return np.where(above > below, -way, way), np.zeros(points.shape)

    def formula(self, points: Matrix, backend: Backend) -> tuple[Matrix, Matrix]:
        beyond = [
            backend.maximum(
                backend.constant(lower[None]) - points[:, [axis]], points[:, [axis]] - backend.constant(upper[None])
            )
            for axis, (lower, upper) in enumerate(zip(self.lower.T, self.upper.T, strict=True))
        ]
        furthest = reduce(backend.maximum, beyond)
        # The root's argument is kept from zero inside, where its gradient would be NaN although it is not chosen.
        squares = backend.where(furthest > 0, sum(backend.positive(each) ** 2 for each in beyond), 1.0)
        depths = -backend.where(furthest > 0, backend.sqrt(squares), furthest)
        mean = reduce(backend.maximum, (depths[:, [box]] for box in range(len(self.lower))))
        return mean, 0 * mean

    def _distances(self, points: Array) -> Array:
        """(n, boxes): the distance to each box, negative inside it."""
        beyond = np.maximum(self.lower - points[:, None], points[:, None] - self.upper)
        return np.linalg.norm(np.maximum(beyond, 0.0), axis=2) + np.minimum(beyond.max(axis=2), 0.0)

    def to_arrays(self) -> dict[str, Any]:
        return {"lower": self.lower, "upper": self.upper}

    @classmethod
    def from_arrays(cls, coverage: Coverage, arrays: Mapping[str, Any]) -> "BoxConstraint":
        return cls(coverage, *(finite_array(name, arrays[name], (None, None)) for name in ("lower", "upper")))
