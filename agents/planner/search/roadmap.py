"""A roadmap along the demonstrations. Its routes guide the search, and show what blocks a query."""

import weakref
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from scipy.special import ndtr

from gpcl.agents.planner.risk.bounds import crossing_risks, point_risks
from gpcl.agents.planner.risk.checkpoints import SEARCH_SPACING
from gpcl.agents.planner.risk.tube import worst_case
from gpcl.arguments import Array, Indices
from gpcl.constraint import Constraint
from gpcl.probability import margins
from gpcl.segments import subdivide

# The most demonstrated nodes, the random ones over their region, and those round a query that needs more.
_DEMONSTRATED, _RANDOM, _LOCAL = 3000, 400, 150
# A node's edges, and those of a start or a goal of a rough roadmap.
_NEIGHBOURS, _END_NEIGHBOURS = 8, 12
# A node riskier than this is moved to the safest place within a few resolutions.
_RISKY, _SHIFTS = 1e-3, (1.0, 2.0, 4.0)
# In resolutions: a route keeps this clear of the boundary, where a corner could hide between two checked points.
_CLEARANCE = 0.2
# What a risk of delta costs a route, as shares of the straight way. Each is tried until the route is safe enough.
_PRICES = (0.1, 1.0, 30.0)
# In resolutions: edges are screened at the first spacing. Those of a route, which may cut a corner, get the second too.
_SPACINGS = (SEARCH_SPACING, 1)
_MORE_EDGES, _POINTS_AT_ONCE = 10, 200
# Probabilities of safety are cut off here, so that a way through an obstacle has a large but finite hazard.
_LEAST_SAFETY = 1e-3


@dataclass(frozen=True, eq=False)
class _Graph:
    """(n, d) nodes with their (n,) log probabilities of safety, and (m, 2) edges with (2, m) hazards.

    There is a hazard for each of `_SPACINGS`, which is NaN till needed. The greater counts.

    An edge's hazard is -log Pr(it is safe), were g a Markov chain along it, less half of that of each end. So it
    is the same both ways, and adds up along a route to about the route's risk.
    """

    nodes: Array
    log_safety: Array
    edges: Indices
    hazards: Array


# Each living constraint's graphs, by its id and the tracking error.
_GRAPHS: dict[tuple[int, float], _Graph] = {}


