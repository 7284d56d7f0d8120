"""The term that keeps the model unsure where no demonstration went."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from gpcl.agents.learner.evidence import Contacts
from gpcl.agents.learner.point_sets import thicknesses, thin
from gpcl.arguments import Array
from gpcl.gp.kernels import Kernel
from gpcl.gp.posterior import Observations, Posterior

# Together these make the model sure for about half an obstacle's radius beside a lone demonstration.
_LENGTH_PER_RADIUS = 1.7
_AMPLITUDE = 1.2
_MOST_PINS = 1000


def unseen_process(visited: Array, obstacle_radius: float) -> Posterior:
    """A GP with mean zero that is pinned to zero along the demonstrations."""
    length = _LENGTH_PER_RADIUS * obstacle_radius
    pins = visited[thin(visited, 0.1 * length, _MOST_PINS)]
    kernel = Kernel("matern52", _AMPLITUDE**2, np.eye(visited.shape[1]) * np.sqrt(5) / length)
    return Posterior(kernel, 0.0, Observations.of_values(pins, np.zeros(len(pins)), np.full(len(pins), 1e-5)))


def touched_radius(surface: Posterior, contacts: Contacts, scale: float) -> float:
    """The size of the smaller obstacles among those touched, on the assumption that the unseen ones are like them.

    Two contacts belong to one obstacle if the chord between them stays inside it, and an obstacle's radius is
    its contacts' distance from their centre. A wall counts by its thickness, however long it is.
    """
    points = contacts.points[thin(contacts.points, 0.0, 100)]
    first, second = np.triu_indices(len(points), 1)
    shares = np.linspace(0, 1, 9)[1:-1, None, None]
    chords = points[first] + shares * (points[second] - points[first])
    inside = surface.mean(chords.reshape(-1, points.shape[1])).reshape(chords.shape[:2]) > -0.01 * scale
    linked = np.zeros((len(points),) * 2, dtype=bool)
    linked[first, second] = inside.all(axis=0)
    count, obstacle = connected_components(linked, directed=False)
    radii = np.array([np.sqrt(points[obstacle == index].var(axis=0).sum()) for index in range(count)])
    return float(min(np.quantile(radii[obstacle], 0.25), np.quantile(thicknesses(contacts), 0.25, method="lower")))
