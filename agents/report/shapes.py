"""A constraint's known shapes, as an entry of metrics.json and as the rows of a table."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpcl.constraint import Constraint
from gpcl.models import ShapedConstraint

SHAPE_HEADER = ("shape", "place", "size", "direction", "faces touched")
SHAPE_NOTE = (
    "± is one standard deviation. A face that nothing touched lies somewhere between the shape's last contact and the "
    "demonstrations that passed by, so a size with such a face is a rough guess. A plane's normal points into its "
    "unsafe side."
)


def shape_metrics(constraint: Constraint) -> dict[str, Any]:
    """The entry `shapes`, if it has any."""
    if not isinstance(constraint, ShapedConstraint):
        return {}
    return {"shapes": [shape.describe() for shape in constraint.shapes]}


def shape_row(shape: Mapping[str, Any]) -> list[str]:
    """The cells under `SHAPE_HEADER`, for one item of that entry."""

    def measures(*names: str) -> str:
        found = [name for name in names if name in shape]
        return "; ".join(f"{name} {_with_errors(shape[name], shape[f'{name}_error'])}" for name in found) or "-"

    direction = "-"
    if name := next((name for name in ("normal", "axis", "axes") if name in shape), None):
        vectors = (", ".join(_rounded(value, 2) for value in row) for row in np.atleast_2d(shape[name]))
        direction = f"{name} ({'), ('.join(vectors)}) ± {math.degrees(shape['angle_error']):.2g}°"
    sizes, touched = measures("radius", "length", "lengths"), f"{shape['faces_touched']} of {shape['faces']}"
    return [shape["kind"], measures("centre", "point"), sizes, direction, touched]


def _with_errors(values: Any, errors: Any) -> str:
    """Each to the first digit of its error, or to the second if the first is a 1 or a 2."""
    cells = []
    for value, error in zip(np.ravel(values), np.ravel(errors), strict=True):
        decimals = max(-math.floor(math.log10(error / 3)), 0) if error > 0 else 3
        cells.append(f"{_rounded(value, decimals)} ± {_rounded(error, decimals)}")
    return cells[0] if len(cells) == 1 else f"({', '.join(cells)})"


def _rounded(value: float, decimals: int) -> str:
    # Adding zero takes the sign off a negative one.
    return f"{round(value, decimals) + 0.0:.{decimals}f}"