class Roadmap:
    """The roadmap of a constraint, under a tracking error of `radius`, joined to one (d,) start and goal.

    A `rough` one finds its routes several times as fast. It has no nodes round the query, which give shorter routes and
    ways that no demonstration took, and it only screens its edges.
    """

    def __init__(self, constraint: Constraint, radius: float, start: Array, goal: Array, rough: bool = False) -> None:
        self._constraint, key = worst_case(constraint, radius), (id(constraint), radius)
        if key not in _GRAPHS:
            _GRAPHS[key] = _demonstrated_graph(self._constraint)
            weakref.finalize(constraint, _GRAPHS.pop, key)
        self._shared = shared = _GRAPHS[key]

        self._distance = max(float(np.linalg.norm(goal - start)), constraint.coverage.resolution)
        own, count = np.array([start, goal]), len(shared.nodes)
        if not rough:
            scattered = _random_nodes(self._constraint, own, self._distance, _LOCAL)
            own = np.vstack([own, np.linspace(start, goal, 20)[1:-1], scattered])
        nodes, self._start, self._goal = np.vstack([shared.nodes, own]), count, count + 1
        near = _to_neighbours(nodes, count, _END_NEIGHBOURS if rough else _NEIGHBOURS)
        # The direct edge keeps the two ends connected whatever the rest does.
        edges = _unique(np.vstack([near, [self._start, self._goal]]))
        self._graph = _Graph(
            nodes,
            np.r_[shared.log_safety, log_safety_at(self._constraint, own)],
            np.vstack([shared.edges, edges]),
            np.hstack([shared.hazards, np.full((2, len(edges)), np.nan)])[: 1 if rough else 2],
        )
        # Each edge both ways, as a sparse matrix whose entries are those of the edges with these `_numbers`.
        first, second = self._graph.edges.T
        self._lengths = np.linalg.norm(nodes[first] - nodes[second], axis=1) + 1e-9 * self._distance
        both_ways = np.tile(np.arange(len(first)), 2), (np.r_[first, second], np.r_[second, first])
        self._matrix = sparse.csr_matrix(both_ways, (len(nodes),) * 2)
        self._numbers = self._matrix.data
        self._keys = np.arange(len(nodes)).repeat(np.diff(self._matrix.indptr)) * len(nodes) + self._matrix.indices

    def route(self, delta: float, safest: bool = False) -> Array:
        """(k, d) waypoints from start to goal: a short route whose risk is within `delta`, or else the safest."""
        for price in self._distance / delta * np.array(_PRICES[-1:] if safest else _PRICES):
            nodes, hazard = self._cheapest(price)
            if hazard <= delta:
                break
        return self._graph.nodes[nodes]

    def _cheapest(self, price: float) -> tuple[list[int], float]:
        """The nodes and the hazard of the route with the least length + price * hazard.

        An edge counts with a lower bound until it is among those that could best improve the route, so most are
        never evaluated, and the answer does not depend on which were evaluated for earlier queries.
        """
        graph, batch, matrix, numbers = self._graph, 0, self._matrix, self._numbers
        first, second = graph.edges.T
        least_hazards = np.abs(graph.log_safety[first] - graph.log_safety[second]) / 2
        while True:
            costs = self._lengths + price * np.fmax(np.fmax.reduce(graph.hazards), least_hazards)
            matrix.data = costs[numbers]
            from_goal, previous = dijkstra(matrix, True, self._goal, True)
            nodes = [self._start]
            while nodes[-1] != self._goal:
                nodes.append(int(previous[nodes[-1]]))
            used = numbers[np.searchsorted(self._keys, np.array(nodes[:-1]) * len(graph.nodes) + nodes[1:])]
            if not np.isnan(hazard := float(graph.hazards[:, used].max(axis=0).sum())):
                return nodes, hazard

            if not len(chosen := used[np.isnan(graph.hazards[0, used])]):
                self._judge(1, used[np.isnan(graph.hazards[1, used])])
                continue
            # Often the route's own edges settle it. If they do not, take ever more of those that might replace them.
            if batch:
                from_start, unknown = dijkstra(matrix, True, self._start), np.flatnonzero(np.isnan(graph.hazards[0]))
                ends = graph.edges[unknown].T
                through = costs[unknown] + (from_start[ends] + from_goal[ends[::-1]]).min(axis=0)
                chosen = np.union1d(chosen, unknown[np.argpartition(through, min(batch, len(through) - 1))[:batch]])
            self._judge(0, chosen)
            batch += batch // 2 + _MORE_EDGES

    def _judge(self, level: int, edges: Indices) -> None:
        graph, shared = self._graph, self._shared.hazards
        starts, ends = graph.nodes[graph.edges[edges].T]
        graph.hazards[level, edges] = edge_hazards(self._constraint, starts, ends, _SPACINGS[level])
        common = edges[edges < shared.shape[1]]
        shared[level, common] = graph.hazards[level, common]


def _demonstrated_graph(constraint: Constraint) -> _Graph:
    """A node for each cell that demonstrations visit, joined in their order and to its neighbours."""
    visited, region, cell = constraint.coverage.visited, constraint.region, constraint.coverage.resolution / 4
    # Cells are as small as can be: the model may be sure only on a demonstration itself, and not on its neighbour.
    while True:
        _, kept, cells = np.unique(np.floor((visited - region[0]) / cell), True, True, axis=0)
        if len(kept) <= _DEMONSTRATED:
            break
        cell *= 1.3
    scattered = _random_nodes(constraint, region, 0.1 * float(np.ptp(region, axis=0).max()), _RANDOM)
    nodes, order = np.vstack([_off_the_boundary(constraint, visited[kept]), scattered]), cells.ravel()
    # The jump from one demonstration to the next is an edge like any other, which the constraint judges.
    edges = _unique(np.vstack([np.column_stack([order[:-1], order[1:]]), _to_neighbours(nodes, 0, _NEIGHBOURS)]))
    return _Graph(nodes, log_safety_at(constraint, nodes), edges, np.full((2, len(edges)), np.nan))


