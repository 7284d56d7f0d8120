"""demos.csv and plans.csv: `demo,step,<states>,<controls>`, with no controls on a trajectory's last step."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

from gpcl.atomic import PathLike
from gpcl.checks import Array
from gpcl.envs.files.table import Table, read_table, shown, write_table
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Trajectory


class Recordings(list[Trajectory]):
    """A list of trajectories that remembers what their file called them.

    names: each one's `demo`. first_steps: each one's lowest `step`. By default, both count from 0.
    """

    def __init__(
        self, trajectories: Iterable[Trajectory], names: Sequence[str] = (), first_steps: Sequence[int] = ()
    ) -> None:
        super().__init__(trajectories)
        self.names = list(names) or [str(index) for index in range(len(self))]
        self.first_steps = list(first_steps) or [0] * len(self)

    def label(self, demo: int, step: int) -> tuple[str, int]:
        """The file's `demo` and `step` for a place in this list and a step from 0."""
        return self.names[demo], self.first_steps[demo] + int(step)


def read_trajectories(path: PathLike, robot: Robot) -> Recordings:
    """The file's trajectories, sorted by name, so that the order of its rows changes nothing."""
    table = read_table(path, ("demo", "step", *robot.states, *robot.controls))
    values = table.numbers(("step", *robot.states, *robot.controls))
    steps = _steps(table, values[:, :1])
    states, controls = values[:, 1 : 1 + len(robot.states)], values[:, 1 + len(robot.states) :]
    rows_of: dict[str, list[int]] = {}
    for row in sorted(range(len(steps)), key=steps.__getitem__):
        if not (name := table.columns["demo"][row]):
            raise table.error(row, "demo", "the cell is empty; every row must name its trajectory")
        # A numeric array saves demo 3 as 3.0, or as 3.000e+00.
        rows_of.setdefault(_plain(name), []).append(row)
    names, trajectories = sorted(rows_of, key=_natural_order), []
    for name in names:
        rows = rows_of[name]
        _check_consecutive(table, name, rows, steps)
        trajectories.append(
            Trajectory(table.require(states, robot.states, rows), table.require(controls, robot.controls, rows[:-1]))
        )
    return Recordings(trajectories, names, [steps[rows_of[name][0]] for name in names])


def _steps(table: Table, values: Array) -> list[int]:
    steps = table.require(values, ("step",), range(len(values)))[:, 0].tolist()
    for row, step in enumerate(steps):
        if not step.is_integer():
            raise table.error(row, "step", f"{shown(table.columns['step'][row])} is not a whole number")
    return [int(step) for step in steps]


def _check_consecutive(table: Table, name: str, rows: list[int], steps: list[int]) -> None:
    for before, row in pairwise(rows):
        if steps[row] == steps[before]:
            problem = f"demo {shown(name)} has step {steps[row]} in row {table.lines[before]} already"
            raise table.error(row, "step", problem)
        if steps[row] > steps[before] + 1:
            raise table.error(row, "step", f"demo {shown(name)} jumps from step {steps[before]} to {steps[row]}")


def _plain(name: str) -> str:
    is_float = re.fullmatch(r"[0-9]{1,9}[.,][0-9]+([eE]\+0?[0-9])?", name)
    number = float(name.replace(",", ".")) if is_float else math.nan
    return str(int(number)) if number.is_integer() else name


def _natural_order(name: str) -> tuple[list[str], str]:
    """Sorts `run 2` before `run 10`."""
    return [part.zfill(20) for part in re.split(r"([0-9]+)", name)], name


def write_trajectories(
    path: PathLike, robot: Robot, trajectories: Sequence[Trajectory] | Mapping[int, Trajectory]
) -> None:
    """`demo` is a mapping's key, a recording's own name, or else the place in the list."""
    if isinstance(trajectories, Mapping):
        recordings = Recordings(trajectories.values(), [str(key) for key in trajectories])
    else:
        recordings = trajectories if isinstance(trajectories, Recordings) else Recordings(trajectories)
    rows = []
    for demo, trajectory in enumerate(recordings):
        robot.check_trajectory(trajectory, f"trajectory {recordings.names[demo]}")
        controls = [*trajectory.controls.tolist(), [None] * len(robot.controls)]
        for step, (state, control) in enumerate(zip(trajectory.states.tolist(), controls, strict=True)):
            rows.append([*recordings.label(demo, step), *state, *control])
    write_table(path, ("demo", "step", *robot.states, *robot.controls), rows)
