"""The aim of knowing a window: a greedy choice among motions, by the doubt that they should settle."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpcl.agents.asker.doubt import Doubt
from gpcl.agents.asker.ends import Ends
from gpcl.agents.asker.motions import Motions
from gpcl.agents.asker.surroundings import Surroundings
from gpcl.agents.request import Request
from gpcl.arguments import Array
from gpcl.envs.trajectory import Query, Recording, Trajectory

# Random pairs at first. Then, in each round for each request, this many variations of each of the best few.
_DRAWS, _ROUNDS, _PARENTS, _VARIATIONS = 300, 3, 8, 8


class _Pool(NamedTuple):
    """n candidates: their pairs, their start states, their chances of an answer, and `Doubt.shares`."""

    pairs: Array
    starts: Array
    chances: Array
    shares: Array


def window_requests(
    motions: Motions,
    surroundings: Surroundings,
    ends: Ends,
    demonstrations: Sequence[Trajectory | Recording],
    count: int,
    rng: np.random.Generator,
) -> list[Request]:
    """Up to `count` requests, best first. There are fewer only if no other would settle anything."""
    doubt = Doubt(surroundings, rng)
    discounted = doubt.amounts / (1 + _misses(motions, doubt, demonstrations)) ** 2

    def assessed(pairs: Array) -> _Pool:
        states, chances = ends.assess(pairs)
        pairs, states, chances = (each[chances > 0] for each in (pairs, states, chances))
        forecasts = [motions.forecast(each, states[:, 0], states[:, 1]) for each in doubt.hypotheses]
        return _Pool(pairs, states[:, 0], chances, doubt.shares(forecasts))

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
        place, sentence = _explain(doubt, pool.shares[best] * left(chosen), motions.robot.axes, surroundings)
        query = Query(pool.starts[best], pool.pairs[best, 1])
        requests.append(Request(query, place, float(found[best] / doubt.amounts.sum()), sentence))
        chosen.append(best)
    return requests


def _misses(motions: Motions, doubt: Doubt, demonstrations: Sequence[Trajectory | Recording]) -> Array:
    """(samples,): how often a demonstration should have settled each, by the forecast for its ends, and did not.

    Something unknown is then in the way, such as the rest of a wall, and asking again would get the same detour.
    """
    misses = np.zeros(len(doubt.amounts))
    if demonstrations:
        first, last = np.stack([motions.path(each)[[0, -1]] for each in demonstrations], axis=1)
        states = [motions.at_rest(end, last - first)[0] for end in (first, last)]
        forecasts = [motions.forecast(each, *states) for each in doubt.hypotheses]
        for demonstration, expected in zip(demonstrations, doubt.shares(forecasts), strict=True):
            observed = doubt.shares([motions.observed(each, demonstration) for each in doubt.hypotheses])[0]
            misses += np.maximum(expected - observed, 0)
    return misses


def _explain(doubt: Doubt, settled: Array, axes: tuple[str, ...], surroundings: Surroundings) -> tuple[Array, str]:
    """The sample near which most is settled, and a sentence on it. `settled` has each sample's amount."""
    likeliest = doubt.points[np.argsort(-settled)[:100]]
    nearness = np.exp(-(((likeliest[:, None] - doubt.points) / surroundings.reach) ** 2).sum(axis=2))
    place = likeliest[(nearness @ settled).argmax()]
    rounded = place.round(2 - int(np.floor(np.log10(surroundings.size)))) + 0.0
    where = ", ".join(f"{axis}={value:.12g}" for axis, value in zip(axes, rounded, strict=True))
    kinds = {"the doubt about open space": ~doubt.on_boundary, "the doubt about the boundary": doubt.on_boundary}
    parts = [
        f"{100 * settled[kind].sum() / doubt.amounts[kind].sum():.0f}% of {name}"
        for name, kind in kinds.items()
        if settled[kind].sum() > 0.005 * doubt.amounts[kind].sum()
    ]
    return place, f"It should settle {' and '.join(parts) or 'under 1% of the doubt'}, most of all near ({where})."
