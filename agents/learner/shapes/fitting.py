"""The least-squares fit of one shape to contacts, and its evidence by Laplace's approximation.

Each contact p has a *probe* a little way out along its normal. On a convex shape, p is the point nearest to its
probe, be that on a face, an edge or a corner. The difference of the two holds the errors of place and of normal.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from gpcl.agents.learner.evidence import Contacts
from gpcl.arguments import Array, Indices, Mask
from gpcl.shapes import Shape, faces, turns

# The least standard deviation of a contact's place, in units of the demonstrations' spread, and of its normal. They
# are the GP's, so that neither model wins by them.
PLACE_NOISE, NORMAL_NOISE = 1e-3, float(np.exp(-5.0))
# The prior standard deviation of a turn in radians, and that of any length in units of the spread.
_TURN, _LENGTH = 0.7, 1.0
# In standard deviations: how far a contact may miss its shape, and a step that ends the fit.
GATE, _SETTLED = 4.0, 0.3
_ITERATIONS = 8
# The range of the cosine with a face's normal above which a contact lies on it. Below, a round end would pass for one.
_LEAST_PRESSING, _MOST_PRESSING = 0.3, 0.7


@dataclass(frozen=True, eq=False)
class Probes:
    """n contacts, as the fit needs them.

    points, outward: (n, d) each one's place, and its unit normal out of the obstacle.
    place_noise, normal_noise: (n,) their standard deviations.
    pressing: (n,) the least cosine between `outward` and a face's normal that shows the contact to be on that face.
    """

    points: Array
    outward: Array
    place_noise: Array
    normal_noise: Array
    pressing: Array

    @classmethod
    def of(cls, contacts: Contacts, scale: float, has_body: bool) -> "Probes":
        size = contacts.points.shape[1]
        normal = np.sqrt(NORMAL_NOISE**2 + np.trace(contacts.normal_noise, axis1=1, axis2=2) / max(size - 1, 1))
        # A sphere rolls round an edge, and so touches both of its faces. A point steps across it.
        pressing = np.clip(GATE * normal, _LEAST_PRESSING if has_body else _MOST_PRESSING, _MOST_PRESSING)
        place = np.hypot(PLACE_NOISE * scale, contacts.point_noise)
        return cls(contacts.points, -contacts.normals, place, normal, pressing)

    def select(self, which: Indices | Mask) -> "Probes":
        return Probes(*(getattr(self, column.name)[which] for column in fields(self)))

    @property
    def offsets(self) -> Array:
        """(n, d): from each contact to its probe. At this distance, the two noises weigh the same."""
        return (self.place_noise / self.normal_noise)[:, None] * self.outward


def start(kind: str, origin: Array, axes: Array, radius: float = np.inf) -> Shape:
    """A shape from which to fit. Until a contact lies on a flat face, that face is infinitely far."""
    rounds = faces(kind, len(origin))[0].sum(axis=1) > 0
    count = len(origin) + len(turns(len(origin))) + len(rounds)
    return Shape(kind, origin, axes, np.where(rounds, radius, np.inf), np.zeros((count, count)), rounds, 0.0 * rounds)


def pressed(shape: Shape, probes: Probes) -> tuple[Array, Mask]:
    """(n, f): how far out each contact lies towards each face, and whether its normal belongs to that face."""
    reach, directions = shape.outwards(probes.points)
    return reach, np.einsum("nfa,na->nf", directions, probes.outward @ shape.axes) > probes.pressing[:, None]


def fit(shape: Shape, probes: Probes, scale: float) -> tuple[Shape, float] | None:
    """The nearby shape that fits best, and the log density of the contacts' distances and normals under its kind.

    None if some contact then misses it.
    """
    size, is_flat = len(shape.origin), faces(shape.kind, len(shape.origin))[1].any(axis=1)
    reach, presses = pressed(shape, probes)
    touched = np.logical_or(~is_flat, presses.any(axis=0))
    guesses = (reach * presses).sum(axis=0) / np.maximum(presses.sum(axis=0), 1)
    reaches = np.where(touched, np.where(shape.touched, shape.reaches, guesses), np.inf)
    shape = _centred(replace(shape, reaches=reaches, touched=touched), probes.points.mean(axis=0))
    prior = _prior(shape, scale)
    for _ in range(_ITERATIONS):
        misses, slopes = _misses(shape, probes, shape.reaches)
        slopes = slopes.reshape(-1, len(prior)) * prior
        precision = slopes.T @ slopes + np.eye(len(prior))
        step = np.linalg.solve(precision, -slopes.T @ misses.ravel())
        if step @ precision @ step < _SETTLED**2:
            break
        shape = _moved(shape, prior * step)
    else:
        return None
    squares = (misses**2).sum(axis=1)
    if squares.max() > GATE**2 or (shape.reaches[~is_flat] <= 0).any():
        return None
    root = np.linalg.cholesky(precision)
    noises = np.log(probes.place_noise) + (size - 1) * np.log(probes.normal_noise) + size * np.log(2 * np.pi) / 2
    density = -squares.sum() / 2 - noises.sum() - np.log(root.diagonal()).sum()
    return replace(_moved(shape, prior * step), factor=prior[:, None] * np.linalg.inv(root).T), float(density)


def standardised_misses(shape: Shape, probes: Probes, spans: Array) -> Array:
    """(n,): by how many standard deviations each contact misses the shape, whose own error counts too.

    One may lie on a face that is untouched so far, if that is at least as far out as the (f,) `spans`.
    """
    reach, presses = pressed(shape, probes)
    misses, slopes = _misses(shape, probes, np.where(presses & ~shape.touched, np.maximum(reach, spans), shape.reaches))
    shape_errors = slopes @ shape.factor
    covariances = np.eye(len(shape.origin)) + shape_errors @ shape_errors.swapaxes(1, 2)
    return np.sqrt((misses * np.linalg.solve(covariances, misses[..., None])[..., 0]).sum(axis=1))


def _misses(shape: Shape, probes: Probes, reaches: Array) -> tuple[Array, Array]:
    """From the point nearest each probe to its contact, (n, d), and the derivatives, (n, d, p), over the noise."""
    size, offsets = len(shape.origin), probes.offsets
    points, rounds = probes.points + offsets, faces(shape.kind, size)[0]
    reach, directions = shape.outwards(points)
    gaps = reach - reaches
    active = ((gaps > 0) | (gaps == gaps.max(axis=1, keepdims=True))) & np.isfinite(gaps)
    gaps, directions = np.where(active, gaps, 0.0), directions * active[..., None]
    beyond = np.einsum("nf,nfa->na", gaps, directions)
    # The derivative of `beyond` in the point.
    bends = np.where(rounds.any(axis=1), gaps / np.maximum(reach, 1e-3 * probes.place_noise[:, None]), 0.0)
    hessians = np.einsum("nf,nfa,nfb->nab", 1 - bends, directions, directions)
    hessians += (bends @ rounds)[..., None] * np.eye(size)
    turned, levers = (np.einsum("tab,nb->nat", turns(size), each) for each in (beyond, shape.local(points)))
    slopes = np.concatenate([-hessians, turned - hessians @ levers, -directions.swapaxes(1, 2)], axis=2)
    return (beyond - offsets @ shape.axes) / probes.place_noise[:, None], slopes / probes.place_noise[:, None, None]


def _prior(shape: Shape, scale: float) -> Array:
    """(p,): each parameter's standard deviation. It is zero where the others, or no contact, would show a change."""
    size = len(shape.origin)
    rounds, flats = faces(shape.kind, size)
    turning = np.abs(turns(size)).sum(axis=1) @ np.abs(flats).sum(axis=0) > 0
    return np.r_[_LENGTH * scale * rounds.any(axis=0), _TURN * turning, _LENGTH * scale * shape.touched]


def _centred(shape: Shape, middle: Array) -> Shape:
    """The same shape, with its origin as near the `middle` as its round face allows. It turns about that."""
    rounds, flats = faces(shape.kind, len(middle))
    shift = shape.local(middle) * ~rounds.any(axis=0)
    return replace(shape, origin=shape.origin + shape.axes @ shift, reaches=shape.reaches - flats @ shift)


def _moved(shape: Shape, step: Array) -> Shape:
    size = len(shape.origin)
    rigid, unit = size + len(turns(size)), np.eye(size)
    half = np.einsum("t,tab->ab", step[size:rigid] / 2, turns(size))
    axes = shape.axes @ np.linalg.solve(unit - half, unit + half)  # Cayley's rotation
    return replace(
        shape, origin=shape.origin + shape.axes @ step[:size], axes=axes, reaches=shape.reaches + step[rigid:]
    )
