"""`learner=gp`: accurate where demonstrations went, and unsure where none did."""

from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from gpcl.agents.learner.evidence import Contacts, Evidence, Fit
from gpcl.agents.learner.gp.feasibility import heed_states
from gpcl.agents.learner.gp.flats import with_flat_faces
from gpcl.agents.learner.gp.surface import condition_on_contacts, overconfidence, sharpen, touch, widen
from gpcl.agents.learner.gp.training import SurfaceModel, train
from gpcl.agents.learner.gp.unseen import touched_radius, unseen_process
from gpcl.agents.learner.point_sets import coverage, spread, thin
from gpcl.arguments import number_between, whole_number
from gpcl.errors import UnknownNameError
from gpcl.models.gaussian import GaussianConstraint

_ROUGH, _SMOOTH = "matern32", "matern52"
# The smooth kernel is overconfident at creases, so it must win by this much log likelihood for each contact.
# Noise hides most of the difference.
_SMOOTH_MARGIN, _NOISY_SMOOTH_MARGIN = 2.2, 0.35
_TRAINING_CONTACTS = 120
# The range of an obstacle radius taken from the data, in units of the demonstrations' spread.
_RADII = (0.05, 0.85)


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
    max_contacts: int = 200
    iterations: int = 40

    def __post_init__(self) -> None:
        if self.obstacle_radius is not None:
            number_between("obstacle_radius", self.obstacle_radius)
        if self.kernel not in ("auto", _ROUGH, _SMOOTH):
            raise UnknownNameError.among("kernel", self.kernel, ("auto", _ROUGH, _SMOOTH))
        whole_number("max_contacts", self.max_contacts)
        whole_number("iterations", self.iterations)

    def fit(self, evidence: Evidence, rng: np.random.Generator, progress: bool = False) -> Fit:
        visited, scale = evidence.visited, spread(evidence.visited)
        robust = with_flat_faces(evidence.robust_contacts(), evidence.paths, scale)
        novelty = np.hstack([robust.points / scale, 0.2 * robust.normals])
        contacts = robust.select(thin(novelty, 0.03, self.max_contacts))

        model, losses = self._train(contacts, scale, progress)
        surface = condition_on_contacts(model, contacts, scale)
        # Left-out contacts that are noisy themselves reveal only part of any overconfidence.
        widening = overconfidence(surface, contacts) * (1.25 if contacts.noisy else 1.0)
        surface = widen(surface, widening)
        if surface.kernel.family == _ROUGH:
            surface = sharpen(surface, contacts, scale)
        unoriented = evidence.contacts.select(~evidence.contacts.robust)
        surface = touch(surface, unoriented, scale, self.max_contacts)
        surface = heed_states(surface, visited, robust.joined(unoriented), scale)

        radius = self.obstacle_radius or scale * float(np.clip(touched_radius(surface, robust, scale) / scale, *_RADII))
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
        families = (_ROUGH, _SMOOTH) if self.kernel == "auto" else (self.kernel,)
        models = {family: SurfaceModel(family, some, scale) for family in families}
        losses = {name: train(models[name], self.iterations) for name in tqdm(models, "Fitting", disable=not progress)}
        margin = (_NOISY_SMOOTH_MARGIN if some.noisy else _SMOOTH_MARGIN) / (some.points.shape[1] + 1)
        return models[min(families, key=lambda name: losses[name][-1] + margin * (name == _SMOOTH))], losses
