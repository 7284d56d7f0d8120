"""Checks made at the door, so that the code behind it can trust its arguments."""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpcl.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def finite_array(name: str, values: ArrayLike, shape: tuple[int | None, ...]) -> Array:
    """`values` as finite floats of this shape, where None stands for any size."""
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if array.ndim != len(shape) or any(want not in (None, got) for want, got in zip(shape, array.shape, strict=True)):
        raise InputError(f"{name} must have shape {str(shape).replace('None', 'n')}, not {array.shape}")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(f"{name} must be finite, but holds {np.atleast_1d(array)[tuple(index)]} at index {index}")
    return array


def number_between(
    name: str, value: object, low: float = 0.0, high: float = math.inf, *, closed: bool = False
) -> float:
    """`value` as a finite float strictly between `low` and `high`, or equal to either if `closed`."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        number = float(value)
        if low < number < high or (closed and number in (low, high)):
            return number
    lower, upper = ("at least", "at most") if closed else ("above", "below")
    limits = f"{lower} {low:g}" + (f" and {upper} {high:g}" if high < math.inf else "")
    raise InputError(f"{name} must be a number {limits}, not {value!r}")


def whole_number(name: str, value: object, least: int = 1) -> int:
    """`value` as an integer of at least `least`."""
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
