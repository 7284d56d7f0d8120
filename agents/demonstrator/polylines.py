"""Polylines, and how they meet a true constraint."""

from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from gpcl.agents.vectors import unit
from gpcl.arguments import Array
from gpcl.envs.worlds import World
from gpcl.envs.worlds.base import subdivide

# Normals this far apart oppose each other. A box's neighbouring faces, at 0, do not.
_OPPOSING = -0.2


def tangent(vectors: Array, normals: Array) -> Array:
    return unit(vectors - (vectors * normals).sum(axis=1, keepdims=True) * normals)


def arc_lengths(path: Array) -> Array:
    """The distance along a polyline to each of its points."""
    return np.concatenate([[0.0], np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum()])


def resample(path: Array, count: int) -> Array:
    """`count` evenly spaced points from one end of a polyline to the other."""
    along = arc_lengths(path)
    return np.column_stack([np.interp(np.linspace(0, along[-1], count), along, axis) for axis in path.T])


def move_to_clearance(world: World, points: Array, clearance: float, reach: float) -> Array:
    """The points, moved along their normals until they are `clearance` from the unsafe set, by Newton's method.

    No iteration moves a point by more than `reach`. Some points may not arrive, as in a narrow gap.
    """
    for _ in range(4):
        distances, normals = world.clearance(points)
        points = points + np.clip(distances - clearance, -reach, reach)[:, None] * normals
    return points


def smooth(path: Array, width: float) -> Array:
    """The polyline under a Gaussian blur of `width` vertices. Its ends stay, and a straight one does not change."""
    return _blur(len(path), width) @ path


@lru_cache(maxsize=32)
def _blur(count: int, width: float) -> Array:
    """The matrix of `smooth`, which continues a polyline by reflecting it through each end."""
    own = np.eye(count)
    continued = np.vstack([2 * own[0] - own[:0:-1], own, 2 * own[-1] - own[-2::-1]])
    return gaussian_filter1d(continued, width, axis=0)[count - 1 : 2 * count - 1]


def push_clear(world: World, path: Array, clearance: float, width: float, rounds: int = 6) -> Array:
    """The polyline, pushed to about `clearance` from the unsafe set by moves that are blurred over `width` vertices.

    Its ends stay. In a gap that is too narrow, the pushes from both sides balance.
    """
    for _ in range(rounds):
        distances, normals = world.clearance(path)
        pushes = np.minimum(distances - clearance, 0)[:, None] * normals
        pushes[[0, -1]] = 0
        if not pushes.any():
            break
        path = path + smooth(pushes, width)
    return path


def jumps(world: World, path: Array, depth: float) -> bool:
    """Whether a step passes through an obstacle: in and out through opposing normals, or deeper than `depth`.

    The chord between two contacts with a convex surface always cuts it a little, and is no jump.
    """
    points, segment = subdivide(path[:-1], path[1:], world.resolution)
    inside = world.value(points) > 1e-9
    distances, normals = world.clearance(points[inside])
    _, first, counts = np.unique(segment[inside], return_index=True, return_counts=True)
    agreement = (normals[first] * normals[first + counts - 1]).sum(axis=1)
    return bool((agreement < _OPPOSING).any() or (distances < -depth).any())
