"""MATLAB's files up to v7 as trees. SciPy reads a variable whole, so each is given to it alone, once it is wanted."""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy.io import matlab

from gpcl.envs.files.formats.binary.tree import Group, Leaf, Node, Refused
from gpcl.envs.tables.size_limits import check_bytes

OBJECT = Refused(
    "is a MATLAB object, such as a table, a string or a datetime, which only MATLAB can read. Save a table T with "
    "writetable(T,'demos.csv'), or with S = table2struct(T,'ToScalar',true); save('demos.mat','-struct','S'). "
    "Convert strings with cellstr, and times with seconds"
)
SPARSE = Refused("is sparse; save full() of it")
_HEADER_BYTES, _COMPRESSED = 128, 15
# The format's numbers for the classes of arrays.
_CELL, _STRUCT, _CHAR, _SPARSE, _NUMERIC, _OPAQUE = 1, 2, 4, 5, range(6, 16), 17


@contextmanager
def matlab_tree(path: Path) -> Iterator[Node]:
    with path.open("rb") as file:
        if matlab.matfile_version(file)[0]:
            yield Group(partial(_variables, path, file))
        else:
            # Version 4 is not compressed.
            check_bytes(path, path.stat().st_size)
            yield Group(lambda: {name: _node(value) for name, value in matlab.loadmat(file).items()})


def numbered(nodes: Sequence[Node]) -> Group:
    """The elements of a cell or struct array, from 1 as in MATLAB, without those that were never filled."""
    filled = {str(place): one for place, one in enumerate(nodes, 1) if not (isinstance(one, Leaf) and 0 in one.shape)}
    return Group(lambda: filled, is_list=True)


def _variables(path: Path, file: IO[bytes]) -> dict[str, Node]:
    file.seek(0)
    header, end, unpacked = file.read(_HEADER_BYTES), path.stat().st_size, 0
    order = "<" if header.endswith(b"IM") else ">"

    def load(name: str, start: int, length: int, size: int) -> Any:
        nonlocal unpacked
        unpacked += max(size, length)
        check_bytes(path, unpacked, ", unpacked,")
        file.seek(start)
        return matlab.loadmat(io.BytesIO(header + file.read(length)))[name]

    variables, start = {}, _HEADER_BYTES
    while start < end:
        file.seek(start)
        kind, length = struct.unpack_from(order + "II", head := file.read(4096))
        if start + 8 + length > end:
            raise EOFError("it is cut short")
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(head[8:], 1024)
        name, size, kind, shape = _described(head, order)
        # The one without a name holds the objects' contents.
        if name:
            variables[name] = _variable(kind, shape, cache(partial(load, name, start, 8 + length, size)))
        start += 8 + length
    return variables


def _described(head: bytes, order: str) -> tuple[str, int, int, tuple[int, ...]]:
    """A variable's name, unpacked bytes, class and shape. SciPy's `whosmat` gives no size, and fails on objects."""
    _, size, _, _, flags, _, _, shape_bytes = struct.unpack_from(order + "8I", head)
    kind, shape, at = flags & 0xFF, tuple[int, ...](), 24
    if kind != _OPAQUE:
        shape, at = struct.unpack_from(f"{order}{shape_bytes // 4}I", head, 32), 32 + 8 * math.ceil(shape_bytes / 8)
    tag, length = struct.unpack_from(order + "II", head, at)
    # A name of up to four letters is kept inside its tag.
    name = head[at + 4 :][: tag >> 16] if tag >> 16 else head[at + 8 :][:length]
    return name.decode("latin-1"), size, kind, shape


def _variable(kind: int, shape: tuple[int, ...], load: Callable[[], Any]) -> Node:
    if kind in _NUMERIC or kind == _CHAR:
        return Leaf(shape[:-1] if kind == _CHAR else shape, lambda index: _plain(load())[index])
    if kind == _STRUCT:
        return Group(lambda: getattr(_node(load()), "members", {}), is_list=math.prod(shape) != 1)
    if kind == _CELL:
        return Group(lambda: getattr(_node(load()), "members", {}), is_list=True)
    return SPARSE if kind == _SPARSE else OBJECT


def _node(value: Any) -> Node:
    # SciPy gives objects and functions as subclasses.
    if type(value) is not np.ndarray:
        return OBJECT if isinstance(value, np.ndarray) else SPARSE
    if value.dtype.names:
        structs = [Group(partial(_fields, one)) for one in value.ravel("F")]
        return structs[0] if len(structs) == 1 else numbered(structs)
    if value.dtype.hasobject:
        return Group(lambda: numbered([_node(one) for one in value.ravel("F") if one is not None]).members, True)
    return Leaf.of(_plain(value))


def _fields(record: np.void) -> dict[str, Node]:
    return {name: _node(record[name]) for name in record.dtype.names or ()}


def _plain(array: np.ndarray) -> np.ndarray:
    """MATLAB pads the rows of a char matrix with spaces."""
    return np.char.rstrip(array) if array.dtype.kind == "U" else array
