"""The collision geometry of a URDF's links."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpcl.arguments import Array, finite_array, number_between
from gpcl.envs.robots.urdf.document import CAPSULE, Document
from gpcl.envs.tables.size_limits import check_document
from gpcl.errors import InputError

# The metres by which PyBullet thickens a mesh.
_MESH_MARGIN = 1e-3
_SIDES = 48


@dataclass(frozen=True, eq=False)
class Shape:
    """One <collision>, in its link's frame. It lies within `margin` of the convex hull of the (n, 3) `points`.

    triangles: (m, 3, 3) its surface, or one just inside it. A ball has a single point, and its radius as the margin.
    """

    link: str
    points: Array
    margin: float
    triangles: Array

    @property
    def is_ball(self) -> bool:
        return len(self.points) == 1

    def depth(self, point: Array) -> float:
        """The distance from a point to the surface: positive inside, and negative outside."""
        from trimesh.triangles import closest_point

        nearest = closest_point(self.triangles, np.tile(point, (len(self.triangles), 1)))
        # Seen from inside, the triangles' solid angles sum to 4 pi, and to nearly that if the mesh has small holes.
        a, b, c = corners = (self.triangles - point).transpose(1, 0, 2)
        la, lb, lc = np.linalg.norm(corners, axis=2)
        cosines = la * lb * lc + (a * b).sum(axis=1) * lc + (b * c).sum(axis=1) * la + (c * a).sum(axis=1) * lb
        solid_angle = 2 * np.arctan2((a * np.cross(b, c)).sum(axis=1), cosines).sum()
        distance = float(np.nanmin(np.linalg.norm(nearest - point, axis=1)))
        return distance if abs(solid_angle) > 2 * np.pi else -distance


def read_shapes(document: Document, links: Sequence[str] | None = None) -> list[Shape]:
    """Of these links, or of all. Raises an `InputError` for a mesh that is missing or cannot be read."""
    names = document.links if links is None else links
    return [_shape(document.path, name, each) for name in names for each in document.links[name].collisions]


def mesh_files(document: Document) -> list[Path]:
    """Those of the collision meshes that are there."""
    meshes = (each.geometry.mesh for link in document.links.values() for each in link.collisions)
    return [file for mesh in meshes if mesh and (file := _find(document.path, mesh.filename or ""))]


def _shape(urdf: Path, link: str, collision: Any) -> Shape:
    from trimesh import creation

    geometry, label = collision.geometry, f"in the <collision> of {link!r}, the"
    if geometry.mesh is not None:
        scale = np.ravel(1.0 if geometry.mesh.scale is None else geometry.mesh.scale)
        scale = finite_array(f"{label} scale", scale.repeat(3) if len(scale) == 1 else scale, (3,))
        triangles, margin = _read_mesh(urdf, link, geometry.mesh.filename or "") * scale, _MESH_MARGIN
    elif geometry.box is not None:
        size = finite_array(f"{label} size", geometry.box.size, (3,))
        triangles, margin = creation.box().triangles * size, 0.0
    elif geometry.sphere is not None:
        margin = number_between(f"{label} radius", geometry.sphere.radius, closed=True)
        triangles = creation.icosphere(2).triangles * margin
    else:
        radius = number_between(f"{label} radius", geometry.cylinder.radius, closed=True)
        length = number_between(f"{label} length", geometry.cylinder.length, closed=True)
        if collision.name == CAPSULE:
            ball = creation.icosphere(3)
            ends = [radius * ball.vertices + [0, 0, side * length / 2] for side in (-1, 1)]
            inradius = (ball.triangles[:, 0] * ball.face_normals).sum(axis=1).min()
            triangles = _hull_triangles(np.vstack(ends))
        else:
            inradius = np.cos(np.pi / _SIDES)
            triangles = creation.cylinder(1.0, 1.0, _SIDES).triangles * [radius, radius, length]
        margin = radius * float(1 - inradius)
    pose = finite_array(f"{label} origin", np.eye(4) if collision.origin is None else collision.origin, (4, 4))
    triangles = np.asarray(triangles) @ pose[:3, :3].T + pose[:3, 3]
    points = pose[None, :3, 3] if geometry.sphere is not None else np.unique(triangles.reshape(-1, 3), axis=0)
    return Shape(link, points, margin, triangles)


def _hull_triangles(points: Array) -> Array:
    from trimesh.convex import convex_hull

    return np.asarray(convex_hull(points).triangles) if np.ptp(points, axis=0).all() else points[None, :3]


def _read_mesh(urdf: Path, link: str, name: str) -> Array:
    import trimesh

    if (file := _find(urdf, name)) is None:
        place = f"{urdf.parent / name.rpartition('://')[2]}"
        package = ", or name the folder above its package in ROS_PACKAGE_PATH" * ("://" in name)
        raise InputError(
            f"the mesh {name!r} of the link {link!r} is missing. Put it at {place}{package}, "
            "or give the body as robot.spheres=FILE, which needs no meshes"
        )
    check_document(file, file.stat().st_size)
    try:
        scene: Any = trimesh.load(file, force="scene", skip_materials=True, process=False)
        # Only Collada files have a unit of their own.
        scene = scene.convert_units("meters") if scene.units else scene
        triangles = np.asarray(scene.triangles, float)
        if len(triangles) and np.isfinite(triangles).all():
            return triangles
        problem = "it has no triangles, or not only finite ones"
    # Each format's reader has errors of its own.
    except Exception as error:
        problem = f"{type(error).__name__}: {error}"
    raise InputError(f"the mesh {file} cannot be read ({problem}). Export it as STL or OBJ, or give robot.spheres=FILE")


def _find(urdf: Path, name: str) -> Path | None:
    """Nothing is ever fetched: a package is a folder around the URDF, or one that ROS's variables name."""
    scheme, _, rest = name.replace("\\", "/").rpartition("://")
    candidates = [urdf.parent / rest]
    if scheme in ("package", "model"):
        installed = [prefix / "share" for prefix in _folders("AMENT_PREFIX_PATH")]
        roots = [*urdf.parents, *_folders("ROS_PACKAGE_PATH"), *installed]
        # A download often renames the package's own folder.
        renamed = [folder / rest.partition("/")[2] for folder in urdf.parents[:2]]
        candidates = [*(root / rest for root in roots), *renamed]
    return next((file for file in candidates if os.path.isfile(file)), None)  # noqa: PTH113 (it never raises)


def _folders(variable: str) -> list[Path]:
    return [Path(folder) for folder in os.environ.get(variable, "").split(os.pathsep) if folder]
