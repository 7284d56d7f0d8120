"""A scene: a table of obstacles for an arm, in metres and in the frame of its base.

    type                    box, cylinder, capsule, or ball (also sphere)
    x, y, z                 the centre
    size_x, size_y, size_z  full lengths along the shape's own axes. A cylinder or capsule lies along its z, and a
                            capsule's length includes its caps
    radius                  for a round shape, in place of the sizes that are its diameter
    qx, qy, qz, qw          optional: its orientation, as a unit quaternion
    x1, y1, z1, x2, y2, z2  with `radius`, in place of the centre, sizes and orientation: the ends of a capsule's axis,
                            or of a cylinder's. Here `type` is optional, and equal ends give a ball
    scene                   optional: for several scenes in one file
    name                    optional, and ignored

Any other column gets a warning.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from gpcl.arguments import Array
from gpcl.atomic import PathLike
from gpcl.envs.tables.decoding import column_key
from gpcl.envs.tables.file_error import DataFileError, reading
from gpcl.envs.tables.plain import single_table
from gpcl.envs.tables.schema import Schema, shown
from gpcl.envs.tables.table import Table
from gpcl.envs.worlds.solids import Solid, Solids
from gpcl.errors import GpclWarning, InputError, UnknownNameError

_CENTRE, _TURN, _SIZE = ("x", "y", "z"), ("qx", "qy", "qz", "qw"), ("size_x", "size_y", "size_z")
_ENDS = ("x1", "y1", "z1", "x2", "y2", "z2")
_NUMBERS = (*_CENTRE, *_TURN, *_SIZE, *_ENDS, "radius")
# The columns that a file must have, in either layout.
_LAYOUTS = (("type", *_CENTRE), (*_ENDS, "radius"))
# Each type's kind of solid, and how many of its sizes are its diameter.
_TYPES = {
    "box": ("box", 0),
    "cylinder": ("cylinder", 2),
    "capsule": ("capsule", 2),
    "ball": ("ellipsoid", 3),
    "sphere": ("ellipsoid", 3),
}


def read_scene(path: PathLike, scene_name: str | None = None) -> Solids:
    """The obstacles in a CSV, TSV or xlsx file.

    Args:
        path: A row is a `type` with a centre `x,y,z`, full lengths `size_x,size_y,size_z` and optionally a
            quaternion `qx,qy,qz,qw`; or a capsule or cylinder from `x1,y1,z1` to `x2,y2,z2`, with a `radius`.
        scene_name: Which of the names in its column `scene`, if it holds several.

    Raises:
        DataFileError: With the `path`, `row` and `column` of the fault.
    """
    with reading(Path(path)):
        table = replace(_table(Path(path)), path=Path(path))
    if unused := [shown(title) for title in table.unused if title]:
        message = f"{path}: {', '.join(unused)} is ignored; a scene has scene, name, type, {', '.join(_NUMBERS)}"
        warnings.warn(message, GpclWarning, stacklevel=2)
    values = table.numbers(_NUMBERS)
    return Solids(3, [_Row(table, row, values[row]).solid() for row in _chosen_rows(table, scene_name)])


def _table(path: Path) -> Table:
    problems = []
    for required in _LAYOUTS:
        optional = [column for column in ("scene", "name", "type", *_NUMBERS) if column not in required]
        try:
            return single_table(path, Schema.of(required, optional, None), "obstacles")
        except DataFileError as error:
            # A scene has no option that renames its columns.
            problem, lacks_columns, _ = str(error).partition(". Map another name")
            if not lacks_columns:
                raise
            problems.append(problem)
    layouts = "; or else ".join(", ".join(required) for required in _LAYOUTS)
    raise DataFileError(f"{min(problems, key=len)}. A scene needs the columns {layouts}", path)


def _chosen_rows(table: Table, name: str | None) -> list[int]:
    """Spellings of one name count as one, since a row that was left out would be an obstacle that is missing."""
    cells = table.columns.get("scene", [""] * len(table.lines))
    keys = list(map(column_key, cells))
    names = dict(zip(keys, cells, strict=True))
    if "" in names and len(names) > 1:
        raise table.error(keys.index(""), "scene", "the cell is empty, but other rows name their scene")
    if name is None and len(names) > 1:
        listed = ", ".join(names.values())
        raise InputError(f"{table.where} holds {len(names)} scenes; choose one with scene_name: {listed}")
    if (wanted := keys[0] if name is None else column_key(str(name))) not in names:
        choices = [each or "(none)" for each in names.values()]
        raise UnknownNameError.among(f"scene in {table.where}:", str(name), choices)
    return [row for row, key in enumerate(keys) if key == wanted]


@dataclass(frozen=True)
class _Row:
    table: Table
    row: int
    values: Array

    def solid(self) -> Solid:
        cell = self.table.columns["type"][self.row] if "type" in self.table.columns else ""
        by_ends = bool(self._given(_ENDS)) or "x" not in self.table.columns
        shape = cell.casefold() or ("capsule" if by_ends else "")
        if shape not in (known := ("capsule", "cylinder") if by_ends else _TYPES):
            raise self._error("type", f"{shown(cell)} is not one of {', '.join(known)}")
        return self._from_ends(shape) if by_ends else self._from_pose(shape)

    def _from_ends(self, shape: str) -> Solid:
        if others := self._given((*_CENTRE, *_TURN, *_SIZE)):
            raise self._error(others[0], "a shape has either two ends, or a centre and sizes, and not both")
        (first, last), (radius,) = self._numbers(_ENDS).reshape(2, 3), self._lengths(["radius"])
        capsule = Solid.capsule(first, last, radius)
        if shape == "capsule":
            return capsule
        if (first == last).all():
            raise self._error("x2", "a cylinder's two ends must differ")
        return Solid(shape, capsule.centre, capsule.radii - [0, 0, radius], rotation=capsule.rotation)

    def _from_pose(self, shape: str) -> Solid:
        kind, round_axes = _TYPES[shape]
        if not round_axes and self._given(["radius"]):
            raise self._error("radius", "a box has no radius")
        # Any one of these gives the diameter.
        stated = self._given(["radius", *_SIZE[:round_axes]]) or list(_SIZE[: min(round_axes, 1)])
        diameters = self._lengths(stated) * [2 if column == "radius" else 1 for column in stated]
        if not np.allclose(diameters, diameters[:1], rtol=1e-3, atol=0):
            problem = f"a {shape} has one diameter, but {' and '.join(stated)} give {diameters.tolist()}"
            raise self._error(stated[-1], problem)
        sizes = np.r_[np.full(round_axes, diameters.max(initial=0)), self._lengths(_SIZE[round_axes:])]
        if shape == "capsule" and sizes[2] < sizes[0]:
            raise self._error("size_z", "a capsule's length includes its caps, so it is at least its diameter")
        return Solid(kind, self._numbers(_CENTRE), sizes / 2, rotation=self._rotation())

    def _rotation(self) -> Array | None:
        if not self._given(_TURN):
            return None
        quaternion = self._numbers(_TURN)
        if abs((norm := np.linalg.norm(quaternion)) - 1) > 0.02:
            raise self._error("qw", f"the quaternion qx, qy, qz, qw must have length 1, not {norm:.3g}")
        return Rotation.from_quat(quaternion).as_matrix()

    def _given(self, columns: Sequence[str]) -> list[str]:
        return [column for column in columns if not np.isnan(self.values[_NUMBERS.index(column)])]

    def _numbers(self, columns: Sequence[str]) -> Array:
        for column in columns:
            if not self._given([column]):
                absent = "the cell holds none" if column in self.table.columns else "the file has no such column"
                raise self._error(column, f"a number is needed, but {absent}")
        return self.values[[_NUMBERS.index(column) for column in columns]]

    def _lengths(self, columns: Sequence[str]) -> Array:
        lengths = self._numbers(columns)
        if (lengths <= 0).any():
            raise self._error(columns[int(lengths.argmin())], f"a length must be positive, not {lengths.min():g}")
        return lengths

    def _error(self, column: str, problem: str) -> DataFileError:
        return replace(self.table, titles={column: column, **self.table.titles}).error(self.row, column, problem)
