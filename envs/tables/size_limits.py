"""How much input is read. Each limit is checked before the work that it bounds."""

import zipfile
from pathlib import Path

from gpcl.errors import InputError

# Of data, of which only the wanted columns are kept. An hour at 500 Hz is 1.8 million rows.
MAX_BYTES = 4 * 2**30
MAX_ROWS = 10_000_000
MAX_CELLS = 100_000_000
MAX_FILES = 10_000
# Of a file that is parsed whole, and takes many times its size in memory: a workbook, a mesh, XML, YAML or JSON.
MAX_DOCUMENT_BYTES = 256 * 2**20


def check_bytes(source: object, size: int, state: str = "", limit: int = MAX_BYTES) -> None:
    if size > limit:
        stated = f"{limit >> 30} GiB" if limit >> 30 else f"{limit >> 20} MiB"
        raise InputError(f"{source} is larger{state} than the limit of {stated}")


def check_document(source: object, size: int, state: str = "") -> None:
    check_bytes(source, size, state, MAX_DOCUMENT_BYTES)


def check_shape(source: object, rows: int, cells: int, most_rows: int = MAX_ROWS, most_cells: int = MAX_CELLS) -> None:
    if rows > most_rows or cells > most_cells:
        raise InputError(f"{source} is larger than the limit of {most_rows:,} rows or {most_cells:,} cells")


def unpacked_size(path: Path) -> int:
    """A file's size, or that of an archive's contents, within the limit. zipfile reads no more than is declared."""
    try:
        size = path.stat().st_size
        check_bytes(path, size)
        if not is_archive(path):
            return size
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
        raise InputError(f"{path} is damaged, or not a text file: {error}") from None
    # zipfile unpacks the other methods in one piece, whatever size they declare.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise InputError(f"{path} is compressed in a way that neither spreadsheets nor NumPy use; save it again")
    if len(members) > MAX_FILES:
        raise InputError(f"{path} has more parts than the limit of {MAX_FILES:,}")
    size = sum(member.file_size for member in members)
    check_bytes(path, size, ", unpacked,")
    return size


def is_archive(path: Path) -> bool:
    """Whether this is a zip file, as xlsx and npz are. A pipe is not looked into, since that would consume it."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")
