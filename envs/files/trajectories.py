"""demos.csv and plans.csv: `demo,step,<states>,<controls>`, with no controls on a trajectory's last step."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np

from gpcl.arguments import Array
from gpcl.atomic import PathLike
from gpcl.envs.files.recordings import read_complete
from gpcl.envs.robots import Robot, UrdfRobot
from gpcl.envs.samples import clock_of, position_columns
from gpcl.envs.tables.schema import Columns
from gpcl.envs.tables.table import write_table
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.errors import InputError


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


def read_trajectories(source: Any, robot: Robot, columns: Columns | None = None) -> Recordings:
    """As `read_recordings`, for complete data: every state and control at every step.

    Example:
        >>> from gpcl.envs.robots import Point
        >>> [line] = read_trajectories({"states": [[0, 0], [1, 0]], "controls": [[1, 0]]}, Point())
        >>> line.states.shape, line.controls.shape
        ((2, 2), (1, 2))
    """
    recordings = read_complete(source, robot, columns)
    trajectories = (Trajectory(one.states, cast(Array, one.controls)) for one in recordings)
    return Recordings(trajectories, [one.name for one in recordings], [one.first_step for one in recordings])


def write_trajectories(
    path: PathLike,
    robot: Robot,
    trajectories: Sequence[Trajectory] | Mapping[int, Trajectory],
    speed: float | None = None,
) -> None:
    """Write a CSV file that `read_trajectories` reads back with every digit.

    Its `demo` is a mapping's key, a recording's own name, or else the place in the list. With `speed`, a share of
    the speed limits of a `UrdfRobot`, the last column is `time`, from its `times`.
    """
    if isinstance(trajectories, Mapping):
        recordings = Recordings(trajectories.values(), [str(key) for key in trajectories])
    else:
        recordings = trajectories if isinstance(trajectories, Recordings) else Recordings(trajectories)
    rows = []
    for demo, trajectory in enumerate(recordings):
        robot.check_trajectory(trajectory, f"trajectory {recordings.names[demo]}")
        controls = [*trajectory.controls.tolist(), [None] * len(robot.controls)]
        times = None if speed is None else timed(robot, trajectory, speed)
        for step, (state, control) in enumerate(zip(trajectory.states.tolist(), controls, strict=True)):
            rows.append([*recordings.label(demo, step), *state, *control, *([] if times is None else [times[step]])])
    write_table(path, ("demo", "step", *robot.states, *robot.controls, *["time"] * (speed is not None)), rows)


def timed(robot: Robot, trajectory: Trajectory, speed: float) -> Array:
    """`UrdfRobot.times`, or an `InputError` for another robot."""
    if not isinstance(robot, UrdfRobot):
        raise InputError(f"speed is for the limits of a URDF; each step of the {robot.name} takes {robot.dt:g} seconds")
    return robot.times(trajectory, speed)


def write_positions(path: PathLike, robot: Robot, recordings: Sequence[Recording]) -> None:
    """Write `demo,time,<the states that fix the position>`, which `read_recordings` reads back with every digit."""
    measured, rows = position_columns(robot), []
    for demo, recording in enumerate(recordings):
        times = clock_of(robot, recording)
        rows += [[demo, *row] for row in np.column_stack([times, recording.states[:, measured]]).tolist()]
    write_table(path, ("demo", "time", *robot.position_states), rows)
