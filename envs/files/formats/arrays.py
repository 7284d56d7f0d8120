"""Arrays, in memory or in NumPy's files, as tables."""

import math
import zipfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from gpcl.envs.files.formats.selection import Selection
from gpcl.envs.tables.cells import NumberCells, array_of, cells_of
from gpcl.envs.tables.decoding import column_key
from gpcl.envs.tables.file_error import DataFileError
from gpcl.envs.tables.raw import Field, RawTable
from gpcl.envs.tables.schema import shown
from gpcl.envs.tables.size_limits import check_bytes, check_shape, is_archive
from gpcl.envs.tables.table import Table
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.errors import InputError


def load_arrays(path: Path) -> Any:
    """The array of an npy file, or those of an npz file by name. Nothing is unpickled."""
    try:
        if not is_archive(path):
            with path.open("rb") as file:
                return _load(path, file)
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            return {name.removesuffix(".npy"): _load(path, archive.open(name)) for name in names}
    except InputError:
        raise
    # Damage shows in many ways: in zipfile, zlib, or the parser of the array's header.
    except Exception as error:
        raise InputError(f"{path} is damaged, or not a NumPy file: {error}") from None


def _load(path: Path, file: IO[bytes]) -> np.ndarray:
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled objects, which are never loaded; save an array for each demonstration")
    # NumPy allocates whatever a header declares.
    check_bytes(path, math.prod(max(size, 1) for size in shape) * max(dtype.itemsize, 1), ", unpacked,")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def array_tables(where: str, name: str, data: Any, selection: Selection) -> Iterator[Table]:
    """The tables of any layout that `read_recordings` lists. `name` is for a demonstration that has none."""
    if isinstance(data, Trajectory | Recording):
        times, first = getattr(data, "times", None), getattr(data, "first_step", 0)
        name = getattr(data, "name", "") or name
        data = {"states": data.states, "controls": data.controls, "time": times, "step": first + np.arange(len(data))}
    elif isinstance(data, np.ndarray) and data.dtype.names:
        data = {field: data[field] for field in data.dtype.names}
    elif not hasattr(data, "keys"):
        data = dict(enumerate(data)) if _is_collection(where, data) else {"states": data}
    # A data frame has keys, but is no mapping.
    parts = {str(key): data[key] for key in data.keys() if data[key] is not None}  # noqa: SIM118
    if not parts:
        raise InputError(f"{where} holds no demonstrations")
    states = next((value for key, value in parts.items() if column_key(key) == "states"), None)
    if states is not None and _is_collection(where, states):
        members = {str(index): _member(parts, index, len(states)) for index in range(len(states))}
    elif states is None and all(_is_record(value) or _depth(value) > 1 for value in parts.values()):
        members = parts
    else:
        columns, spellings = _columns(where, parts, selection), selection.schema.spellings
        controls = {column_key(spellings.get(control, control)) for control in selection.robot.controls}
        take = selection.take if states is not None and selection.maps_places else selection.take_plain
        yield take(named_arrays(where, name, columns, controls))
        return
    for key, member in members.items():
        yield from array_tables(f"{where}, demo {shown(key)}", key, member, selection)


def named_arrays(where: str, name: str, columns: Mapping[str, Any], short: Collection[str] = ()) -> RawTable:
    """Columns by title, with rows counted from 0. Those whose keys are in `short` may lack the last row."""
    titles = list(columns)

    def read(places: Sequence[int]) -> tuple[Sequence[int], Sequence[Sequence[str]]]:
        arrays = {titles[place]: columns[titles[place]] for place in places}
        arrays = {title: array_of(f"{where}, column {title}", values, 1) for title, values in arrays.items()}
        first = next(iter(arrays))
        count = len(arrays[first])
        check_shape(where, count, count * len(arrays))
        found = []
        for title, array in arrays.items():
            if len(array) != count and not (column_key(title) in short and len(array) == count - 1):
                problem = f"there are {len(array)} rows, but {first} has {count}"
                raise DataFileError(f"{where}, column {title}: {problem}", column=title)
            cells = cells_of(f"{where}, column {title}", array)
            found.append(cells if isinstance(cells, NumberCells) else [*cells, *[""] * (count - len(cells))])
        return range(count), found

    return RawTable(where, name, list(map(Field.titled, titles)), read)


def block_titles(where: str, kind: str, width: int, selection: Selection) -> list[str]:
    """The titles of the columns of a block, whose `kind` is states or controls."""
    robot, renamed = selection.robot, selection.schema.renamed
    places = [int(title) for title in renamed.values() if title.isdecimal() and int(title) < width]
    if kind == "states" and renamed and len(places) == len(renamed):
        return list(map(str, range(width)))
    measured = [name for name in robot.position_states if name in selection.schema.required]
    layouts: list[Sequence[str]] = [robot.states, measured] if kind == "states" else [robot.controls]
    # A point whose z is optional may have two controls as well.
    if kind == "controls" and len(measured) < len(robot.position_states):
        layouts.append(robot.controls[: len(measured)])
    names = next((names for names in layouts if len(names) == width), None)
    if names is None:
        choices = " or ".join(dict.fromkeys(f"({', '.join(names)})" for names in layouts))
        problem = f"{kind} has {width} columns, but the {robot.name} needs {choices}"
        listed = ",".join(("time", *selection.schema.required))
        raise InputError(f"{where}: {problem}. Name others in their order, as in 'columns=[{listed}]'")
    return [renamed.get(name, name) for name in names]


def _columns(where: str, parts: Mapping[str, Any], selection: Selection) -> dict[str, Any]:
    """`parts`, with the blocks `states` and `controls` split into their columns."""
    columns: dict[str, Any] = {}
    for key, value in parts.items():
        if (kind := column_key(key)) in ("states", "controls"):
            block = array_of(f"{where}: {kind}", value, 2)
            columns.update(zip(block_titles(where, kind, block.shape[1], selection), block.T, strict=True))
        else:
            columns["time" if kind == "times" and "time" not in selection.schema.renamed else key] = value
    return columns


def _member(parts: Mapping[str, Any], index: int, count: int) -> dict[str, Any]:
    """One of a stack of demonstrations. What has no entry for each, such as one row of times, is shared."""
    member = {}
    for key, value in parts.items():
        is_stacked = _depth(value) > (column_key(key) != "demo") and len(value) == count
        member[key] = value[index] if is_stacked else value
        if is_stacked and column_key(key) == "demo" and not _depth(member[key]):
            states = next(block for label, block in parts.items() if column_key(label) == "states")
            member[key] = [member[key]] * len(states[index])
    return member


def _is_collection(where: str, data: Any) -> bool:
    """Whether this lists demonstrations, rather than the rows of one."""
    if not _depth(data):
        raise InputError(f"{where} must be a path, an array or a list of them, not a {type(data).__name__}")
    return not len(data) or _is_record(data[0]) or _depth(data) > 2


def _is_record(data: Any) -> bool:
    if isinstance(data, np.ndarray):
        return bool(data.dtype.names)
    return isinstance(data, Trajectory | Recording | Mapping) or hasattr(data, "columns")


def _depth(data: Any) -> int:
    """The number of dimensions, even of a list of arrays of different lengths."""
    if isinstance(data, list | tuple):
        return 1 + (_depth(data[0]) if data else 0)
    return getattr(data, "ndim", 0)
