"""From a constraint file back to its constraint."""

import warnings
from typing import Any

import gpcl.models  # noqa: F401  Importing a kind of constraint registers it.
from gpcl.archive import FORMAT_VERSION, read_archive
from gpcl.arguments import finite_array, whole_number
from gpcl.atomic import PathLike
from gpcl.constraint import KINDS, Constraint, Coverage
from gpcl.errors import ConstraintFileError, GpclWarning, InputError
from gpcl.style import Style
from gpcl.verdict import UNCHECKED, Verdict


def load(path: PathLike) -> Constraint:
    """Read a learned constraint. Nothing in the file is run or unpickled. A poor verdict gives a `GpclWarning`.

    Args:
        path: A file that `Constraint.save` wrote, in this release or an earlier one.

    Raises:
        ConstraintFileError: The file is missing, damaged or too new, or its class has not been imported.
    """
    arrays = read_archive(path)
    try:
        constraint = _kind(arrays, path).from_arrays(_coverage(arrays), arrays)
        constraint = constraint.with_verdict(_verdict(arrays)).with_style(Style.from_arrays(arrays))
    except ConstraintFileError:
        raise
    except KeyError as error:
        message = f"{path} is damaged, or not a gpcl constraint: it has no array {error}"
        raise ConstraintFileError(message, path) from None
    except InputError as error:
        raise ConstraintFileError(f"{path} is damaged: {error}", path) from None
    if constraint.verdict.level == "poor":
        warnings.warn(f"the verdict on {path} is {constraint.verdict}", GpclWarning, stacklevel=2)
    return constraint


def _kind(arrays: dict[str, Any], path: PathLike) -> type[Constraint]:
    version = whole_number("format_version", arrays["format_version"][()])
    if version > FORMAT_VERSION:
        message = f"{path} has format version {version}, and this gpcl reads up to {FORMAT_VERSION}: upgrade gpcl"
        raise ConstraintFileError(message, path)
    kind = str(arrays["kind"])
    if kind not in KINDS:
        message = f"{path} is of the kind {kind!r}, not {', '.join(KINDS)}: first import the class that defines it"
        raise ConstraintFileError(message, path)
    return KINDS[kind]


def _coverage(arrays: dict[str, Any]) -> Coverage:
    axes = arrays["axes"]
    if axes.ndim != 1 or axes.dtype.kind != "U":
        raise InputError("axes must be a list of names")
    resolution = float(finite_array("resolution", arrays["resolution"], ()))
    return Coverage(tuple(axes.tolist()), arrays["visited"], resolution)


def _verdict(arrays: dict[str, Any]) -> Verdict:
    if arrays["format_version"] == 1:
        return UNCHECKED
    return Verdict(str(arrays["verdict_level"]), arrays["verdict_reasons"].tolist())
