"""A route of straight legs, each of which is safe already or is to be demonstrated, with the fewest of the latter."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import dijkstra

from gpcl.agents.planner.requests.hazards import Hazards
from gpcl.arguments import Array, Indices

# Costs are in demonstrations. These are the prices of a hazard of delta that stays, of a leg that turns out to be
# blocked, of the straight way's length, and of a corner at which a new demonstration must be joined.
_RISK_PRICE, _BLOCKED_PRICE, _LENGTH_PRICE, _CORNER_PRICE = 3.0, 2.0, 0.1, 0.2
# A leg is blocked if its hazard would stay above this: even odds.
_BLOCKED = 0.7
# Waypoints are drawn round the route so far, in rounds, with these spreads in shares of the straight way.
_SPREADS, _DRAWN, _KEPT = (0.5, 0.4, 0.15), 60, 35
# Legs are evaluated so many at a time, and at most so many in a round. Those that are found blocked count for less.
_BATCH, _BUDGET, _BLOCKED_SHARE = 16, 64, 0.125
# In the hazards' unit: the distances within which two places are one waypoint, and two requests' ends are alike.
_SAME, _ALIKE = 1e-6, 1 / 3


@dataclass(frozen=True, eq=False)
class Leg:
    """A move to demonstrate between two positions, and its hazard now."""

    start: Array
    end: Array
    hazard: float


class Waypoints:
    """A complete graph on positions, whose first two are the start and the goal. Legs are evaluated only if needed.

    A leg costs the less of these, with h its hazard now and h' once it is demonstrated:

        left as it is:   3 h / delta
        demonstrated:    1 + 2 (1 - exp(-h)) + 3 log(1 + h' / delta)
    """

    def __init__(self, hazards: Hazards, start: Array, goal: Array) -> None:
        self._hazards, self._distance = hazards, max(float(np.linalg.norm(goal - start)), hazards.unit)
        self._places, self._least = np.empty((0, len(start))), np.empty((2, 0))
        # Each leg's two hazards, NaN till needed, and the number of further demonstrations that asking for it takes.
        self._legs, self._prices = np.empty((2, 0, 0)), np.empty((0, 0))
        self._add(np.array([start, goal]))
        self._route = [0, 1]

    def add_way(self, places: Array) -> None:
        """Offer the legs of a (k, goal_axes) polyline, which may be safe already."""
        nodes = self._nodes(places)
        self._evaluate(nodes[:-1], nodes[1:])

    def share(self, ends: Array) -> None:
        """Offer the leg between these two positions, which is to be demonstrated anyway."""
        self.add_way(ends)
        self._set_price(ends, 0.0, _SAME)

    def rule_out(self, ends: Array) -> None:
        """Never ask for the leg between these two positions, if both are waypoints."""
        self._set_price(ends, np.inf, _ALIKE)

    def improve(self, delta: float, rng: np.random.Generator) -> None:
        """Add waypoints where the route may be cheaper."""
        for spread in _SPREADS:
            corners = self._places[self._route]
            legs, shares = rng.integers(len(corners) - 1, size=_DRAWN), rng.random((_DRAWN, 1))
            places = corners[legs] + shares * np.diff(corners, axis=0)[legs]
            places += spread * self._distance * rng.normal(size=places.shape) * (3 / max(places.shape[1], 3)) ** 0.5
            if len(places := self._hazards.reachable(places)):
                self._add(places[np.argsort(self._hazards.at(places)[1], kind="stable")[:_KEPT]])
            self.legs(delta)

    def legs(self, delta: float) -> list[Leg] | None:
        """Those of the cheapest route that must be demonstrated, from the start on; or None if all are blocked."""
        budget = float(_BUDGET)
        while True:
            unknown = np.isnan(self._legs[0])
            costs, to_ask = self._costs(delta)
            if budget <= 0:
                costs[unknown] = np.inf
            (from_start, from_goal), previous = dijkstra(costs, False, [0, 1], True)
            if np.isinf(from_start[1]):
                return None
            route = [0]
            while route[-1] != 1:
                route.append(int(previous[1, route[-1]]))
            if not unknown[route[:-1], route[1:]].any():
                break
            through = np.where(unknown, from_start[:, None] + costs + from_goal, np.inf)
            best = np.argsort(through, axis=None, kind="stable")[:_BATCH]
            first, second = np.unravel_index(best[np.isfinite(through.flat[best])], through.shape)
            self._evaluate(first, second)
            budget -= np.where(np.isinf(self._legs[0, first, second]), _BLOCKED_SHARE, 1.0).sum()
        self._route = route
        return [Leg(self._places[a], self._places[b], self._legs[0, a, b]) for a, b in pairwise(route) if to_ask[a, b]]

    def _costs(self, delta: float) -> tuple[Array, Array]:
        """Each leg's cost, or a guess from its ends if it is not evaluated; and whether that is with a request."""
        now, later = np.fmax(self._legs, np.maximum(self._least[:, :, None], self._least[:, None]))
        corners = _CORNER_PRICE * (np.arange(len(now)) > 1)
        asking = self._prices - _BLOCKED_PRICE * np.expm1(-now) + _RISK_PRICE * np.log1p(later / delta)
        asking += corners + corners[:, None]
        asking[later > _BLOCKED] = np.inf
        # Few legs are safe by chance, and to look for those would mean evaluating all.
        leaving = np.where(np.isnan(self._legs[0]), np.inf, _RISK_PRICE * now / delta)
        lengths = np.linalg.norm(self._places[:, None] - self._places, axis=2) / self._distance
        return np.minimum(asking, leaving) + _LENGTH_PRICE * (lengths + 1e-6), asking < leaving

    def _set_price(self, ends: Array, price: float, within: float) -> None:
        first, second = (np.linalg.norm(self._places - end, axis=1) <= within * self._hazards.unit for end in ends)
        self._prices[np.outer(first, second) | np.outer(second, first)] = price

    def _evaluate(self, first: Indices, second: Indices) -> None:
        if len(first):
            hazards = self._hazards.along(self._places[first], self._places[second])
            hazards = np.maximum(hazards, np.maximum(self._least[:, first], self._least[:, second]))
            self._legs[:, first, second] = self._legs[:, second, first] = hazards

    def _nodes(self, places: Array) -> Indices:
        """The numbers of these places, of which the new ones are added."""
        distances = np.linalg.norm(places[:, None] - self._places, axis=2)
        nodes, new = distances.argmin(axis=1), distances.min(axis=1) > _SAME * self._hazards.unit
        nodes[new] = len(self._places) + np.arange(new.sum())
        self._add(places[new])
        return nodes

    def _add(self, places: Array) -> None:
        if more := len(places):
            self._places = np.vstack([self._places, places])
            self._least = np.hstack([self._least, self._hazards.at(places)])
            self._legs = np.pad(self._legs, ((0, 0), (0, more), (0, more)), constant_values=np.nan)
            self._prices = np.pad(self._prices, (0, more), constant_values=1.0)
