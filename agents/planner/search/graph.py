"""The nodes and edges of a roadmap, and those that all queries under one constraint share."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from gpcl.agents.planner.search.hazards import cleared_margins, estimated_hazards, log_safety_at, log_safety_of
from gpcl.arguments import Array, Indices
from gpcl.constraint import Constraint

#: How many of its nearest nodes a node is joined to, unless more are asked for.
NEIGHBOURS = 8
# The most demonstrated nodes, and the random ones over their region.
_DEMONSTRATED, _RANDOM = 3000, 400
# A node riskier than this is moved to the safest place within a few resolutions.
_RISKY, _SHIFTS = 1e-3, (1.0, 2.0, 4.0)
# A random node that is less likely than this to be safe is dropped.
_LEAST_SAFETY = 0.05


@dataclass(frozen=True, eq=False)
class Graph:
    """An undirected graph in constraint space.

    Attributes:
        nodes, log_safety: (n, d) places, and (n,) their log probabilities of safety.
        edges, lengths: (m, 2) node numbers, with the higher first and in rising order, and (m,).
        hazards: (3, m) by `estimated_hazards`, `screened_hazards` and `edge_hazards`. The last two are NaN till needed.
    """

    nodes: Array
    log_safety: Array
    edges: Indices
    lengths: Array
    hazards: Array

    def joined(self, nodes: Array, log_safety: Array, neighbours: int, pairs: Indices, resolution: float) -> "Graph":
        """With more nodes, each joined to its nearest, and with further edges to them between (k, 2) `pairs`."""
        first, nodes = len(self.nodes), np.vstack([self.nodes, nodes])
        log_safety = np.concatenate([self.log_safety, log_safety])
        pairs = np.vstack([pairs, _to_neighbours(nodes, first, neighbours)])
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        higher, lower = np.divmod(np.unique(pairs.max(axis=1) * len(nodes) + pairs.min(axis=1)), len(nodes))
        lengths, hazards = np.linalg.norm(nodes[higher] - nodes[lower], axis=1), np.full((3, len(higher)), np.nan)
        hazards[0] = estimated_hazards(log_safety[higher], log_safety[lower], lengths / resolution)
        edges, lengths = np.vstack([self.edges, np.column_stack([higher, lower])]), np.hstack([self.lengths, lengths])
        return Graph(nodes, log_safety, edges, lengths, np.hstack([self.hazards, hazards]))


def demonstrated_graph(constraint: Constraint) -> Graph:
    """A node for each cell that demonstrations visit, joined in their order and to its neighbours."""
    visited, region, cell = constraint.coverage.visited, constraint.region, constraint.coverage.resolution / 4
    # Cells are as small as can be: the model may be sure only on a demonstration itself, and not on its neighbour.
    while True:
        _, kept, cells = np.unique(np.floor((visited - region[0]) / cell), True, True, axis=0)
        if len(kept) <= _DEMONSTRATED:
            break
        cell *= 1.3
    scattered = possibly_safe(constraint, in_box(region, 0.1 * float(np.ptp(region, axis=0).max()), _RANDOM))
    nodes, log_safety = map(np.concatenate, zip(_off_the_boundary(constraint, visited[kept]), scattered, strict=True))
    # The jump from one demonstration to the next is an edge like any other, which the constraint judges.
    in_order = np.column_stack([cells.ravel()[:-1], cells.ravel()[1:]])
    empty = Graph(nodes[:0], np.empty(0), in_order[:0], np.empty(0), np.empty((3, 0)))
    return empty.joined(nodes, log_safety, NEIGHBOURS, in_order, constraint.coverage.resolution)


def in_box(corners: Array, padding: float, count: int) -> Array:
    """`count` fixed random points in the padded box round `corners`."""
    low, high = corners.min(axis=0) - padding, corners.max(axis=0) + padding
    return np.random.default_rng(0).uniform(low, high, (count, len(low)))


def possibly_safe(constraint: Constraint, points: Array) -> tuple[Array, Array]:
    """Those of (n, d) points that are not surely unsafe, and their log probabilities of safety."""
    log_safety = log_safety_at(constraint, points)
    kept = log_safety > np.log(_LEAST_SAFETY)
    return points[kept], log_safety[kept]


def _off_the_boundary(constraint: Constraint, points: Array) -> tuple[Array, Array]:
    """Demonstrations touch obstacles, where g <= 0 is an even chance. A plan passes a little further out.

    Returns the (n, d) points after that move, and their log probabilities of safety.
    """
    moved, margin = points.copy(), cleared_margins(constraint, points)
    risky = np.flatnonzero(ndtr(margin) < 1 - _RISKY)
    uphill = constraint.gradients(points[risky])[0]
    away = -uphill / np.maximum(np.linalg.norm(uphill, axis=1, keepdims=True), 1e-300)
    for shift in _SHIFTS:
        places = points[risky] + shift * constraint.coverage.resolution * away
        there = cleared_margins(constraint, places)
        safer = there > margin[risky]
        moved[risky[safer]], margin[risky[safer]] = places[safer], there[safer]
    return moved, log_safety_of(margin)


def _to_neighbours(nodes: Array, first: int, count: int) -> Indices:
    """Edges from each node from `first` on to its `count` nearest."""
    count = min(count + 1, len(nodes))
    neighbours = KDTree(nodes, balanced_tree=False, compact_nodes=False).query(nodes[first:], k=range(1, count + 1))[1]
    return np.column_stack([np.arange(first, len(nodes)).repeat(count), neighbours.ravel()])
