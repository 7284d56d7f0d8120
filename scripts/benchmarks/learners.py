"""The paper's Table I, and the learner's speed and scale."""

import time
from dataclasses import dataclass
from functools import partial
from importlib.resources import files
from itertools import product

import numpy as np
import yaml

from gpcl.agents.demonstrator import Demonstrator, pick_queries
from gpcl.agents.learner import BoxFitter, ConstraintLearner, GaussianFitter, NetworkFitter, PaperFitter
from gpcl.agents.learner.evidence import Fitter
from gpcl.agents.learner.kkt import find_contacts
from gpcl.envs.files import read_trajectories
from gpcl.envs.scoring import TAUS, Score, score
from gpcl.envs.tasks import make_task
from gpcl.envs.trajectory import Trajectory
from gpcl.scripts.benchmarks.bench import (
    PAPER_TASKS,
    Bench,
    Row,
    demonstrate,
    error_columns,
    isolated,
    peak_megabytes,
    timed,
)
from gpcl.scripts.benchmarks.disc_sets import DISC_SETS

LEARNERS = ("gp", "paper", "nn", "boxes")
# Fresh SCIP models take minutes on a whole set, so the two ways are compared on its first demonstrations.
_PLAIN_DEMONSTRATIONS = 2


@dataclass(frozen=True)
class _Measurement:
    score: Score
    seconds: float
    processor_seconds: float
    megabytes: float


def accuracy(bench: Bench) -> list[Row]:
    """Every learner on the demonstrator's data, as means over the seeds."""
    names = bench.among(*PAPER_TASKS)
    sets = [(name, seed) for name in names for seed in range(bench.seeds)]
    data = dict(zip(sets, isolated(_demonstrations, sets, workers=2), strict=True))
    # The slowest jobs go first, so that the two workers finish together.
    slowest_first = product(("paper", "nn", "gp", "boxes"), reversed(names), range(bench.seeds))
    runs = [(name, learner, seed) for learner, name, seed in slowest_first]
    jobs = [(name, learner, seed, data[name, seed]) for name, learner, seed in runs]
    measured = dict(zip(runs, isolated(_learn, jobs, workers=2), strict=True))
    columns = [*(f"{kind}, {tau}" for tau in TAUS for kind in ("FS", "FU")), "processor s", "MB"]
    rows: list[Row] = []
    for name, learner in product(names, LEARNERS):
        seeds = [measured[name, learner, seed] for seed in range(bench.seeds)]
        figures = [[*each.score.rates().values(), each.processor_seconds, each.megabytes] for each in seeds]
        rows.append({"task": name, "learner": learner, **dict(zip(columns, np.mean(figures, axis=0), strict=True))})
    return rows


def learning(bench: Bench) -> list[Row]:
    """`gp` on the reference sets, beside plain SCIP and the paper's recipe."""
    jobs = [(bench, name) for name in bench.among("cup", "point", "car", "quad_box", "quad", "arm", *DISC_SETS)]
    return [row for rows in isolated(_learn_reference, jobs) for row in rows]


def scale(bench: Bench) -> list[Row]:
    """Ten times the demonstrations."""
    rows = []
    for name in bench.among("car", "arm"):
        counts = [make_task(name).demonstrations * times for times in (1, 10)]
        data = isolated(_demonstrations, [(name, 0, count) for count in counts], workers=2)
        measured = isolated(_learn, [(name, "gp", 0, demonstrations) for demonstrations in data])
        for count, each in zip(counts, measured, strict=True):
            costs = {"seconds": each.seconds, "MB": each.megabytes}
            rows.append({"task": name, "demonstrations": count, **error_columns(each.score), **costs})
    return rows


def length(bench: Bench) -> list[Row]:
    """Contact extraction for one ever longer demonstration of the car."""
    task, rows = make_task("car"), list[Row]()
    query = pick_queries(task, demonstrate(task), 1, np.random.default_rng(0))[0]
    for steps in (125, 250, 500, 1000):
        demonstration = Demonstrator(task).solve(query, steps=steps)
        contacts, seconds = min(
            (timed(find_contacts, task.robot, [demonstration]) for _ in range(5)), key=lambda run: run[1]
        )
        rows.append(
            {"steps": steps, "contacts": len(contacts), "ms": 1e3 * seconds, "µs a step": 1e6 * seconds / steps}
        )
    return rows


def _fitter(name: str, learner: str) -> Fitter:
    """With the paper's settings for the task, as train.py gives them."""
    paper = yaml.safe_load(files("gpcl.conf").joinpath(f"env/{name}.yaml").read_text(encoding="utf-8"))["paper"]
    fitters: dict[str, Fitter] = {
        "gp": GaussianFitter(),
        "paper": PaperFitter(paper["epochs"], paper["learning_rate"]),
        "nn": NetworkFitter(),
        "boxes": BoxFitter(paper["boxes"]),
    }
    return fitters[learner]


def _demonstrations(name: str, seed: int, count: int | None = None) -> list[Trajectory]:
    return demonstrate(make_task(name), seed, count)


def _learn(name: str, learner: str, seed: int, demonstrations: list[Trajectory]) -> _Measurement:
    task, before = make_task(name), time.process_time()
    learn = ConstraintLearner(task.robot, _fitter(name, learner)).learn
    fit, seconds = timed(learn, demonstrations, np.random.default_rng(seed))
    processor = time.process_time() - before
    return _Measurement(score(fit.constraint, task), seconds, processor, peak_megabytes())


def _learn_reference(bench: Bench, name: str) -> list[Row]:
    (task, demonstrations), rng = bench.demonstrations(name), np.random.default_rng(0)
    learner, few = ConstraintLearner(task.robot), demonstrations[:_PLAIN_DEMONSTRATIONS]
    evidence, examining = timed(learner.examine, demonstrations)
    quick, plain = (timed(find_contacts, task.robot, few, shortcut)[1] for shortcut in (True, False))
    fit, fitting = timed(partial(learner.fit, folds=0), evidence, rng)
    (fit, _), checking = timed(learner.check, evidence, fit, rng, 3)
    points = rng.uniform(task.window[0], task.window[1], (50_000, len(task.robot.axes)))
    row = {
        "set": name,
        **bench.errors(name, task, fit.constraint),
        "verdict": fit.constraint.verdict.level,
        "contacts, s": examining,
        "x plain SCIP": plain / quick,
        "fit, s": fitting,
        "self-check, s": checking,
        "x paper": timed(PaperFitter().fit, evidence, rng)[1] / fitting if name in ("quad", "arm") else None,
        "points a second": round(len(points) / timed(fit.constraint.predict, points)[1], -3),
    }
    if not (path := bench.file(name, "partial.csv")):
        return [row]
    constraint = learner.learn(read_trajectories(path, task.robot), rng).constraint
    figures = {"set": f"{name}, partial", **bench.errors(name, task, constraint), "verdict": constraint.verdict.level}
    return [row, dict.fromkeys(row) | figures]
