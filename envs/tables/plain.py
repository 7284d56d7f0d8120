"""Delimited files and workbooks with one header row, whose titles are the wanted names."""

import warnings
from collections.abc import Iterator
from pathlib import Path

from gpcl.envs.tables.decoding import LINES_TO_HEADER, Rows, TextFile, column_key, find_header
from gpcl.envs.tables.raw import Field, RawTable, row_reader
from gpcl.envs.tables.schema import Schema, shown
from gpcl.envs.tables.size_limits import is_archive, unpacked_size
from gpcl.envs.tables.table import Table
from gpcl.envs.tables.units import split_unit
from gpcl.envs.tables.workbook import Sheet, read_sheets
from gpcl.errors import GpclWarning, InputError


def single_table(path: Path, schema: Schema, contents: str) -> Table:
    """The table of a delimited file, or of the one sheet of a workbook that holds `contents`, such as "queries"."""
    unpacked_size(path)
    if not is_archive(path):
        text = TextFile(path)
        skipped, delimiter = find_header(text.head, schema.titles)
        raw = headed(str(path), path.stem, text.rows(skipped, delimiter), schema, delimiter)
        return raw.as_spelled().select(schema)
    (where, name, sheet, start), *others = chosen_sheets(path, read_sheets(path), schema)
    if others:
        raise InputError(f"{where} and sheet {shown(others[0][1])} both hold {contents}; keep one")
    return headed(where, name, iter(sheet[start:]), schema, "\t").as_spelled().select(schema)


def headed(where: str, name: str, rows: Rows, schema: Schema, delimiter: str) -> RawTable:
    """`rows` begin with the header."""
    line, header = next(rows, (0, []))
    if not header:
        raise InputError(f"{where} is empty; it needs the columns {', '.join(schema.required)}")
    return RawTable(where, name, list(map(Field.titled, header)), row_reader(where, rows, header), line, delimiter)


def chosen_sheets(path: Path, sheets: dict[str, Sheet], schema: Schema) -> Iterator[tuple[str, str, Sheet, int]]:
    """Where, the name, the rows and the header's index, for each sheet with the required columns. Others are notes.

    Titles that end in a unit count only if no sheet is complete without them.
    """
    for with_units in (False, True):
        headers = {title: _header(rows, schema, with_units) for title, rows in sheets.items() if rows}
        if chosen := [title for title, (_, share) in headers.items() if share == 1]:
            break
    if not headers:
        raise InputError(f"{path} is empty; it needs the columns {', '.join(schema.required)}")
    # If none is complete, the likeliest one says what it lacks.
    chosen = chosen or [max(headers, key=lambda title: headers[title][1])]
    for title, (_, share) in headers.items():
        if title not in chosen and share:
            message = f"{path}: sheet {shown(title)} is ignored, since it lacks some of {', '.join(schema.required)}"
            warnings.warn(message, GpclWarning, stacklevel=2)
    for title in chosen:
        name = title if len(chosen) > 1 else path.stem
        yield f"{path}, sheet {shown(title)}", name, sheets[title], headers[title][0]


def _header(rows: Sheet, schema: Schema, with_units: bool) -> tuple[int, float]:
    """Which of the rows is the header, and the share of the required columns that it has."""
    keys = set(map(column_key, schema.titles))
    titles = [cells + [split_unit(cell)[0] for cell in cells if with_units] for _, cells in rows[:LINES_TO_HEADER]]
    found = [keys.intersection(map(column_key, cells)) for cells in titles]
    best = max(range(len(found)), key=lambda row: (len(found[row]), min(len(rows[row][1]), 2)))
    renamed = schema.for_header(titles[best]).renamed
    required = {column_key(renamed.get(name, name)) for name in schema.required}
    return best, len(required & found[best]) / len(required)
