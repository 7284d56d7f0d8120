"""`learner=gp`: accurate where demonstrations went, and unsure where none did."""

from dataclasses import dataclass, replace

import numpy as np
from tqdm import tqdm

from gpcl.agents.learner.evidence import Contacts, Evidence, Fit
from gpcl.agents.learner.gaussian.feasibility import condition_below, make_sure
from gpcl.agents.learner.gaussian.model import VALUE_NOISE, SurfaceModel, train
from gpcl.agents.learner.gaussian.unseen import touched_radius, unseen_process
from gpcl.agents.learner.geometry import coverage, heights, spread, thin
from gpcl.checks import Array, number_between, whole_number
from gpcl.errors import UnknownNameError
from gpcl.gaussian import GaussianConstraint
from gpcl.process import Observations, Process

_ROUGH, _SMOOTH = "matern32", "matern52"
# The smooth kernel is overconfident at creases, so it must win by this much log likelihood for each contact.
_SMOOTH_MARGIN = 1.5
_TRAINING_CONTACTS = 120
_MOST_STATES = 400
K = dict(nn=3, nnmin=0, nnmax=0.3, q=0.98, infl=1.0, tol=0.05, cap=0.85, mar=0.5, soft=0.03)


@dataclass(frozen=True)
class GaussianFitter:
    """A Matern GP on the contacts and the demonstrated states, plus a term for obstacles that none touched.

    Every length is a share of the demonstrations' spread, so units and origin do not matter.

    obstacle_radius: the smallest obstacle to expect where no demonstration went, in the units of the axes.
        The model is sure up to about half of it from a demonstration. None takes it from the touched obstacles.
    kernel: "matern32", "matern52", or "auto" for the second only where the boundary is clearly smooth.
    max_contacts: how many contacts to keep at most, chosen to differ in place and normal.
    iterations: the most L-BFGS iterations for each kernel.
    """

    obstacle_radius: float | None = None
    kernel: str = "auto"
    max_contacts: int = 300
    iterations: int = 40

    def __post_init__(self) -> None:
        if self.obstacle_radius is not None:
            number_between("obstacle_radius", self.obstacle_radius)
        if self.kernel not in ("auto", _ROUGH, _SMOOTH):
            raise UnknownNameError.among("kernel", self.kernel, ("auto", _ROUGH, _SMOOTH))
        whole_number("max_contacts", self.max_contacts)
        whole_number("iterations", self.iterations)

    def fit(self, evidence: Evidence, rng: np.random.Generator, progress: bool = False) -> Fit:
        robust, visited = evidence.robust_contacts(), evidence.visited
        scale = spread(visited)
        contacts = robust.select(
            thin(np.hstack([robust.points / scale, 0.2 * robust.normals]), 0.03, self.max_contacts)
        )

        model, losses = self._train(contacts, scale, progress)
        surface = _condition(model, contacts, scale)
        widening = _overconfidence(surface, contacts)
        surface = _heed_states(_widened(surface, widening), visited, robust, scale)

        radius = self.obstacle_radius or float(
            np.clip(touched_radius(surface, robust, scale) / scale, 0.1, K["cap"]) * scale
        )
        length = 1 / float(np.linalg.norm(surface.kernel.metric, 2))
        constraint = GaussianConstraint(
            coverage(evidence, min(length, radius)), surface, unseen_process(visited, radius)
        )
        figures = {
            "contacts_used": len(contacts),
            "smoothness": 2.5 if surface.kernel.family == _SMOOTH else 1.5,
            "shortest_length_scale": length,
            "widening": widening,
            "obstacle_radius": radius,
        }
        return Fit(constraint, losses, figures)

    def _train(self, contacts: Contacts, scale: float, progress: bool) -> tuple[SurfaceModel, dict[str, list[float]]]:
        # Thinning put the contacts in order of novelty, so the first ones stand for all.
        some = contacts.select(np.arange(min(len(contacts), _TRAINING_CONTACTS)))
        points = (some.points - some.points.mean(axis=0)) / scale
        families = (_ROUGH, _SMOOTH) if self.kernel == "auto" else (self.kernel,)
        models = {family: SurfaceModel(family, points, some.normals) for family in families}
        losses = {name: train(models[name], self.iterations) for name in tqdm(models, "Fitting", disable=not progress)}
        margin = _SMOOTH_MARGIN / (points.shape[1] + 1)
        return models[min(families, key=lambda name: losses[name][-1] + margin * (name == _SMOOTH))], losses


def _condition(model: SurfaceModel, contacts: Contacts, scale: float) -> Process:
    """The trained model in the data's units, given all chosen contacts."""
    count, size = contacts.normals.shape
    noise = model.likelihood.log_normal_noise.exp().item()
    # KKT gives a normal's direction but not g's slope, which need not be one where a surface creases.
    along = (
        min(max(K["nn"] * noise, K["nnmin"]), K["nnmax"]) ** 2
        * contacts.normals[:, :, None]
        * contacts.normals[:, None]
    )
    value_noise = np.full(count, (VALUE_NOISE * scale) ** 2)
    observations = Observations(
        contacts.points, np.zeros(count), value_noise, contacts.normals, noise**2 * np.eye(size) + along
    )
    return Process(model.kernel.to_numpy(scale), model.mean.constant.item() * scale, observations)


def _overconfidence(surface: Process, contacts: Contacts) -> float:
    """The factor on the std that puts 98% of each demonstration's contacts within 2.33 of the others' boundary."""
    demos = np.tile(contacts.demos, contacts.points.shape[1] + 1)
    weights, scores = surface.whitened @ surface.whitener, []
    for demo in np.unique(demos):
        # Leaving out a block of rows has a closed form in the inverse covariance.
        rows, values = np.flatnonzero(demos == demo), slice(np.count_nonzero(contacts.demos == demo))
        covariance = np.linalg.inv(surface.whitener[:, rows].T @ surface.whitener[:, rows])
        scores.append(((covariance @ weights[rows]) / np.sqrt(np.diag(covariance)))[values])
    return K["infl"] * max(1.0, float(np.quantile(np.abs(np.concatenate(scores)), K["q"])) / 2.33)


def _widened(surface: Process, factor: float) -> Process:
    """The same mean, with the std multiplied by `factor`."""
    kernel, data = surface.kernel, surface.observations
    noisier = replace(data, value_noise=factor**2 * data.value_noise, gradient_noise=factor**2 * data.gradient_noise)
    return Process(replace(kernel, variance=factor**2 * kernel.variance), surface.prior_mean, noisier)


def _heed_states(surface: Process, visited: Array, contacts: Contacts, scale: float) -> Process:
    """Add that demonstrated states are safe, and the more so the higher they pass above the contacts."""
    states = visited[thin(visited, 0.12 * scale, _MOST_STATES)]
    ceilings = -K["mar"] * np.minimum(heights(states, contacts), 0.5 * scale)
    surface = condition_below(surface, states, ceilings, softness=K["soft"] * scale, tolerance=K["tol"] * scale)
    states = visited[thin(visited, 0.02 * scale, 10 * _MOST_STATES)]
    ceilings = -0.3 * np.minimum(heights(states, contacts), 0.3 * scale)
    return make_sure(surface, states, ceilings, clearance=0.02 * scale, most=_MOST_STATES)
