"""How a constraint's demonstrator moved, so that plans can move likewise."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpcl.arguments import finite_array, number_between
from gpcl.errors import InputError

_SCALES = ("dt", "max_control", "goal_tolerance")


@dataclass(frozen=True)
class Style:
    """The robot's settings that a constraint was learned with.

    Attributes:
        robot: Its name. The rest means nothing to another robot.
        dt: The time of a step.
        max_control: The limit on the control's norm; for a point, the longest step.
        goal_tolerance: How near counts as arrived, in the positions' units.
        cost: Each cost feature's weight, for `Robot.with_cost`. Empty if the demonstrator was not optimal.

    Example:
        A robot that plans at the pace and with the cost of the demonstrations:

        >>> from gpcl.envs.robots import Point
        >>> style = Style("point", dt=0.1, max_control=0.05, goal_tolerance=0.015, cost={"smoothness": 20.0})
        >>> Point(**style.scales).with_cost(style.cost).max_control
        0.05
    """

    robot: str
    dt: float
    max_control: float
    goal_tolerance: float
    cost: Mapping[str, float]

    def __post_init__(self) -> None:
        for name in _SCALES:
            object.__setattr__(self, name, number_between(name, getattr(self, name)))
        weights = {name: number_between(name, weight, closed=True) for name, weight in self.cost.items()}
        object.__setattr__(self, "cost", weights)

    @property
    def scales(self) -> dict[str, float]:
        """`dt`, `max_control` and `goal_tolerance`, by name."""
        return {name: getattr(self, name) for name in _SCALES}

    def to_arrays(self) -> dict[str, Any]:
        """The arrays of a constraint file."""
        cost = {"features": np.array(list(self.cost), dtype=str), "weights": np.array(list(self.cost.values()), float)}
        return {f"style_{name}": value for name, value in {"robot": self.robot, **self.scales, **cost}.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Style | None":
        """None if the file has no style. Raises `KeyError` or `InputError` if it has a damaged one."""
        if not any(f"style_{name}" in arrays for name in ("robot", *_SCALES, "features", "weights")):
            return None
        features = arrays["style_features"]
        if features.ndim != 1 or features.dtype.kind != "U":
            raise InputError("style_features must be a list of names")
        weights = finite_array("style_weights", arrays["style_weights"], features.shape)
        scales = {name: float(finite_array(f"style_{name}", arrays[f"style_{name}"], ())) for name in _SCALES}
        cost = dict(zip(features.tolist(), weights.tolist(), strict=True))
        return cls(str(arrays["style_robot"]), **scales, cost=cost)
