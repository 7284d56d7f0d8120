"""The stages of train.py that no learner's setting can change: demonstrations and their contacts. Both are cached."""

from collections.abc import Callable, Sequence
from dataclasses import fields

import numpy as np

from gpcl.agents.demonstrator import Demonstrator
from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.agents.learner.kkt import find_contacts
from gpcl.envs.files import Recordings, write_trajectories
from gpcl.envs.robots import Robot
from gpcl.envs.symbolic import Batched, trace
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Trajectory
from gpcl.scripts.runtime.cache import Arrays, cache_folder, fetch
from gpcl.scripts.runtime.digests import by_content, code, digest, source
from gpcl.scripts.runtime.run import Run

_PROBES = 64


def demonstrate(run: Run, task: Task, count: int | None) -> Recordings:
    """Write demos.csv."""

    def compute() -> Arrays:
        return _pack(Demonstrator(task).demonstrate(run.rng("demonstrate"), count, progress=True))

    with run.stage("demonstrate"):
        stream = run.rng("demonstrate").bit_generator.state
        key = _describe(run, task), count or task.demonstrations, stream, code("envs", "agents/demonstrator")
        demonstrations = Recordings(_unpack(_cached(run, "demonstrations", key, compute)))
        with run.folder.writing("demos.csv") as path:
            write_trajectories(path, task.robot, demonstrations)
    return demonstrations


def examine(run: Run, task: Task, demonstrations: Sequence[Trajectory]) -> Evidence:
    """The demonstrator's trajectories are exact, so they need no review."""

    def compute() -> Arrays:
        contacts = find_contacts(task.robot, demonstrations)
        columns = {column.name: getattr(contacts, column.name) for column in fields(contacts)}
        return {name: np.ascontiguousarray(column) for name, column in columns.items() if column is not None}

    key = _describe(run, task), _pack(demonstrations), code("envs", "agents/learner")
    return Evidence(task.robot, demonstrations, Contacts(**_cached(run, "contacts", key, compute)))


def _cached(run: Run, name: str, key: object, compute: Callable[[], Arrays]) -> Arrays:
    entry = cache_folder() / name / f"{digest(key, source(_cached))}.npz"
    arrays, found = fetch(entry, compute) if run.settings["cache"] else (compute(), False)
    run.metrics.setdefault("cached", {})[name] = found
    return arrays


def _describe(run: Run, task: Task) -> object:
    """The task's settings, and what they built: a user's own task may read files that no setting names."""
    probes = np.random.default_rng(0).uniform(task.window[0], task.window[1], (_PROBES, len(task.robot.axes)))
    return (
        by_content({key: value for key, value in run.settings["env"].items() if key != "paper"}),
        [source(kind) for part in (task.robot, task.world) for kind in type(part).__mro__],
        {name: value for name, value in vars(task).items() if isinstance(value, np.ndarray | int | float)},
        [(query.start, query.goal, query.arrival) for query in task.queries],
        task.world.value(probes),
        _behaviour(task.robot),
    )


def _behaviour(robot: Robot) -> object:
    """The formulas of its optimal control problem, at fixed states and controls."""

    def formulas(state: object, control: object) -> tuple[object, ...]:
        following = robot.dynamics(state, control)
        costs = robot.stage_cost(state, control, following), robot.final_cost(state)
        known = robot.equalities(state, control), robot.limits(state, control)
        return following, robot.position(state), robot.constraint_point(state, control), *costs, *known

    rng, sizes = np.random.default_rng(0), (len(robot.states), len(robot.controls))
    return Batched(trace("formulas", formulas, *sizes))(*(rng.normal(size=(_PROBES, size)) for size in sizes))


def _pack(trajectories: Sequence[Trajectory]) -> Arrays:
    return {
        f"{name}_{index}": np.ascontiguousarray(getattr(trajectory, name))
        for index, trajectory in enumerate(trajectories)
        for name in ("states", "controls")
    }


def _unpack(arrays: Arrays) -> list[Trajectory]:
    return [Trajectory(arrays[f"states_{index}"], arrays[f"controls_{index}"]) for index in range(len(arrays) // 2)]
