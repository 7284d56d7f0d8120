"""The demonstrations as points and paths: their subsets, and the lengths that spare a learner any units."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.arguments import Array, Indices, Mask
from gpcl.constraint import Coverage
from gpcl.segments import subdivide

# In units of the demonstrations' spread: how close two must stay, all the way, for one to repeat the other.
_REPEAT = 0.05
_FEW_PATHS, _MOST_PATHS = 200, 600
# A jump is this many times as long as the steps around it, and at least this share of the demonstrations' spread.
_JUMP, _LEAST_JUMP = 3.5, 0.1
# A sample is outlying this many times as far from the middle as nine in ten are.
_OUTLYING = 5.0


def spread(points: Array) -> float:
    """The points' standard deviation, averaged over the axes."""
    return float(np.sqrt(points.var(axis=0).mean()))


def length_unit(paths: list[Array]) -> float:
    """The demonstrations' spread, but at most three times that within one: a distant site says nothing of sizes.

    Nor do mistracked samples far outside the rest, or a few motions that are far larger than the others.
    """
    middle = np.median(np.concatenate(paths), axis=0)
    distances = [np.linalg.norm(path - middle, axis=1) for path in paths]
    furthest = _OUTLYING * np.quantile(np.concatenate(distances), 0.9) or np.inf
    paths = [path[each <= furthest] for path, each in zip(paths, distances, strict=True) if each.min() <= furthest]
    within = spread(np.concatenate([path - path.mean(axis=0) for path in paths]))
    typical = float(np.median([size for path in paths if (size := spread(path))] or [0.0]))
    return min(spread(np.concatenate(paths)), 3 * within, 6 * typical) or spread(np.concatenate(paths))


def distinct(evidence: Evidence) -> Evidence:
    """Without the demonstrations that repeat an earlier one, and so confirm nothing about the rest of the world."""
    outlines = np.array([path[np.linspace(0, len(path) - 1, 5).astype(int)].ravel() for path in evidence.paths])
    pairs = KDTree(outlines).query_pairs(_REPEAT * length_unit(evidence.paths), p=np.inf, output_type="ndarray")
    return evidence.without(set(pairs[:, 1].tolist())) if len(pairs) else evidence


def thin(points: Array, spacing: float, most: int) -> Indices:
    """Points in order of distance from all before them, until the rest lie within `spacing` of one, or `most`."""
    chosen: list[int] = []
    # Sums over a few long rows are several times faster than over many short ones.
    columns, nearest = np.ascontiguousarray(points.T), np.full(len(points), np.inf)
    squares = ((points - points.mean(axis=0)) ** 2).sum(axis=1)
    for _ in range(min(most, len(points))):
        if (furthest := squares.max()) <= spacing**2 and chosen:
            break
        # Evenly spaced points tie, and rounding must not decide between them.
        chosen.append(int((squares >= (1 - 1e-6) ** 2 * furthest).argmax()))
        offsets = columns - columns[:, chosen[-1], None]
        squares = np.minimum(nearest, np.einsum("ij,ij->j", offsets, offsets), out=nearest)
    return np.array(chosen, dtype=np.intp)


def one_per_cell(points: Array, cell: float) -> Indices:
    """The first of the (n, d) points in each cell of a grid. Unlike `thin`, it takes about linear time."""
    return np.sort(np.unique(_cells(points, cell), return_index=True)[1])


def _cells(points: Array, cell: float) -> Indices:
    """(n,): a number from 0 for the cell that each point lies in."""
    corners = np.round((points - points[:1]) / cell).astype(np.int64)
    order, numbers = np.lexsort(corners.T), np.zeros(len(points), dtype=np.intp)
    numbers[order[1:]] = np.cumsum(np.diff(corners[order], axis=0).any(axis=1))
    return numbers


