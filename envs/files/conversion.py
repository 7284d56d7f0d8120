"""A table's numbers in metres, radians and seconds, from the units that it states or that the user gives."""

import warnings
from collections.abc import Mapping, Sequence

from gpcl.arguments import Array
from gpcl.envs.files.clock import epoch_unit, from_earliest, in_seconds
from gpcl.envs.robots import Robot
from gpcl.envs.tables.decoding import column_key
from gpcl.envs.tables.file_error import DataFileError
from gpcl.envs.tables.schema import shown
from gpcl.envs.tables.table import Table
from gpcl.envs.tables.units import QUANTITIES, Unit, parse_unit
from gpcl.errors import GpclWarning, InputError, UnknownNameError

#: "mm", ["mm", "ms"], or by quantity or column, as {"length": "mm", "theta": "deg"}.
Units = str | Sequence[str] | Mapping[str, str]

_LENGTHS = tuple(prefix + axis for prefix in ("", "d", "v", "a") for axis in "xyz")
# Forces and torques, which are in SI units already.
_PLAIN = frozenset({"n", "nm", "n_m", "n.m", "n*m", "n·m"})


class Converter:
    """Converts the tables of one source, and remembers what it did, for one warning."""

    def __init__(self, robot: Robot, units: Units | None) -> None:
        self.names = ("step", "time", *robot.states, *robot.controls)
        self._quantities = {**dict.fromkeys(_LENGTHS, "length"), **robot.quantities, "time": "time"}
        self._position = robot.position_states
        self._given = self._by_column(robot, units)
        # Each remark's columns, in order.
        self._remarks: dict[str, dict[str, None]] = {}
        self._clock_is_stated = False

    @property
    def knows_clock(self) -> bool:
        """Whether the user or a table has said what `time` counts."""
        return "time" in self._given or self._clock_is_stated

    def numbers(self, table: Table) -> Array:
        """(rows, `names`), with NaN for what is absent."""
        table = in_seconds(table)
        values = table.numbers(self.names)
        self._check_position(table)
        for name, column in zip(self.names[1:], values.T[1:], strict=True):
            unit = self._unit(table, name, column) if name in table.columns else None
            if unit is None or unit.is_si:
                continue
            # Dates and frames have no zero of their own.
            if name == "time" and (epoch_unit(column) or unit.label.startswith("1/")):
                column[:] = from_earliest(table.columns[name], column)
            column[:] = column * unit.numerator / unit.denominator
            self._remark(f"converted {{}} from {unit.label} to {unit.si}", name)
        return values

    def warn(self, source: object) -> None:
        if self._remarks:
            remarks = (remark.replace("{}", ", ".join(names), 1) for remark, names in self._remarks.items())
            warnings.warn(f"{source}: {'; '.join(remarks)}", GpclWarning, stacklevel=4)

    def _check_position(self, table: Table) -> None:
        """Converting only some of its axes would distort the motion."""
        axes = [name for name in self._position if name not in self._given]
        stated = {name: parse_unit(table.units.get(name, "")) for name in axes}
        converted = [name for name, unit in stated.items() if unit and not unit.is_si]
        unknown = [name for name, unit in stated.items() if unit is None]
        if converted and unknown and (self._given or not table.as_spelled):
            problem = f"{converted[0]} is in {table.units[converted[0]]}, but {unknown[0]} has no known unit"
            remedy = f"give it, as in 'units={{{unknown[0]}:{table.units[converted[0]]}}}'"
            raise DataFileError(f"{table.where}: {problem}; {remedy}", table.path, None, table.titles[unknown[0]])

    def _unit(self, table: Table, name: str, column: Array) -> Unit | None:
        text, given = table.units.get(name, ""), self._given.get(name)
        stated = parse_unit(text)
        self._clock_is_stated |= name == "time" and stated is not None
        if stated is None:
            if text and given is None and column_key(text.strip("()[]")) not in _PLAIN:
                self._remark(f"left {{}} in {shown(text)}, which is no unit that gpcl knows", name)
            if given is None and self._given and name not in self._quantities:
                self._remark("left {} unconverted; to convert one, name it in units", name)
            if not (unit := given or (epoch_unit(column) if name == "time" else None)):
                self._remark_on_noted(table, name)
            return unit
        if name in table.as_spelled and not self._given:
            if stated.is_si or (name == "time" and epoch_unit(column) == stated):
                return stated
            remedy = f"add units={stated.label} to convert"
            self._remark(f"left {{}} in {stated.label}, since columns names the whole title: {remedy}", name)
            return None
        if stated.quantity != self._quantities.get(name, stated.quantity):
            title = table.titles[name]
            problem = f"column {shown(title)} is in {stated.label}, which is no {self._quantities[name]}"
            raise DataFileError(f"{table.where}: {problem}, so it cannot be {name}", table.path, None, title)
        if given is not None and given.label.split("/")[0] != stated.label.split("/")[0]:
            self._remark(f"read {{}} in {stated.label}, as the file states, and not in {given.label}", name)
        return stated

    def _remark_on_noted(self, table: Table, name: str) -> None:
        noted = [unit for unit in table.noted_units if unit.quantity == self._quantities.get(name)]
        if noted and not noted[0].is_si:
            cause = f"the lines above the header suggest {noted[0].label}"
            self._remark(f"left {{}} unconverted, though {cause}: add units={noted[0].label} to convert", name)

    def _remark(self, remark: str, name: str) -> None:
        self._remarks.setdefault(remark, {})[name] = None

    def _by_column(self, robot: Robot, units: Units | None) -> dict[str, Unit]:
        names = {column_key(name): name for name in self.names[1:]}
        general, own = dict[str, Unit](), dict[str, Unit]()
        for key, unit in _listed(units):
            if (name := names.get(column_key(key))) is None and key not in QUANTITIES:
                raise UnknownNameError.among("name on the left in units:", key, ["length", "angle", *names.values()])
            if unit.quantity != (key if name is None else self._quantities.get(name, unit.quantity)):
                raise InputError(f"units gives {key} in {unit.label}, which measures a {unit.quantity}")
            if name is not None:
                own[name] = unit
            elif not (columns := [name for name in names.values() if self._quantities.get(name) == key]):
                example = f"'units={{{robot.states[0]}:{unit.label}}}'"
                raise InputError(f"no state of the {robot.name} is known to be a {key}; name each, as in {example}")
            else:
                general |= dict.fromkeys(columns, unit)
        return general | own


def _listed(units: Units | None) -> list[tuple[str, Unit]]:
    """Each unit, after the name or the quantity that it is for."""
    if not isinstance(units, str | list | tuple | Mapping | None):
        raise InputError(f"units must be as in units=mm, 'units=[mm,ms]' or 'units={{theta:deg}}', not {units!r}")
    texts = [units] if isinstance(units, str) else list(units.values() if isinstance(units, Mapping) else units or ())
    parsed = []
    for text in texts:
        if (unit := parse_unit(str(text))) is None:
            raise InputError(f"units has {text!r}, which is unknown; use m, cm, mm, in, ft, s, ms, us, ns, rad or deg")
        parsed.append(unit)
    keys = list(map(str, units)) if isinstance(units, Mapping) else [unit.quantity for unit in parsed]
    if len(set(keys)) < len(keys):
        raise InputError(f"units has two for one quantity: {units!r}; name their columns, as in 'units={{x:mm,y:cm}}'")
    return list(zip(keys, parsed, strict=True))
