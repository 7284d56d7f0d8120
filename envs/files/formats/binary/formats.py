"""Which of the formats a file has, and its tables."""

from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gpcl.envs.files.formats.binary.columns import Columns
from gpcl.envs.files.formats.binary.layouts import Layouts
from gpcl.envs.files.formats.binary.tree import Node
from gpcl.envs.files.formats.selection import Selection
from gpcl.envs.tables.size_limits import check_shape
from gpcl.envs.tables.table import Table


class Format(NamedTuple):
    """library: what reads it. extra: the extra of gpcl that installs that."""

    name: str
    library: str
    extra: str = ""


MATLAB = Format("MATLAB", "scipy")
MATLAB_HDF5 = Format("MATLAB v7.3", "h5py", "hdf5")
HDF5 = Format("HDF5", "h5py", "hdf5")
PARQUET = Format("Parquet", "pyarrow", "parquet")
BINARY_SUFFIXES = {".mat": MATLAB, ".h5": HDF5, ".hdf5": HDF5, ".parquet": PARQUET}
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def binary_format(path: Path) -> Format | None:
    """By its first bytes, or else by its suffix, unless it is text. A pipe is not looked into."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            head = file.read(4096 + len(_HDF5_SIGNATURE))
    except OSError:
        return None
    if b"\0" not in head:
        return None
    if any(head.startswith(_HDF5_SIGNATURE, start) for start in (0, 512, 1024, 2048, 4096)):
        return MATLAB_HDF5 if head.startswith(b"MATLAB") else HDF5
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return MATLAB
    return PARQUET if head.startswith(b"PAR1") else BINARY_SUFFIXES.get(path.suffix.lower())


def binary_tables(path: Path, kind: Format, selection: Selection) -> list[Table]:
    """A damaged file can crash or hang the libraries, so only the child process of a `BinaryReader` calls this."""
    columns, tables, rows, cells = Columns(selection), [], 0, 0
    with _tree(path, kind, columns) as root:
        for raw in Layouts(str(path), columns).tables(root, path.stem):
            table = selection.take(raw)
            rows, cells = rows + len(table.lines), cells + len(table.lines) * len(table.columns)
            check_shape(path, rows, cells)
            tables.append(replace(table, has_topics=True))
    return tables


def _tree(path: Path, kind: Format, columns: Columns) -> AbstractContextManager[Node]:
    if kind == MATLAB:
        from gpcl.envs.files.formats.binary.matlab import matlab_tree

        return matlab_tree(path)
    if kind == PARQUET:
        from gpcl.envs.files.formats.binary.parquet import parquet_tree

        return parquet_tree(path, columns.opens)
    from gpcl.envs.files.formats.binary.hdf5 import Hdf5
    from gpcl.envs.files.formats.binary.matlab_hdf5 import MatlabHdf5

    return (Hdf5 if kind == HDF5 else MatlabHdf5).tree(path)
