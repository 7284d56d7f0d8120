"""The constraint that the GP learner returns if it has found known shapes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gpcl.arguments import Array, finite_array
from gpcl.constraint import Belief, Coverage
from gpcl.errors import InputError, UnknownNameError
from gpcl.models.gaussian import GaussianConstraint
from gpcl.models.union import Union
from gpcl.shapes import KINDS, Shape, faces, turns

_PARTS = ("origin", "axes", "reaches", "factor", "touched", "skews")


@dataclass(frozen=True, eq=False)
class ShapedConstraint(GaussianConstraint):
    """A `GaussianConstraint` whose f is the `Union` of one or more `shapes` and of `surface`, which has the rest."""

    kind = "shaped"
    shapes: tuple[Shape, ...] = field(kw_only=True)

    @cached_property
    def _touched(self) -> Union:
        return Union(self.surface, self.shapes)

    def _touched_belief(self, points: Array) -> Belief:
        return self._touched.belief(points)

    def _touched_covariance(self, first: Array, second: Array) -> Array:
        return self._touched.prior_covariance(first, second)

    def _draw_touched(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        return self._touched.draw(rng)

    def to_arrays(self) -> dict[str, Any]:
        parts = {f"shape_{row}_{name}": getattr(each, name) for row, each in enumerate(self.shapes) for name in _PARTS}
        return {**super().to_arrays(), "shape_kinds": np.array([each.kind for each in self.shapes]), **parts}

    @classmethod
    def from_arrays(cls, coverage: Coverage, arrays: Mapping[str, Any]) -> "ShapedConstraint":
        kinds, plain = arrays["shape_kinds"], GaussianConstraint.from_arrays(coverage, arrays)
        if kinds.ndim != 1 or not len(kinds):
            raise InputError("shape_kinds must be a list of at least one name")
        shapes = (_read(arrays, f"shape_{row}", str(kind), len(coverage.axes)) for row, kind in enumerate(kinds))
        return cls(coverage, plain.surface, plain.unseen, shapes=tuple(shapes))


def _read(arrays: Mapping[str, Any], prefix: str, kind: str, size: int) -> Shape:
    if kind not in KINDS:
        raise UnknownNameError.among("shape", kind, KINDS)
    count = len(faces(kind, size)[0])
    sizes = (size,), (size, size), (count,), (size + len(turns(size)) + count,) * 2, (count,), (count,)
    names = [f"{prefix}_{name}" for name in _PARTS]
    origin, axes, reaches, factor, touched, skews = map(finite_array, names, map(arrays.__getitem__, names), sizes)
    if not np.allclose(axes.T @ axes, np.eye(size), atol=1e-6):
        raise InputError(f"{prefix}_axes must be orthonormal")
    if (skews < 0).any():
        raise InputError(f"{prefix}_skews must not be negative")
    return Shape(kind, origin, axes, reaches, factor, touched > 0, skews)
