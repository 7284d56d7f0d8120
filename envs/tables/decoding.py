"""From a file's bytes to rows of text, whichever program saved it."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from pathlib import Path

from gpcl.envs.tables.file_error import DataFileError
from gpcl.envs.tables.size_limits import MAX_BYTES, check_bytes, check_shape
from gpcl.errors import GpclWarning, InputError

LINES_TO_HEADER = 100

_DELIMITERS = ",;\t|"
_LONGEST_HEADER = 100_000
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Byte-order marks inside joined files, zero-width spaces, and DOS's end-of-file mark.
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")


def column_key(name: str) -> str:
    """What spellings of one column's name share: `Start X`, `start-x` and `# START_X` all give `start_x`."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).casefold().lstrip("#").strip())


def read_bytes(path: Path) -> bytes:
    """All of a file that is within the size limit."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    check_bytes(path, len(data))
    return data


def read_text(path: Path) -> str:
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected workbook: save it as xlsx or CSV")
    try:
        text, guessed = _decode(data)
    except UnicodeError as error:
        raise InputError(f"{path} is damaged, or not a text file: {error}") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file: save it as CSV")
    if guessed:
        message = f"{path} is read as Windows-1252, since it is not UTF-8. That may misspell names, but no numbers"
        warnings.warn(message, GpclWarning, stacklevel=2)
    check_shape(path, max(map(text.count, "\r\n")), max(map(text.count, _DELIMITERS)))
    return _INVISIBLE.sub("", text)


def _decode(data: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding), False
    # Unmarked UTF-16 shows as a zero in every other byte.
    for zeros, encoding in ((data[1:400:2], "utf-16-le"), (data[:400:2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return data.decode(encoding), False
    for encoding in ("utf-8", "cp1252"):
        try:
            return data.decode(encoding), encoding != "utf-8"
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1"), True


def find_header(text: str, wanted: Collection[str]) -> tuple[int, str]:
    """The number of lines above the header, and the delimiter: those that show the most of the wanted columns."""
    keys = {column_key(name) for name in wanted}
    best, best_score = (0, ","), (-1, -1)
    for skipped, line in enumerate(islice(io.StringIO(text, newline=""), LINES_TO_HEADER)):
        for delimiter in _DELIMITERS:
            cells = {column_key(cell.strip().strip('"')) for cell in line[:_LONGEST_HEADER].split(delimiter)} - {""}
            matches = len(keys & cells)
            # Without any match, the first line of several cells is the likeliest header for the error to quote.
            score = (matches, min(len(cells), 2))
            if score > best_score:
                best, best_score = (skipped, delimiter), score
    return best


def split_rows(path: Path, text: str, skipped: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds anything, from the header on: its line in the file, and its trimmed cells."""
    lines = islice(io.StringIO(text, newline=""), skipped, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = skipped + 1
    try:
        for row in reader:
            # A quote that never closes would swallow the rows after it without a word.
            if any("\n" in cell.strip() and cell.count(delimiter) >= len(row) - 1 for cell in row):
                raise csv.Error("a quoted cell runs over the rows below it; is a closing quote missing?")
            if cells := trimmed(row):
                yield line, cells
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise DataFileError(f"{path}, row {line}: {error}", path, line) from None


def trimmed(row: Iterable[str]) -> list[str]:
    """The cells without their stray spaces, or none if the row is empty or a comment."""
    cells = [cell.strip() for cell in row]
    is_comment = cells and cells[0].startswith("#") and not any(cells[1:])
    return cells if any(cells) and not is_comment else []
