"""A file's contents by name, with nothing read until it is asked for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

# An integer or a whole slice for each dimension.
Index = tuple[int | slice, ...]


@dataclass(frozen=True)
class Leaf:
    """An array of numbers, dates or text. units: none, one for all of it, or one for each column."""

    shape: tuple[int, ...]
    read: Callable[[Index], Any]
    units: tuple[str, ...] = ()

    @classmethod
    def of(cls, array: np.ndarray) -> "Leaf":
        return cls(array.shape, array.__getitem__)

    @property
    def is_scalar(self) -> bool:
        """Whether it holds at most one value."""
        return 0 in self.shape or set(self.shape) <= {1}

    @property
    def is_matrix(self) -> bool:
        return len(self.shape) == 2 and min(self.shape) > 1

    def part(self, axis: int, place: int) -> "Leaf":
        """With one dimension less."""
        is_column = axis == len(self.shape) - 1 and len(self.units) == self.shape[-1]
        return Leaf(
            self.shape[:axis] + self.shape[axis + 1 :],
            lambda index: self.read((*index[:axis], place, *index[axis:])),
            (self.units[place],) if is_column else self.units,
        )

    def vector(self) -> "Leaf | None":
        """It with one dimension, if it is a single row or column."""
        if len(self.shape) == 2 and 1 in self.shape and not self.is_scalar:
            return self.part(self.shape.index(1), 0)
        return self if len(self.shape) == 1 else None

    def values(self) -> np.ndarray:
        return np.asarray(self.read((slice(None),) * len(self.shape)))


@dataclass(frozen=True)
class Refused:
    """Something that is never read. `reason` follows its name in a sentence."""

    reason: str


@dataclass(frozen=True)
class Group:
    """is_list: its members are numbered, as a cell array's are. is_table: they are columns, which have places."""

    open: Callable[[], Mapping[str, "Node"]]
    is_list: bool = False
    is_table: bool = False

    @cached_property
    def members(self) -> Mapping[str, "Node"]:
        return self.open()


Node = Leaf | Group | Refused


def unit_texts(attributes: Mapping[Any, Any]) -> tuple[str, ...]:
    """What an attribute named `units` or `unit` holds."""
    name = next((name for name in attributes if _text(name).lower() in ("units", "unit")), None)
    values = () if name is None else np.ravel(attributes[name]).tolist()
    return tuple(_text(value) if isinstance(value, str | bytes) else "" for value in values)


def _text(value: str | bytes) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else value