def _off_the_boundary(constraint: Constraint, points: Array) -> Array:
    """Demonstrations touch obstacles, where g <= 0 is an even chance. A plan passes a little further out."""
    risky = np.flatnonzero(ndtr(_margins(constraint, points)) < 1 - _RISKY)
    uphill = constraint.gradients(points[risky])[0]
    away = -uphill / np.maximum(np.linalg.norm(uphill, axis=1, keepdims=True), 1e-300)
    shifts = constraint.coverage.resolution * np.array([0.0, *_SHIFTS])
    places = points[risky, None] + shifts[:, None] * away[:, None]
    margin = _margins(constraint, places.reshape(-1, points.shape[1])).reshape(len(risky), len(shifts))
    moved = points.copy()
    moved[risky] = places[np.arange(len(risky)), margin.argmax(axis=1)]
    return moved


def _random_nodes(constraint: Constraint, corners: Array, padding: float, count: int) -> Array:
    """Those of `count` fixed random points in the padded box round `corners` that are not surely unsafe."""
    low, high = corners.min(axis=0) - padding, corners.max(axis=0) + padding
    points = np.random.default_rng(0).uniform(low, high, (count, len(low)))
    return points[constraint.pointwise_safety(points) > 0.05]


def _to_neighbours(nodes: Array, first: int, count: int) -> Indices:
    """Edges from each node from `first` on to its `count` nearest."""
    count = min(count + 1, len(nodes))
    neighbours = KDTree(nodes, balanced_tree=False, compact_nodes=False).query(nodes[first:], k=range(1, count + 1))[1]
    return np.column_stack([np.arange(first, len(nodes)).repeat(count), neighbours.ravel()])


def _unique(edges: Indices) -> Indices:
    """Each edge once, from its lower node to its higher."""
    return np.unique(np.sort(edges[edges[:, 0] != edges[:, 1]], axis=1), axis=0)


def log_safety_at(constraint: Constraint, points: Array) -> Array:
    return np.log(np.maximum(ndtr(_margins(constraint, points)), _LEAST_SAFETY))


def _margins(constraint: Constraint, points: Array) -> Array:
    mean, std = constraint.predict(points)
    return margins(mean + _CLEARANCE * constraint.coverage.resolution, std)


def edge_hazards(constraint: Constraint, starts: Array, ends: Array, spacing: float = 1.0) -> Array:
    """Of straight edges, checked `spacing` resolutions apart. One is enough to see between two demonstrations."""
    # Far outside the data, an edge may be any number of resolutions long.
    total_length = float(np.linalg.norm(ends - starts, axis=1).sum())
    spacing = max(spacing * constraint.coverage.resolution, total_length / 10**6)
    points, edges = subdivide(starts, ends, spacing)
    leads = np.searchsorted(edges, np.arange(len(starts)))
    points, edges = np.insert(points, leads, starts, axis=0), np.insert(edges, leads, np.arange(len(starts)))
    terms = []
    for first in range(0, len(points) - 1, _POINTS_AT_ONCE):
        belief = constraint.belief(points[first : first + _POINTS_AT_ONCE + 1])
        belief = belief._replace(mean=belief.mean + _CLEARANCE * constraint.coverage.resolution)
        safety = 1 - point_risks(belief)
        both_safe = np.maximum(safety[:-1] - crossing_risks(constraint, belief), _LEAST_SAFETY**2)
        log_safety = np.log(np.maximum(safety, _LEAST_SAFETY))
        terms.append((log_safety[:-1] + log_safety[1:]) / 2 - np.log(both_safe))
    within_edge = edges[1:] == edges[:-1]
    return np.bincount(edges[1:], np.concatenate(terms) * within_edge, len(starts)).astype(float)
