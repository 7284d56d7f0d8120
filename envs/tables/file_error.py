"""The readers' error, which says where in a file the fault lies."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpcl.errors import InputError


class DataFileError(InputError):
    """Demonstrations or queries cannot be read.

    Attributes:
        path: The file or folder, or None for data in memory.
        row: The line of a text file or a sheet, from 1, or the row of an array, from 0. None if no one row is at fault.
        column: The column, as the source spells it, or None likewise.
    """

    def __init__(
        self, message: str, path: Path | None = None, row: int | None = None, column: str | None = None
    ) -> None:
        super().__init__(message)
        self.path, self.row, self.column = path, row, column


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Within it, each InputError becomes a DataFileError that names `path`, unless it names a file already."""
    try:
        yield
    except DataFileError as error:
        error.path = error.path or path
        raise
    except InputError as error:
        raise DataFileError(str(error), path) from error.__cause__


@contextmanager
def readable(path: Path) -> Iterator[None]:
    """Within it, an OSError becomes an InputError that names `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
