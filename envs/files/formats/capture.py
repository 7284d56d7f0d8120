"""Exports of motion capture, such as Vicon's and Motive's: rows of labels above a row of axes, which repeat."""

import re
from collections.abc import Sequence
from itertools import chain, dropwhile, islice, pairwise, takewhile

from gpcl.envs.files.formats.selection import QUATERNION, Selection
from gpcl.envs.tables.decoding import LINES_TO_HEADER, Rows, column_key
from gpcl.envs.tables.raw import Field, RawTable, row_reader
from gpcl.envs.tables.schema import shown
from gpcl.envs.tables.table import NUMBER
from gpcl.envs.tables.units import is_units_row, parse_unit, split_unit
from gpcl.errors import InputError

_AXIS = re.compile(r"([tr]?)([xyzw])")
# A Vicon file has sections, each with its title and its rate. These hold positions.
_SECTIONS, _OTHER_SECTIONS = ("objects", "trajectories", "segments"), ("devices", "events", "model_outputs", "joints")
_POSITION, _ROTATION = "position", "rotation"
# Motive's rows that label an object, but not as a user would name it.
_UNNAMED_ROWS = ("type", "id", "parent")


def capture_table(where: str, name: str, rows: Rows, selection: Selection) -> RawTable | None:
    """None for another layout. One object's position is x, y and z: that of `topic`, or of the only rigid body."""
    head = _head(rows)
    cells = [row for _, row in head]
    found = [index for index, row in enumerate(cells) if index and not cells[index - 1][0] and _count_axes(row) >= 2]
    if not found:
        return None
    at, titles = found[0], cells[found[0]]
    labels = list(takewhile(lambda row: not row[0], reversed(cells[:at])))[::-1]
    preamble = cells[: at - len(labels)]
    has_units = at + 1 < len(cells) and is_units_row(cells[at + 1])
    units = _padded(cells[at + 1] if has_units else [], len(titles))

    owners, parts = zip(*(_labelled(labels, titles, place) for place in range(len(titles))), strict=True)
    chosen = _chosen(where, owners, parts, selection)
    # A rotation is a quaternion only with its fourth part.
    has_quaternion = any(owner == chosen and part == "qw" for owner, part in zip(owners, parts, strict=True))
    fields, mapped = [], set(map(column_key, selection.schema.renamed.values()))
    for title, owner, part, unit in zip(titles, owners, parts, units, strict=True):
        field = _leading(title, titles, preamble)
        if part:
            named = title if part in QUATERNION and not has_quaternion and len(title) > 1 else part
            named = named if has_quaternion or named not in QUATERNION else "r" + part[1]
            whole = f"{' '.join(owner)} {named}".strip()
            # The chosen object's position also answers to its own titles, such as TX.
            whole = title if owner == chosen and len(part) == 1 and column_key(title) in mapped else whole
            stated = field.unit or (_stated(preamble, "length_units") if len(part) == 1 else "")
            field = Field(whole, named if owner == chosen else whole, stated)
        fields.append(Field(field.title, field.name, unit or field.unit))

    body = takewhile(lambda row: not _section(row[1]), chain(head[at + 1 + has_units :], rows))
    return RawTable(where, name, fields, row_reader(where, body, titles), head[at][0], is_pose=True, has_topics=True)


def _head(rows: Rows) -> list[tuple[int, list[str]]]:
    """The first rows, or those of Vicon's first section of positions."""
    head = list(islice(rows, LINES_TO_HEADER))
    if not any(_section(cells) for _, cells in head):
        return head
    head = list(dropwhile(lambda row: _section(row[1]) not in _SECTIONS, head))
    rest = rows if head else dropwhile(lambda row: _section(row[1]) not in _SECTIONS, rows)
    return head + list(islice(rest, LINES_TO_HEADER))


def _section(cells: Sequence[str]) -> str:
    key = "" if any(cells[1:]) else column_key(cells[0])
    return key if key in _SECTIONS + _OTHER_SECTIONS else ""


def _axis(title: str) -> re.Match[str] | None:
    return _AXIS.fullmatch(column_key(split_unit(title)[0]))


def _count_axes(cells: Sequence[str]) -> int:
    return sum(bool(_axis(cell)) for cell in cells)


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _labelled(labels: list[list[str]], titles: list[str], place: int) -> tuple[tuple[str, ...], str]:
    """The labels of a column's object, and which part of its pose the column is: x to z, qx to qw, or none."""
    if not (axis := _axis(titles[place])):
        return (), ""
    first = next(index for index, title in enumerate(titles) if _axis(title))
    named = [row for row in labels if not any(column_key(cell) in _UNNAMED_ROWS for cell in row[:first])]
    # A label stands for the columns up to the next.
    above = [next(filter(None, reversed(row[first : place + 1])), "") for row in named]
    kinds = {column_key(label) for label in above}
    owner = tuple(label for label in above if label and column_key(label) not in (_POSITION, _ROTATION))
    return owner, "q" * (axis[1] == "r" or _ROTATION in kinds) + axis[2]


def _chosen(
    where: str, owners: Sequence[tuple[str, ...]], parts: Sequence[str], selection: Selection
) -> tuple[str, ...] | None:
    def having(part: str) -> list[tuple[str, ...]]:
        return list(dict.fromkeys(owner for owner, other in zip(owners, parts, strict=True) if other == part))

    objects, topic = having("x"), selection.topic
    if topic is None:
        # Markers have no rotation.
        bodies = set(having("qx"))
        matches = [owner for owner in objects if owner in bodies] or objects
    else:
        matches = [owner for owner in objects if topic in (*owner, " ".join(owner))]
        matches = matches or [owner for owner in objects if topic in re.split(r"[\s:]", " ".join(owner))]
    if len(matches) == 1:
        return matches[0]
    if topic is None and (not objects or "x" in selection.schema.renamed):
        return None
    names = ", ".join(shown(" ".join(owner)) for owner in (matches or objects)[:30])
    problem = "tracks several objects" if matches else f"tracks no object named {shown(str(topic))}"
    raise InputError(f"{where} {problem}; choose one of {names} with topic=NAME")


def _leading(title: str, titles: list[str], preamble: list[list[str]]) -> Field:
    """The field of a column that is no axis. Without a time, the frames count it at the stated rate."""
    field = Field.titled(title)
    if column_key(title) != "frame" or "time" in (column_key(split_unit(other)[0]) for other in titles):
        return field
    rates = [below[0] for above, below in pairwise(preamble) if _section(above)]
    rate = "".join(rates[:1]) or _stated(preamble, "export_frame_rate") or _stated(preamble, "capture_frame_rate")
    unit = f"1/{rate.replace(',', '.')} s"
    return Field(title, "time", unit) if NUMBER.fullmatch(rate) and parse_unit(unit) else field


def _stated(preamble: list[list[str]], key: str) -> str:
    """The cell after the one that names it."""
    return next((value for row in preamble for name, value in pairwise(row) if column_key(name) == key), "")
