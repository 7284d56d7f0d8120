"""The certificate of the whole volume that a body sweeps."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from gpcl.agents.planner.risk.certificate import Certificate, certify
from gpcl.arguments import Array, Indices
from gpcl.constraint import Constraint
from gpcl.volume import Cells, Volume, fill

# Cells are charged in full, and not sampled, while their risks sum to this share of delta.
_NEGLIGIBLE = 0.01
# No corner is looked for whose risk would be below this share of delta.
_HIDDEN = 1e-3
# The cells that hold this share of the summed risk are merged into so many groups at most, and the rest into fewer.
_MAIN_SHARE, _MAIN_GROUPS, _OTHER_GROUPS = 0.9, 800, 300
# The neighbours that show how fast correlation falls, and a factor on the distance across which it is taken.
_NEIGHBOURS, _DISTANCE_FACTOR = 5, 1.5


def certify_volume(
    constraint: Constraint, volume: Volume, delta: float, rng: np.random.Generator
) -> tuple[Cells, Certificate]:
    """Pr(g <= 0 in all of a volume), from fresh samples. It errs on the low side.

    A volume has too many cells to sample together. So they are grouped round leaders, each the riskiest of its
    neighbourhood, and only those are sampled. If g peaks elsewhere in a group, z stds above its mean, then at the
    leader it is about rho z above, where rho is their correlation. So a leader counts as unsafe from

        rho * margin

    stds on, with rho taken across the group's spread. No group counts for more than the sum of its cells' risks,
    where a cell counts once for each cube of the resolution that it holds, and at least 2^d times.

    The grouping is an approximation, which is tested against Monte Carlo. It is not a proven bound.

    Returns:
        The cells, and a certificate whose `risk` lies at those.
    """
    sure = -ndtri(_HIDDEN * float(np.clip(delta, 1e-12, 1.0)))
    cells, resolution = fill(constraint, volume, sure, -sure), constraint.coverage.resolution
    margins, dimensions = cells.margins, cells.points.shape[1]
    summed = ndtr(-margins) * np.maximum(cells.sizes / resolution, 2.0) ** dimensions
    order = np.argsort(-margins, kind="stable")
    negligible = np.cumsum(summed[order]) <= _NEGLIGIBLE * delta
    risk, kept = np.zeros(len(summed)), order[~negligible][::-1]
    risk[order[negligible]] = summed[order[negligible]]
    charged = float(risk.sum())
    if not len(kept):
        return cells, Certificate(1 - charged, 0.0, risk)
    if margins[kept[0]] < -sure:
        return cells, Certificate(0.0, 0.0, (np.arange(len(risk)) == kept[0]).astype(float))

    leaders = _leaders(cells.points, kept, summed, resolution)
    leaders = leaders[np.argsort(volume.poses[cells.balls[leaders]], kind="stable")]
    index, own, std = KDTree(cells.points[leaders]), margins[leaders], cells.std[leaders]
    distances, groups = index.query(cells.points[kept])
    sums = np.maximum(np.bincount(groups, summed[kept], len(leaders)), 1e-300)
    # The mean squared distance from each leader of the places in its group, by their risk.
    squares = np.bincount(groups, summed[kept] * (distances**2 + dimensions * cells.sizes[kept] ** 2 / 12), len(sums))

    covariance = constraint.joint(index.data)[1]
    correlation = np.exp(-_decay(index, covariance) * _DISTANCE_FACTOR**2 * squares / sums)
    lowered = np.minimum(own, np.maximum(correlation * own, -ndtri(np.minimum(sums, 0.5))))
    mean = np.where(std > 0, -lowered * std, cells.mean[leaders])
    whole = certify(mean, std, lambda which: covariance[np.ix_(which, which)], delta - charged, rng)
    risk[leaders] = whole.risk
    return cells, replace(whole, probability=max(whole.probability - charged, 0.0), risk=risk)


def _leaders(points: Array, members: Indices, risks: Array, resolution: float) -> Indices:
    """Of members that come riskiest first, the first in each of the smallest cubes of which few enough will do."""
    spent = np.cumsum(risks[members])
    main, others = np.split(members, [1 + np.searchsorted(spent, _MAIN_SHARE * spent[-1])])
    leaders = []
    for tier, most in ((main, _MAIN_GROUPS), (others, _OTHER_GROUPS)):
        size, chosen = resolution / 2, tier
        while len(chosen) > most:
            cubes = ((points[tier] - points[tier].min(axis=0)) / size).astype(np.intp)
            keys = np.ravel_multi_index(tuple(cubes.T), cubes.max(axis=0) + 1)
            size, chosen = 1.15 * size, tier[np.unique(keys, return_index=True)[1]]
        leaders.append(chosen)
    return np.concatenate(leaders)


def _decay(index: KDTree, covariance: Array) -> Array:
    """(n,): the k with which correlation falls as exp(-k distance^2) round each point, judged by its neighbours."""
    if index.n == 1:
        return np.full(1, 1e300)
    distances, neighbours = index.query(index.data, k=range(2, min(_NEIGHBOURS + 1, index.n) + 1))
    std = np.sqrt(np.diag(covariance))
    correlation = np.take_along_axis(covariance, neighbours, axis=1) / np.maximum(
        std[:, None] * std[neighbours], 1e-300
    )
    return np.median(-np.log(np.clip(correlation, 1e-300, 1.0)) / np.maximum(distances**2, 1e-100), axis=1)
