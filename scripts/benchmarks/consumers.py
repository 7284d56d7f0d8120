"""What others ask of a learned constraint most: `is_safe`, and the safety filter. All times are processor time."""

import copy
import time
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from gpcl.agents.learner import ConstraintLearner
from gpcl.constraint import Constraint
from gpcl.envs.environment import TaskEnv
from gpcl.envs.tasks import Task
from gpcl.envs.wrappers import SafetyFilter
from gpcl.errors import GpclWarning
from gpcl.scripts.benchmarks.bench import Bench, Row

_SETS = ("cup", "point", "car", "quad_box", "quad", "arm", "errands", "clutter", "panda")
_DELTAS = (0.1, 0.01, 0.001)
# The points of the first call, of the calls in between, and of the later call.
_POINTS = (20_000, 1_000_000, 50_000)
_STEPS = 150


def is_safe(bench: Bench) -> list[Row]:
    """Beside `predict`, on uniform points of the window. Each delta starts without bounds, and no point comes twice."""
    with threadpool_limits(1):
        return [{"set": name, **race(*_learn(bench, name), bench.first_world)} for name in bench.among(*_SETS)]


def race(task: Task, constraint: Constraint, seed: int, counts: tuple[int, int, int] = _POINTS) -> Row:
    """One row of `is_safe`. Each cell has a figure for each delta."""
    rng, gains, mismatches = np.random.default_rng(seed), [], 0
    low, high = task.window
    first, between, later = (rng.uniform(low, high, (count, len(low))) for count in counts)
    (mean, std), seconds = _timed(constraint.predict, np.vstack([first, later]))
    for delta in _DELTAS:
        # A copy leaves the bounds behind, as a file does.
        fresh = copy.copy(constraint)
        answers, times = zip(*(_timed(fresh.is_safe, each, delta) for each in (first, between, later)), strict=True)
        gains.append(seconds / len(mean) * np.array(counts) / np.maximum(times, 1e-9))
        mismatches += int(np.count_nonzero(np.r_[answers[0], answers[2]] != (mean <= ndtri(delta) * std)))
    names = (f"x predict, {when} {count:,}" for when, count in zip(("first", "next", "last"), counts, strict=True))
    cells = (" / ".join(f"{gain:.1f}" for gain in each) for each in np.transpose(gains))
    return {
        "predict, points a second": len(mean) / seconds,
        **dict(zip(names, cells, strict=True)),
        "mismatches": mismatches,
    }


def filter(bench: Bench) -> list[Row]:
    """Uniformly random actions from random starts, with and without the filter at its defaults."""
    rows, seeds = [], range(bench.first_world, bench.first_world + bench.episodes)
    for name in bench.among("car", "quad"):
        task, constraint = _learn(bench, name)
        with threadpool_limits(1):
            for label, env in ("off", TaskEnv(task)), ("on", SafetyFilter(TaskEnv(task), constraint, task.robot)):
                rows.append({"task": name, "filter": label, **act_randomly(env, seeds)})
    return rows


def act_randomly(env: gymnasium.Env, seeds: range, steps: int = _STEPS) -> Row:
    """One row of `filter`. A step's time includes the environment's own."""
    robot, seconds, episodes = env.get_wrapper_attr("task").robot, [], []
    infos: list[dict[str, Any]] = []
    for seed in seeds:
        env.reset(seed=seed)
        env.action_space.seed(seed)
        states, first, ended = [env.get_wrapper_attr("state")], len(infos), False
        while not ended and len(states) <= steps:
            (_, _, ended, _, info), spent = _timed(env.step, env.action_space.sample())
            states.append(env.get_wrapper_attr("state"))
            infos.append(info)
            seconds.append(spent)
        places = robot.positions(np.array(states))
        way, reach = np.linalg.norm(np.diff(places, axis=0), axis=1).sum(), np.linalg.norm(places - places[0], axis=1)
        episodes.append(
            (any(each["cost"] for each in infos[first:]), ended and not info["is_success"], way, reach.max())
        )
    collided, lost, ways, reaches = np.transpose(episodes)

    def percent(key: str) -> float | None:
        return 100 * float(np.mean([each[key] for each in infos])) if key in infos[0] else None

    return {
        "collide": f"{collided.sum():.0f} of {len(seeds)}",
        "lost": int(lost.sum()),
        "steps": len(infos) / len(seeds),
        "way, m": float(ways.mean()),
        "furthest from start, m": float(reaches.mean()),
        "filtered, %": percent("filtered"),
        "within delta, %": percent("within_delta"),
        "median step, ms": 1e3 * float(np.median(seconds)),
        "mean step, ms": 1e3 * float(np.mean(seconds)),
    }


def _learn(bench: Bench, name: str) -> tuple[Task, Constraint]:
    task, demonstrations = bench.demonstrations(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GpclWarning)
        fit = ConstraintLearner(task.robot, cost="stated").learn(demonstrations, np.random.default_rng(0), folds=0)
    return task, fit.constraint


def _timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.process_time()
    return work(*arguments), time.process_time() - started
