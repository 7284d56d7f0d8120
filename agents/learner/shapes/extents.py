"""How far a shape goes where no contact shows it: beyond all its contacts, and short of where demonstrations went."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from gpcl.agents.learner.evidence import Evidence
from gpcl.agents.learner.point_sets import one_per_cell
from gpcl.arguments import Array, Indices
from gpcl.shapes import Shape, faces, signed_distance

# In units of the demonstrations' spread: how finely their states are kept, and the least size to expect of a shape.
_CELL, _LEAST_SIZE = 0.02, 0.4
# The prior on the distance from the last contact to an untouched face is logistic in its logarithm: its median, in
# units of the shape's size, and its width.
_MEDIAN, _WIDTH = 0.4, 0.5
_CHAINS, _SWEEPS, _MOST_BALLS = 64, 8, 1500
_SURE = 2.33


@dataclass(frozen=True, eq=False)
class ClearBalls:
    """Balls that no obstacle enters: the demonstrated states, or a body's spheres at them, less a tolerance.

    centres, radii: (n, d) and (n,). A point's radius is negative.
    thickness: The least that an obstacle has. A demonstrator that keeps only its states safe would jump a thinner one.
    """

    centres: Array
    radii: Array
    thickness: float

    @classmethod
    def of(cls, evidence: Evidence, scale: float, tolerance: float) -> "ClearBalls":
        spheres = evidence.clear_spheres
        motions = [each[:, spheres] for each in evidence.where_observed(evidence.centres)]
        centres = np.concatenate(motions)
        balls = np.column_stack([centres.reshape(-1, centres.shape[2]), np.tile(evidence.radii[spheres], len(centres))])
        balls = balls[one_per_cell(balls, _CELL * scale)]
        step = np.median(np.concatenate([np.linalg.norm(np.diff(each, axis=0), axis=2).ravel() for each in motions]))
        thickness = max(step + 2 * tolerance - 2 * evidence.radii.max(), 0.0)
        return cls(balls[:, :-1], balls[:, -1] - tolerance, float(thickness))

    def allows(self, shape: Shape, spans: Array) -> bool:
        """Whether the least shape that holds its contacts, whose furthest lie at the (f,) `spans`, keeps out."""
        reaches = np.where(shape.touched, shape.reaches, spans)
        opposite = _opposites(shape)
        backs = ~shape.touched & shape.touched[opposite]
        reaches[backs] = np.maximum(reaches, self.thickness - reaches[opposite])[backs]
        furthest = np.inf if shape.kind == "plane" else np.linalg.norm(reaches) + self.radii.max()
        near = cdist(shape.origin[None], self.centres)[0] < furthest
        return bool((replace(shape, reaches=reaches).distance(self.centres[near]) >= self.radii[near]).all())


def bounded(shape: Shape, spans: Array, clear: ClearBalls, scale: float) -> Shape:
    """With each untouched face at its median, and an error and a skew that cover its 1% and 99% quantiles."""
    if shape.touched.all():
        return shape
    draws = _draw_reaches(shape, spans, clear, scale)
    low, middle, high = np.quantile(draws, [0.01, 0.5, 0.99], axis=0)
    inwards = middle - low
    widest = np.maximum(high - middle, inwards)
    skews = np.divide(widest - inwards, inwards**2, out=np.zeros(len(middle)), where=inwards > 0)
    errors = np.r_[np.zeros(len(shape.factor) - len(middle)), widest / _SURE]
    return replace(shape, reaches=middle, factor=shape.factor + np.diag(errors), skews=skews)


def _draw_reaches(shape: Shape, spans: Array, clear: ClearBalls, scale: float) -> Array:
    """(n, f), by Gibbs sampling: how far one face can go depends on the others."""
    least = np.where(shape.touched, shape.reaches, spans)
    median = _MEDIAN * max(float((least + least[_opposites(shape)]).max()), _LEAST_SIZE * scale)
    reach = shape.outwards(clear.centres)[0]
    in_the_way = np.flatnonzero(signed_distance(reach - shape.reaches) < clear.radii)
    gaps = signed_distance(reach[in_the_way] - least) - clear.radii[in_the_way]
    # All of the nearest, and ever fewer of those behind them.
    ranks = np.unique(np.geomspace(1, len(gaps) + 1, _MOST_BALLS, endpoint=False).astype(int))[: len(gaps)] - 1
    kept = in_the_way[np.argsort(gaps, kind="stable")[ranks]]
    reach, radii = reach[kept], clear.radii[kept]

    # The same evidence must give the same shape.
    rng, reaches, draws = np.random.default_rng(0), np.tile(least, (_CHAINS, 1)), []
    for _ in range(_SWEEPS):
        for face in rng.permutation(np.flatnonzero(~shape.touched)):
            aside = signed_distance(np.delete(reach, face, axis=1) - np.delete(reaches, face, axis=1)[:, None])
            ahead = np.where(radii > 0, np.sqrt(np.maximum(radii**2 - np.maximum(aside, 0.0) ** 2, 0.0)), radii)
            room = np.where(aside < radii, reach[:, face] - ahead - least[face], np.inf).min(axis=1, initial=np.inf)
            most = expit(np.log(np.maximum(room / median, 1e-9)) / _WIDTH)
            shares = most * (rng.permutation(_CHAINS) + rng.random(_CHAINS)) / _CHAINS
            reaches[:, face] = least[face] + median * (shares / (1 - shares)) ** _WIDTH
        draws.append(reaches.copy())
    return np.concatenate(draws[1:])


def _opposites(shape: Shape) -> Indices:
    """(f,): the face across from each. A round one, and a plane, are their own."""
    flats = faces(shape.kind, len(shape.origin))[1]
    return (flats @ flats.T - 0.5 * np.eye(len(flats))).argmin(axis=1) if len(flats) > 1 else np.zeros(1, dtype=int)
