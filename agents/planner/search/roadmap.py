"""A roadmap along the demonstrations. Its routes guide the search, and show what blocks a query."""

import weakref

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from gpcl.agents.planner.risk.tube import worst_case
from gpcl.agents.planner.search.graph import NEIGHBOURS, Graph, demonstrated_graph, in_box, possibly_safe
from gpcl.agents.planner.search.hazards import edge_hazards, log_safety_at, screened_hazards
from gpcl.arguments import Array, Indices
from gpcl.constraint import Constraint
from gpcl.distance import in_unit_ball

# The random nodes round a query: at first, and in each round of the search for a shorter route.
_LOCAL, _INFORMED = 150, 3000
# The edges of a start or a goal, and of a node that is to shorten a route.
_MORE_NEIGHBOURS = 14
# What a risk of delta costs a route, as shares of the straight way. Each is tried until the route is safe enough.
_PRICES = (0.1, 0.3, 1.0, 30.0)
# A first plan spends little of delta, since nothing may follow that moves it clear of the obstacles.
_ROUGH_PRICE = 1.0
# A finer hazard is ignored while it adds less than this share of its edge's length, so most routes stand at once.
_TOLERANCE = 0.5
_MORE_EDGES = 10
# The rows of a graph's hazards.
_ESTIMATED, _SCREENED, _FINE = range(3)

# Each living constraint's graphs, by its id and the tracking error.
_GRAPHS: dict[tuple[int, float], Graph] = {}


class Roadmap:
    """The roadmap of a constraint, under a tracking error of `radius`, joined to one (d,) start and goal.

    A `rough` one finds its routes several times as fast. It has no nodes round the query, which give shorter routes and
    ways that no demonstration took, and it only screens its edges.
    """

    def __init__(self, constraint: Constraint, radius: float, start: Array, goal: Array, rough: bool = False) -> None:
        self._on_path, self._constraint, key = constraint, worst_case(constraint, radius), (id(constraint), radius)
        if key not in _GRAPHS:
            _GRAPHS[key] = demonstrated_graph(self._constraint)
            weakref.finalize(constraint, _GRAPHS.pop, key)
        self._shared = self._graph = _GRAPHS[key]
        self._start, self._goal, self._is_rough = len(self._graph.nodes), len(self._graph.nodes) + 1, rough
        self._distance = max(float(np.linalg.norm(goal - start)), constraint.coverage.resolution)
        ends = np.array([start, goal])
        # The direct edge keeps the two ends connected whatever the rest does.
        self._add(ends, log_safety_at(self._constraint, ends), _MORE_NEIGHBOURS, (self._start, self._goal))
        if not rough:
            drawn = np.vstack([np.linspace(start, goal, 20)[1:-1], in_box(ends, self._distance, _LOCAL)])
            self._add(*possibly_safe(self._constraint, drawn), NEIGHBOURS)

    def densify(self, longest: float, delta: float, rng: np.random.Generator) -> None:
        """Add random nodes, each well within `delta`, in the ellipsoid that holds all routes up to `longest`."""
        start, goal = self._graph.nodes[[self._start, self._goal]]
        ball, axis = in_unit_ball(_INFORMED, len(start), rng), (goal - start) / self._distance
        width = np.sqrt(max(longest**2 - self._distance**2, 0.0))
        drawn = (start + goal + width * ball + (longest - width) * np.outer(ball @ axis, axis)) / 2
        # The tracking error only adds risk, and without it the constraint has quick bounds.
        drawn = drawn[self._on_path.is_safe(drawn, delta / 2)]
        self._add(drawn, log_safety_at(self._constraint, drawn), _MORE_NEIGHBOURS)

    def route(self, delta: float, safest: bool = False) -> Array:
        """(k, d) waypoints from start to goal: a short route whose risk is within `delta`, or else the safest."""
        prices = (_ROUGH_PRICE,) if self._is_rough else _PRICES
        for price in _PRICES[-1:] if safest else prices:
            nodes, hazard = self._cheapest(price * self._distance / delta)
            if hazard <= delta:
                break
        return self._graph.nodes[nodes]

    def _add(self, nodes: Array, log_safety: Array, neighbours: int, *edges: tuple[int, int]) -> None:
        pairs, resolution = np.array(edges, np.intp).reshape(-1, 2), self._constraint.coverage.resolution
        self._graph = graph = self._graph.joined(nodes, log_safety, neighbours, pairs, resolution)
        (higher, lower), count = graph.edges.T, len(graph.nodes)
        # The edges are in the order of a sparse matrix's entries, so those are simply the edges' costs.
        self._keys, rows = higher * count + lower, np.searchsorted(higher, np.arange(count + 1))
        self._matrix = sparse.csr_matrix((graph.lengths, lower, rows), (count, count))

    def _cheapest(self, price: float) -> tuple[list[int], float]:
        """The nodes and the hazard of the route with the least length + price * hazard.

        An edge counts with the greatest of its hazards so far. It gets a finer one only if it is among those that could
        best improve the route, so most never do, and the answer does not depend on which did for earlier queries.
        """
        graph, matrix, batch = self._graph, self._matrix, 0
        hazards = graph.hazards[:_FINE] if self._is_rough else graph.hazards
        lengths = graph.lengths + 1e-9 * self._distance
        least = _TOLERANCE * lengths + price * hazards[_ESTIMATED]

        def costs(edges: Indices | slice) -> Array:
            return lengths[edges] + np.maximum(price * np.fmax.reduce(hazards[:, edges]), least[edges])

        while True:
            matrix.data = costs(slice(None))
            from_goal, previous = dijkstra(matrix, False, self._goal, True)
            nodes = [self._start]
            while nodes[-1] != self._goal:
                nodes.append(int(previous[nodes[-1]]))
            lower, higher = np.sort([nodes[:-1], nodes[1:]], axis=0)
            used = np.searchsorted(self._keys, higher * len(graph.nodes) + lower)
            for level in range(_SCREENED, len(hazards)):
                self._evaluate(level, used[np.isnan(hazards[level, used])])
                if (costs(used) > matrix.data[used]).any():
                    break
            else:
                return nodes, float(hazards[-1, used].sum())

            # Often the next route stands. If it does not, screen ever more of the edges that might replace it.
            if level == _SCREENED:
                if batch:
                    self._evaluate(level, self._most_promising(from_goal, batch))
                batch += batch // 2 + _MORE_EDGES

    def _most_promising(self, from_goal: Array, count: int) -> Indices:
        """The `count` edges that are not yet screened and lie on the cheapest routes, given each node's cost to go."""
        unknown = np.flatnonzero(np.isnan(self._graph.hazards[_SCREENED]))
        from_start, ends = dijkstra(self._matrix, False, self._start), self._graph.edges[unknown].T
        through = self._matrix.data[unknown] + (from_start[ends] + from_goal[ends[::-1]]).min(axis=0)
        return unknown[np.argpartition(through, count)[:count]] if count < len(unknown) else unknown

    def _evaluate(self, level: int, edges: Indices) -> None:
        if not len(edges):
            return
        graph, shared, ends = self._graph, self._shared.hazards, self._graph.edges[edges].T
        if level == _SCREENED:
            graph.hazards[level, edges] = screened_hazards(self._constraint, graph.nodes[ends], graph.log_safety[ends])
        else:
            graph.hazards[level, edges] = edge_hazards(self._constraint, *graph.nodes[ends])
        common = edges[edges < shared.shape[1]]
        shared[level, common] = graph.hazards[level, common]
