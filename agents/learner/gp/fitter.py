"""`learner=gp`: accurate where demonstrations went, and unsure where none did."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from tqdm import tqdm

from gpcl.agents.learner.detours import find_detours
from gpcl.agents.learner.evidence import Contacts, Detours, Evidence, Fit
from gpcl.agents.learner.gp.blocked import blocked_statistics, blocked_surface
from gpcl.agents.learner.gp.corners import blend_normals, join_corners
from gpcl.agents.learner.gp.inequalities import (
    along,
    condition_below,
    safe_stretches,
    values_beyond,
    with_other_contacts,
)
from gpcl.agents.learner.gp.polyhedra import edges, with_flat_faces
from gpcl.agents.learner.gp.statistics import ObstacleStatistics, obstacle_statistics
from gpcl.agents.learner.gp.unseen import GAIN_OFF, unseen_obstacles
from gpcl.agents.learner.gp.volume import safe_points, swept_volume, unsure_shell
from gpcl.agents.learner.placement.swept import SweptVolume
from gpcl.agents.learner.point_sets import coverage, covering, length_unit, one_per_cell, thin, tracked
from gpcl.agents.learner.shapes import check_dimension, checked_kinds, find_shapes, why_none
from gpcl.arguments import Array, number_between, whole_number
from gpcl.distance import CapsuleDistance
from gpcl.errors import GpclWarning, UnknownNameError
from gpcl.gp.posterior import Posterior
from gpcl.models.gaussian import GaussianConstraint
from gpcl.models.shaped import ShapedConstraint

if TYPE_CHECKING:
    from gpcl.agents.learner.gp.training import Hyperparameters, SurfaceModel

_ROUGH, _SMOOTH = "matern32", "matern52"
# The smooth kernel is overconfident at creases, so it must win by this much log likelihood for each contact.
# Noise hides most of the difference, and all of it for a body, whose normals at a crease are blended.
_SMOOTH_MARGIN, _NOISY_SMOOTH_MARGIN = 2.2, 0.5
_TRAINING_CONTACTS = 120
# In units of the demonstrations' spread: how finely their motion is conditioned on.
_SPACING = 0.02
# How deep in an obstacle it may be predicted, in the same units and in those of the contacts' noise. Demonstrations
# touch the boundary, and to be sure of them there would move it.
TOLERANCE, NOISE_TOLERANCE = 0.02, 3.5
_MOST_SAFE_POINTS = 4000


@dataclass(frozen=True)
class GaussianFitter:
    """A Matern GP f on the evidence, with the mean m, plus a term h for obstacles that it does not show:

        g = m + b (f - m) + a h,    f = 0 and grad f = normal at each contact,    f <= 0 along the demonstrations

    Of a suboptimal demonstrator, f follows the depth in the balls that its motions went round. Every length comes
    from the demonstrations, so units and origin do not matter.

    Attributes:
        obstacle_radius: The size of obstacle to expect where no demonstration went, in the units of the axes. The
            model is sure up to at most half of it from a lone demonstration. None takes it from the touched obstacles.
        kernel: "matern32", "matern52", or "auto" for the second only where the boundary is clearly smooth.
        max_contacts: How many contacts to keep with their normals, chosen to differ in place and normal. The others
            still mark the boundary wherever those leave it unsure.
        iterations: The most L-BFGS iterations for each kernel.
        shapes: The kinds of obstacle that the world is known to have, among "plane", "box", "cylinder" and "ball".
            Any number are fitted, wherever they explain contacts better than the GP, which keeps the others. If any
            is, the constraint is a `ShapedConstraint`; if none, there is a `GpclWarning`.
    """

    obstacle_radius: float | None = None
    kernel: str = "auto"
    max_contacts: int = 200
    iterations: int = 40
    shapes: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.obstacle_radius is not None:
            number_between("obstacle_radius", self.obstacle_radius)
        if self.kernel not in ("auto", _ROUGH, _SMOOTH):
            raise UnknownNameError.among("kernel", self.kernel, ("auto", _ROUGH, _SMOOTH))
        whole_number("max_contacts", self.max_contacts)
        whole_number("iterations", self.iterations)
        object.__setattr__(self, "shapes", checked_kinds(self.shapes))

    def fit(self, evidence: Evidence, rng: np.random.Generator, progress: bool = False) -> Fit:
        """Train the hyperparameters, then condition on the evidence. The result does not depend on `rng`."""
        check_dimension(self.shapes, evidence.robot.axes)
        fit = self._fit(None, evidence, progress)
        if self.shapes and not isinstance(fit.constraint, ShapedConstraint):
            warnings.warn(why_none(self.shapes, evidence), GpclWarning, stacklevel=2)
        return fit

    def _fit(self, earlier: Hyperparameters | None, evidence: Evidence, progress: bool = False) -> Fit:
        scale = length_unit(evidence.paths)
        if evidence.detours is not None:
            constraint, figures = self._condition_on_detours(evidence, evidence.detours, scale)
            figures |= {"shapes": 0} if self.shapes else {}
            refit = partial(self._refit_detours, evidence.detours, scale)
            return Fit(constraint, {}, figures, refit, partial(self._fit, None))
        contacts = self._select(evidence, scale)
        robust, is_point = contacts.select(contacts.robust), evidence.robot.collision_body is None
        # Thinning put the contacts in order, so the first ones stand for all.
        some = robust.select(np.arange(min(len(robust), _TRAINING_CONTACTS)))
        if earlier is None:
            model, losses = self._train(some, scale, _NOISY_SMOOTH_MARGIN * is_point, progress)
        else:
            model, losses = earlier.retrained(some, scale, self.iterations)
        trained = model.settings(scale)
        constraint, figures = self._condition(trained, evidence, contacts)
        return Fit(constraint, losses, figures, partial(self._refit, trained), partial(self._fit, trained))

    def _refit(self, hyperparameters: Hyperparameters, evidence: Evidence) -> GaussianConstraint:
        return self._condition(hyperparameters, evidence, self._select(evidence, hyperparameters.scale))[0]

    def _select(self, evidence: Evidence, scale: float) -> Contacts:
        """The contacts to keep, each as far as can be from those before it, in place and normal."""
        found = evidence.robust_contacts()
        robust = with_flat_faces(found, evidence.paths, scale)
        unoriented = evidence.contacts.select(~evidence.contacts.robust)
        if evidence.robot.collision_body is None:
            unoriented = unoriented.joined(edges(found, evidence.paths, scale))
        else:
            added = np.arange(len(robust)) >= len(found)
            depths = SweptVolume(np.concatenate(evidence.centres), evidence.radii).depth(robust.points)
            robust = blend_normals(robust.select(~added | (depths < TOLERANCE * scale)), scale)
        poses = np.hstack([robust.points / scale, 0.2 * robust.normals])
        chosen = robust.select(thin(poses, 0.03, self.max_contacts))
        if not len(unoriented):
            return chosen
        return chosen.joined(unoriented.select(thin(unoriented.points, 0.05 * scale, self.max_contacts)))

    def _condition(
        self, hyperparameters: Hyperparameters, evidence: Evidence, contacts: Contacts
    ) -> tuple[GaussianConstraint, dict[str, float]]:
        scale, surface = hyperparameters.scale, hyperparameters.condition(contacts)
        tolerance = TOLERANCE * scale + NOISE_TOLERANCE * float(np.median(evidence.contacts.point_noise))
        volume = None if evidence.robot.collision_body is None else swept_volume(evidence, surface, scale)
        surface = _kept_clear(surface, evidence, volume, scale, tolerance)
        swept = volume or safe_stretches(evidence.observed, surface, scale)
        found = find_shapes(self.shapes, evidence, hyperparameters.condition, scale, tolerance, self.max_contacts)
        # A plane, or a shape with an untouched face, shows no size, so the GP of all the contacts still does.
        stats = obstacle_statistics(evidence, surface, scale, found.whole)
        if found.taken.any():
            rest = replace(evidence, contacts=evidence.contacts.select(~found.taken))
            surface = hyperparameters.prior(evidence.visited[0])
            if len(rest.contacts):
                surface = hyperparameters.condition(self._select(rest, scale))
                surface = _kept_clear(surface, rest, volume, scale, tolerance)
        constraint, figures = self._complete(evidence, surface, swept, stats)
        if found.shapes:
            constraint = ShapedConstraint(constraint.coverage, surface, constraint.unseen, shapes=found.shapes)
        if self.shapes:
            figures |= {"shapes": len(found.shapes), "contacts_taken_by_shapes": int(found.taken.sum())}
        return constraint, {"contacts_used": int(contacts.robust.sum()), **figures}

    def _refit_detours(self, detours: Detours, scale: float, evidence: Evidence) -> GaussianConstraint:
        again = find_detours(evidence.paths, detours.margin, screened=True, size=detours.size, gaps=evidence.bridged)
        return self._condition_on_detours(evidence, again, scale)[0]

    def _condition_on_detours(
        self, evidence: Evidence, detours: Detours, scale: float
    ) -> tuple[GaussianConstraint, dict[str, float]]:
        """There is nothing to train on: the blocked balls set the kernel's length."""
        paths = [path[rows] for path in evidence.observed for rows in tracked(path, scale)]
        stats = blocked_statistics(detours, paths, scale)
        paths = covering(paths, stats.radius / 2)
        safe = along(paths, _SPACING * scale)
        safe = safe[one_per_cell(safe, _SPACING * scale)]
        family = _ROUGH if self.kernel == "auto" else self.kernel
        surface = blocked_surface(detours, safe, scale, family, self.max_contacts)
        swept: list[Array] | CapsuleDistance
        if evidence.robot.collision_body is None:
            swept, nearest = paths, safe[np.argsort(-surface.mean(safe), kind="stable")[:_MOST_SAFE_POINTS]]
            shell = 0.0
        else:
            swept = swept_volume(evidence, surface, scale)
            nearest, shell = safe_points(swept, surface, _MOST_SAFE_POINTS), float(np.median(unsure_shell(evidence)))
        surface = condition_below(surface, nearest, np.full(len(nearest), shell))
        constraint, figures = self._complete(evidence, surface, swept, stats)
        return constraint, {"contacts_used": len(surface.observations.gradients), **figures}

    def _complete(
        self, evidence: Evidence, surface: Posterior, swept: list[Array] | CapsuleDistance, stats: ObstacleStatistics
    ) -> tuple[GaussianConstraint, dict[str, float]]:
        """Add the term for the obstacles that may lie beside what was `swept`: (T, d) paths, or a volume."""
        stats = replace(stats, radius=self.obstacle_radius or stats.radius)
        length = 1 / float(np.linalg.norm(surface.kernel.metric, 2))
        figures = {
            "smoothness": 2.5 if surface.kernel.family == _SMOOTH else 1.5,
            "shortest_length_scale": length,
            "widening": GAIN_OFF**0.5,
            "obstacle_radius": stats.radius,
            "novelty": stats.novelty,
        }
        unseen = unseen_obstacles(swept, stats)
        return GaussianConstraint(coverage(evidence, min(length, stats.radius)), surface, unseen), figures

    def _train(
        self, contacts: Contacts, scale: float, noisy_margin: float, progress: bool
    ) -> tuple[SurfaceModel, dict[str, list[float]]]:
        # Importing torch takes seconds, which detours do not need.
        from gpcl.agents.learner.gp.training import SurfaceModel, train

        families = (_ROUGH, _SMOOTH) if self.kernel == "auto" else (self.kernel,)
        models = {family: SurfaceModel(family, contacts, scale) for family in families}
        losses = {name: train(models[name], self.iterations) for name in tqdm(models, "Fitting", disable=not progress)}
        margin = (noisy_margin if contacts.noisy else _SMOOTH_MARGIN) / (contacts.points.shape[1] + 1)
        return models[min(families, key=lambda name: losses[name][-1] + margin * (name == _SMOOTH))], losses


def _kept_clear(
    surface: Posterior, evidence: Evidence, volume: CapsuleDistance | None, scale: float, tolerance: float
) -> Posterior:
    """The GP in which the demonstrated motion is safe, or the `volume` that a body swept."""
    surface = with_other_contacts(surface, evidence.contacts.points, evidence.contacts.value_noise(scale), tolerance)
    if volume is None:
        safe = along(safe_stretches(evidence.observed, surface, scale), _SPACING * scale)
        safe = safe[thin(safe, _SPACING * scale, _MOST_SAFE_POINTS)]
    else:
        surface = join_corners(surface, evidence.robust_contacts(), volume, scale)
        safe = safe_points(volume, surface, _MOST_SAFE_POINTS)
        tolerance += float(np.median(unsure_shell(evidence)))
    return condition_below(surface, safe, values_beyond(surface, safe, tolerance))
