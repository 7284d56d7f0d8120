"""Collisions beside the risks that plans claimed."""

from dataclasses import dataclass

import numpy as np

from gpcl.arguments import Array


@dataclass(frozen=True, eq=False)
class Collisions:
    """n plans: (n,) the risk that each claimed, and how many of them collided.

    If the claims are right and the plans independent, that number is Poisson-binomial. Plans in one world share a
    model, so their collisions come in clusters, and chance is wider than this: the test errs against the claims.
    """

    risks: Array
    count: int

    @property
    def claimed(self) -> float:
        """The number that the claims expect."""
        return float(self.risks.sum())

    @property
    def p_value(self) -> float:
        """The chance of at least this many."""
        return min(float(self._distribution()[self.count :].sum()), 1.0)

    def most_by_chance(self, level: float = 0.05) -> int:
        """The largest count whose p-value is above `level`."""
        return int(np.searchsorted(self._distribution().cumsum(), 1 - level))

    def _distribution(self) -> Array:
        chances = np.ones(1)
        for risk in self.risks:
            chances = np.convolve(chances, [1 - risk, risk])
        return chances
