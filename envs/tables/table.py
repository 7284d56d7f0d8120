"""Tables with named columns: what every reader gives, and the one writer behind every CSV file."""

import csv
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from gpcl.arguments import Array
from gpcl.atomic import PathLike, atomic_path
from gpcl.envs.tables.cells import BLOCK, NumberCells
from gpcl.envs.tables.decoding import column_key
from gpcl.envs.tables.file_error import DataFileError
from gpcl.envs.tables.schema import shown
from gpcl.envs.tables.units import Unit

# Stricter than `float`, which also takes 1_000, nan and infinity.
NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")
BLANKS = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-"})

# In these letters, `float` takes just what NUMBER does.
_PLAIN = re.compile(r"[0-9.eE+-]*")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


@dataclass
class _DecimalMarks:
    """first_comma: its row, column and cell. ambiguous: whether every comma may mark thousands."""

    has_points: bool = False
    first_comma: tuple[int, str, str] | None = None
    ambiguous: bool = True


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file, a sheet or some arrays.

    where: the source, for messages. name: that of a demonstration without `demo`. lines: each row's number there.
    titles: what the source calls each column. unused: its other columns. delimiter: empty unless it is text.
    path: its file, if it has one. units: those that the source states, as it writes them.
    as_spelled: the columns of a plain table that were asked for by their whole titles, unit and all.
    noted_units: those that the lines above its header mention, for no column in particular.
    is_pose: whether the format always has x, y and z. frame: the coordinate frame that it names, if any.
    has_topics: whether the format has topics or objects, among which `topic` chooses.
    """

    where: str
    name: str
    lines: Sequence[int]
    columns: Mapping[str, Sequence[str]]
    titles: Mapping[str, str]
    unused: list[str]
    delimiter: str
    path: Path | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    as_spelled: Collection[str] = ()
    noted_units: Sequence[Unit] = ()
    is_pose: bool = False
    frame: str = ""
    has_topics: bool = False

    def error(self, row: int, column: str, problem: str) -> DataFileError:
        line, title = int(self.lines[row]), self.titles[column]
        label = column if column_key(title) == column_key(column) else shown(title)
        return DataFileError(f"{self.where}, row {line}, column {label}: {problem}", self.path, line, title)

    def numbers(self, names: Sequence[str]) -> Array:
        """(rows, names), with NaN for what is absent. Ask for all columns at once: they settle the decimal mark."""
        values, marks = np.full((len(self.lines), len(names)), np.nan), _DecimalMarks()
        for column, name in zip(values.T, names, strict=True):
            cells = self.columns.get(name, ())
            if isinstance(cells, NumberCells):
                column[: len(cells)] = cells.array
            else:
                stream = iter(cells)
                for first in range(0, len(cells), BLOCK):
                    column[first : first + BLOCK] = self._block(name, first, list(islice(stream, BLOCK)), marks)
            if len(infinite := np.flatnonzero(np.isinf(column))):
                raise self.error(infinite[0], name, f"{shown(cells[infinite[0]])} is not a finite number")
        self._check_commas(marks)
        return values

    def require(self, values: Array, names: Sequence[str], rows: Sequence[int] | np.ndarray) -> Array:
        """These rows of `values`, which must have no blank."""
        chosen = values[np.asarray(rows, int)]
        if len(blanks := np.argwhere(np.isnan(chosen))):
            row, name = rows[blanks[0, 0]], names[blanks[0, 1]]
            cell = self.columns[name][row] if row < len(self.columns[name]) else ""
            raise self.error(
                row, name, "a number is needed, but the cell " + (f"holds {cell!r}" if cell else "is empty")
            )
        return chosen

    def _block(self, name: str, first: int, cells: list[str], marks: _DecimalMarks) -> list[float]:
        if _PLAIN.fullmatch(joined := "".join(cells)):
            marks.has_points |= "." in joined
            try:
                return [float(cell) if cell else math.nan for cell in cells]
            except ValueError:
                pass
        return list(self._one_by_one(name, first, cells, marks))

    def _one_by_one(self, name: str, first: int, cells: list[str], marks: _DecimalMarks) -> Iterator[float]:
        for row, cell in enumerate(cells, first):
            text = cell.replace("\N{MINUS SIGN}", "-")
            if text.casefold() in BLANKS:
                yield math.nan
                continue
            if not NUMBER.fullmatch(text):
                raise self.error(row, name, f"{shown(cell)} is not a finite number")
            marks.has_points |= "." in text
            if "," in text:
                marks.first_comma = marks.first_comma or (row, name, text)
                marks.ambiguous = marks.ambiguous and bool(_MAYBE_THOUSANDS.fullmatch(text))
            yield float(text.replace(",", "."))

    def _check_commas(self, marks: _DecimalMarks) -> None:
        # Programs separate cells by semicolons just where the comma is the decimal mark.
        if marks.first_comma and (marks.has_points or (marks.ambiguous and self.delimiter != ";")):
            row, name, text = marks.first_comma
            mixed = ", since other numbers have a decimal point" if marks.has_points else ""
            raise self.error(
                row,
                name,
                f"the comma in {text!r} may mark decimals or thousands{mixed}; "
                "write every number with a decimal point and no thousands separator",
            )


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write UTF-8 CSV atomically. Floats keep every digit, truth values become 0 or 1, and None an empty cell."""
    with atomic_path(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    plain = value.item() if isinstance(value, np.generic) else value
    if isinstance(plain, str):
        text = " ".join(plain.splitlines())
        # A spreadsheet would run such text as a formula.
        is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not NUMBER.fullmatch(text)
        return "'" + text if is_formula else text
    return int(plain) if isinstance(plain, bool) else plain
