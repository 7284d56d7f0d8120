"""From a file's bytes to rows of text, whichever program saved it."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from gpcl.envs.tables.file_error import DataFileError, readable
from gpcl.envs.tables.size_limits import MAX_DOCUMENT_BYTES, check_bytes, check_document, check_shape
from gpcl.errors import GpclWarning, InputError

# Each row's line in its file, and its trimmed cells.
Rows = Iterator[tuple[int, list[str]]]

LINES_TO_HEADER = 100
DELIMITERS = ",;\t|"

_LONGEST_HEADER, _LONGEST_LINE = 100_000, 2**24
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
    """All of a file that is parsed whole, if it is within the limit."""
    with readable(path), path.open("rb") as file:
        check_document(path, path.stat().st_size)
        data = file.read(MAX_DOCUMENT_BYTES + 1)
    check_document(path, len(data))
    return data


class TextFile:
    """A text file within the limits, which is read a line at a time.

    head: its first lines, among which a header lies.
    """

    def __init__(self, path: Path, data: bytes | None = None) -> None:
        # A pipe can be read only once, so a caller that has read it passes its `data`.
        self.path, self._piped = path, read_bytes(path) if data is None and not path.is_file() else data
        with readable(path):
            check_bytes(path, path.stat().st_size)
            self._encoding = self._find_encoding()
        self.head = [line[:_LONGEST_HEADER] for line in islice(self.lines(), LINES_TO_HEADER)]

    def lines(self) -> Iterator[str]:
        with readable(self.path), io.TextIOWrapper(self._open(), self._encoding, "replace", newline="") as file:
            for line in file:
                yield line if line.isascii() and "\x1a" not in line else _INVISIBLE.sub("", line)

    def rows(self, skipped: int, delimiter: str) -> Rows:
        """Each row that holds anything, after `skipped` lines. A space as the delimiter means any spaces and tabs."""
        lines: Iterator[str] = islice(self.lines(), skipped, None)
        if delimiter == " ":
            lines = ("" if line.lstrip().startswith(("#", "%")) else " ".join(line.split()) for line in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        line = skipped + 1
        try:
            for row in reader:
                last = skipped + reader.line_num
                # A quote that never closes would swallow the rows after it without a word.
                if last > line and (delimiter == " " or any(_holds_rows(cell, len(row), delimiter) for cell in row)):
                    raise csv.Error("a quoted cell runs over the rows below it; is a closing quote missing?")
                if cells := trimmed(row):
                    yield line, cells
                line = last + 1
        except csv.Error as error:
            raise DataFileError(f"{self.path}, row {line}: {error}", self.path, line) from None

    def _open(self) -> BinaryIO:
        return self.path.open("rb") if self._piped is None else io.BytesIO(self._piped)

    def _find_encoding(self) -> str:
        with self._open() as file:
            start = file.read(400)
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{self.path} is an old or password-protected workbook: save it as xlsx or CSV")
        for encoding in _encodings(start):
            try:
                self._check(encoding)
            except UnicodeError as error:
                problem = str(error)
                continue
            if not encoding.startswith("utf"):
                message = "is read as Windows-1252, since it is not UTF-8. That may misspell names, but no numbers"
                warnings.warn(f"{self.path} {message}", GpclWarning, stacklevel=2)
            return encoding
        raise InputError(f"{self.path} is damaged, or not a text file: {problem}")

    def _check(self, encoding: str) -> None:
        """That all of it is text in this encoding, in lines that are neither too many nor too long."""
        returns = feeds = 0
        with io.TextIOWrapper(self._open(), encoding, newline="") as file:
            while block := file.read(_LONGEST_LINE):
                if "\0" in block or (len(block) == _LONGEST_LINE and not any(end in block for end in "\r\n")):
                    raise InputError(f"{self.path} is not a text file, nor in another format that gpcl reads")
                returns, feeds = returns + block.count("\r"), feeds + block.count("\n")
                check_shape(self.path, max(returns, feeds), 0)


def _encodings(start: bytes) -> list[str]:
    """Those that a file with this start may have, likeliest first."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return [encoding]
    # Unmarked UTF-16 shows as a zero in every other byte.
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return [encoding]
    return ["utf-8", "cp1252", "latin-1"]


def _holds_rows(cell: str, width: int, delimiter: str) -> bool:
    return "\n" in cell.strip() and cell.count(delimiter) >= width - 1


def find_header(lines: Sequence[str], wanted: Collection[str]) -> tuple[int, str]:
    """The number of lines above the header, and the delimiter: those that show the most of the wanted columns."""
    keys = {column_key(name) for name in wanted}
    best, best_score = (0, ","), (-1, -1)
    for skipped, line in enumerate(lines):
        for delimiter in DELIMITERS:
            cells = {column_key(cell.strip().strip('"')) for cell in line.split(delimiter)} - {""}
            matches = len(keys & cells)
            # Without any match, the first line of several cells is the likeliest header for the error to quote.
            score = (matches, min(len(cells), 2))
            if score > best_score:
                best, best_score = (skipped, delimiter), score
    return best


def trimmed(row: Iterable[str]) -> list[str]:
    """The cells without their stray spaces, or none if the row is empty or a comment."""
    cells = list(map(str.strip, row))
    is_comment = cells and cells[0].startswith("#") and not any(cells[1:])
    return cells if any(cells) and not is_comment else []
