"""Where a tree has its demonstrations."""

import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import islice

from gpcl.envs.files.formats.binary.columns import Columns, path_key
from gpcl.envs.files.formats.binary.tree import Group, Leaf, Node, Refused
from gpcl.envs.tables.raw import RawTable
from gpcl.envs.tables.schema import shown
from gpcl.envs.tables.size_limits import check_shape
from gpcl.errors import GpclWarning, InputError

# The names from the root down.
Place = tuple[str, ...]
_DEEPEST = 32
_MOST_LISTED = 30


class Layouts:
    """Looks first for groups that have the columns, and then for matrices, if the file holds nothing else."""

    def __init__(self, where: str, columns: Columns) -> None:
        self._where, self._columns, self._topic = where, columns, columns.selection.topic
        # What is no demonstration, and why, if there is more to say than that it lacks a column.
        self._others: dict[Place, Node] = {}
        self._faults: list[str] = []

    def tables(self, root: Node, name: str) -> list[RawTable]:
        """Each is named by what tells its place from the others', or by `name` if it is alone."""
        if not (found := dict(self._groups(root, (), {})) or self._matrices()):
            raise InputError(self._nothing_fits())
        self._check_alike(list(found))
        if len(found) == 1:
            return [replace(raw, name=name) for raw in found.values()]
        shared = {depth for depth, names in enumerate(zip(*found, strict=False)) if len(set(names)) == 1}
        return [
            replace(raw, name="/".join(name for depth, name in enumerate(place) if depth not in shared))
            for place, raw in found.items()
        ]

    def _groups(self, node: Node, place: Place, above: Mapping[str, Leaf]) -> Iterator[tuple[Place, RawTable]]:
        if not isinstance(node, Group) or len(place) > _DEEPEST:
            self._others[place] = node
            return
        members = node.members
        if self._is_chosen(place):
            if not node.is_list and (raw := self._table(place, node, above)):
                yield place, raw
                return
            members = self._unstacked(place, members) or members
        self._others[place] = node
        vectors = {name: one.vector() for name, one in members.items() if isinstance(one, Leaf) and not one.is_scalar}
        above = {**above, **{name: vector for name, vector in vectors.items() if vector}}
        for name, member in members.items():
            yield from self._groups(member, (*place, name), above)

    def _table(self, place: Place, group: Group, above: Mapping[str, Leaf]) -> RawTable | None:
        try:
            return self._columns.table(self._at(place), group, above)
        except InputError as error:
            # Another group may still fit.
            self._faults.append(str(error))
            return None

    def _unstacked(self, place: Place, members: Mapping[str, Node]) -> dict[str, Node]:
        """A group for each demonstration, if the positions are (N, T, k) or in cells. What is not stacked is shared."""
        stacks = {name: node for name, node in members.items() if _is_stack(node)}
        if not (title := next(filter(self._columns.is_position, stacks), None)):
            return {}
        if isinstance(stack := stacks[title], Leaf):
            count, steps, width = stack.shape
            check_shape(self._where, count * max(steps, 1), 0)
            # MATLAB's habit is (T, k, N).
            if steps <= len(self._columns.selection.robot.states) and count > 4 * max(steps, width):
                problem = f"has the shape {stack.shape}, but a stack must be (demonstrations, steps, states)"
                raise InputError(f"{self._at(place)}: {shown(title)} {problem}")
        keys = list(stack.members if isinstance(stack, Group) else map(str, range(count)))

        def member(index: int) -> Group:
            return Group(lambda: {name: _part(name, node, keys, index) for name, node in members.items()})

        return {key: member(index) for index, key in enumerate(keys)}

    def _matrices(self) -> dict[Place, RawTable]:
        """Each matrix as a demonstration's states. Where `columns` gives their places, vectors may lie beside them."""
        chosen = {place: node for place, node in self._others.items() if self._is_chosen(place)}
        arrays = {place: leaf for place, leaf in chosen.items() if isinstance(leaf, Leaf) and not leaf.is_scalar}
        if self._columns.selection.maps_places:
            arrays = {place: leaf for place, leaf in arrays.items() if not leaf.vector()}
        elif any(isinstance(node, Refused) for node in chosen.values()):
            return {}
        if not all(leaf.is_matrix or _is_stack(leaf) for leaf in arrays.values()):
            return {}
        found, others, known = dict[Place, RawTable](), dict(self._others), len(self._faults)
        for place, leaf in arrays.items():
            if not (tables := dict(self._groups(Group({"states": leaf}.copy), place, {}))):
                # A lone matrix is surely meant, so its fault is worth telling.
                self._others, self._faults = others, self._faults[: known + (len(set(map(_pattern, arrays))) == 1)]
                return {}
            found |= tables
        return found

    def _check_alike(self, places: list[Place]) -> None:
        """No demonstration may be missed, and nothing else, such as an obstacle's outline, be taken for one."""
        patterns = dict.fromkeys(map(_pattern, places))
        if len(patterns) > 1 and self._topic is None:
            names = ", ".join(map(shown, islice(patterns, _MOST_LISTED)))
            remedy = f"choose with a name or a pattern, as in 'topic=\"{next(iter(patterns))}\"', or all with '\"*\"'"
            if len({place[:-1] for place in places}) > 1:
                raise InputError(f"{self._where} has the columns in several places: {names}; {remedy}")
            message = f"{self._where}: each of {names} is read as a demonstration. If some are not, {remedy}"
            warnings.warn(message, GpclWarning, stacklevel=2)
        used = {place[:depth] for place in places for depth in range(len(place) + 1)}
        alike = set(map(_pattern, used))
        for place, node in self._others.items():
            if place not in used and _pattern(place) in alike and (self._is_chosen(place) or self._topic is None):
                own = (fault for fault in self._faults if fault.startswith(self._at(place)))
                problem = node.reason if isinstance(node, Refused) else "lacks columns that the others have"
                raise InputError(next(own, f"{self._at(place)} {problem}"))

    def _nothing_fits(self) -> str:
        # One of the groups that are alike stands for all.
        kinds: dict[tuple[str, Place], tuple[Place, Node]] = {}
        for place, node in self._others.items():
            if not isinstance(node, Group):
                kinds.setdefault((_pattern(place[:-1]), place[-1:]), (place, node))
        ends = kinds.values()
        refusals = [f"{self._at(place)} {node.reason}" for place, node in ends if isinstance(node, Refused)]
        listed = [f"{'/'.join(place)[:100]!r} {getattr(node, 'shape', '')}".strip() for place, node in ends]
        schema = self._columns.selection.schema
        needed = ", ".join(
            dict.fromkeys(schema.renamed.get(name, name) for name in (*schema.required, *schema.renamed))
        )
        within = "" if self._topic is None else f" in {shown(self._topic)}"
        problem = next(iter(self._faults or refusals), f"{self._where} has no columns named {needed}{within}")
        names = ", ".join(listed[:_MOST_LISTED]) + ", ..." * (len(listed) > _MOST_LISTED)
        first = schema.required[0]
        remedy = f"Map a name with 'columns={{{first}:NAME}}', or a matrix's column with 'columns={{{first}:NAME.0}}'"
        return f"{problem}. The file has {names or 'no arrays'}. {remedy}"

    def _is_chosen(self, place: Place) -> bool:
        """Whether `topic` matches it or a group above it."""
        if self._topic is None:
            return True
        return any(fnmatchcase("/".join(place[:end]), self._topic.strip("/")) for end in range(len(place) + 1))

    def _at(self, place: Place) -> str:
        return f"{self._where}, {shown('/'.join(place))}" if place else self._where


def _pattern(place: Place) -> str:
    return re.sub(r"[0-9]+", "*", "/".join(place))


def _is_stack(node: Node) -> bool:
    return node.is_list if isinstance(node, Group) else isinstance(node, Leaf) and len(node.shape) == 3


def _part(name: str, node: Node, keys: list[str], index: int) -> Node:
    """One demonstration's share of a member of a stacked group."""
    if isinstance(node, Group) and node.is_list:
        return node.members.get(keys[index], Leaf((0,), lambda index: []))
    if isinstance(node, Leaf):
        vector = node.vector()
        if vector and path_key(name) == "demo" and vector.shape == (len(keys),):
            return vector.part(0, index)
        if not vector and node.shape[:1] == (len(keys),):
            return node.part(0, index)
    return node
