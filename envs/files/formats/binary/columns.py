"""The columns of one group of a tree, as a table."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from gpcl.envs.files.formats.arrays import block_titles, named_arrays
from gpcl.envs.files.formats.binary.tree import Group, Leaf, Node, Refused
from gpcl.envs.files.formats.selection import Selection
from gpcl.envs.tables.decoding import column_key
from gpcl.envs.tables.raw import Field, RawTable
from gpcl.envs.tables.schema import shown
from gpcl.envs.tables.size_limits import check_shape
from gpcl.envs.tables.units import split_unit
from gpcl.errors import InputError

_LABELS = ("demo", "step", "time")
_BLOCKS = ("states", "controls")
_LEROBOT = {"episode_index": "demo", "timestamp": "time"}
_WIDEST = 1000


@lru_cache(4096)
def path_key(title: str) -> str:
    """As `column_key`, and the same for `obs/pos.0`, `/obs/pos.0` and `obs.pos.0`."""
    return column_key(title).replace("/", ".").lstrip(".")


class Columns:
    """Finds a selection's columns in groups. Only the groups and matrices that it names are opened."""

    def __init__(self, selection: Selection) -> None:
        self.selection, schema = selection, selection.schema
        self._mapped = {path_key(title): title for title in schema.renamed.values()}
        self._wanted = set(map(path_key, schema.titles))
        self._opened = {key[: dot.start()] for key in self._mapped for dot in re.finditer(r"\.", key)}
        self._labels = {path_key(schema.spellings[name]) for name in _LABELS if name in schema.spellings}
        self._demo = path_key(schema.spellings.get("demo", ""))
        # Simulators save a `states` of their own, which must not stand in for a column that the user has named.
        self._splits_states = all(schema.renamed.get(name, "0").isdecimal() for name in selection.robot.states)
        self._controls = {column_key(schema.spellings.get(name, name)) for name in selection.robot.controls}

    def opens(self, title: str) -> bool:
        """Whether the columns of a matrix of this name may be wanted."""
        return self.selection.maps_places or not _keys(title).isdisjoint({*self._opened, *_BLOCKS})

    def is_position(self, title: str) -> bool:
        """Whether this names the states, or a column or matrix that the first of the required ones is in."""
        schema = self.selection.schema
        first = path_key(schema.spellings.get(schema.required[0], ""))
        return not _keys(title).isdisjoint({first, first.rpartition(".")[0], *["states"] * self._splits_states})

    def table(self, where: str, group: Group, above: Mapping[str, Leaf]) -> RawTable | None:
        """The group as one table, if it has what is needed. The vectors `above` it may add a clock, or `demo`."""
        columns = dict(self._columns(where, group, ""))
        if self.selection.maps_places and group.is_table:
            return self._fitting(where, columns, {}, by_place=True)
        blocks = {path_key(name): node for name, node in group.members.items() if path_key(name) in _BLOCKS}
        if "states" not in blocks or not self._splits_states:
            return self._fitting(where, columns, above)
        return self._fitting(where, columns, above) or self._fitting(where, columns | self._split(where, blocks), above)

    def _columns(self, where: str, group: Group, prefix: str) -> Iterator[tuple[str, Leaf | Refused]]:
        for name, node in group.members.items():
            title = prefix + name
            is_wanted = not _keys(title).isdisjoint(self._wanted)
            is_opened = not _keys(title).isdisjoint(self._opened) or (self.selection.maps_places and group.is_table)
            if isinstance(node, Group):
                if is_opened and not (node.is_list and self.is_position(title)):
                    yield from self._columns(where, node, f"{title}/")
                elif _keys(title) & self._labels and node.is_list and (labels := _scalars(node)):
                    yield title, labels
            elif isinstance(node, Refused):
                if is_opened and not is_wanted:
                    raise InputError(f"{where}: {shown(title)} {node.reason}")
                yield title, node
            elif is_opened and len(node.shape) == 2:
                _check_upright(where, title, node)
                places = [int(end) for key in self._mapped if (end := key.rpartition(".")[2]).isdecimal()]
                for place in range(min(node.shape[1], _WIDEST)) if self.selection.maps_places else places:
                    if place < node.shape[1]:
                        yield f"{title}.{place}", node.part(1, place)
            elif vector := node.vector():
                yield title, vector
            elif is_wanted and not node.is_scalar:
                yield title, Refused(f"has the shape {node.shape}, so it is no column; its first is {title}.0")
            elif is_wanted and 0 not in node.shape and path_key(title) == self._demo:
                yield title, _as_column([node])

    def _split(self, where: str, blocks: Mapping[str, Node]) -> dict[str, Leaf | Refused]:
        columns = dict[str, Leaf | Refused]()
        for kind, block in blocks.items():
            if isinstance(block, Leaf) and len(block.shape) == 2 and not block.is_scalar:
                _check_upright(where, kind, block)
                titles = block_titles(where, kind, block.shape[1], self.selection)
                columns |= {title: block.part(1, place) for place, title in enumerate(titles[:_WIDEST])}
        return columns

    def _fitting(
        self, where: str, columns: Mapping[str, Leaf | Refused], above: Mapping[str, Leaf], by_place: bool = False
    ) -> RawTable | None:
        leaves = {title: leaf for title, leaf in columns.items() if isinstance(leaf, Leaf)}
        lengths = [leaf.shape[0] for title, leaf in leaves.items() if _keys(title) & self._wanted or by_place]
        if not lengths:
            return None
        rows, above = max(lengths), {**above, **self._beside(leaves)}
        own = set().union(*map(_keys, columns)) | self._wanted - self._labels
        shared = {title: leaf for title, leaf in above.items() if leaf.shape == (rows,) and not _keys(title) & own}
        columns = {self._mapped.get(path_key(title), title): leaf for title, leaf in {**columns, **shared}.items()}
        names = {"times": "time", **(_LEROBOT if _LEROBOT.keys() <= columns.keys() else {})}
        fields = [_field(title, leaf, names) for title, leaf in columns.items()]
        if not by_place and any(key.isdigit() and title not in columns for key, title in self._mapped.items()):
            return None
        raw, schema = RawTable(where, "", fields, partial(self._read, where, columns)), self.selection.schema
        # A name that is there twice does not make this any less the table.
        if not self.selection.fits(replace(raw, fields=list({path_key(one.title): one for one in fields}.values()))):
            return None
        schema.locate(where, raw.header(schema))
        return raw

    def _beside(self, leaves: Mapping[str, Leaf]) -> dict[str, Leaf]:
        """The other vectors of the groups that `columns` reaches into, by their own names, as `time` for `obs/time`."""
        parts = {key.rpartition("."): leaves[title] for title in leaves if (key := path_key(title)) not in self._mapped}
        return {
            name: leaf for (group, _, name), leaf in parts.items() if group in self._opened and not name.isdecimal()
        }

    def _read(self, where: str, columns: Mapping[str, Leaf | Refused], places: Sequence[int]) -> Any:
        titles, leaves = list(columns), {}
        for title in map(titles.__getitem__, places):
            if isinstance(leaf := columns[title], Refused):
                raise InputError(f"{where}: {shown(title)} {leaf.reason}")
            leaves[title] = leaf
        rows = max(leaf.shape[0] for leaf in leaves.values())
        check_shape(where, rows, rows * len(leaves))
        arrays = {title: leaf.values() for title, leaf in leaves.items()}
        # One name may stand for every row's.
        arrays |= {
            title: np.broadcast_to(name, rows)
            for title, name in arrays.items()
            if path_key(title) == self._demo and len(name) == 1
        }
        return named_arrays(where, "", arrays, self._controls).read(range(len(arrays)))


