"""The known constraint that an arm's spheres keep clear of each other."""

from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import casadi as ca
import numpy as np

from gpcl.arguments import Array, Mask
from gpcl.envs.robots.body import Body
from gpcl.envs.robots.urdf.bodies import placed
from gpcl.envs.robots.urdf.document import read_xml
from gpcl.envs.robots.urdf.joints import Joint
from gpcl.envs.robots.urdf.linkage import Linkage
from gpcl.envs.symbolic import Expression
from gpcl.errors import InputError

LinkPairs = frozenset[frozenset[str]]

_POSES = 4000
# Two spheres that stay this many metres apart in all those poses are taken never to meet.
_NEVER_NEAR = 0.03
# Two spheres that overlap in this share of the poses do so by design. The lower share is for parts with one between
# them, as at a wrist: others may truly meet that often.
_BY_DESIGN, _BY_DESIGN_NEAR = 0.5, 0.15
# Where fitted spheres' excess alone would rule out this share of the poses, as at a wrist, most of it is left out.
_TOO_STRICT, _LEFT_OUT = 0.1, 2 / 3
# The metres of overlap that make a row 1.
_UNIT = 0.1
# Smaller summed radii count as this many metres, which bounds the checks in a step.
_SMALLEST = 0.02


@dataclass(frozen=True, eq=False)
class Pair:
    """Two rigid parts that can meet: the links whose frames they move with, and their spheres in those frames.

    spheres: (m, 4) and (n, 4), as centre and radius. checked: (m, n) which may not overlap.
    """

    links: tuple[str, str]
    spheres: tuple[Array, Array]
    checked: Mask

    def overlap(self, frames: dict[str, Expression]) -> Expression:
        """The deepest overlap of two spheres, in units of 0.1 m, for `Robot.link_frames`.

        The deepest pair is chosen by comparisons, which have no derivative. So the derivatives, which cost many times
        the value, are those of one pair.
        """
        (first, second), (ours, theirs) = (frames[link] for link in self.links), map(ca.DM, self.spheres)
        relative = first[:, :3].T @ ca.horzcat(second[:, :3], second[:, 3] - first[:, 3])

        def seen(spheres: Expression) -> Expression:
            return ca.horzcat(ca.horzcat(spheres[:, :3], ca.DM.ones(spheres.shape[0])) @ relative.T, spheres[:, 3])

        others, rows = seen(theirs), [np.flatnonzero(row).tolist() for row in self.checked]
        depths = [ca.mmax(_overlaps(ours[index, :], others[row, :])) for index, row in enumerate(rows)]
        chosen = _deepest(ca.vertcat(*depths), ca.horzcat(ours, ca.DM(~self.checked * 1e3)))
        partner = _deepest(_overlaps(chosen[:4], others) - chosen[4:].T, theirs)
        return _overlaps(chosen[:4], seen(partner)) / _UNIT


@dataclass(frozen=True)
class SelfCollision:
    """pairs: one for each row. approximate: links whose spheres may overlap, so that they themselves may a little."""

    pairs: tuple[Pair, ...] = ()
    approximate: tuple[tuple[str, str], ...] = ()

    @property
    def spacing(self) -> float:
        """How far spheres may move between two checks: then they overlap by at most 1/32 of their summed radii."""
        sums = ((pair.spheres[0][:, 3:] + pair.spheres[1][:, 3])[pair.checked].min() for pair in self.pairs)
        return max(float(min(sums, default=np.inf)), _SMALLEST) / 2


def find_pairs(linkage: Linkage, body: Body, allowed: LinkPairs) -> SelfCollision:
    """The parts that are not neighbours, and that come near each other in some of many poses within the limits."""
    poses, parts = linkage.sample_poses(_POSES), dict[tuple[Joint, ...], list[int]]()
    centres = placed(poses, body)
    for index, link in enumerate(body.links):
        parts.setdefault(linkage.moved_by(link), []).append(index)

    def local(joints: tuple[Joint, ...], spheres: list[int], radii: Array) -> tuple[str, Array]:
        link = joints[-1].child if joints else next(iter(poses))
        pose = poses[link][0]
        return link, np.c_[(centres[0, spheres] - pose[:3, 3]) @ pose[:3, :3], radii[spheres]]

    pairs, approximate = [], []
    for (one, ours), (other, theirs) in combinations(sorted(parts.items(), key=lambda part: len(part[0])), 2):
        if (joints_between := len(set(one) ^ set(other))) < 2:
            continue
        offsets = centres[:, ours, None] - centres[:, None, theirs]
        distances = np.sqrt(np.einsum("nijd,nijd->nij", offsets, offsets))
        wanted = np.array([[frozenset((body.links[a], body.links[b])) not in allowed for b in theirs] for a in ours])
        sizes = body.radii, body.radii - _LEFT_OUT * body.excess
        gaps = [distances - radii[ours, None] - radii[theirs] for radii in sizes]
        refused = [((gap < 0) & wanted).any(axis=(1, 2)).mean() for gap in gaps]
        shrunk = bool(refused[0] - refused[1] > _TOO_STRICT)
        often = _BY_DESIGN_NEAR if joints_between == 2 else _BY_DESIGN
        by_design = wanted & ((gaps[shrunk] < 0).mean(axis=0) > often)
        # Where many poses come about as near as the nearest, no other pose comes much nearer.
        least, small = np.quantile(gaps[shrunk], [0, 0.01], axis=0)
        checked = wanted & ~by_design & (least < np.minimum(_NEVER_NEAR, small - least))
        rows, columns = checked.any(axis=1), checked.any(axis=0)
        (first, near), (second, far) = local(one, ours, sizes[shrunk]), local(other, theirs, sizes[shrunk])
        if checked.any():
            pairs.append(Pair((first, second), (near[rows], far[columns]), checked[rows][:, columns]))
        if shrunk or by_design.any():
            approximate.append((first, second))
    return SelfCollision(tuple(pairs), tuple(approximate))


def read_srdf(path: Path, linkage: Linkage) -> LinkPairs:
    """The pairs of links that it allows to touch. A link that carries others' spheres needs theirs allowed too."""
    entries = read_xml(path).findall("disable_collisions")
    named = {frozenset((entry.get("link1", ""), entry.get("link2", ""))) for entry in entries}
    if not any(pair <= set(linkage.paths) for pair in named):
        raise InputError(f"{path} has no <disable_collisions> for this robot's links: give its own SRDF, or true")
    unnamed = (pair for pair in combinations(linkage.paths, 2) if frozenset(pair) not in named)
    return frozenset(named) - {frozenset(map(linkage.carrier, pair)) for pair in unnamed}


def _overlaps(sphere: Expression, others: Expression) -> Expression:
    """(1, 4), (n, 4) -> (n, 1)."""
    offsets = others[:, :3] - ca.repmat(sphere[:3], others.shape[0])
    # The tiny term keeps the gradient finite where two centres meet.
    return sphere[3] + others[:, 3] - ca.sqrt(ca.sum2(offsets**2) + 1e-20)


def _deepest(depths: Expression, rows: Expression) -> Expression:
    """The row that belongs to the largest of the depths."""
    best, chosen = depths[0], ca.SX(rows[0, :])
    for index in range(1, depths.numel()):
        best, chosen = ca.fmax(best, depths[index]), ca.if_else(depths[index] > best, rows[index, :], chosen)
    return chosen
