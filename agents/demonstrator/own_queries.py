"""A task's own queries, of which any may have no demonstration."""

import warnings
from collections.abc import Callable, Iterator
from typing import TypeVar

from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query
from gpcl.errors import DemonstrationError, GpclWarning

Motion = TypeVar("Motion")


def solve_own_queries(task: Task, solve: Callable[[Query], Motion]) -> Iterator[Motion]:
    """The motion for each query in turn. One that `solve` fails on is skipped, with a warning."""
    for row, query in enumerate(task.queries):
        try:
            motion = solve(query)
        except DemonstrationError as error:
            message = f"query {row} of the task {task.name} is skipped, and has no demonstration: {error}"
            warnings.warn(message, GpclWarning, stacklevel=2)
        else:
            yield motion
