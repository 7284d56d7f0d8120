"""What the benchmarks share: their settings, their data, and clean processes to measure in."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from gpcl.agents.demonstrator import Demonstrator
from gpcl.constraint import Constraint
from gpcl.envs.files import read_trajectories
from gpcl.envs.robots import Point
from gpcl.envs.scoring import Score, score, score_points
from gpcl.envs.tasks import Task, make_task
from gpcl.envs.trajectory import Trajectory

Row = dict[str, object]
Result = TypeVar("Result")

PAPER_TASKS = ("cup", "car", "quad_box", "quad", "arm")


@dataclass(frozen=True)
class Bench:
    """`reference` is the folder of reference sets, or None to use the demonstrator's data in their place."""

    seeds: int
    queries: int
    tasks: tuple[str, ...]
    reference: Path | None

    def among(self, *names: str) -> list[str]:
        return [name for name in names if name in self.tasks]

    def file(self, name: str, file: str) -> Path | None:
        path = None if self.reference is None else self.reference / name / file
        return path if path and path.exists() else None

    def demonstrations(self, name: str) -> tuple[Task, list[Trajectory]]:
        """A reference set's task and exact demonstrations. `point` is the car's world with a point robot."""
        task = make_task("car" if name == "point" else name)
        if name == "point":
            task = Task(name, Point(), task.world, task.window, 12, task.steps)
        path = self.file(name, "demos.csv")
        return task, read_trajectories(path, task.robot) if path else demonstrate(task)

    def score(self, name: str, task: Task, constraint: Constraint) -> Score:
        """On the set's own probe points, if it has them."""
        if path := self.file(name, "probe.csv"):
            probe = np.loadtxt(path, delimiter=",", skiprows=1)
            return score_points(constraint, probe[:, :-1], probe[:, -1])
        return score(constraint, task)

    def errors(self, name: str, task: Task, constraint: Constraint) -> Row:
        return error_columns(self.score(name, task, constraint))


def error_columns(result: Score) -> Row:
    return {"FS + FU, 0": result.error(), "FS, 2.33": result.fs(), "FU, 2.33": result.fu()}


def demonstrate(task: Task, seed: int = 0, count: int | None = None) -> list[Trajectory]:
    return Demonstrator(task).demonstrate(np.random.default_rng(seed), count)


def timed(work: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    started = time.perf_counter()
    return work(*arguments), time.perf_counter() - started


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def isolated(work: Callable[..., Result], jobs: Iterable[tuple[Any, ...]], workers: int = 1) -> list[Result]:
    """Each job in a new process, so that its peak memory is its own. Several workers get one thread each."""
    jobs = list(jobs)
    with multiprocessing.get_context("forkserver").Pool(workers, maxtasksperchild=1) as pool:
        results = pool.imap(partial(_run, work, 1 if workers > 1 else None), jobs)
        return list(tqdm(results, work.__name__.strip("_"), len(jobs), leave=False))


def _run(work: Callable[..., Result], threads: int | None, arguments: tuple[Any, ...]) -> Result:
    with threadpool_limits(threads):
        return work(*arguments)
