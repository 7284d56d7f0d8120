"""Why a query has no plan."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial import KDTree
from scipy.special import ndtr

from gpcl.arguments import Array
from gpcl.constraint import Constraint
from gpcl.errors import NoPlanError, UnsafeEndpointError
from gpcl.probability import margins
from gpcl.segments import subdivide

_ROADMAP_POINTS, _ROADMAP_NEIGHBOURS = 500, 8


def check_endpoints(constraint: Constraint, ends: dict[str, Array], delta: float) -> None:
    """Raise an `UnsafeEndpointError` for the first of these named points whose own risk is beyond `delta`."""
    chances = constraint.pointwise_safety(list(ends.values()))
    for (name, point), chance in zip(ends.items(), chances, strict=True):
        if chance < 1 - delta:
            state = "unsafe" if chance < 0.5 else "too uncertain"
            message = (
                f"the {name} {_place(constraint, point)} is itself {state}: it is safe with probability "
                f"{_below(chance)}, and a plan needs {1 - delta:.12g}"
            )
            raise UnsafeEndpointError(message, name, point.copy(), float(chance))


def explain(
    summary: str, constraint: Constraint, start: Array, goal: Array, delta: float, rng: np.random.Generator
) -> NoPlanError:
    """What stands in the way, judged by the least sure point of the surest route on a coarse roadmap."""
    point, chance = _bottleneck(constraint, start, goal, rng)
    place = f"near {_place(constraint, point)}, which is safe with probability {_below(chance)}"
    to_demonstration = np.linalg.norm(constraint.coverage.visited - point, axis=1).min()
    if chance >= 1 - delta:
        cause, reason = "time", f"a way seems to exist, so more time may find it. It is least sure {place}"
    elif chance < 0.05:
        cause, reason = "blocked", f"the learned constraint seems to block every way. The best passes {place}"
    elif to_demonstration < constraint.coverage.resolution:
        cause, reason = "unsure", f"the model is unsure even where a demonstration went, {place}"
    else:
        cause = "uncovered"
        reason = f"the way leads through space that no demonstration covered, {place}. Demonstrate there"
    return NoPlanError(f"{summary}: {reason}", cause, point, chance)


def _bottleneck(constraint: Constraint, start: Array, goal: Array, rng: np.random.Generator) -> tuple[Array, float]:
    corners, resolution = np.vstack([constraint.region, start, goal]), constraint.coverage.resolution
    low, high = corners.min(axis=0), corners.max(axis=0)
    shape, padding = (_ROADMAP_POINTS, len(start)), 0.1 * (high - low).max()
    beside = rng.choice(constraint.coverage.visited, _ROADMAP_POINTS) + 3 * resolution * rng.normal(size=shape)
    direct = np.linspace(start, goal, 20)[1:-1]
    nodes = np.vstack([start, goal, direct, beside, rng.uniform(low - padding, high + padding, shape)])
    neighbours = KDTree(nodes).query(nodes, k=range(2, _ROADMAP_NEIGHBOURS + 2))[1]
    pairs = np.column_stack([np.repeat(np.arange(len(nodes)), _ROADMAP_NEIGHBOURS), neighbours.ravel()])
    # The direct edge keeps the two ends connected whatever the rest does.
    first, second = np.unique(np.sort(np.vstack([pairs, [0, 1]]), axis=1), axis=0).T
    points, edges = subdivide(nodes[first], nodes[second], max(2 * resolution, padding / 20))
    points, edges = np.vstack([points, nodes]), np.r_[edges, np.full(len(nodes), -1)]
    margin = margins(*constraint.predict(points))
    worst = margin[-len(nodes) :][first]
    np.minimum.at(worst, edges[edges >= 0], margin[edges >= 0])

    # A minimum spanning tree holds, between any two nodes, the route whose worst edge is best.
    graph = sparse.coo_matrix((margin.max() + 1 - worst, (first, second)), shape=(len(nodes),) * 2)
    previous = breadth_first_order(minimum_spanning_tree(graph), 0, directed=False)[1]
    route = [1]
    while route[-1]:
        route.append(previous[route[-1]])
    along = subdivide(nodes[route[:-1]], nodes[route[1:]], max(resolution, padding / 40))[0]
    margin = margins(*constraint.predict(along))
    return along[margin.argmin()], float(ndtr(margin.min()))


def _place(constraint: Constraint, point: Array) -> str:
    """To about the constraint's resolution, however far from the origin."""
    rounded = np.round(point, 1 - int(np.floor(np.log10(constraint.coverage.resolution)))) + 0.0
    return "(" + ", ".join(f"{axis}={value:.12g}" for axis, value in zip(constraint.axes, rounded, strict=True)) + ")"


def _below(probability: float) -> str:
    """Rounded down, so that a chance just short of the one needed never prints as equal to it."""
    return f"{np.floor(probability * 1e4) / 1e4:.4f}"
