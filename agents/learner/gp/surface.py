"""From trained hyperparameters to the posterior of the touched obstacles. `scale` is the demonstrations' spread."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from gpcl.agents.learner.evidence import Contacts
from gpcl.agents.learner.gp.training import VALUE_NOISE, SurfaceModel, value_noise
from gpcl.agents.learner.point_sets import corners, thin
from gpcl.gp.posterior import Observations, Posterior


def condition_on_contacts(model: SurfaceModel, contacts: Contacts, scale: float) -> Posterior:
    """The trained model in the data's units, given g = 0 and grad g = normal at each contact."""
    count, size = contacts.normals.shape
    noise = model.likelihood.log_normal_noise.exp().item()
    # KKT gives a normal's direction but not g's slope, which need not be one, least of all where a surface creases.
    along = np.clip(4 * noise, 0.05, 0.4) ** 2 * contacts.normals[:, :, None] * contacts.normals[:, None]
    noises = value_noise(contacts, scale), noise**2 * np.eye(size) + along + contacts.normal_noise
    observations = Observations(contacts.points, np.zeros(count), noises[0], contacts.normals, noises[1])
    return Posterior(model.kernel.to_numpy(scale), model.mean.constant.item() * scale, observations)


def overconfidence(surface: Posterior, contacts: Contacts) -> float:
    """The factor on the std that puts 98% of contacts within 2.33 of it from the other demonstrations' boundary."""
    demos = np.tile(contacts.demos, contacts.points.shape[1] + 1)
    weights, scores = surface.whitened @ surface.whitener, []
    for demo in np.unique(demos):
        # Leaving out a block of rows has a closed form in the inverse covariance.
        rows, values = np.flatnonzero(demos == demo), slice(np.count_nonzero(contacts.demos == demo))
        covariance = np.linalg.inv(surface.whitener[:, rows].T @ surface.whitener[:, rows])
        scores.append(((covariance @ weights[rows]) / np.sqrt(np.diag(covariance)))[values])
    return max(1.0, float(np.quantile(np.abs(np.concatenate(scores)), 0.98)) / 2.33)


def widen(surface: Posterior, factor: float) -> Posterior:
    """The same mean, with the std multiplied by `factor`."""
    kernel, data = surface.kernel, surface.observations
    noisier = replace(data, value_noise=factor**2 * data.value_noise, gradient_noise=factor**2 * data.gradient_noise)
    return Posterior(replace(kernel, variance=factor**2 * kernel.variance), surface.prior_mean, noisier)


def touch(surface: Posterior, contacts: Contacts, scale: float, most: int) -> Posterior:
    """Add g = 0 at contacts whose normal is unknown."""
    some = contacts.select(thin(contacts.points, 0.05 * scale, most)) if len(contacts) else contacts
    return surface.with_values(some.points, np.zeros(len(some)), value_noise(some, scale)) if len(some) else surface


def sharpen(surface: Posterior, contacts: Contacts, scale: float) -> Posterior:
    """A GP rounds corners off, and would call what it cuts away safe. So put the boundary through each corner."""
    points, lifts = corners(contacts, 0.5 * scale)
    if not len(points):
        return surface
    chosen = thin(points, 0.05 * scale, len(contacts))
    # Many pairs show the same corner, and the closest pair is the surest.
    least = np.array([lifts[same].min() for same in KDTree(points).query_ball_point(points[chosen], 0.01 * scale)])
    noise = (0.1 * least) ** 2 + 4 * np.median(value_noise(contacts, scale)) - 3 * (VALUE_NOISE * scale) ** 2
    return surface.with_values(points[chosen], np.zeros(len(chosen)), noise)
