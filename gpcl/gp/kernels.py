"""Stationary kernels, with the derivatives that observations of a gradient need."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpcl.arguments import Array, finite_array, number_between
from gpcl.errors import UnknownNameError

# Each family maps a distance r to k(r) and -k'(r) / r. They use only arithmetic and the `exp` that they are given,
# so NumPy and torch share them. The Matern families' constants, sqrt(3) and sqrt(5), belong to the metric.
Profile = Callable[[Any, Callable[[Any], Any]], tuple[Any, Any]]
_LOG_THIRD = -math.log(3)


def _rbf(r: Any, exp: Callable[[Any], Any]) -> tuple[Any, Any]:
    decay = exp(-0.5 * r * r)
    return decay, decay


def _matern32(r: Any, exp: Callable[[Any], Any]) -> tuple[Any, Any]:
    decay = exp(-r)
    return (1 + r) * decay, decay


def _matern52(r: Any, exp: Callable[[Any], Any]) -> tuple[Any, Any]:
    third = exp(_LOG_THIRD - r)
    rising = r * third
    slope = third + rising
    return 3 * slope + r * rising, slope


PROFILES: dict[str, Profile] = {"rbf": _rbf, "matern32": _matern32, "matern52": _matern52}
# The same step again, -slope'(r) / r, from r and the slope. Only two gradients' covariance needs it.
BENDS: dict[str, Callable[[Any, Any], Any]] = {
    "rbf": lambda r, slope: slope,
    "matern32": lambda r, slope: slope / r,
    "matern52": lambda r, slope: slope / (1 + r),
}


@dataclass(frozen=True, eq=False)
class Kernel:
    """k(a, b) = variance * profile(|(a - b) @ metric|), where `metric` is (d, d)."""

    family: str
    variance: float
    metric: Array

    def __post_init__(self) -> None:
        if self.family not in PROFILES:
            raise UnknownNameError.among("kernel", self.family, PROFILES)
        number_between("the kernel's variance", self.variance)
        finite_array("the kernel's metric", self.metric, (len(self.metric),) * 2)

    def __call__(self, first: Array, second: Array) -> Array:
        """Covariance of point pairs, broadcast: (..., d), (..., d) -> (...)."""
        first, second = first @ self.metric, second @ self.metric
        distance = np.sqrt(sum((first[..., axis] - second[..., axis]) ** 2 for axis in range(len(self.metric))))
        return self.variance * PROFILES[self.family](distance, np.exp)[0]

    def between_gradients(self, points: Array) -> Array:
        """(d, n, d, n): the covariance of every partial derivative at every point with every other."""
        offsets = (points[:, None] - points) @ self.metric
        distance = np.maximum(np.linalg.norm(offsets, axis=2), 1e-100)
        slope = PROFILES[self.family](distance, np.exp)[1]
        pulled = offsets @ self.metric.T
        bent = np.einsum("ij,ija,ijb->aibj", BENDS[self.family](distance, slope), pulled, pulled)
        return self.variance * (np.einsum("ij,ab->aibj", slope, self.metric @ self.metric.T) - bent)
