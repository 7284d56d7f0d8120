"""Tables with named columns: the one reader and the one writer behind every CSV file."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpcl.atomic import PathLike, atomic_path
from gpcl.checks import Array
from gpcl.envs.files.decoding import column_key, find_header, read_text, split_rows
from gpcl.errors import InputError

# Stricter than `float`, which also takes 1_000, nan and infinity.
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_BLANKS = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-"})


@dataclass(frozen=True)
class Table:
    """The wanted columns of a file, as text. `lines` places each row in the file; `unused` names the rest."""

    path: Path
    lines: list[int]
    columns: dict[str, list[str]]
    unused: list[str]
    delimiter: str

    def error(self, row: int, column: str, problem: str) -> InputError:
        return InputError(f"{self.path}, row {self.lines[row]}, column {column}: {problem}")

    def numbers(self, names: Sequence[str]) -> Array:
        """(rows, names), with NaN for a blank cell. Ask for all columns at once: they settle the decimal mark."""
        values = np.full((len(self.lines), len(names)), np.nan)
        commas, has_points = [], False
        for index, name in enumerate(names):
            for row, cell in enumerate(self.columns[name]):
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
            raise self.error(
                row,
                name,
                f"the comma in {text!r} may mark decimals or thousands; "
                "write every number with a decimal point and no thousands separator",
            )


def shown(cell: str) -> str:
    """A user's text, quoted and short enough for a message."""
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def read_table(path: PathLike, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """The named columns, found in any order and letter case. The table has at least one row."""
    file = Path(path)
    text = read_text(file)
    skipped, delimiter = find_header(text, required)
    rows = split_rows(file, text, skipped, delimiter)
    header_line, header = next(rows, (0, []))
    if not header:
        raise InputError(f"{file} is empty; it needs the columns {', '.join(required)}")
    places = _locate(f"{file}, row {header_line}", header, required, optional)
    lines: list[int] = []
    columns: dict[str, list[str]] = {name: [] for name in places}
    for line, cells in rows:
        # Joined files repeat their header.
        if cells == header:
            continue
        if any(cells[len(header) :]):
            raise InputError(f"{file}, row {line}: there are {len(cells)} cells, but the header has {len(header)}")
        lines.append(line)
        for name, place in places.items():
            columns[name].append(cells[place] if place < len(cells) else "")
    if not lines:
        raise InputError(f"{file} has no rows below its header")
    unused = [name for place, name in enumerate(header) if place not in places.values()]
    return Table(file, lines, columns, unused, delimiter)


def _locate(where: str, header: list[str], required: Sequence[str], optional: Sequence[str]) -> dict[str, int]:
    keys, places = [column_key(name) for name in header], {}
    for name in (*required, *optional):
        matches = [place for place, key in enumerate(keys) if key == column_key(name)]
        if len(matches) > 1:
            first, second = (place + 1 for place in matches[:2])
            raise InputError(f"{where}: columns {first} and {second} are both named {name}; remove or rename one")
        if matches:
            places[name] = matches[0]
    if missing := [name for name in required if name not in places]:
        found = ", ".join(map(shown, header[:30]))
        raise InputError(f"{where}: no column named {', '.join(missing)}; the header has {found}")
    return places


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
