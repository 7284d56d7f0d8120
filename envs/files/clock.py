"""Times that were written as dates, as clock readings, or as counts since 1970."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np

from gpcl.arguments import Array
from gpcl.envs.tables.cells import NumberCells
from gpcl.envs.tables.schema import shown
from gpcl.envs.tables.table import Table
from gpcl.envs.tables.units import Unit, parse_unit

_CLOCK = re.compile(
    r"(?:([0-9]{4}-[0-9]{2}-[0-9]{2})[T ])?([0-9]{1,2}):([0-9]{2}:[0-9]{2})(?:[.,]([0-9]+))?(Z|[+-][0-9:]{5})?"
)
#: The years 2001 to 2103, in seconds since 1970.
RECENT = 1e9, 4.2e9
#: Seconds between samples from which a clock more likely counts something else.
SLOW = 2.0


def epoch_unit(times: Array) -> Unit | None:
    """ms, us or ns, if in that unit these are recent dates, sampled at an ordinary rate."""
    known = times[~np.isnan(times)]
    first, last = known.min(initial=np.inf), known.max(initial=-np.inf)
    for unit in filter(None, map(parse_unit, ("ms", "us", "ns"))):
        if RECENT[0] <= first / unit.denominator and first < last and last / unit.denominator < RECENT[1]:
            return unit if np.median(np.diff(np.unique(known) / unit.denominator)) < SLOW else None
    return None


def from_earliest(cells: Sequence[str], times: Array) -> Array:
    """The cells' `times` less the least. Whole numbers are subtracted as such, since a float rounds those of ns."""
    with suppress(ValueError, OverflowError):
        counts = cells.array if isinstance(cells, NumberCells) else np.fromiter(map(int, cells), np.int64)
        if counts.dtype.kind in "iu":
            return (counts - counts.min()).astype(float)
    return times - np.nanmin(times)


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
    times = NumberCells(np.round(np.multiply(seconds, 1e9)) / 1e9)
    return replace(table, columns={**table.columns, "time": times}, units={**table.units, "time": "s"})


def _reading(table: Table, row: int, cell: str) -> tuple[datetime, float, tuple[bool, bool]]:
    """The whole seconds, the fraction, and whether there are a date and a time zone."""
    if match := _CLOCK.fullmatch(cell):
        date, hours, rest, fraction, zone = match.groups("")
        with suppress(ValueError):
            moment = datetime.fromisoformat(f"{date or '2000-01-01'}T{hours:0>2}:{rest}{zone.replace('Z', '+00:00')}")
            return moment, float(f"0.{fraction}"), (bool(date), bool(zone))
    raise table.error(row, "time", f"{shown(cell)} is no time; write seconds, 13:05:09.25 or 2025-01-31 13:05:09.25")
