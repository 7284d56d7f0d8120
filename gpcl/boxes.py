"""The constraint that the union-of-boxes baseline returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpcl.checks import Array, finite_array
from gpcl.constraint import Belief, Constraint, Coverage
from gpcl.errors import InputError


@dataclass(frozen=True, eq=False)
class BoxConstraint(Constraint):
    """g is the depth inside the deepest axis-aligned box, or minus the distance to the nearest. Its std is zero.

    lower, upper: (boxes, d) corners.
    """

    kind = "boxes"
    lower: Array
    upper: Array

    def __post_init__(self) -> None:
        lower = finite_array("lower", self.lower, (None, len(self.axes)))
        if not (lower < finite_array("upper", self.upper, lower.shape)).all() or not len(lower):
            raise InputError("there must be at least one box, each with lower below upper on every axis")

    def _belief(self, points: Array) -> Belief:
        beyond = np.maximum(self.lower - points[:, None], points[:, None] - self.upper)
        distance = np.linalg.norm(np.maximum(beyond, 0.0), axis=2) + np.minimum(beyond.max(axis=2), 0.0)
        return Belief.certain(points, -distance.min(axis=1))

    def _to_arrays(self) -> dict[str, Any]:
        return {"lower": self.lower, "upper": self.upper}

    @classmethod
    def _from_arrays(cls, coverage: Coverage, arrays: Mapping[str, Any]) -> "BoxConstraint":
        return cls(coverage, *(finite_array(name, arrays[name], (None, None)) for name in ("lower", "upper")))
