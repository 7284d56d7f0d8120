"""Units of measurement, as files and users write them."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from scipy import constants

QUANTITIES = {"length": "m", "time": "s", "angle": "rad"}


class Unit(NamedTuple):
    """A value in it is `value * numerator / denominator` in `si`. Dividing by 1,000 rounds better than times 0.001.

    quantity: length, time or angle; for a rate such as mm/s, that of its first part.
    """

    label: str
    quantity: str
    si: str
    numerator: float = 1.0
    denominator: float = 1.0

    @property
    def is_si(self) -> bool:
        return self.numerator == self.denominator


_SIZES: dict[str, dict[str, tuple[float, float]]] = {
    "length": {
        "m meter metre": (1, 1),
        "cm centimeter centimetre": (1, 1e2),
        "mm millimeter millimetre": (1, 1e3),
        "um μm micrometer micrometre": (1, 1e6),
        "km kilometer kilometre": (1e3, 1),
        "in inch inches": (constants.inch, 1),
        "ft foot feet": (constants.foot, 1),
    },
    "time": {
        "s sec second": (1, 1),
        "ms msec millisecond": (1, 1e3),
        "us μs usec microsecond": (1, 1e6),
        "ns nsec nanosecond": (1, 1e9),
        "min minute": (constants.minute, 1),
        "h hour": (constants.hour, 1),
    },
    "angle": {"rad radian": (1, 1), "deg ° degree": (constants.pi, 180)},
}
_UNITS = {
    spelling: Unit(names.split()[0], quantity, QUANTITIES[quantity], *size)
    for quantity, sizes in _SIZES.items()
    for names, size in sizes.items()
    for name in names.split()
    for spelling in (name, name + "s" * (len(name) > 2))
}
_RATE = re.compile(r"([^/]+)/([^/^\d]+)\^?(2?)")
_FRAME = re.compile(r"1/([0-9]{1,6}(?:\.[0-9]{1,20})?)s")
_BRACKETED = re.compile(r"(.*[^\s_])[\s_]*[(\[]([^()\[\]]+)[)\]]")
# Only these count without brackets, since `x_min` and `x_in` are names.
_SUFFIXED = re.compile(r"(.*[^\s_])[\s_]+(mm|cm|m|ns|us|ms|s|sec|deg|rad)", re.IGNORECASE)
_LONGEST_TITLE = 200
# Words of a sentence more often than units.
_COMMON_WORDS = frozenset({"in", "min", "h"})


def parse_unit(text: str) -> Unit | None:
    """A unit such as `mm`, `[deg/s]`, `Seconds` or a frame's `1/120 s`, or None if it is not known."""
    key = re.sub(r"[\s()\[\]]", "", unicodedata.normalize("NFKC", text).casefold())
    if (frame := _FRAME.fullmatch(key)) and float(frame[1]):
        return Unit(f"1/{frame[1]} s", "time", "s", 1, float(frame[1]))
    if not (rate := _RATE.fullmatch(key)):
        return _UNITS.get(key)
    amount, per, power = _UNITS.get(rate[1]), _UNITS.get(rate[2]), int(rate[3] or 1)
    if amount is None or per is None or per.quantity != "time" or amount.quantity == "time":
        return None
    squared = "^2" * (power == 2)
    size = amount.numerator * per.denominator**power, amount.denominator * per.numerator**power
    return Unit(f"{amount.label}/{per.label}{squared}", amount.quantity, f"{amount.si}/s{squared}", *size)


def split_unit(title: str) -> tuple[str, str]:
    """`x (mm)`, `x [mm]` and `x_mm` all give `x` and `mm`. A title that ends in no known unit stays whole."""
    text = unicodedata.normalize("NFKC", title)
    match = len(text) < _LONGEST_TITLE and (_BRACKETED.fullmatch(text) or _SUFFIXED.fullmatch(text))
    return (match[1], match[2]) if match and parse_unit(match[2]) else (title, "")


def is_units_row(cells: Sequence[str]) -> bool:
    """Whether a row below a header states units: it has at least two, or one and nothing else, and no number."""
    filled = [cell for cell in cells if cell.strip("-()[] ")]
    known = sum(parse_unit(cell) is not None for cell in filled)
    return known >= min(2, max(len(filled), 1)) and not any(re.fullmatch(r"[-+.,0-9eE]+", cell) for cell in filled)


def noted_units(lines: Sequence[str]) -> list[Unit]:
    """Those of a preamble: in a line of nothing else, or after the word `units`, as in `# Units: mm`."""
    # Qualisys states none, and writes these.
    if lines and lines[0].startswith("NO_OF_FRAMES"):
        return [_UNITS["mm"], _UNITS["deg"]]
    found = []
    for line in lines:
        words = re.findall(r"[^\W_]+", line.casefold())
        if mention := next((place + 1 for place, word in enumerate(words) if word in ("unit", "units")), 0):
            found += words[mention : mention + 6]
        elif all(word in _UNITS for word in words):
            found += words
    return [_UNITS[word] for word in found if word in _UNITS and word not in _COMMON_WORDS]
