"""Parquet files as trees: one table, in which a list column is a matrix and a struct's field is `NAME.field`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute, parquet, types

from gpcl.envs.files.formats.binary.tree import Group, Index, Leaf, Node, Refused, unit_texts
from gpcl.envs.tables.size_limits import check_bytes, check_shape
from gpcl.errors import InputError


@contextmanager
def parquet_tree(path: Path, is_wanted: Callable[[str], bool]) -> Iterator[Node]:
    """`is_wanted` says of a list column whether to read it for its exact width."""
    with path.open("rb") as stream:
        columns = _Columns(path, stream).nodes(is_wanted)
        yield Group(lambda: columns, is_table=True)


class _Columns:
    def __init__(self, path: Path, stream: Any) -> None:
        self._path, self._stream, self._unpacked = path, stream, 0
        file = parquet.ParquetFile(stream)
        self._metadata, self._schema = file.metadata, file.schema_arrow
        self._groups = [file.metadata.row_group(place) for place in range(file.num_row_groups)]
        self._rows = sum(group.num_rows for group in self._groups)
        if self._rows != file.metadata.num_rows:
            raise ValueError("its counts of rows differ")

    def nodes(self, is_wanted: Callable[[str], bool]) -> dict[str, Node]:
        nodes = dict[str, Node]()
        for place, (names, kind, units, lists) in enumerate(_leaves(self._schema)):
            title, load = ".".join(names), cache(partial(self._load, place, names))
            if title in nodes:
                nodes[title] = Refused("is the name of two columns; remove or rename one")
            elif lists > 1:
                nodes[title] = Refused("holds nested lists; save a column, or one list of numbers, for each row")
            else:
                shape: tuple[int, ...] = (self._rows,)
                if lists and is_wanted(title):
                    shape += (compute.max(compute.list_value_length(load())).as_py() or 0,)
                elif lists:
                    shape += (round(sum(chunk.num_values for chunk in self._chunks(place)) / max(self._rows, 1)),)
                nodes[title] = Leaf(shape, partial(_read, load), ("s",) if types.is_temporal(kind) else units)
        return nodes

    def _chunks(self, place: int) -> list[Any]:
        return [group.column(place) for group in self._groups]

    def _load(self, place: int, names: Sequence[str]) -> pa.ChunkedArray:
        chunks = self._chunks(place)
        if any(chunk.file_path for chunk in chunks):
            raise InputError(f"{self._path} points to data in other files, which is never followed; name those files")
        check_shape(self._path, self._rows, sum(chunk.num_values for chunk in chunks))
        self._unpacked += sum(chunk.total_uncompressed_size for chunk in chunks)
        check_bytes(self._path, self._unpacked, ", unpacked,")
        # As a dictionary, a name that many rows repeat is in memory once.
        column = self._metadata.schema.column(place).path
        options = {"metadata": self._metadata, "read_dictionary": [column], "page_checksum_verification": True}
        values = parquet.ParquetFile(self._stream, **options).read([column], use_threads=False).column(names[0])
        for name in names[1:]:
            values = compute.struct_field(_stored(values), [name])
        values.validate(full=True)
        if len(values) != self._rows:
            raise ValueError("its counts of rows differ")
        return _stored(values)


def _leaves(
    fields: Any, above: tuple[str, ...] = (), units: tuple[str, ...] = (), lists: int = 0
) -> Iterator[tuple[tuple[str, ...], pa.DataType, tuple[str, ...], int]]:
    """Each stored column's names, type, units and depth in lists, where a struct in a list counts as another."""
    for field in fields:
        kind, own = getattr(field.type, "storage_type", field.type), unit_texts(field.metadata or {}) or units
        names = above if lists else (*above, field.name)
        if kind.num_fields:
            depth = 2 * bool(lists) if types.is_struct(kind) else lists + 1
            yield from _leaves(map(kind.field, range(kind.num_fields)), names, own, depth)
        else:
            yield names, kind, own, lists


def _stored(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """An extension type counts as the plain values that it is stored as."""
    if not isinstance(values.type, pa.BaseExtensionType):
        return values
    return pa.chunked_array([chunk.storage for chunk in values.chunks], values.type.storage_type)


def _read(load: Callable[[], pa.ChunkedArray], index: Index) -> np.ndarray:
    chunks = load().chunks
    if len(index) == 1:
        return np.concatenate([_numpy(chunk) for chunk in chunks] or [np.empty(0)])[index]
    if isinstance(index[1], slice):
        return _numpy(load()[index[0]].values)
    return np.concatenate([_numpy(_element(chunk, index[1])) for chunk in chunks])[index[0]]


def _element(lists: pa.Array, place: int) -> pa.Array:
    """That element of each list, or null if it has none."""
    lengths = compute.list_value_length(lists).fill_null(0).to_numpy()
    return lists.flatten().take(pa.array(np.cumsum(lengths) - lengths + place, mask=lengths <= place))


def _numpy(values: pa.Array) -> np.ndarray:
    """Nulls become NaN, NaT or empty text."""
    kind = values.type
    if types.is_dictionary(kind) and not types.is_primitive(kind.value_type):
        names = np.array([*values.dictionary.to_pylist(), ""], object)
        return names[values.indices.cast(pa.int64()).fill_null(len(names) - 1).to_numpy()]
    if types.is_dictionary(kind):
        return _numpy(values.dictionary_decode())
    if types.is_time(kind):
        values = values.cast(pa.time64("ns")).view(pa.duration("ns"))
    elif types.is_decimal(kind) or types.is_null(kind) or types.is_boolean(kind):
        values = values.cast(pa.float64(), safe=False)
    return values.to_numpy(zero_copy_only=False)
