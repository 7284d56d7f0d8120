"""Motions and requests for motions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from gpcl.arguments import Array, finite_array
from gpcl.errors import InputError


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A motion at the robot's own steps: x_t+1 = dynamics(x_t, u_t). Units are the robot's.

    Attributes:
        states: (T, states), in the order of `robot.states`.
        controls: (T - 1, controls), each leading from one state to the next.

    Example:
        >>> len(Trajectory([[0, 0], [1, 0], [2, 0]], [[1, 0], [1, 0]]))
        3
    """

    states: Array
    controls: Array

    def __post_init__(self) -> None:
        states = finite_array("states", self.states, (None, None))
        if not len(states):
            raise InputError("a trajectory needs at least one state")
        object.__setattr__(self, "states", states)
        object.__setattr__(self, "controls", finite_array("controls", self.controls, (len(states) - 1, None)))

    def __len__(self) -> int:
        return len(self.states)


@dataclass(frozen=True, eq=False)
class Recording:
    """A demonstration as it was measured: perhaps noisy, at times of its own, and with NaN for what is missing.

    Attributes:
        states: (T, states), in the robot's order and units.
        controls: (T - 1, controls), or None.
        times: (T,) increasing seconds, or None if the rows are the robot's own steps.
        name: What its file called it.
        first_step: Its first row's `step` there.

    Example:
        A car of which only x and y were measured:

        >>> states = np.full((3, 5), np.nan)
        >>> states[:, :2] = [[0, 0], [0.1, 0], [0.2, 0]]
        >>> len(Recording(states, times=[0.0, 0.1, 0.2], name="lap 1"))
        3
    """

    states: Array
    controls: Array | None = None
    times: Array | None = None
    name: str = ""
    first_step: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "states", _with_gaps("states", self.states, None))
        if not len(self):
            raise InputError("a recording needs at least one state")
        if self.controls is not None:
            object.__setattr__(self, "controls", _with_gaps("controls", self.controls, len(self) - 1))
        if self.times is not None:
            times = finite_array("times", self.times, (len(self),))
            if len(late := np.flatnonzero(times[1:] <= times[:-1])):
                raise InputError(f"times must increase, but {times[late[0] + 1]} follows {times[late[0]]}")
            object.__setattr__(self, "times", times)
        if not isinstance(self.name, str) or not isinstance(self.first_step, Integral):
            raise InputError(f"name must be text and first_step whole, not {self.name!r} and {self.first_step!r}")

    def __len__(self) -> int:
        return len(self.states)


def _with_gaps(name: str, values: ArrayLike, rows: int | None) -> Array:
    """`values` as a matrix of floats that are finite or NaN, as what is masked becomes."""
    try:
        array = np.asarray(values, dtype=np.float64)
        if isinstance(values, np.ma.MaskedArray):
            array = np.where(np.ma.getmaskarray(values), np.nan, array)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    finite_array(name, np.where(np.isnan(array), 0.0, array), (rows, None))
    return array


@dataclass(frozen=True, eq=False)
class Query:
    """A request for a motion, in the robot's units.

    Attributes:
        start: (states,) the whole start state.
        goal: (goal_axes,) the position to reach.
        arrival: Other states to fix at the goal, by name.
        at_tip: Whether the goal is instead the place of the robot's `tip` in the workspace, (axes,).

    Example:
        A car that starts and arrives at rest:

        >>> Query([0, 0, 0, 0, 0], [3, 1], arrival={"v": 0, "omega": 0}).goal
        array([3., 1.])
    """

    start: Array
    goal: Array
    arrival: Mapping[str, float] = field(default_factory=dict)
    at_tip: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", finite_array("start", self.start, (None,)))
        object.__setattr__(self, "goal", finite_array("goal", self.goal, (None,)))
        arrival = {name: float(finite_array(f"arrival {name}", value, ())) for name, value in self.arrival.items()}
        object.__setattr__(self, "arrival", arrival)
