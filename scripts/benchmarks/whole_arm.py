"""A whole Panda: its contacts, the constraint in its workspace, and plans for every link."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from gpcl.agents.demonstrator import pick_queries
from gpcl.agents.learner import ConstraintLearner
from gpcl.agents.learner.evidence import Evidence
from gpcl.agents.planner import PlannerSettings
from gpcl.constraint import Constraint
from gpcl.envs.files import read_queries
from gpcl.envs.robots import UrdfRobot
from gpcl.envs.scoring import score
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query
from gpcl.envs.worlds.panda import CLOSED
from gpcl.scripts.benchmarks.arm_scenes import random_scene
from gpcl.scripts.benchmarks.bench import (
    Bench,
    Row,
    demonstrate,
    error_columns,
    isolated,
    peak_megabytes,
    quietly,
    run_python,
    timed,
)
from gpcl.scripts.benchmarks.imperfect import noisy_set
from gpcl.scripts.benchmarks.planners import median, solve

_QUERIES, _NOISE = 20, 2.5
# A contact is placed rightly within this many metres.
_PLACED = 1e-3
_SCENE_DEMONSTRATIONS = 30


def whole_arm(bench: Bench) -> list[Row]:
    """The Panda's set: exact, with noisy joints, and exact with fitted spheres in place of the demonstrator's."""
    return isolated(_on_set, [(bench, data) for data in ("exact", "noisy", "fitted spheres")])


def arm_scenes(bench: Bench) -> list[Row]:
    """Random scenes, with the demonstrator's motions and new queries."""
    seeds = range(bench.first_world, bench.first_world + bench.seeds)
    return isolated(_on_scene, [(bench, seed) for seed in seeds], workers=2)


def arm_run(bench: Bench) -> list[Row]:
    """`train.py env=panda`, from start to exit, with nothing cached."""
    return isolated(_train, [()])


@quietly()
def _on_set(bench: Bench, data: str) -> Row:
    (task, exact), rng = bench.demonstrations("panda"), np.random.default_rng(0)
    path = bench.file("panda", "queries.csv")
    queries = read_queries(path, task.robot) if path else pick_queries(task, exact, _QUERIES, rng)
    demonstrations = noisy_set(bench, task, exact, _NOISE, rng) if data == "noisy" else exact
    if data == "fitted spheres":
        assert isinstance(task.robot, UrdfRobot)
        fitted = UrdfRobot(task.robot.urdf_path, task.robot.tip_link, None, task.robot.max_control, hold=CLOSED)
        task = replace(task, robot=fitted)
    learner = ConstraintLearner(task.robot)
    evidence, examining = timed(learner.examine, demonstrations)
    fit, fitting = timed(learner.fit, evidence, rng, False, 0)
    (fit, _), checking = timed(learner.check, evidence, fit, rng, 3)
    touches = bench.file("panda", "touches.csv") if data == "exact" else None
    placed, wrong = _placement(task, evidence, touches) if touches else (None, None)
    return {
        "data": data,
        "contact steps placed, %": placed,
        "placed wrongly": wrong,
        **bench.errors("panda", task, fit.constraint),
        "verdict": fit.constraint.verdict.level,
        "learning, s": examining + fitting,
        "with the self-check, s": examining + fitting + checking,
        **_plans(task, fit.constraint, queries[: bench.queries]),
    }


@quietly()
def _on_scene(bench: Bench, seed: int) -> Row:
    task, rng = random_scene(seed), np.random.default_rng(seed)
    demonstrations = demonstrate(task, seed, _SCENE_DEMONSTRATIONS)
    constraint = ConstraintLearner(task.robot).learn(demonstrations, rng).constraint
    queries = pick_queries(task, demonstrations, min(bench.queries, _QUERIES), rng)
    errors = error_columns(score(constraint, task))
    return {"seed": seed, **errors, "verdict": constraint.verdict.level, **_plans(task, constraint, queries)}


def _train() -> Row:
    with TemporaryDirectory() as folder:
        seconds = timed(run_python, "train.py", folder, "-m", "gpcl.scripts.train", "env=panda", "cache=false")[1]
    return {"seconds": seconds, "peak MB": peak_megabytes(of_children=True)}


def _plans(task: Task, constraint: Constraint, queries: list[Query]) -> Row:
    plans = list(solve(task, constraint, queries, PlannerSettings()).values())
    by_spheres, by_meshes = (
        sum(each.violated(plan.trajectory) for plan in plans) for each in (replace(task, meshes=False), task)
    )
    return {
        "solved": f"{len(plans)} of {len(queries)}",
        "median plan, s": median([plan.seconds for plan in plans]),
        "collisions claimed": float(sum(1 - plan.safety_probability for plan in plans)),
        "of the spheres": by_spheres,
        "of the meshes": by_meshes,
    }


def _placement(task: Task, evidence: Evidence, touches: Path) -> tuple[float, int]:
    """The share of the listed steps whose every touch has a robust contact, and the robust contacts that are wrong.

    The list leaves out the faintest forces. A contact at such a step is right if it lies on the true boundary.
    """
    truth, found = np.loadtxt(touches, delimiter=",", skiprows=1), evidence.robust_contacts()
    same_step = (truth[:, None, 0] == found.demos) & (truth[:, None, 1] == found.steps)
    matched = same_step & (np.linalg.norm(truth[:, None, 3:6] - found.points, axis=2) <= _PLACED)
    steps = np.unique(truth[:, :2], axis=0, return_inverse=True)[1].ravel()
    missed = np.bincount(steps, ~matched.any(axis=1)) > 0
    right = np.where(same_step.any(axis=0), matched.any(axis=0), np.abs(task.world.value(found.points)) <= _PLACED)
    return 100 * float(1 - missed.mean()), int((~right).sum())
