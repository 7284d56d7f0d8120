"""The constraint that the GP learners return."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpcl.checks import Array, finite_array
from gpcl.constraint import Belief, Constraint, Coverage
from gpcl.process import Process

# Far from every demonstration, the unseen term's variance grows by 1 / (1 - this), and safety nears a coin's toss.
_FAR_GROWTH = 0.95


@dataclass(frozen=True, eq=False)
class GaussianConstraint(Constraint):
    """g(x) = f(x) + a(x) h(x), a Gaussian process because f and h are independent ones and a is a fixed function.

    f, `surface`, models the obstacles that demonstrations touched. h, `unseen`, stands for those that none did:
    it has mean zero, and is pinned to zero where demonstrations went. The amplitude

        a(x) = max(-mean f(x), 0) / sqrt(1 - 0.95 u(x)),    u = h's posterior variance over its prior variance,

    scales h to f, so that however safe f calls a place, g is unsure of it unless a demonstration came near.
    """

    kind = "gaussian"
    surface: Process
    unseen: Process | None = None

    def _belief(self, points: Array) -> Belief:
        mean, variance, features = self.surface.project(points)
        if self.unseen is None:
            return Belief(mean, variance, points, features)
        _, unseen_variance, unseen_features = self.unseen.project(points)
        growth = 1 - _FAR_GROWTH / self.unseen.kernel.variance * unseen_variance
        amplitude = (np.maximum(-mean, 0.0) / np.sqrt(growth))[:, None]
        return Belief(
            mean,
            variance + amplitude[:, 0] ** 2 * unseen_variance,
            np.concatenate([points, amplitude], axis=1),
            np.concatenate([features, amplitude * unseen_features], axis=1),
        )

    def _prior(self, first: Array, second: Array) -> Array:
        if self.unseen is None:
            return self.surface.kernel(first, second)
        points = first[..., :-1], second[..., :-1]
        return self.surface.kernel(*points) + first[..., -1] * second[..., -1] * self.unseen.kernel(*points)

    def _to_arrays(self) -> dict[str, Any]:
        unseen = self.unseen.to_arrays("unseen") if self.unseen else {}
        # The count shows a lost term as damage: without it the model would load, and be sure of too much.
        return {"terms": 1 + bool(unseen), **self.surface.to_arrays("surface"), **unseen}

    @classmethod
    def _from_arrays(cls, coverage: Coverage, arrays: Mapping[str, Any]) -> "GaussianConstraint":
        size = len(coverage.axes)
        has_unseen = finite_array("terms", arrays["terms"], ()) > 1
        unseen = Process.from_arrays(arrays, "unseen", size) if has_unseen else None
        return cls(coverage, Process.from_arrays(arrays, "surface", size), unseen)
