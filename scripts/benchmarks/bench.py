"""What the benchmarks share: their settings, their data, and clean processes to measure in."""

import multiprocessing
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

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
from gpcl.errors import GpclError, GpclWarning, InputError
from gpcl.scripts.benchmarks.disc_sets import DISC_SETS, disc_demonstrations, disc_task

if TYPE_CHECKING:
    from gpcl.agents.report import Picture

Row = dict[str, object]
Result = TypeVar("Result")

PAPER_TASKS = ("cup", "car", "quad_box", "quad", "arm")
ERROR_COLUMNS = ("FS + FU, 0", "FS, 2.33", "FU, 2.33")


@dataclass(frozen=True)
class Findings:
    """What a benchmark returns if one table is not enough. `details` are tables that are written but not printed."""

    tables: Mapping[str, list[Row]]
    details: Mapping[str, list[Row]] = field(default_factory=dict)
    pictures: "Sequence[Picture]" = ()


@dataclass(frozen=True)
class Bench:
    """The settings of conf/benchmark.yaml. Without a `reference` folder, the demonstrator's data stand in."""

    seeds: int
    queries: int
    tasks: tuple[str, ...]
    reference: Path | None
    worlds: int = 45
    first_world: int = 1000
    plans: int = 30
    time_budget: float = 1.0
    scenes: int = 12
    motions: int = 3000
    episodes: int = 200
    recordings: Path | None = None
    motion_bench: Path | None = None
    release: Path | None = None

    def among(self, *names: str) -> list[str]:
        return [name for name in names if name in self.tasks]

    def file(self, name: str, file: str) -> Path | None:
        path = None if self.reference is None else self.reference / name / file
        return path if path and path.exists() else None

    def demonstrations(self, name: str) -> tuple[Task, list[Trajectory]]:
        """A reference set's task and exact demonstrations. `point` is the car's world with a point robot."""
        if name in DISC_SETS:
            return self._disc_set(name)
        spheres = {"spheres": self.file(name, "spheres.csv")} if name == "panda" else {}
        task = make_task("car" if name == "point" else name, **spheres)
        if name == "point":
            task = Task(name, Point(), task.world, task.window, 12, task.steps)
        path = self.file(name, "demos.csv")
        return task, read_trajectories(path, task.robot) if path else demonstrate(task)

    def _disc_set(self, name: str) -> tuple[Task, list[Trajectory]]:
        """The reference set's own discs are unknown, so only its probe points can score it."""
        task, path = disc_task(name), self.file(name, "demos.csv")
        if bool(path) != bool(self.file(name, "probe.csv")):
            raise InputError(f"the reference set {name} needs both demos.csv and probe.csv")
        return task, read_trajectories(path, task.robot) if path else disc_demonstrations(task)

    def score(self, name: str, task: Task, constraint: Constraint) -> Score:
        """On the set's own probe points, if it has them."""
        if path := self.file(name, "probe.csv"):
            probe = np.loadtxt(path, delimiter=",", skiprows=1)
            return score_points(constraint, probe[:, :-1], probe[:, -1])
        return score(constraint, task)

    def errors(self, name: str, task: Task, constraint: Constraint) -> Row:
        return error_columns(self.score(name, task, constraint))


def error_columns(result: Score) -> Row:
    return dict(zip(ERROR_COLUMNS, (result.error(), result.fs(), result.fu()), strict=True))


def demonstrate(task: Task, seed: int = 0, count: int | None = None) -> list[Trajectory]:
    return Demonstrator(task).demonstrate(np.random.default_rng(seed), count)


@contextmanager
def quietly() -> Iterator[None]:
    """Without gpcl's warnings, for a table that reports the verdict or the errors itself. Also a decorator."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GpclWarning)
        yield


def run_python(name: str, folder: Path | str, *arguments: str, **variables: str) -> str:
    """What this interpreter prints in `folder`, with more environment variables. `name` is for the error."""
    command, environment = [sys.executable, *arguments], os.environ | variables
    finished = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if finished.returncode:
        cause = finished.stderr.strip().rpartition("\n")[2].removeprefix("error: ")
        raise GpclError(f"{name} failed: {cause}")
    return finished.stdout


def timed(work: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    started = time.perf_counter()
    return work(*arguments), time.perf_counter() - started


def peak_megabytes(of_children: bool = False) -> float:
    """The most memory that this process has held, or else any one that it started and waited for. NaN on Windows."""
    if sys.platform == "win32":
        return np.nan
    import resource

    who = resource.RUSAGE_CHILDREN if of_children else resource.RUSAGE_SELF
    return resource.getrusage(who).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def isolated(
    work: Callable[..., Result], jobs: Iterable[tuple[Any, ...]], workers: int = 1, fresh: bool = True
) -> list[Result]:
    """Run jobs in other processes. Several workers get one thread each.

    fresh: a new process for each job, so that its peak memory is its own. Each costs seconds of imports.
    """
    if not (jobs := list(jobs)):
        return []
    method = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
    with multiprocessing.get_context(method).Pool(workers, maxtasksperchild=1 if fresh else None) as pool:
        results = pool.imap(partial(_run, work, 1 if workers > 1 else None), jobs)
        finished = list(tqdm(results, work.__name__.strip("_"), len(jobs), leave=False))
        # Leaving the block would kill the workers, and one that is still exiting would leak its locks.
        pool.close()
        pool.join()
    return finished


def _run(work: Callable[..., Result], threads: int | None, arguments: tuple[Any, ...]) -> Result:
    with threadpool_limits(threads):
        return work(*arguments)
