"""Triangle meshes in constraint space."""

from typing import NamedTuple

import numpy as np
from skimage.measure import marching_cubes

from gpcl.arguments import Array, Indices, Mask

# Of a sphere: the circles of latitude, and the points on each.
_RINGS, _SECTORS = 9, 14


class Mesh(NamedTuple):
    """vertices: (n, 3). faces: (m, 3) indices of vertices."""

    vertices: Array
    faces: Indices

    def select(self, which: Mask) -> "Mesh":
        """Some of the faces, with only their own vertices."""
        used, faces = np.unique(self.faces[which], return_inverse=True)
        return Mesh(self.vertices[used], faces.reshape(-1, 3))


def enclosure(values: Array, corners: Array) -> tuple[Mesh, Mesh]:
    """The closed surface of where `values`, on a grid between the (2, 3) corners, are positive.

    Returns the part on which the values cross zero, and the part that lies on the grid's outer faces.
    """
    if not (values > 0).any():
        empty = Mesh(np.empty((0, 3)), np.empty((0, 3), np.intp))
        return empty, empty
    last = np.array(values.shape) - 1
    padded = np.pad(values / np.abs(values).max(), 1, constant_values=-1.0)
    vertices, faces, _, _ = marching_cubes(padded, 0.0)
    cells = vertices.astype(float) - 1
    beyond = ((cells < 0) | (cells > last)).any(axis=1)
    whole = Mesh(corners[0] + np.clip(cells / last, 0, 1) * (corners[1] - corners[0]), faces)
    outer = beyond[faces].any(axis=1)
    return whole.select(~outer), whole.select(outer)


def sheet(vertices: Array, shape: tuple[int, ...]) -> Mesh:
    """The surface through (rows x columns, 3) vertices, which lie on a grid of that `shape`."""
    index = np.arange(len(vertices)).reshape(shape)
    cells = np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], axis=-1).reshape(-1, 4)
    return Mesh(vertices, cells[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))


def spheres(centres: Array, radii: Array) -> Mesh:
    """One mesh for all (k, 3) centres and (k,) radii."""
    polar, around = np.meshgrid(np.linspace(0, np.pi, _RINGS), np.linspace(0, 2 * np.pi, _SECTORS + 1))
    directions = np.stack([np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)], axis=-1)
    unit = sheet(directions.reshape(-1, 3), polar.shape)
    vertices = centres[:, None] + radii[:, None, None] * unit.vertices
    faces = unit.faces + polar.size * np.arange(len(centres))[:, None, None]
    return Mesh(vertices.reshape(-1, 3), faces.reshape(-1, 3))
