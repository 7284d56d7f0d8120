"""Rows that are no sample of the motion: dropped frames, frames saved as zeros, and repeats."""

import warnings
from collections import Counter

import numpy as np

from gpcl.arguments import Array, Indices, Mask
from gpcl.envs.tables.table import Table
from gpcl.errors import GpclWarning

# Up to this share of rows may repeat the time of the row above with other values. More are a second motion's.
_MOST_STALLS = 0.1


def zero_frames(positions: Array) -> Mask:
    """(n,): the runs of zeros among (n, d) positions, of any length, that the motion reaches or leaves by a jump."""
    zero, moves = np.count_nonzero(positions, axis=1) == 0, np.linalg.norm(np.diff(positions, axis=0), axis=1)
    # Measured across the zeros, since every other frame may be one.
    ordinary = np.linalg.norm(np.diff(positions[~zero], axis=0), axis=1) / np.diff(np.flatnonzero(~zero))
    dropped = np.zeros(len(positions), dtype=bool)
    if len(ordinary := ordinary[ordinary > 0]):
        longest = 2 * np.quantile(ordinary, 0.9)
        for first, stop in np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2):
            dropped[first:stop] = moves[max(first - 1, 0) : stop].max() > longest
    return dropped


class Dropouts:
    """Leaves such rows out of the tables of one source, and counts them for one warning."""

    def __init__(self) -> None:
        self._counts = Counter[str]()
        self._first: dict[str, str] = {}

    def measured(self, table: Table, positions: Array) -> Indices:
        """The rows that have a whole position. If none has, all, for the error that follows."""
        rows, blank = np.arange(len(positions)), np.isnan(positions.sum(axis=1))
        return rows if blank.all() else self._without(table, rows, blank, "without a position")

    def distinct(self, table: Table, rows: Indices, values: Array, order: Array) -> Indices:
        """Of one demonstration's sorted `rows`, those that do not repeat the step or time, `order`."""
        tied = np.flatnonzero(np.diff(order[rows]) == 0) + 1
        before, after = values[rows[tied - 1]], values[rows[tied]]
        same = ((before == after) | (np.isnan(before) & np.isnan(after))).all(axis=1)
        stalled = ~same & (rows[tied] == rows[tied - 1] + 1) & ("step" not in table.columns)
        repeats = np.zeros(len(rows), bool)
        repeats[tied] = same | (stalled & (stalled.sum() <= _MOST_STALLS * len(rows)))
        return self._without(table, rows, repeats, "repeated")

    def nonzero(self, table: Table, rows: Indices, positions: Array) -> Indices:
        return self._without(table, rows, zero_frames(positions[rows]), "of zeros")

    def warn(self) -> None:
        if total := self._counts.total():
            kinds = "; ".join(f"{count} {kind}, first at {self._first[kind]}" for kind, count in self._counts.items())
            rows = "1 row is" if total == 1 else f"{total} rows are"
            warnings.warn(f"{rows} left out, as dropped or repeated frames: {kinds}", GpclWarning, stacklevel=4)

    def _without(self, table: Table, rows: Indices, unwanted: Mask, kind: str) -> Indices:
        if unwanted.any():
            self._counts[kind] += int(unwanted.sum())
            self._first.setdefault(kind, f"{table.where}, row {table.lines[rows[unwanted][0]]}")
        return rows[~unwanted]