def covering(paths: list[Array], cell: float) -> list[Array]:
    """Enough of the (T, d) paths to reach every grid cell that any does, by greedy set cover. A few are all kept.

    Each one slows every prediction, so the cover may stop short, and leave out the least visited cells.
    """
    if len(paths) <= _FEW_PATHS:
        return paths
    points = [np.vstack([path[:1], subdivide(path[:-1], path[1:], cell)[0]]) for path in paths]
    owners = np.repeat(np.arange(len(paths)), [len(each) for each in points])
    cells = _cells(np.concatenate(points), cell)
    reaches = sparse.csr_matrix((np.ones(len(cells)), (owners, cells))).sign()
    missing, chosen = np.ones(reaches.shape[1]), list[int]()
    while len(chosen) < _MOST_PATHS and (gains := reaches @ missing).any():
        chosen.append(int(gains.argmax()))
        missing[reaches[chosen[-1]].indices] = 0.0
    return [paths[index] for index in sorted(chosen)]


def tracked(path: Array, scale: float, after_gap: Mask | None = None) -> list[slice]:
    """The stretches of a (T, d) path between its jumps, where tracking was lost and the way is unknown.

    A lone sample between two jumps is dropped. `scale` is the demonstrations' spread. `after_gap`, (T,), marks the
    samples before which the clock jumped.
    """
    steps = np.linalg.norm(np.diff(path, axis=0), axis=1)
    jumps = steps > np.maximum(_JUMP * median_filter(steps, 11, mode="mirror"), _LEAST_JUMP * scale)
    if after_gap is not None:
        jumps |= after_gap[1:]
    cuts = [0, *(np.flatnonzero(jumps) + 1).tolist(), len(path)]
    return [slice(first, stop) for first, stop in pairwise(cuts) if stop - first > 1] or [slice(0, 1)]


def waiting(rows: Array, within: float) -> tuple[int, int]:
    """How many steps a motion stays `within` a distance of its start, and of its end. Zero if it never moves."""
    first, last = (np.argmax(np.linalg.norm(each - each[0], axis=1) > within) - 1 for each in (rows, rows[::-1]))
    return max(int(first), 0), max(int(last), 0)


def simplify(path: Array, tolerance: float) -> Array:
    """As few of a (T, d) path's points as keep it within `tolerance`, by Douglas and Peucker's method.

    The first and the last are always kept, so a single point comes back twice.
    """
    kept, pending = [0, len(path) - 1], [(0, len(path) - 1)]
    while pending:
        first, last = pending.pop()
        offsets, chord = path[first : last + 1] - path[first], path[last] - path[first]
        offsets -= (offsets @ chord / max(chord @ chord, 1e-300)).clip(0.0, 1.0)[:, None] * chord
        squares = (offsets * offsets).sum(axis=1)
        if squares.max() > tolerance**2:
            kept.append(first + int((squares >= (1 - 1e-6) * squares.max()).argmax()))
            pending += [pair for pair in ((first, kept[-1]), (kept[-1], last)) if pair[1] - pair[0] > 1]
    return path[sorted(kept)]


def thicknesses(contacts: Contacts) -> Array:
    """From each contact, the distance to the nearest one that faces it through an obstacle; infinite if none does."""
    some = contacts.select(thin(contacts.points, 0.0, 1000))
    offsets = some.points - some.points[:, None]
    distance = np.linalg.norm(offsets, axis=2)
    ahead = np.einsum("ijk,ik->ij", offsets, some.normals) > 0.5 * distance
    facing = ahead & ahead.T & (some.normals @ some.normals.T < -0.8)
    return np.where(facing, distance, np.inf).min(axis=1)


def coverage(evidence: Evidence, length_scale: float = np.inf) -> Coverage:
    """The demonstrated points, and a spacing that is fine against the data, the thinnest wall and a length scale."""
    thinnest = thicknesses(evidence.contacts).min() if len(evidence.contacts) else np.inf
    scale = length_unit(evidence.paths)
    resolution = np.clip(min(thinnest / 4, length_scale / 8), 0.005 * scale, 0.04 * scale)
    return Coverage(evidence.robot.axes, evidence.visited, float(resolution))
