"""Tables with named columns: the one reader and the one writer behind every CSV file."""

import csv
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpcl.arguments import Array
from gpcl.atomic import PathLike, atomic_path
from gpcl.envs.tables.decoding import LINES_TO_HEADER, column_key, find_header, read_text, split_rows
from gpcl.envs.tables.file_error import DataFileError
from gpcl.envs.tables.schema import Schema, shown
from gpcl.envs.tables.size_limits import check_shape, is_archive, unpacked_size
from gpcl.envs.tables.workbook import read_sheets
from gpcl.errors import GpclWarning, InputError

# Stricter than `float`, which also takes 1_000, nan and infinity.
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_BLANKS = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-"})


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file, a sheet or some arrays, as text.

    where: the source, for messages. name: that of a demonstration without `demo`. lines: each row's number there.
    titles: what the source calls each column. unused: its other columns. delimiter: empty for arrays.
    path: its file, if it has one.
    """

    where: str
    name: str
    lines: Sequence[int]
    columns: dict[str, list[str]]
    titles: dict[str, str]
    unused: list[str]
    delimiter: str
    path: Path | None = None

    def error(self, row: int, column: str, problem: str) -> DataFileError:
        line, title = self.lines[row], self.titles[column]
        label = column if column_key(title) == column_key(column) else shown(title)
        return DataFileError(f"{self.where}, row {line}, column {label}: {problem}", self.path, line, title)

    def numbers(self, names: Sequence[str]) -> Array:
        """(rows, names), with NaN for what is absent. Ask for all columns at once: they settle the decimal mark."""
        values = np.full((len(self.lines), len(names)), np.nan)
        commas, has_points = [], False
        for index, name in enumerate(names):
            for row, cell in enumerate(self.columns.get(name, ())):
                text = cell.replace("\N{MINUS SIGN}", "-")
                if text.casefold() in _BLANKS:
                    continue
                value = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan
                if not math.isfinite(value):
                    raise self.error(row, name, f"{shown(cell)} is not a finite number")
                values[row, index] = value
                has_points |= "." in text
                if "," in text:
                    commas.append((row, name, text))
        self._check_commas(commas, has_points)
        return values

    def require(self, values: Array, names: Sequence[str], rows: Sequence[int]) -> Array:
        """These rows of `values`, which must have no blank."""
        chosen = values[list(rows)]
        if len(blanks := np.argwhere(np.isnan(chosen))):
            row, name = rows[blanks[0, 0]], names[blanks[0, 1]]
            cell = self.columns[name][row]
            raise self.error(
                row, name, "a number is needed, but the cell " + (f"holds {cell!r}" if cell else "is empty")
            )
        return chosen

    def _check_commas(self, commas: list[tuple[int, str, str]], has_points: bool) -> None:
        # Programs separate cells by semicolons just where the comma is the decimal mark.
        unsettled = self.delimiter != ";" and all(_MAYBE_THOUSANDS.fullmatch(text) for _, _, text in commas)
        if commas and (has_points or unsettled):
            row, name, text = commas[0]
            mixed = ", since other numbers have a decimal point" if has_points else ""
            raise self.error(
                row,
                name,
                f"the comma in {text!r} may mark decimals or thousands{mixed}; "
                "write every number with a decimal point and no thousands separator",
            )


def single_table(path: Path, schema: Schema, contents: str) -> Table:
    """The table of a delimited file, or of the one sheet of a workbook that holds `contents`, such as "queries"."""
    unpacked_size(path)
    first, *others = sheet_tables(path, schema) if is_archive(path) else [text_table(path, schema)]
    if others:
        raise InputError(f"{first.where} and sheet {shown(others[0].name)} both hold {contents}; keep one")
    return first


def text_table(path: Path, schema: Schema) -> Table:
    """The schema's columns of a delimited file, found in any order and letter case."""
    text = read_text(path)
    skipped, delimiter = find_header(text, schema.titles)
    return _table(str(path), path.stem, split_rows(path, text, skipped, delimiter), schema, delimiter)


def sheet_tables(path: Path, schema: Schema) -> list[Table]:
    """A table for each sheet whose header has the required columns. Other sheets are notes."""
    keys = set(map(column_key, schema.titles))
    sheets, shares = {}, {}
    for title, rows in read_sheets(path).items():
        headers = [keys.intersection(map(column_key, cells)) for _, cells in rows[:LINES_TO_HEADER]]
        if headers:
            best = max(range(len(headers)), key=lambda row: (len(headers[row]), min(len(rows[row][1]), 2)))
            renamed = schema.for_header(rows[best][1]).renamed
            required = {column_key(renamed.get(name, name)) for name in schema.required}
            sheets[title], shares[title] = rows[best:], len(required & headers[best]) / len(required)
    if not sheets:
        raise InputError(f"{path} is empty; it needs the columns {', '.join(schema.required)}")
    # If none is complete, the likeliest one says what it lacks.
    chosen = [title for title in sheets if shares[title] == 1] or [max(sheets, key=shares.__getitem__)]
    for title in sheets:
        if title not in chosen and shares[title]:
            message = f"{path}: sheet {shown(title)} is ignored, since it lacks some of {', '.join(schema.required)}"
            warnings.warn(message, GpclWarning, stacklevel=2)
    names = chosen if len(chosen) > 1 else [path.stem]
    return [
        _table(f"{path}, sheet {shown(title)}", name, iter(sheets[title]), schema, "\t")
        for title, name in zip(chosen, names, strict=True)
    ]


def _table(where: str, name: str, rows: Iterator[tuple[int, list[str]]], schema: Schema, delimiter: str) -> Table:
    """`rows` begin with the header. The table has at least one row."""
    header_line, header = next(rows, (0, []))
    if not header:
        raise InputError(f"{where} is empty; it needs the columns {', '.join(schema.required)}")
    places = schema.locate(f"{where}, row {header_line}", header, header_line)
    lines: list[int] = []
    columns: dict[str, list[str]] = {column: [] for column in places}
    for line, cells in rows:
        # Joined files repeat their header.
        if cells == header:
            continue
        if any(cells[len(header) :]):
            problem = f"there are {len(cells)} cells, but the header has {len(header)}"
            raise DataFileError(f"{where}, row {line}: {problem}", row=line)
        lines.append(line)
        check_shape(where, len(lines), len(lines) * len(places))
        for column, place in places.items():
            columns[column].append(cells[place] if place < len(cells) else "")
    if not lines:
        raise InputError(f"{where} has no rows below its header")
    unused = [title for place, title in enumerate(header) if place not in places.values()]
    return Table(where, name, lines, columns, {key: header[place] for key, place in places.items()}, unused, delimiter)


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
        is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
        return "'" + text if is_formula else text
    return int(plain) if isinstance(plain, bool) else plain
