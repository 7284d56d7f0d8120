"""The tube of a motion: all of constraint space within the tracking error of it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from gpcl.agents.planner.risk.bounds import hunter_terms, point_risks
from gpcl.agents.planner.risk.certificate import Certificate, certify
from gpcl.agents.planner.risk.checkpoints import bisected, checkpoints
from gpcl.arguments import Array, Indices
from gpcl.constraint import Belief, Constraint
from gpcl.errors import InputError
from gpcl.segments import point_margins

# The riskiest direction is the one in which the mean plus this many standard deviations rises fastest.
_LEVEL = 3.0
_MOST_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class WorstCase(Constraint):
    """At each point, the belief of `inner` at the riskiest place within `radius` of it.

    The search and the refinement plan under this, so they see both the mean and the std rise beside the path. It
    estimates the tube's risk, and `certify_tube` decides.
    """

    inner: Constraint
    radius: float

    def riskiest(self, points: Array) -> Array:
        """(n, d): of the ends of each ball's axes and of its steepest direction, the one least likely to be safe."""
        count, size = points.shape
        on_axes = points[:, None] + self.radius * np.vstack([np.eye(size), -np.eye(size)])
        mean, std = self.inner.predict(on_axes.reshape(-1, size))
        ahead, behind = np.hsplit((mean + _LEVEL * std).reshape(count, 2 * size), 2)
        slope = np.maximum(np.linalg.norm(ahead - behind, axis=1, keepdims=True), 1e-300)
        uphill = points + self.radius * (ahead - behind) / slope

        places = np.concatenate([on_axes, uphill[:, None]], axis=1)
        of_axes = (-mean / np.maximum(std, 1e-30)).reshape(count, 2 * size)
        margin = np.column_stack([of_axes, point_margins(self.inner, uphill)])
        return places[np.arange(count), margin.argmin(axis=1)]

    def belief(self, points: Array) -> Belief:
        return self.inner.belief(self.riskiest(points))

    def prior_covariance(self, first: Array, second: Array) -> Array:
        return self.inner.prior_covariance(first, second)

    def mean(self, points: Array) -> Array:
        """At the centre, which is enough for the search to refuse a point cheaply."""
        return self.inner.mean(points)

    def differentiate(self, points: Array) -> tuple[Array, Array]:
        return self.inner.gradients(self.riskiest(points))


def worst_case(constraint: Constraint, radius: float) -> Constraint:
    return WorstCase(constraint.coverage, constraint, radius) if radius else constraint


def certify_tube(
    constraint: Constraint,
    path: Array,
    radius: float,
    delta: float,
    rng: np.random.Generator,
    attempt: int = 1,
    sharp: bool = True,
) -> tuple[Array, Certificate]:
    """Pr(g <= 0 everywhere within `radius` of a path), from fresh samples.

    Args:
        constraint: The belief about g.
        path: (n, d) checkpoints, half the resolution apart.
        radius: In constraint space's units. At zero, only the path is checked.
        delta, rng, attempt: As for `certify`.
        sharp: If false, a path that bounds can certify is not sampled. Its probability is then by Hunter's bound, and
            its error reaches up to that of its riskiest point alone.

    Returns:
        The path, with more points where it needed them, and a certificate whose `risk` lies at those points.
    """
    resolution, inflated = constraint.coverage.resolution, worst_case(constraint, radius)
    path, belief = bisected(inflated, path)
    mean, std = belief.mean, np.sqrt(belief.variance)
    # A model without uncertainty leaves no margin of its own, and a corner could hide between two points.
    clearance = resolution / 4
    if not sharp and not radius:
        cleared = belief._replace(mean=mean + (std == 0) * clearance)
        risk, least = hunter_terms(constraint, cleared), float(point_risks(cleared).max())
        if (bounded := Certificate(1 - float(risk.sum()), abs(float(risk.sum()) - least), risk)).holds(delta):
            return path, bounded
    points, stations = path, np.arange(len(path))
    if isinstance(inflated, WorstCase):
        grid = tube_grid(path, radius, resolution)
        points = np.vstack([path, inflated.riskiest(path), grid])
        stations = np.r_[stations, stations, KDTree(path).query(grid)[1]]
        in_order = np.argsort(stations, kind="stable")
        points, stations = points[in_order], stations[in_order]
        mean, std = constraint.predict(points)

    def covariance(which: Indices) -> Array:
        own = constraint.belief(points[which]) if radius else belief.select(which)
        matrix = constraint.covariance(own, own)
        np.fill_diagonal(matrix, own.variance)
        return matrix

    whole = certify(mean + (std == 0) * clearance, std, covariance, delta, rng, attempt)
    risk = np.bincount(stations, whole.risk, len(path)).astype(float)
    return path, Certificate(whole.probability, whole.error, risk)


def tube_grid(path: Array, radius: float, spacing: float) -> Array:
    """(m, d): a grid that fills the tube round a path. The layer just outside is moved onto the tube's surface."""
    # In cells from the path's start.
    axis, width = checkpoints((path - path[0]) / spacing, 0.1), radius / spacing
    index, size = KDTree(axis), path.shape[1]
    if (2 * width + 1) ** (size - 1) * (len(axis) / 10 + 2 * width) > _MOST_CELLS:
        raise InputError(f"a tracking_error of {radius:g} is too wide to check at a resolution of {spacing:.3g}")
    moves = np.vstack([np.eye(size), -np.eye(size)])
    frontier = set(map(tuple, np.round(axis).tolist()))
    filled = set(frontier)
    while frontier:
        neighbours = (np.array(list(frontier))[:, None] + moves).reshape(-1, size)
        within = np.isfinite(index.query(neighbours, distance_upper_bound=width + 1)[0])
        frontier = set(map(tuple, neighbours[within].tolist())) - filled
        filled |= frontier
    cells = np.array(sorted(filled))
    distance, nearest = index.query(cells)
    inwards = np.minimum(width / np.maximum(distance, 1e-300), 1.0)
    return path[0] + spacing * (axis[nearest] + inwards[:, None] * (cells - axis[nearest]))
