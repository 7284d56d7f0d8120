"""An arm's spheres: fitted to its shapes, grown for its loose joints, and compared with its shapes."""

from collections.abc import Sequence
from functools import reduce
from operator import add

import casadi as ca
import numpy as np
from scipy.spatial.distance import cdist

from gpcl.arguments import Array
from gpcl.envs.robots.body import Body
from gpcl.envs.robots.urdf.covering import cover, hull, on_surface
from gpcl.envs.robots.urdf.linkage import Linkage
from gpcl.envs.robots.urdf.shapes import Shape

# Planning takes time in proportion. On the Panda, 32, 48 and 60 spheres reach out by a mean of 10, 8.5 and 8.4 mm.
_MOVING_SPHERES, _FIXED_SPHERES = 48, 8
# Metres of reach that are worth no more spheres.
_TOLERANCE = 0.003
_TURNS = 17


def fitted_body(linkage: Linkage, shapes: Sequence[Shape]) -> Body:
    """Spheres that cover the shapes, wherever the loose joints are. Balls are kept as they are."""
    balls = [shape for shape in shapes if shape.is_ball and shape.margin]
    parts = [steady_body(linkage, Body(ball.points, [ball.margin], [ball.link])) for ball in balls]
    for moves, count in ((True, _MOVING_SPHERES), (False, _FIXED_SPHERES)):
        solids = [shape for shape in shapes if not shape.is_ball and bool(linkage.moved_by(shape.link)) == moves]
        sweeps = [_swept(linkage, shape.link, shape.points, shape.margin) for shape in solids]
        covers = cover([points for points, _, _ in sweeps], count, _TOLERANCE)
        for shape, (_, margin, travel), (centres, radii) in zip(solids, sweeps, covers, strict=True):
            excess = radii + margin + travel - [shape.depth(centre) for centre in centres]
            parts.append(_carried(linkage, shape.link, centres, radii + margin, np.maximum(excess, 0)))
    return reduce(add, parts)


def steady_body(linkage: Linkage, body: Body) -> Body:
    """The body with each sphere beyond a loose joint grown to hold all its places, on the link before that joint."""
    parts = []
    for link, centre, radius, excess in zip(body.links, body.centres, body.radii, body.excess, strict=True):
        travel = _swept(linkage, link, centre[None], 0.0)[2]
        parts.append(_carried(linkage, link, centre[None], np.r_[radius + travel], np.r_[excess + 2 * travel]))
    return reduce(add, parts)


def uncovered(linkage: Linkage, shapes: Sequence[Shape], body: Body) -> dict[str, float]:
    """How far each link sticks out of all the spheres, at least: it is measured on samples, in a few poses."""
    rng, poses, distances = np.random.default_rng(0), linkage.sample_poses(4), dict[str, float]()
    centres = placed(poses, body)
    for shape in shapes:
        points = np.vstack([on_surface(shape.triangles, 300, rng), rng.permutation(shape.points)[:300]])
        for pose, spheres in zip(poses[shape.link], centres, strict=True):
            outside = (cdist(points @ pose[:3, :3].T + pose[:3, 3], spheres) - body.radii).min(axis=1).max()
            distances[shape.link] = max(distances.get(shape.link, 0.0), float(outside))
    return distances


def placed(poses: dict[str, Array], body: Body) -> Array:
    """(n, spheres, 3): the centres, for each link's (n, 4, 4) poses."""
    centres = [poses[link][:, :3] @ np.r_[centre, 1] for link, centre in zip(body.links, body.centres, strict=True)]
    return np.stack(centres, axis=1)


def _swept(linkage: Linkage, link: str, points: Array, margin: float) -> tuple[Array, float, float]:
    """For the hull of points on a link, with a margin, as the loose joints take all their values.

    Returns the points and the margin of a hull that holds it, in the frame that the link has with those joints at
    their middle, and a bound on how far any point moves from there.
    """
    travel, to_joint = 0.0, np.eye(4)
    for joint in reversed(linkage.paths[link]):
        if play := linkage.play(joint):
            # Motions about one axis add up, so these may be applied in the frame of the joint's child.
            local = _moved(to_joint, points)
            if joint.kind == "prismatic":
                values, travel = np.array([-play, play]), travel + play
            else:
                values = np.linspace(-play, play, _TURNS)
                arm = float(np.linalg.norm(np.cross(local, joint.axis), axis=1).max())
                travel += 2 * (arm + margin) * np.sin(play / 2)
                margin += arm * (1 - np.cos(play / (_TURNS - 1)))  # an arc's height over its chord
            solid = hull(np.vstack([_moved(joint.motion(ca.DM(value)).full(), local) for value in values]))
            points = (solid.points[solid.vertices] - to_joint[:3, 3]) @ to_joint[:3, :3]
        to_joint = linkage.step(joint) @ to_joint
    return points, margin, travel


def _carried(linkage: Linkage, link: str, centres: Array, radii: Array, excess: Array) -> Body:
    carrier = linkage.carrier(link)
    for joint in reversed(linkage.paths[link][len(linkage.paths[carrier]) :]):
        centres = _moved(linkage.step(joint), centres)
    return Body(centres, radii, [carrier] * len(radii), excess)


def _moved(pose: Array, points: Array) -> Array:
    return points @ pose[:3, :3].T + pose[:3, 3]
