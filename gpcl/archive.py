"""The constraint file's container: a versioned NumPy archive of plain arrays, described in docs/files.md."""

import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from gpcl.atomic import PathLike, atomic_path
from gpcl.errors import ConstraintFileError, InputError

FORMAT_VERSION = 2
MAX_BYTES = 2**31

_DAMAGE = (zipfile.BadZipFile, zlib.error, TokenError, OSError, EOFError, ValueError, RuntimeError, MemoryError)


def write_archive(path: PathLike, shared: Mapping[str, Any], own: Mapping[str, Any]) -> None:
    """Write the arrays that every kind of constraint has, and those of one kind."""
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, **shared}
    for name, array in own.items():
        if name in arrays:
            raise InputError(f"the array name {name!r} is taken by the file itself; choose another")
        if np.asarray(array).dtype.hasobject:
            raise InputError(f"the array {name!r} must hold numbers or text, since a constraint file has no pickle")
        arrays[name] = array
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)


def read_archive(path: PathLike) -> dict[str, Any]:
    """Every array of a file, once its size and its checksums have passed."""
    try:
        with zipfile.ZipFile(Path(path)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_BYTES >> 30} GiB")
            if (broken := archive.testzip()) is not None:
                raise ValueError(f"{broken} fails its checksum")
        with np.load(path, allow_pickle=False) as arrays:
            return {name: np.asarray(arrays[name]) for name in arrays.files}
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise ConstraintFileError(f"cannot read the constraint {path}: {error.strerror}", path) from None
    except _DAMAGE as error:
        raise ConstraintFileError(f"{path} is damaged, or not a gpcl constraint: {error}", path) from None
