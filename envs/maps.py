"""Readers for a user's own worlds: elevation grids and maps of boxes. Nothing is unpickled."""

import codecs
import io
import re
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
import yaml

from gpcl.arguments import Array, finite_array
from gpcl.atomic import PathLike
from gpcl.envs.trajectory import Query
from gpcl.envs.worlds import Boxes
from gpcl.envs.worlds.base import positive_array
from gpcl.errors import InputError

_MAX_GRID_BYTES, _MAX_MAP_BYTES = 2**27, 2**18


class _StrictLoader(yaml.SafeLoader):
    """Refuses a repeated key, which would silently drop the obstacles under its first use."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise InputError(f"line {key.start_mark.line + 1} gives {key.value!r} twice")
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_grid(path: PathLike) -> Array:
    """A table of heights from .npy, .npz (the array `elevation`, or the only 2D one) or text."""
    data = _read_bytes(path, _MAX_GRID_BYTES)
    try:
        grid = _unpack(data) if data.startswith((b"\x93NUMPY", b"PK")) else _parse_table(_decode(data))
        return finite_array("the heights", grid, (None, None))
    except (ValueError, OSError, EOFError, MemoryError, TokenError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot read the grid {path}: {error}") from None


def read_box_map(path: PathLike) -> tuple[Boxes, Array, tuple[Query, ...]]:
    """The boxes, the (2, 2) window and the car's queries in a YAML map; docs/tasks.md has the format."""
    text = _decode(_read_bytes(path, _MAX_MAP_BYTES))
    try:
        # Aliases let a few lines stand for billions of values.
        if any(isinstance(event, yaml.AliasEvent) for event in yaml.parse(text, yaml.SafeLoader)):
            raise InputError("YAML aliases (*name) are not supported; write the values out")
        document = yaml.load(text, _StrictLoader)
        environment = _field(document, "environment", "the file")
        window = np.stack([_numbers(environment, key, "environment", 2) for key in ("min", "max")])
        positive_array("environment.max - environment.min", window[1] - window[0], (2,))
        corners = [_box(*item) for item in _items(environment, "obstacles", "environment")]
        robots = _items(document, "robots", "the file") if "robots" in document else []
        boxes = Boxes(*zip(*corners, strict=True))
        return boxes, window, tuple(_query(robot, label, boxes) for robot, label in robots)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"cannot read the map {path}: {' '.join(str(error).split())}") from None


def _read_bytes(path: PathLike, limit: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit >> 10:,} KiB")
    return data


def _decode(data: bytes) -> str:
    # Only ASCII carries meaning in these files, so any code page gives the same numbers.
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig", errors="replace")


def _unpack(data: bytes) -> Array:
    loaded = np.load(io.BytesIO(data), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return loaded
    if sum(member.file_size for member in loaded.zip.infolist()) > _MAX_GRID_BYTES:
        raise InputError(f"it unpacks to more than {_MAX_GRID_BYTES >> 20} MiB")
    names = ["elevation"] if "elevation" in loaded else [name for name in loaded if np.ndim(loaded[name]) == 2]
    if len(names) != 1:
        raise InputError(f"it must hold one 2D array, or one named 'elevation', but holds {list(loaded)}")
    return loaded[names[0]]


def _parse_table(text: str) -> list[list[float]]:
    # A comment needs its space, or a spreadsheet's #REF! would silently drop a row.
    lines = [re.sub(r'"|#(\s.*)?$', "", line).rstrip(",; \t\xa0") for line in text.splitlines()]
    # Where another separator is in use, a comma can only be a decimal mark.
    separator = next((mark for mark in ";\t," if any(mark in line for line in lines)), None)
    rows: list[list[float]] = []
    for number, line in enumerate(lines, 1):
        if not line:
            continue
        cells = line.split(separator)
        rows.append([_parse_number(cell, f"line {number}, column {column}") for column, cell in enumerate(cells, 1)])
        if len(cells) != len(rows[0]):
            raise InputError(f"line {number} has {len(cells)} values, but the first row has {len(rows[0])}")
    if not rows:
        raise InputError("it holds no numbers")
    return rows


def _parse_number(cell: str, place: str) -> float:
    if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell.strip()):
        raise InputError(f"{place}: the comma in {cell!r} may mark decimals or thousands; use a decimal point")
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise InputError(f"{place}: {cell[:40]!r} is not a number; a grid has no title, header or gaps") from None


def _field(parent: Any, key: str, label: str) -> Any:
    if not isinstance(parent, dict) or key not in parent:
        raise InputError(f"{label} has no {key!r}")
    return parent[key]


def _items(parent: Any, key: str, label: str) -> list[tuple[Any, str]]:
    items = _field(parent, key, label)
    if not isinstance(items, list) or not items:
        raise InputError(f"{key} must be a list with at least one entry")
    return [(item, f"{key}[{index}]") for index, item in enumerate(items)]


def _numbers(parent: Any, key: str, label: str, size: int | None) -> Array:
    return finite_array(f"{label}.{key}", _field(parent, key, label), (size,))


def _box(obstacle: Any, label: str) -> tuple[Array, Array]:
    if str(kind := _field(obstacle, "type", label)).strip().lower() != "box":
        raise InputError(f"{label} has type {kind!r}, and only 'box' is supported")
    centre = _numbers(obstacle, "center", label, 2)
    size = positive_array(f"{label}.size", _numbers(obstacle, "size", label, 2), (2,))
    return centre - size / 2, centre + size / 2


def _query(robot: Any, label: str, boxes: Boxes) -> Query:
    start, goal = (_numbers(robot, key, label, None) for key in ("start", "goal"))
    for key, state in (("start", start), ("goal", goal)):
        if not 2 <= len(state) <= 5:
            raise InputError(f"{label}.{key} must hold 2 to 5 numbers (x, y, theta, v, omega), not {len(state)}")
        if boxes.unsafe(state[None, :2])[0]:
            raise InputError(f"{label}.{key} lies inside a box")
    return Query(np.pad(start, (0, 5 - len(start))), goal[:2])
