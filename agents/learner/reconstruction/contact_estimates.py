"""From the posterior's draws to contacts whose stated errors cover the true ones."""

import numpy as np
from scipy.ndimage import convolve1d, minimum_filter1d

from gpcl.agents.learner.evidence import Contacts
from gpcl.agents.learner.reconstruction.forces import Draws
from gpcl.agents.vectors import unit
from gpcl.arguments import Array, Indices, Mask

# A contact needs a force of its own direction within this many steps, in this share of the draws.
_NEAR, _SUPPORT = 4, 0.97
# How steeply a surface may fall away from the motion beyond a corner.
_CORNER_SLOPE = 0.6
# The cosine between a force and the motion from which the motion cannot be sliding along the surface.
_HEAD_ON = 0.6
# Steps that are not the robot's own miss the place of a contact by about this much of one.
_BETWEEN_STEPS = 0.3
# A point's least error, as a share of a step.
_LEAST_GAP = 0.015
# A normal's least error: in radians, and as a share of the motion's turn, since a pulse keeps one direction.
_LEAST_ANGLE, _TURN_SHARE = 0.03, 0.3
# Neighbouring contacts share their errors, which a GP would wrongly average out.
_INFLATION = 1.5


def likely_contacts(draws: Draws, points: Array, allowed: Mask, own_steps: bool) -> tuple[Contacts, Array]:
    """The contacts of one motion, and for each the least cosine between its force and the motion.

    Each draw is one hypothesis of where the motion touched, and which way the surface faced. A contact's variance is
    its mean squared error over the draws, so it includes the chance that the motion really touched a little way off.

    Args:
        points: (T, d) the motion in constraint space.
        allowed: (T,) the steps at which nothing else explains a force.
        own_steps: Whether the steps are the robot's own, at which alone it can touch.
    """
    acting = np.linalg.norm(draws.forces, axis=2) > 0
    steps = np.flatnonzero(allowed & acting.any(axis=0))
    nearest, found = _nearest_forces(draws.forces, steps)
    lags = np.abs(nearest - steps)

    # Each draw's motion at these steps, and at its own contact nearest to each: all (draws, steps, ...).
    there = np.arange(len(acting))[:, None], nearest
    moves = np.diff(draws.points, axis=1, prepend=draws.points[:, :1], append=draws.points[:, -1:])
    chords = moves[:, :-1] + moves[:, 1:]
    distances = np.linalg.norm(moves, axis=2)
    lengths = np.maximum(distances[:, :-1] + distances[:, 1:], 1e-300) / 2
    turns = (np.linalg.norm(np.diff(moves, axis=1), axis=2) / lengths)[there]
    tangents, forces, runs = unit(chords[:, steps]), unit(draws.forces[there]), _run_lengths(acting)[there]

    # No surface acts along a motion for several steps, so such a run stands for one corner somewhere in it.
    along = np.einsum("nki,nki->nk", forces, tangents)
    head_on = np.abs(along.mean(axis=0)) >= _HEAD_ON
    beyond = lags + head_on * (runs - 1) / 2 + (0.0 if own_steps else _BETWEEN_STEPS)
    runs = np.where(head_on, 1, runs)
    # Past its contact, a surface keeps its curvature, and the briefer the contact, the likelier it ends in a corner.
    slopes = np.minimum(beyond * turns / 2 + _CORNER_SLOPE * np.minimum(2 / runs, 1) ** 2, _CORNER_SLOPE)
    # Even at a contact, a step's chord misses the surface by an eighth of the turn.
    gaps = lengths[:, steps] * np.hypot(beyond * slopes, np.maximum(turns / 8, _LEAST_GAP))

    # A motion that slides along a surface is tangent to it, and that fixes the normal far better than the force.
    sliding = (np.abs(along) < _HEAD_ON) & (turns < 0.25)
    drawn_normals = unit(forces - (sliding * along)[..., None] * tangents)
    normals = unit(drawn_normals.sum(axis=0))

    heights = np.einsum("nki,ki->nk", draws.points[:, steps] - points[steps], normals)
    point_noise = np.sqrt(np.mean((_INFLATION * heights) ** 2 + gaps**2, axis=0))
    # The surface tilts as it falls away, and a corner hides its faces.
    tilts = slopes * np.where(runs > 2, np.minimum(beyond, 1), 0.5)
    least = _LEAST_ANGLE**2 + np.mean((_TURN_SHARE * np.minimum(turns, 1.0)) ** 2, axis=0)
    normal_noise = _mean_outer(_INFLATION * (drawn_normals - normals)) + _mean_outer(tilts[..., None] * tangents)
    normal_noise += least[:, None, None] * np.eye(points.shape[1])
    robust = np.trace(normal_noise, axis1=1, axis2=2) < 0.5

    # A step counts if it more likely than not has a force, or is the likeliest place of one that is surely near.
    mean_lags = np.full(len(points), np.inf)
    mean_lags[steps] = lags.mean(axis=0)
    likeliest = mean_lags[steps] == minimum_filter1d(mean_lags, 2 * _NEAR + 1)[steps]
    chosen = (found.mean(axis=0) >= _SUPPORT) & (likeliest | (np.mean(lags == 0, axis=0) > 0.5))
    contacts = Contacts(np.zeros_like(steps), steps, points[steps], normals, robust, point_noise, normal_noise)
    return contacts.select(chosen), _obliquity(draws.forces, unit(chords))[steps[chosen]]


def _obliquity(forces: Array, tangents: Array) -> Array:
    """(T,): the least cosine between force and motion that the draws allow, over five steps: one alone shows little."""
    along, sizes = (
        convolve1d(each, np.ones(5), mode="constant")
        for each in (np.einsum("nti,nti->nt", forces, tangents), np.linalg.norm(forces, axis=2))
    )
    cosines = along / np.maximum(sizes, 1e-300)
    return np.maximum(np.abs(cosines.mean(axis=0)) - 2 * cosines.std(axis=0), 0.0)


def _nearest_forces(forces: Array, steps: Indices) -> tuple[Indices, Mask]:
    """(draws, k): the step of each draw's nearest force on the side that most draws take, and whether there is one."""
    sides = unit(forces[:, steps]).sum(axis=0)
    shifts = np.array(sorted(range(-_NEAR, _NEAR + 1), key=abs))
    around = np.clip(steps[:, None] + shifts, 0, forces.shape[1] - 1)
    agreeing = np.einsum("nksi,ki->nks", forces[:, around], sides) > 0
    found = agreeing.any(axis=2)
    return around[np.arange(len(steps)), np.where(found, agreeing.argmax(axis=2), -1)], found


def _mean_outer(errors: Array) -> Array:
    """(draws, k, d) -> (k, d, d)."""
    return np.einsum("nki,nkj->kij", errors, errors) / len(errors)


def _run_lengths(acting: Mask) -> Array:
    """(draws, T): the length of the run of forces that each step is in, and at least one."""
    flat = np.pad(acting, ((0, 0), (0, 1))).ravel()
    runs = np.cumsum(~flat)
    return np.maximum(np.bincount(runs, flat)[runs] * flat, 1).reshape(len(acting), -1)[:, :-1]
