"""The aim of knowing a window: a greedy choice among motions, by the uncertainty that they should settle."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpcl.agents.asker.ends import Ends
from gpcl.agents.asker.motions import Motions
from gpcl.agents.asker.obstacle_map import ObstacleMap
from gpcl.agents.asker.uncertainty import Uncertainty
from gpcl.agents.request import Request
from gpcl.arguments import Array
from gpcl.envs.trajectory import Query, Recording, Trajectory

# Random pairs at first. Then, in each round for each request, this many variations of each of the best few.
_DRAWS, _ROUNDS, _PARENTS, _VARIATIONS = 300, 3, 8, 8


class _Pool(NamedTuple):
    """n candidates: their pairs, their start states, their chances of an answer, and `Uncertainty.shares`."""

    pairs: Array
    starts: Array
    chances: Array
    shares: Array


def window_requests(
    motions: Motions,
    obstacles: ObstacleMap,
    ends: Ends,
    demonstrations: Sequence[Trajectory | Recording],
    count: int,
    rng: np.random.Generator,
) -> list[Request]:
    """Up to `count` requests, best first. There are fewer only if no other would settle anything."""
    uncertainty = Uncertainty(obstacles, rng)
    discounted = uncertainty.amounts / (1 + _misses(motions, uncertainty, demonstrations)) ** 2

    def assessed(pairs: Array) -> _Pool:
        states, chances = ends.assess(pairs)
        pairs, states, chances = (each[chances > 0] for each in (pairs, states, chances))
        forecasts = [motions.forecast(each, states[:, 0], states[:, 1]) for each in uncertainty.hypotheses]
        return _Pool(pairs, states[:, 0], chances, uncertainty.shares(forecasts))

    def left(chosen: list[int]) -> Array:
        return discounted * (1 - pool.shares[chosen]).prod(axis=0)

    def gains(chosen: list[int]) -> Array:
        settled = pool.shares @ left(chosen).astype(pool.shares.dtype)
        return pool.chances * ends.unlike(pool.pairs, pool.pairs[chosen]) * settled

    pool, chosen = assessed(ends.draw(_DRAWS, rng)), list[int]()
    if not gains(chosen).any():
        return []
    for _ in range(count):
        for _ in range(_ROUNDS):
            parents = pool.pairs[np.argsort(-gains(chosen))[:_PARENTS]]
            varied = assessed(ends.vary(parents.repeat(_VARIATIONS, axis=0), rng))
            pool = _Pool(*map(np.concatenate, zip(pool, varied, strict=True)))
        chosen.append(int(gains(chosen).argmax()))

    # The search for a later request may have found a better first one.
    chosen, requests = [], list[Request]()
    while len(chosen) < count and (found := gains(chosen)).any():
        best = int(found.argmax())
        place, sentence = _explain(uncertainty, pool.shares[best] * left(chosen), motions.robot.axes, obstacles)
        query = Query(pool.starts[best], pool.pairs[best, 1])
        requests.append(Request(query, place, float(found[best] / uncertainty.amounts.sum()), sentence))
        chosen.append(best)
    return requests


def _misses(motions: Motions, uncertainty: Uncertainty, demonstrations: Sequence[Trajectory | Recording]) -> Array:
    """(samples,): how often a demonstration should have settled each, by the forecast for its ends, and did not.

    Something unknown is then in the way, such as the rest of a wall, and asking again would get the same detour.
    """
    misses = np.zeros(len(uncertainty.amounts))
    if demonstrations:
        first, last = np.stack([motions.path(each)[[0, -1]] for each in demonstrations], axis=1)
        states = [motions.at_rest(end, last - first)[0] for end in (first, last)]
        forecasts = [motions.forecast(each, *states) for each in uncertainty.hypotheses]
        for demonstration, expected in zip(demonstrations, uncertainty.shares(forecasts), strict=True):
            observed = uncertainty.shares([motions.observed(each, demonstration) for each in uncertainty.hypotheses])[0]
            misses += np.maximum(expected - observed, 0)
    return misses


def _explain(
    uncertainty: Uncertainty, settled: Array, axes: tuple[str, ...], obstacles: ObstacleMap
) -> tuple[Array, str]:
    """The sample near which most is settled, and a sentence on it. `settled` has each sample's amount."""
    likeliest = uncertainty.points[np.argsort(-settled)[:100]]
    nearness = np.exp(-(((likeliest[:, None] - uncertainty.points) / obstacles.reach) ** 2).sum(axis=2))
    place = likeliest[(nearness @ settled).argmax()]
    rounded = place.round(2 - int(np.floor(np.log10(obstacles.size)))) + 0.0
    where = ", ".join(f"{axis}={value:.12g}" for axis, value in zip(axes, rounded, strict=True))
    kinds = {"open space": ~uncertainty.on_boundary, "the boundary": uncertainty.on_boundary}
    parts = [
        f"{100 * settled[kind].sum() / uncertainty.amounts[kind].sum():.0f}% of the uncertainty about {name}"
        for name, kind in kinds.items()
        if settled[kind].sum() > 0.005 * uncertainty.amounts[kind].sum()
    ]
    amount = " and ".join(parts) or "under 1% of the uncertainty"
    return place, f"It should settle {amount}, most of all near ({where})."
