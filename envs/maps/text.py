"""The lines, cells and numbers of a grid that is saved as text."""

import csv
import re
import warnings
from collections.abc import Iterator

import numpy as np

from gpcl.arguments import Array
from gpcl.envs.tables.decoding import TextFile
from gpcl.errors import GpclWarning, InputError

# Each has its number in the file.
Lines = Iterator[tuple[int, str]]
Rows = Iterator[tuple[int, list[str]]]


def lines_of(file: TextFile) -> Lines:
    """Those that hold anything, without comments and empty cells at their ends."""
    for number, line in enumerate(file.lines(), 1):
        # A comment needs its space, or a spreadsheet's #REF! would silently drop a row.
        line = re.sub(r'""|"?#(\s.*)?$', "", line.rstrip("\r\n")).rstrip(",; \t\xa0")
        # A spreadsheet quotes a whole line that it did not split.
        if re.fullmatch(r'"[^"]*"', line):
            line = line[1:-1]
        if line:
            yield number, line


def rows_of(file: TextFile) -> Rows:
    unquoted = (re.sub(r'"[^"]*"', "", line) for _, line in lines_of(file))
    marks = {mark for line in unquoted for mark in ";\t," if mark in line}
    # Where another separator is in use, a comma can only be a decimal mark.
    separator = next((mark for mark in ";\t," if mark in marks), None)
    _warn_of_empty_cells(file, separator)
    for number, line in lines_of(file):
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if separator else line.split()
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
        yield number, [cell.strip('"') for cell in cells] if '"' in line else cells


def _warn_of_empty_cells(file: TextFile, separator: str | None) -> None:
    """Spreadsheets pad with them, but pandas writes ground with no data likewise, even as a whole row or column."""
    for number, line in enumerate(file.lines(), 1):
        ending = line.rstrip("\r\n \xa0" if separator == "\t" else None)
        if ending.endswith((",", ";", "\t")) and "#" not in line:
            message = f"line {number} of the grid ends in empty cells, which are left out. Write nan for missing data"
            warnings.warn(message, GpclWarning, stacklevel=2)
            return


def parse_numbers(cells: list[str], line: int) -> Array:
    try:
        return np.array(list(map(float, cells)))
    except ValueError:
        return np.array([parse_number(cell, f"line {line}, column {column}") for column, cell in enumerate(cells, 1)])


def parse_number(cell: str, place: str) -> float:
    if re.fullmatch(r"[-+\N{MINUS SIGN}]?[1-9]\d{0,2},\d{3}", cell.strip()):
        raise InputError(f"{place}: the comma in {cell!r} may mark decimals or thousands; use a decimal point")
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise InputError(
            f"{place}: {cell[:40]!r} is not a number; a grid has no title, and nan marks ground with no data"
        ) from None