def _keys(title: str) -> set[str]:
    """With and without its unit."""
    return {path_key(title), path_key(split_unit(title)[0])}


def _field(title: str, leaf: Leaf | Refused, names: Mapping[str, str]) -> Field:
    stem, dot, end = title.rpartition(".")
    name, unit = split_unit(stem if end.isdecimal() and stem else title)
    name += (dot + end) * bool(end.isdecimal() and stem)
    stated = leaf.units if isinstance(leaf, Leaf) else ()
    if len(set(stated)) > 1:
        # Which of them is meant is not known, and the conversion warns of that.
        stated = (", ".join(stated),)
    return Field(title, names.get(path_key(name), name), stated[0] if any(stated) else unit)


def _scalars(cells: Group) -> Leaf | None:
    """A cell array of single names or numbers, as a column."""
    leaves = [leaf for leaf in cells.members.values() if isinstance(leaf, Leaf) and leaf.is_scalar]
    return _as_column(leaves) if len(leaves) == len(cells.members) else None


def _as_column(scalars: Sequence[Leaf]) -> Leaf:
    return Leaf((len(scalars),), lambda index: np.array([leaf.values().item() for leaf in scalars])[index])


def _check_upright(where: str, title: str, matrix: Leaf) -> None:
    """A few long rows would otherwise be read as a motion of a few steps."""
    rows, width = matrix.shape
    if rows <= 15 and width >= 50:
        raise InputError(f"{where}: {shown(title)} has {rows} rows of {width}; transpose it, so that rows are steps")
