"""MATLAB's v7.3 files, which are HDF5 with the dimensions reversed, text as numbers, and cells as references."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import h5py
import numpy as np

from gpcl.envs.files.formats.binary.hdf5 import Hdf5
from gpcl.envs.files.formats.binary.matlab import OBJECT, SPARSE, numbered
from gpcl.envs.files.formats.binary.tree import Group, Index, Leaf, Node
from gpcl.envs.tables.size_limits import check_shape


class MatlabHdf5(Hdf5):
    def group(self, group: h5py.Group) -> Node:
        if "MATLAB_sparse" in group.attrs:
            return SPARSE
        if _class(group) not in ("", "struct"):
            return OBJECT
        # `#refs#` and `#subsystem#` hold what the variables refer to.
        fields = {name: self.member(group, name) for name in group if not name.startswith("#")}
        lists = {name: field for name, field in fields.items() if isinstance(field, Group) and field.is_list}
        # In a struct array, each field is a list of references with no class.
        if not lists or len(lists) < len(fields) or any(_class(group[name]) for name in lists):
            return Group(lambda: fields)

        def structs() -> dict[str, Node]:
            places = sorted({place for field in lists.values() for place in field.members}, key=int)
            return {place: Group(partial(_elements, lists, place)) for place in places}

        return Group(structs, is_list=True)

    def dataset(self, dataset: h5py.Dataset, item: Callable[[], Any]) -> Node:
        shape = dataset.shape[::-1]
        if "MATLAB_object_decode" in dataset.attrs:
            return OBJECT
        if "MATLAB_empty" in dataset.attrs:
            return Leaf.of(np.empty(0))
        if h5py.check_ref_dtype(dataset.dtype):
            return Group(lambda: numbered(self._cells(item, shape)).members, is_list=True)

        def read(index: Index) -> np.ndarray:
            return self.read(item, index[::-1]).T

        if _class(dataset) == "char":
            return Leaf(shape[:-1], lambda index: _texts(read((*index, slice(None)))))
        return Leaf(shape, read)

    def _cells(self, item: Callable[[], Any], shape: tuple[int, ...]) -> list[Node]:
        check_shape(self.path, math.prod(shape), 0)
        references = self.read(item, (slice(None),) * len(shape)).ravel()
        return [self.node(partial(self.file.__getitem__, reference)) for reference in references]


def _class(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode(errors="replace") if isinstance(name, bytes) else str(name)


def _elements(fields: dict[str, Group], place: str) -> dict[str, Node]:
    return {name: field.members[place] for name, field in fields.items() if place in field.members}


def _texts(codes: np.ndarray) -> np.ndarray:
    """(..., letters) in UTF-16, as (...) strings."""
    rows = codes.astype("<u2").reshape(-1, codes.shape[-1])
    return np.array([row.tobytes().decode("utf-16-le", "replace").rstrip() for row in rows]).reshape(codes.shape[:-1])
