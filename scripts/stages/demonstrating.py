"""The demonstrating stage of train.py, and what the cache knows a task by."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpcl.agents.demonstrator import Demonstrator, SuboptimalDemonstrator
from gpcl.envs.files import write_trajectories
from gpcl.envs.files.trajectories import write_positions
from gpcl.envs.robots import Robot
from gpcl.envs.robots.costs import Cost
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.envs.tasks import Task
from gpcl.scripts.runtime.digests import by_content, code, source
from gpcl.scripts.runtime.run import Run
from gpcl.scripts.runtime.workers import can_share, shared
from gpcl.scripts.stages.caching import cached

_PROBES = 64


def demonstrate(
    run: Run, demonstrator: Demonstrator | SuboptimalDemonstrator, count: int | None, meanwhile: Callable[[], None]
) -> list[Any]:
    """Write demos.csv. An optimal demonstrator gives a `Trajectory` for each motion, and the others a `Recording`.

    meanwhile: what this process does if a worker makes them.
    """
    task = demonstrator.task

    def compute() -> list[Any]:
        job: Callable[[], Any] = partial(demonstrator.demonstrate, run.rng("demonstrate"), count, progress=True)
        with shared([job], share := can_share(run.settings)) as results:
            if share:
                meanwhile()
            return list(next(results))

    with run.stage("demonstrate"):
        stream = run.rng("demonstrate").bit_generator.state
        who = run.settings["demonstrator"], [source(kind) for kind in type(demonstrator).__mro__]
        key = task_key(run, task), who, count or task.demonstrations, stream, code("envs", "agents/demonstrator")
        demonstrations = cached(run, "demonstrations", key, compute)
        write = write_positions if isinstance(demonstrator, SuboptimalDemonstrator) else write_trajectories
        with run.folder.writing("demos.csv") as path:
            write(path, task.robot, demonstrations)
    return demonstrations


def task_key(run: Run, task: Task) -> object:
    """The task's settings, and what they built: a user's own task may read files that no setting names.

    The true constraint and the robot's formulas count by their values at 64 points, from which such a file can hide
    a small, local change.
    """
    probes = np.random.default_rng(0).uniform(task.window[0], task.window[1], (_PROBES, len(task.robot.axes)))
    return (
        by_content({key: value for key, value in run.settings["env"].items() if key != "paper"}),
        [source(kind) for part in (task.robot, task.world) for kind in type(part).__mro__],
        # The probes would miss a small change to a map's image.
        [_numbers_of(task), _numbers_of(task.world)],
        [(query.start, query.goal, query.arrival) for query in task.queries],
        task.world.value(probes),
        _robot_key(task.robot),
        None if task.robot.collision_body is None else task.robot.collision_body.excess,
    )


def _numbers_of(part: object) -> dict[str, object]:
    """Its public attributes that are numbers, or arrays of them."""
    return {
        name: value
        for name, value in vars(part).items()
        if not name.startswith("_")
        and isinstance(value, np.ndarray | int | float)
        and np.asarray(value).dtype != object
    }


def _robot_key(robot: Robot) -> object:
    """The formulas of its optimal control problem, at fixed states and controls."""

    cost = Cost(robot)

    def formulas(state: Expression, control: Expression) -> tuple[object, ...]:
        following = robot.dynamics(state, control)
        costs = cost.later(state / 2, state, control, following), cost.final(state)
        known = robot.equalities(state, control), robot.limits(state, control)
        body = () if robot.collision_body is None else (robot.kinematics.formula(state), robot.collision_body.radii)
        return following, robot.position(state), robot.constraint_point(state, control), *costs, *known, *body

    rng, sizes = np.random.default_rng(0), (len(robot.states), len(robot.controls))
    states, controls = (rng.normal(size=(_PROBES, size)) for size in sizes)
    return Batched(trace("formulas", formulas, *sizes))(states, controls)
