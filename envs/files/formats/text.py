"""Demonstrations in text files and workbooks: which layout a file has, and its table."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from gpcl.envs.files.formats.capture import capture_table
from gpcl.envs.files.formats.rostopic import ros2_table, rostopic_table
from gpcl.envs.files.formats.selection import POSITION, QUATERNION, Selection
from gpcl.envs.tables.decoding import DELIMITERS, LINES_TO_HEADER, Rows, TextFile, column_key, find_header
from gpcl.envs.tables.file_error import DataFileError
from gpcl.envs.tables.plain import chosen_sheets, headed
from gpcl.envs.tables.raw import Field, RawTable, row_reader
from gpcl.envs.tables.table import BLANKS, NUMBER, Table
from gpcl.envs.tables.units import is_units_row, noted_units
from gpcl.envs.tables.workbook import Sheet, read_sheets

_LAYOUTS = (rostopic_table, ros2_table, capture_table)
_TUM_TITLES = ("timestamp", "tx", "ty", "tz", *QUATERNION)
# In a header that spaces split, a word in brackets or quotes belongs to one title.
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+[(\[][^\s()\[\]]*[)\]](?!\S))?)')
_DIGITS = re.compile(r"[+-]?[.,]?\d[\d.,eE+-]*")


def text_table(path: Path, selection: Selection) -> Table:
    text = TextFile(path)
    table = _text_table(text, selection)
    return replace(table, noted_units=noted_units(text.head[: table.lines[0] - 1]))


def _text_table(text: TextFile, selection: Selection) -> Table:
    path, where = text.path, str(text.path)
    skipped, delimiter = find_header(text.head, selection.schema.titles)
    plain = headed(where, path.stem, text.rows(skipped, delimiter), selection.schema, delimiter)
    first_rows = list(islice(text.rows(skipped, delimiter), 2))
    delimiter = _data_delimiter(text.head) or delimiter
    if table := _recognised(plain, first_rows, partial(text.rows, 0, delimiter), delimiter, selection):
        return table
    raw = _titled(text, delimiter, selection)
    if raw is None or (selection.maps_places and not selection.fits(raw)):
        raw = _untitled(text, delimiter, selection) or raw or plain
    return selection.take(raw)


def sheet_tables(path: Path, selection: Selection) -> Iterator[Table]:
    for where, name, sheet, start in chosen_sheets(path, read_sheets(path), selection.schema):
        plain = headed(where, name, iter(sheet[start:]), selection.schema, "\t")
        if table := _recognised(plain, sheet[start : start + 2], sheet.__iter__, "", selection):
            yield table
            continue
        line, titles = sheet[start]
        if selection.maps_places and _is_data(titles) and not _counts_columns(titles):
            titles, start = [str(place) for place in range(max(len(cells) for _, cells in sheet))], -1
        yield selection.take(_below(where, name, line, titles, iter(sheet[start + 1 :]), "\t", selection))


def _recognised(
    plain: RawTable, first_rows: Sheet, rows: Callable[[], Rows], delimiter: str, selection: Selection
) -> Table | None:
    """The plain table if it is all that is wanted, or else that of a known program. `rows` starts at the top."""
    is_plain = _is_plain(plain, first_rows, selection)
    if not is_plain or selection.misses_clock(plain):
        for layout in _LAYOUTS:
            if raw := layout(plain.where, plain.name, rows(), selection):
                return selection.take(replace(raw, delimiter=delimiter))
    return selection.take_plain(plain) if is_plain else None


def _is_plain(raw: RawTable, first_rows: Sheet, selection: Selection) -> bool:
    """Whether it has one header row, whose whole titles are what is wanted."""
    header, *below = (cells for _, cells in first_rows)
    # A row of joint states has the joints' names, among its numbers. Titles may be numbers if they are mapped.
    is_named = not selection.schema.listed and set(selection.schema.renamed.values()) <= set(header)
    is_header = is_named and _is_header(header) if selection.maps_places else not _is_data(header)
    return selection.fits_as_spelled(raw) and is_header and all(row[1:] and not is_units_row(row) for row in below)


def _is_header(cells: Sequence[str]) -> bool:
    return _counts_columns(cells) or not all(NUMBER.fullmatch(cell) or cell.casefold() in BLANKS for cell in cells)


def _counts_columns(cells: Sequence[str]) -> bool:
    """Whether these are the titles that pandas gives an array, perhaps after the empty one of its index."""
    titles = cells if cells[0] else cells[1:]
    return titles in [[str(first + place) for place in range(len(titles))] for first in (0, 1)]


def _is_data(cells: Sequence[str]) -> bool:
    numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in cells)
    return numbers >= 2 and 2 * numbers >= sum(map(bool, cells))


def _split(line: str, delimiter: str) -> list[str]:
    """A line's cells, without the mark of a comment, in which NumPy and others put the header."""
    line = line.strip("\r\n").lstrip("#% ")
    if delimiter == " ":
        return [quoted or word for quoted, word in _WORD.findall(line)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _data_delimiter(lines: Sequence[str]) -> str | None:
    """The one that leaves the most characters in cells that are numbers. Spaces lose a tie."""
    data = [line for line in lines if not line.lstrip().startswith("#")]

    def digits(delimiter: str) -> int:
        rows = (line.split(None if delimiter == " " else delimiter) for line in data)
        cells = ([cell.strip().strip('"') for cell in row] for row in rows if len(row) > 1)
        return sum(len(cell) for row in cells for cell in row if NUMBER.fullmatch(cell))

    best = max(DELIMITERS + " ", key=digits)
    return best if digits(best) else None


def _titled(text: TextFile, delimiter: str, selection: Selection) -> RawTable | None:
    """Below the line that has the most wanted titles. NumPy may split a header and its data differently."""
    keys = {column_key(title) for title in selection.schema.titles if not title.isdigit()}
    best, best_score = None, 0
    for line, content in enumerate(text.head, 1):
        # A title such as `robot X` must not become two.
        splitters = delimiter if delimiter != " " and delimiter in content else (delimiter, *DELIMITERS, " ")
        for titles in (_split(content, splitter) for splitter in splitters):
            found = keys & {column_key(name) for field in _fields(titles) for name in (field.title, field.name)}
            if len(found) > best_score and not _is_data(titles):
                best, best_score = (line, titles), len(found)
    if best is None:
        return None
    line, titles = best
    rows = text.rows(line, delimiter)
    # A row of units may be a comment too.
    below = "".join(text.head[line : line + 1])
    if below.startswith(("#", "%")) and is_units_row(units := _split(below, delimiter)):
        rows = chain([(line + 1, units)], text.rows(line + 1, delimiter))
    return _below(str(text.path), text.path.stem, line, titles, rows, delimiter, selection)


def _fields(titles: Sequence[str]) -> list[Field]:
    fields = list(map(Field.titled, titles))
    if not _is_tum(fields):
        return fields
    return [replace(field, name=name) for field, name in zip(fields, ("time", *POSITION), strict=False)] + fields[4:]


def _is_tum(fields: Sequence[Field]) -> bool:
    """Whether these are a time, a position and a quaternion. In other files, tx and ty may be torques."""
    keys = [column_key(field.name) for field in fields]
    is_timed = bool(keys) and keys[0] in ("t", "time", "timestamp", "stamp")
    return is_timed and tuple(keys[1:4]) in (POSITION, _TUM_TITLES[1:4]) and sorted(keys[4:]) == sorted(QUATERNION)


def _below(
    where: str, name: str, line: int, titles: list[str], rows: Rows, delimiter: str, selection: Selection
) -> RawTable:
    """The table with these titles, whose `rows` may begin with one of units."""
    fields, first = _fields(titles), list(islice(rows, 1))
    if first and is_units_row(units := first[0][1]):
        if delimiter == " " and len(units) != len(titles):
            problem = f"there are {len(units)} units for {len(titles)} columns; write - for a column that has none"
            raise DataFileError(f"{where}, row {first[0][0]}: {problem}", row=first[0][0])
        stated = ("" if unit.strip("()[] ").casefold() in BLANKS else unit for unit in units + [""] * len(fields))
        fields = [replace(field, unit=unit or field.unit) for field, unit in zip(fields, stated, strict=False)]
        first = []
    raw = RawTable(where, name, fields, row_reader(where, chain(first, rows), titles), line, delimiter, _is_tum(fields))
    if delimiter != " ":
        return raw
    return replace(raw, read=row_reader(where, _unshifted(raw, chain(first, rows), selection), titles))


def _unshifted(raw: RawTable, rows: Rows, selection: Selection) -> Rows:
    """Between spaces, an empty cell shifts the others. So a row may lack only its controls, or every state."""
    robot, places = selection.robot, selection.schema.locate(raw.where, raw.header(selection.schema))
    first_state = min(place for name, place in places.items() if name in robot.states)
    controls, width = {places[name] for name in robot.controls if name in places}, len(raw.fields)
    for line, cells in rows:
        if first_state < len(cells) < width and set(range(len(cells), width)) != controls:
            problem = f"there are {len(cells)} cells for {width} columns; between spaces, write nan for an empty one"
            raise DataFileError(f"{raw.where}, row {line}: {problem}", row=line)
        yield line, cells


def _untitled(text: TextFile, delimiter: str, selection: Selection) -> RawTable | None:
    """Columns by their places, or by the titles just above them, or TUM poses. None for any other header."""
    head = list(islice(text.rows(0, delimiter), LINES_TO_HEADER))
    data = [(line, cells) for line, cells in head if _is_data(cells) and not cells[0].startswith("#")]
    if not data:
        return None
    # A first row with a faulty cell must raise its error, and not pass for a title.
    line, cells = next(row for row in head if len(row[1]) == len(data[0][1]) and any(map(_DIGITS.fullmatch, row[1])))
    where = str(text.path)
    above = [_split(content, delimiter) for content in text.head[max(line - 3, 0) : line - 1]]
    titled = [row for row in above if len(row) == len(cells) and not any(map(NUMBER.fullmatch, row))]
    if selection.maps_places and delimiter != " " and _counts_columns(cells):
        titles, line = [str(place) for place in range(len(cells))], line + 1
    elif selection.maps_places or titled:
        titles = titled[0] if titled else [str(place) for place in range(max(len(cells) for _, cells in data))]
        line -= len(titled) == 2 and is_units_row(titled[1])
    elif head[0][0] != line and len(head[0][1]) >= len(cells):
        return None
    # Between commas, poses may be EuRoC's, whose quaternion has another order.
    elif delimiter == " " and _are_poses([cells for _, cells in data]):
        titles = list(_TUM_TITLES)
    else:
        names = ",".join(("time", *selection.schema.required))
        problem = f"there is no header. Name the {len(cells)} columns in their order, as in 'columns=[{names}]'"
        raise DataFileError(f"{where}, row {line}: {problem}, with _ for one to skip", row=line)
    return _below(where, text.path.stem, line, titles, text.rows(line - 1, delimiter), delimiter, selection)


def _are_poses(rows: Sequence[list[str]]) -> bool:
    """Whether these are a time, a position and a unit quaternion. A dropped frame's may be zero."""
    whole = [row for row in rows if len(row) == len(_TUM_TITLES) and all(map(NUMBER.fullmatch, row))]
    quaternions = np.array([[float(cell.replace(",", ".")) for cell in row[4:]] for row in whole]).reshape(-1, 4)
    norms = np.linalg.norm(np.clip(quaternions, -2, 2), axis=1)
    return 2 * len(whole) > len(rows) and bool(norms.any() and (np.abs(norms[norms > 0] - 1) < 0.01).all())
