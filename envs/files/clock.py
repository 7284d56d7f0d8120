"""Times that were written as dates or clock readings."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from gpcl.envs.tables.schema import shown
from gpcl.envs.tables.table import Table

_CLOCK = re.compile(
    r"(?:([0-9]{4}-[0-9]{2}-[0-9]{2})[T ])?([0-9]{1,2}):([0-9]{2}:[0-9]{2})(?:[.,]([0-9]+))?(Z|[+-][0-9:]{5})?"
)


def in_seconds(table: Table) -> Table:
    """The table, with a `time` of ISO 8601 readings turned into seconds from the earliest."""
    cells = table.columns.get("time", [])
    if not cells or ":" not in cells[0]:
        return table
    readings = [_reading(table, row, cell) for row, cell in enumerate(cells)]
    for row, (_, _, kind) in enumerate(readings):
        if kind != readings[0][2]:
            raise table.error(row, "time", f"{shown(cells[row])} is not written like {shown(cells[0])}")
    first, offset, (has_date, _) = min(readings)
    seconds = [(moment - first).total_seconds() + (fraction - offset) for moment, fraction, _ in readings]
    if not has_date and max(seconds) > 12 * 3600:
        raise table.error(seconds.index(max(seconds)), "time", "the times may pass midnight; write them with dates")
    # In exponent form, which has no decimal mark to disagree with the other columns'.
    return replace(table, columns={**table.columns, "time": [f"{round(value * 1e9)}e-9" for value in seconds]})


def _reading(table: Table, row: int, cell: str) -> tuple[datetime, float, tuple[bool, bool]]:
    """The whole seconds, the fraction, and whether there are a date and a time zone."""
    if match := _CLOCK.fullmatch(cell):
        date, hours, rest, fraction, zone = match.groups("")
        with suppress(ValueError):
            moment = datetime.fromisoformat(f"{date or '2000-01-01'}T{hours:0>2}:{rest}{zone.replace('Z', '+00:00')}")
            return moment, float(f"0.{fraction}"), (bool(date), bool(zone))
    raise table.error(row, "time", f"{shown(cell)} is no time; write seconds, 13:05:09.25 or 2025-01-31 13:05:09.25")
