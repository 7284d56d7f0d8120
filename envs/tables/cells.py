"""A column's cells. Each reads as text, but millions of them are not kept as so many strings."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpcl.errors import InputError

# How many rows are handled at a time.
BLOCK = 2**15
# No text file or sheet holds it.
_SEPARATOR = "\0"


class TextCells(Sequence[str]):
    """Text, in blocks that are each one string."""

    def __init__(self) -> None:
        self._blocks: list[str] = []
        self._starts = [0]
        self._opened: tuple[int, list[str]] = (-1, [])

    def extend(self, cells: Sequence[str]) -> None:
        self._blocks.append(_SEPARATOR.join(cells))
        self._starts.append(len(self) + len(cells))

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[str]:
        for block in self._blocks:
            yield from block.split(_SEPARATOR)

    def __getitem__(self, row: Any) -> Any:
        row = range(len(self))[row]
        block = bisect_right(self._starts, row) - 1
        if self._opened[0] != block:
            self._opened = block, self._blocks[block].split(_SEPARATOR)
        return self._opened[1][row - self._starts[block]]


class NumberCells(Sequence[str]):
    """An (n,) array of integers or floats, with NaN for a blank."""

    def __init__(self, array: np.ndarray) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __iter__(self) -> Iterator[str]:
        return map(str, self.array.tolist())

    def __getitem__(self, row: Any) -> Any:
        return str(self.array[row].item())


def cells_of(label: str, values: Any) -> Sequence[str]:
    """The cells of a column of numbers, of text, or of dates, which become seconds from the earliest."""
    array = array_of(label, values, 1)
    if array.dtype.kind in "mM":
        known = array[~np.isnat(array)]
        zero = known.min() if array.dtype.kind == "M" and len(known) else np.zeros((), array.dtype)
        return NumberCells((array - zero) / np.timedelta64(1, "s"))
    if array.dtype.kind in "iuf":
        return NumberCells(array)
    return [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in array.tolist()]


def array_of(label: str, values: Any, dimensions: int) -> np.ndarray:
    """With NaN for what is masked, whose stored value is no measurement."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        values = np.ma.filled(values.astype(float if values.dtype.kind in "iuf" else object), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{label} has rows of different lengths") from None
    if array.ndim != dimensions:
        raise InputError(f"{label} must have {dimensions} dimension(s), not shape {array.shape}")
    return array
