"""Error against the number of demonstrations, for three ways to choose them."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gpcl.agents.asker import Asker
from gpcl.agents.demonstrator import Demonstrator
from gpcl.agents.learner import ConstraintLearner, IncrementalLearner
from gpcl.arguments import Array
from gpcl.constraint import Constraint
from gpcl.envs.free_space import FreeSpace
from gpcl.envs.scoring import Score, score
from gpcl.envs.tasks import Task, make_task, random_task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import NoContactsError
from gpcl.scripts.benchmarks.bench import quietly

#: How many requests each world gets, and how many of them are asked at a time.
SIZES = {"point": (20, 1), "car": (20, 1), "quad": (30, 1), "arm": (40, 2)}
_PROBES = 10_000

# The constraint at each of the `counts`, with the number of requests refused by then.
_Stages = Iterator[tuple[Constraint | None, int]]


def counts(world: str) -> list[int]:
    """The numbers of requests at which the error is measured."""
    return [SIZES[world][0] * percent // 100 for percent in (20, 30, 50, 70, 100)]


def curve(world: str, way: str, seed: int) -> Array:
    """(counts, 4): FS + FU at tau 0, FS and FU at tau 2.33, and the requests refused so far."""
    task = random_task(2, np.random.default_rng([seed, 0])) if world == "point" else make_task(world)
    with quietly():
        stages = WAYS[way](replace(task, name=world), np.random.default_rng([seed, 1]))
        return np.array([[*_errors(task, constraint), refused] for constraint, refused in stages])


def _asked(task: Task, rng: np.random.Generator) -> _Stages:
    asker, demonstrator, growing = Asker(task.robot), Demonstrator(task), IncrementalLearner(_learner(task), folds=0)
    (total, batch), refused = SIZES[task.name], list[Query]()
    constraint = None
    for asked in range(batch, total + 1, batch):
        requests = asker.for_window(constraint, task.window, batch, rng, growing.demonstrations, refused)
        answers = [demonstrator.answer(request.query) for request in requests]
        refused += [request.query for request, answer in zip(requests, answers, strict=True) if answer is None]
        if new := [answer for answer in answers if answer is not None]:
            with suppress(NoContactsError):
                constraint = growing.add(new, rng).constraint
        if asked in counts(task.name):
            yield constraint, len(refused)


def _random(task: Task, rng: np.random.Generator) -> _Stages:
    """Its places are truly safe and joined, which the asker cannot know of its own."""
    space, demonstrator = FreeSpace(task), Demonstrator(task)
    return _learned(task, [demonstrator.answer(space.sample_query(rng)) for _ in range(SIZES[task.name][0])], rng)


def _teacher(task: Task, rng: np.random.Generator) -> _Stages:
    return _learned(task, list(Demonstrator(task).demonstrate(rng, SIZES[task.name][0])), rng)


WAYS: dict[str, Callable[[Task, np.random.Generator], _Stages]] = {
    "asked": _asked,
    "random": _random,
    "teacher": _teacher,
}


def _learned(task: Task, answers: list[Trajectory | None], rng: np.random.Generator) -> _Stages:
    for count in counts(task.name):
        constraint, given = None, [answer for answer in answers[:count] if answer is not None]
        with suppress(NoContactsError):
            constraint = _learner(task).learn(given, rng, folds=0).constraint if given else None
        yield constraint, count - len(given)


def _learner(task: Task) -> ConstraintLearner:
    return ConstraintLearner(task.robot, trust="optimal", cost="stated")


def _errors(task: Task, constraint: Constraint | None) -> tuple[float, float, float]:
    """While nothing is learned, the best guess is that all is safe, and nothing is sure."""
    if constraint is not None:
        found = score(constraint, task, _PROBES)
    else:
        points = np.random.default_rng(0).uniform(task.window[0], task.window[1], (_PROBES, len(task.robot.axes)))
        found = Score(points, task.world.unsafe(points), -np.ones(_PROBES), np.ones(_PROBES))
    return found.error(), found.fs(), found.fu()
