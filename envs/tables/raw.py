"""A source's own columns, before any is read, and how the wanted ones are chosen from them."""

from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from gpcl.envs.tables.cells import BLOCK, TextCells
from gpcl.envs.tables.decoding import Rows, column_key
from gpcl.envs.tables.file_error import DataFileError
from gpcl.envs.tables.schema import Schema
from gpcl.envs.tables.size_limits import check_shape
from gpcl.envs.tables.table import Table
from gpcl.envs.tables.units import split_unit
from gpcl.errors import InputError

# From the places of some columns to each row's number in the source, and those columns' cells.
Reader = Callable[[Sequence[int]], tuple[Sequence[int], Sequence[Sequence[str]]]]


@dataclass(frozen=True)
class Field:
    """title: as the source spells it. name: what it is, in gpcl's terms if the format tells. unit: as it is stated."""

    title: str
    name: str
    unit: str = ""

    @classmethod
    def titled(cls, title: str) -> "Field":
        """With the unit that ends its title, if any, as in `x (mm)`."""
        return cls(title, *split_unit(title))


@dataclass(frozen=True)
class RawTable:
    """`read` is called once, for the wanted columns only, and checks their size. The rest is as in `Table`."""

    where: str
    name: str
    fields: Sequence[Field]
    read: Reader
    header_line: int | None = None
    delimiter: str = ""
    is_pose: bool = False
    frame: str = ""
    has_topics: bool = False

    def header(self, schema: Schema) -> list[str]:
        """The name by which each column answers: its title or its place from 0 if that is mapped, or else its name."""
        mapped = set(map(column_key, schema.renamed.values()))
        titles = {column_key(field.title) for field in self.fields}

        def spelling(place: int, field: Field) -> str:
            if schema.listed and (str(place) in mapped or field.title.isdigit()):
                return str(place)
            if column_key(field.title) in mapped:
                return field.title
            if str(place) in mapped - titles:
                return str(place)
            # Beside `x`, `x_mm` is another column.
            return field.title if column_key(field.name) in titles - {column_key(field.title)} else field.name

        return [spelling(place, field) for place, field in enumerate(self.fields)]

    def as_spelled(self) -> "RawTable":
        """With each column answering to its whole title alone."""
        return replace(self, fields=[replace(field, name=field.title) for field in self.fields])

    def select(self, schema: Schema) -> Table:
        """The schema's columns, with at least one row."""
        at_header = self.where if self.header_line is None else f"{self.where}, row {self.header_line}"
        places = schema.locate(at_header, self.header(schema), self.header_line)
        lines, columns = self.read(list(places.values()))
        if not len(lines):
            raise InputError(f"{self.where} has no rows" + " below its header" * bool(self.header_line))
        fields = {name: self.fields[place] for name, place in places.items()}
        return Table(
            self.where,
            self.name,
            lines,
            dict(zip(places, columns, strict=True)),
            {name: field.title for name, field in fields.items()},
            [field.title for place, field in enumerate(self.fields) if place not in places.values()],
            self.delimiter,
            units={name: field.unit for name, field in fields.items() if field.unit},
            is_pose=self.is_pose,
            frame=self.frame,
            has_topics=self.has_topics,
        )


def row_reader(where: str, rows: Rows, header: Sequence[str]) -> Reader:
    """For the rows below a header. One that is shorter than the header ends in empty cells."""
    width = len(header)

    def padded() -> Iterator[tuple[int, list[str]]]:
        for line, cells in rows:
            if len(cells) != width:
                if any(cells[width:]):
                    problem = f"there are {len(cells)} cells, but the header has {width}"
                    # R writes the rows' names without a title.
                    problem += ". From R, save it with row.names=FALSE" * (len(cells) == width + 1 and cells[0] == "1")
                    raise DataFileError(f"{where}, row {line}: {problem}", row=line)
                cells = cells + [""] * (width - len(cells))
            # Joined files repeat their header.
            if cells != header:
                yield line, cells

    def read(places: Sequence[int]) -> tuple[Sequence[int], Sequence[Sequence[str]]]:
        lines, columns = array("q"), [TextCells() for _ in places]
        wanted = ((line, *[cells[place] for place in places]) for line, cells in padded())
        while block := list(islice(wanted, BLOCK)):
            numbers, *texts = zip(*block, strict=True)
            lines.extend(numbers)
            check_shape(where, len(lines), len(lines) * len(places))
            for column, cells in zip(columns, texts, strict=True):
                column.extend(cells)
        return lines, columns

    return read
