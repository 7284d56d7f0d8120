"""The certificate of the whole volume that a body sweeps."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from gpcl.agents.planner.risk.certificate import Certificate, certify
from gpcl.arguments import Array, Indices
from gpcl.constraint import Belief, Constraint
from gpcl.volume import Cells, Volume, fill

# Cells are charged in full, and not sampled, while their risks sum to this share of delta.
_NEGLIGIBLE = 0.01
# No corner is looked for whose risk would be below this share of delta.
_HIDDEN = 1e-3
# The cells that hold this share of the summed risk are merged into so many groups at most, and the rest into fewer.
_MAIN_SHARE, _MAIN_GROUPS, _OTHER_GROUPS = 0.9, 800, 300
_CAUTION = 1.3


def certify_volume(
    constraint: Constraint, volume: Volume, delta: float, rng: np.random.Generator
) -> tuple[Cells, Certificate]:
    """Pr(g <= 0 in all of a volume), from fresh samples. It errs on the low side.

    A volume has too many cells to sample together, so neighbours are merged, and each group is sampled at its
    riskiest point. If g peaks at zero elsewhere in the group, it is rho times as many stds above its mean at that
    point, where rho is their correlation. So the point counts as unsafe from

        rho * margin

    stds on, with rho taken across half the group's diagonal. No group counts for more than the sum of its parts,
    which are half a resolution apart, like the checkpoints of a path.

    Returns:
        The cells, and a certificate whose `risk` lies at those.
    """
    sure = -ndtri(_HIDDEN * float(np.clip(delta, 1e-12, 1.0)))
    cells, resolution = fill(constraint, volume, sure, -sure), constraint.coverage.resolution
    margins, dimensions = cells.margins, cells.points.shape[1]
    summed = ndtr(-margins) * np.maximum(2 * cells.sizes / resolution, 1.0) ** dimensions
    order = np.argsort(-margins, kind="stable")
    negligible = np.cumsum(summed[order]) <= _NEGLIGIBLE * delta
    risk, kept = np.zeros(len(summed)), order[~negligible][::-1]
    risk[order[negligible]] = summed[order[negligible]]
    charged = float(risk.sum())
    if not len(kept):
        return cells, Certificate(1 - charged, 0.0, risk)

    leaders = _leaders(cells.points, kept, summed, resolution)
    leaders = leaders[np.argsort(volume.poses[cells.balls[leaders]], kind="stable")]
    distances, groups = KDTree(cells.points[leaders]).query(cells.points[kept])
    squares = distances**2 + dimensions * cells.sizes[kept] ** 2 / 12
    sums = np.maximum(np.bincount(groups, summed[kept], len(leaders)), 1e-300)
    spreads = np.sqrt(np.bincount(groups, summed[kept] * squares, len(leaders)) / sums)

    belief, own = constraint.belief(cells.points[leaders]), margins[leaders]
    correlation = _correlation(constraint, belief, cells.points[leaders], _CAUTION * spreads)
    lowered = np.minimum(own, np.maximum(correlation * own, -ndtri(np.minimum(sums, 0.5))))
    std = cells.std[leaders]
    mean = np.where(std > 0, -lowered * std, cells.mean[leaders])

    def covariance(which: Indices) -> Array:
        matrix = constraint.covariance(belief.select(which), belief.select(which))
        np.fill_diagonal(matrix, belief.variance[which])
        return matrix

    whole = certify(mean, std, covariance, delta - charged, rng)
    risk[leaders] = whole.risk
    return cells, replace(whole, probability=max(whole.probability - charged, 0.0), risk=risk)


def _leaders(points: Array, members: Indices, risks: Array, resolution: float) -> Indices:
    """Of members that come riskiest first, the first in each of the smallest cubes of which few enough will do."""
    main, others = np.split(
        members, [1 + np.searchsorted(np.cumsum(risks[members]), _MAIN_SHARE * risks[members].sum())]
    )
    leaders = []
    for tier, most in ((main, _MAIN_GROUPS), (others, _OTHER_GROUPS)):
        size, chosen = resolution / 2, tier
        while len(chosen) > most:
            cubes = ((points[tier] - points[tier].min(axis=0)) / size).astype(np.intp)
            keys = np.ravel_multi_index(tuple(cubes.T), cubes.max(axis=0) + 1)
            size, chosen = 1.15 * size, tier[np.unique(keys, return_index=True)[1]]
        leaders.append(chosen)
    return np.concatenate(leaders)


def _correlation(constraint: Constraint, here: Belief, points: Array, distances: Array) -> Array:
    """(n,): of g at each point with g at its distance from there. The points take the axes in turn."""
    directions = np.resize(np.eye(points.shape[1]), points.shape)
    there = constraint.belief(points + distances[:, None] * directions)
    covariance = constraint.prior_covariance(here.keys, there.keys)
    covariance -= np.einsum("ij,ij->i", here.features, there.features)
    return covariance / np.maximum(np.sqrt(here.variance * there.variance), 1e-300)
