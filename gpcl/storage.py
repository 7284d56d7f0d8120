"""The constraint file: a NumPy archive of plain arrays, described in docs/files.md."""

import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from gpcl.atomic import PathLike, atomic_path
from gpcl.boxes import BoxConstraint
from gpcl.checks import finite_array, whole_number
from gpcl.constraint import Constraint, Coverage
from gpcl.errors import ConstraintFileError, InputError, UnknownNameError
from gpcl.gaussian import GaussianConstraint
from gpcl.network import NetworkConstraint

FORMAT_VERSION = 1
MAX_BYTES = 2**31

_KINDS: dict[str, type[Constraint]] = {
    model.kind: model for model in (GaussianConstraint, NetworkConstraint, BoxConstraint)
}


def save(constraint: Constraint, path: PathLike) -> None:
    arrays = {
        "format_version": FORMAT_VERSION,
        "kind": constraint.kind,
        "axes": np.array(constraint.axes),
        "region": constraint.region,
        "visited": constraint.coverage.visited,
        "resolution": constraint.coverage.resolution,
        **constraint._to_arrays(),
    }
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)


def load(path: PathLike) -> Constraint:
    """Read a learned constraint. Raises `ConstraintFileError` if the file is missing, damaged or too new."""
    arrays = _read_arrays(Path(path))
    try:
        version = whole_number("format_version", arrays["format_version"][()])
        if version <= FORMAT_VERSION:
            return _build(arrays)
    except KeyError as error:
        raise ConstraintFileError(f"{path} is damaged, or not a gpcl constraint: it has no array {error}") from None
    except InputError as error:
        raise ConstraintFileError(f"{path} is damaged: {error}") from None
    raise ConstraintFileError(
        f"{path} has format version {version}, and this gpcl reads up to {FORMAT_VERSION}: upgrade gpcl"
    )


def _read_arrays(path: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_BYTES >> 30} GiB")
            if (broken := archive.testzip()) is not None:
                raise ValueError(f"{broken} fails its checksum")
        with np.load(path, allow_pickle=False) as arrays:
            return {name: np.asarray(arrays[name]) for name in arrays.files}
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise ConstraintFileError(f"cannot read the constraint {path}: {error.strerror}") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        TokenError,
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        MemoryError,
    ) as error:
        raise ConstraintFileError(f"{path} is damaged, or not a gpcl constraint: {error}") from None


def _build(arrays: dict[str, Any]) -> Constraint:
    kind, axes = str(arrays["kind"]), arrays["axes"]
    if kind not in _KINDS:
        raise UnknownNameError.among("kind of constraint", kind, _KINDS)
    if axes.ndim != 1 or axes.dtype.kind != "U":
        raise InputError("axes must be a list of names")
    coverage = Coverage(
        axes=tuple(axes.tolist()),
        visited=finite_array("visited", arrays["visited"], (None, len(axes))),
        resolution=float(finite_array("resolution", arrays["resolution"], ())),
    )
    return _KINDS[kind]._from_arrays(coverage, arrays)
