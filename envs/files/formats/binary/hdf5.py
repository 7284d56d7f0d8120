"""HDF5 files as trees. Only what the file itself holds is read."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpcl.envs.files.formats.binary.tree import Group, Index, Leaf, Node, Refused, unit_texts
from gpcl.envs.tables.size_limits import check_bytes
from gpcl.errors import InputError

_LINK = Refused("is a link to other data, which is never followed; copy the data into its place")
_PANDAS = Refused("is a pandas store, which may hold pickles and is never loaded; save it with to_parquet or to_csv")


class Hdf5:
    """Makes the nodes of one open file. `item` opens an object anew, since each open dataset keeps a cache."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path, self.file = path, file
        self._seen: set[h5py.Group] = set()

    @classmethod
    @contextmanager
    def tree(cls, path: Path) -> Iterator[Node]:
        with h5py.File(path, "r", locking=False) as file:
            yield cls(path, file).node(lambda: file["/"])

    def node(self, item: Callable[[], Any]) -> Node:
        if isinstance(opened := item(), h5py.Group):
            # Hard links can make a loop, or list one demonstration twice.
            if opened in self._seen:
                return Refused("is a second name for another group")
            self._seen.add(opened)
            return self.group(opened)
        if not isinstance(opened, h5py.Dataset) or opened.is_virtual or opened.external:
            return _LINK if isinstance(opened, h5py.Dataset) else Refused("is a type, and holds no data")
        return Leaf.of(np.empty(0)) if opened.shape is None else self.dataset(opened, item)

    def group(self, group: h5py.Group) -> Node:
        return _PANDAS if "pandas_type" in group.attrs else Group(partial(self.members, group))

    def members(self, group: h5py.Group) -> dict[str, Node]:
        return {str(name): self.member(group, name) for name in group}

    def member(self, group: h5py.Group, name: str) -> Node:
        # A soft link's path may pass through an external one.
        is_here = isinstance(group.get(name, getlink=True), h5py.HardLink)
        return self.node(lambda: group[name]) if is_here else _LINK

    def dataset(self, dataset: h5py.Dataset, item: Callable[[], Any]) -> Node:
        return self._array(dataset.shape, dataset.dtype, partial(self.read, item), unit_texts(dataset.attrs))

    def read(self, item: Callable[[], Any], index: Index, field: str | None = None) -> np.ndarray:
        dataset = item()
        counts = [size for size, part in zip(dataset.shape, index, strict=True) if isinstance(part, slice)]
        dtype = dataset.dtype if field is None else dataset.dtype[field]
        check_bytes(self.path, math.prod(counts) * dtype.itemsize, ", unpacked,")
        filters = dataset.id.get_create_plist()
        for code, *_ in map(filters.get_filter, range(filters.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise InputError(f"{self.path} needs HDF5's filter plugin {code}; save it with gzip, lzf or neither")
        return _decoded(np.asarray((dataset if field is None else dataset.fields(field))[index]), dataset.attrs)

    def _array(self, shape: tuple[int, ...], dtype: np.dtype, read: Any, units: tuple[str, ...]) -> Node:
        """A compound type gives a table, and an array type further dimensions."""
        if not dtype.names:
            rank = len(shape)
            return Leaf(shape + dtype.shape, lambda index: read(index[:rank])[(..., *index[rank:])], units)

        def column(place: int, name: str) -> Node:
            def read_field(index: Index, inner: str | None = None) -> np.ndarray:
                return read(index, name) if inner is None else read(index, name)[inner]

            own = units[place : place + 1] if len(units) == len(names) else units
            return self._array(shape, dtype[name], read_field, own)

        names = dtype.names
        return Group(lambda: {name: column(place, name) for place, name in enumerate(names)}, is_table=True)


def _decoded(values: np.ndarray, attributes: Any) -> np.ndarray:
    """By the attributes with which netCDF marks missing numbers, and stores the others as scaled integers."""
    if values.dtype.kind not in "iuf":
        return values
    for name in ("_FillValue", "missing_value"):
        if name in attributes and (missing := np.isin(values, attributes[name])).any():
            values = np.where(missing, np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        return values.astype(float) * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    return values
