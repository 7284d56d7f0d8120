"""Which columns a reader wants, and where a header has them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gpcl.envs.tables.decoding import column_key
from gpcl.envs.tables.file_error import DataFileError
from gpcl.errors import InputError, UnknownNameError

# From gpcl's names to a source's titles or places, or gpcl's names in the source's order.
Columns = Mapping[str, str] | Mapping[str, int] | Sequence[str | None]


@dataclass(frozen=True)
class Schema:
    """`renamed` maps some of the required and optional names to what a file calls them.

    `aliases` are another set of names, which a header may use instead. `mappable`: whether the user can rename.
    `listed`: whether the numbers in `renamed` are places, even under titles that are numbers.
    """

    required: Sequence[str]
    optional: Sequence[str]
    renamed: Mapping[str, str]
    aliases: Mapping[str, str] = field(default_factory=dict)
    mappable: bool = True
    listed: bool = False

    @classmethod
    def of(
        cls,
        required: Sequence[str],
        optional: Sequence[str],
        columns: Columns | None,
        aliases: Mapping[str, str] | None = None,
    ) -> "Schema":
        is_list = isinstance(columns, list | tuple)
        if isinstance(columns, list | tuple):
            if len(listed := [name for name in columns if name not in (None, "_")]) > len(set(map(str, listed))):
                raise InputError(f"columns lists a name twice: {columns!r}")
            columns = {str(name): place for place, name in enumerate(columns) if name in listed}
        if not isinstance(columns, Mapping | None):
            forms = "map names to the file's, as in 'columns={x:pos_x}', or list them, as in 'columns=[time,x,y]'"
            raise InputError(f"columns must {forms}, not {columns!r}")
        names, renamed = {column_key(name): name for name in (*required, *optional)}, dict[str, str]()
        for name, theirs in (columns or {}).items():
            if column_key(str(name)) not in names:
                raise UnknownNameError.among("name on the left in columns:", name, names.values())
            if not isinstance(theirs, str | int) or not column_key(str(theirs)):
                raise InputError(f"columns must give {name} the name of one column, not {theirs!r}")
            if column_key(str(theirs)) in map(column_key, renamed.values()):
                raise InputError(f"columns gives the column {theirs!r} two meanings")
            renamed[names[column_key(str(name))]] = str(theirs)
        taken = set(map(column_key, renamed.values()))
        free = {name: alias for name, alias in (aliases or {}).items() if name not in renamed}
        free = {name: alias for name, alias in free.items() if column_key(alias) not in taken}
        return cls(required, optional, renamed, free, listed=is_list)

    def for_header(self, header: Sequence[str]) -> "Schema":
        """With the aliases in force, if the header has more of them than of the names that they stand for.

        They count as a whole, since a URDF may call its joints q0 to q6, where ours are q1 to q7.
        """
        keys = set(map(column_key, header))
        found = {name: alias for name, alias in self.aliases.items() if column_key(alias) in keys}
        if len(found) <= sum(column_key(name) in keys for name in self.aliases):
            return self
        needed = {name: self.aliases[name] for name in self.required if name in self.aliases}
        return Schema(self.required, self.optional, {**self.renamed, **found, **needed})

    @property
    def titles(self) -> list[str]:
        """Every name by which a header may be recognised."""
        return [*self.spellings.values(), *self.aliases.values()]

    @property
    def spellings(self) -> dict[str, str]:
        """Each name, and the column that holds it. A column that is mapped to one name is not another's."""
        taken = set(map(column_key, self.renamed.values()))
        return {
            **{name: name for name in (*self.required, *self.optional) if column_key(name) not in taken},
            **self.renamed,
        }

    def locate(self, where: str, header: Sequence[str], row: int | None = None) -> dict[str, int]:
        """The place in the header of each name that is there. Required and renamed ones must be."""
        if (aliased := self.for_header(header)) is not self:
            return aliased.locate(where, header, row)
        keys, places = [column_key(name) for name in header], {}
        for name, spelling in self.spellings.items():
            wanted = column_key(spelling)
            matches = [place for place, key in enumerate(keys) if key == wanted]
            if len(matches) > 1:
                first, second = (place + 1 for place in matches[:2])
                problem = f"columns {first} and {second} are both named {spelling}; remove or rename one"
                problem += f", or choose by its place from 0, as in 'columns={{{name}:{first - 1}}}'" * self.mappable
                raise DataFileError(f"{where}: {problem}", row=row, column=spelling)
            if matches:
                places[name] = matches[0]
        if missing := [name for name in dict.fromkeys((*self.required, *self.renamed)) if name not in places]:
            raise DataFileError(
                f"{where}: no column named {', '.join(self.renamed.get(name, name) for name in missing)}; "
                f"the header has {', '.join(map(shown, header[:30]))}. "
                + (f"Map another name with 'columns={{{missing[0]}:NAME}}'" if self.mappable else "Add or rename one"),
                row=row,
                column=self.renamed.get(missing[0], missing[0]),
            )
        return places


def shown(cell: str) -> str:
    """A user's text, quoted and short enough for a message."""
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")
