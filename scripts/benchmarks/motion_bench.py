"""Scenes of MotionBenchMaker, for the 59-sphere Panda of VAMP, from the demonstrator's motions to their own query."""

from pathlib import Path

import numpy as np

from gpcl.agents.demonstrator import Demonstrator
from gpcl.agents.learner import ConstraintLearner
from gpcl.agents.planner import GPCCRRT, PlannerSettings
from gpcl.envs.scoring import score
from gpcl.envs.tables.plain import single_table
from gpcl.envs.tables.schema import Schema
from gpcl.envs.tasks import Task, urdf
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import DemonstrationError, InputError, PlanningError
from gpcl.scripts.benchmarks.bench import Bench, Row, isolated

# The first scene of the first bookshelf, and of the next two families in the alphabet.
_SCENES = ("bookshelf_small_1", "box_1", "cage_1")
_DEMONSTRATIONS = 30


def motion_bench(bench: Bench) -> list[Row]:
    """Two rows a scene: without a demonstration of its own query, and with one."""
    if bench.motion_bench is None:
        return []
    return [row for rows in isolated(measure_scene, [(bench.motion_bench, name) for name in _SCENES]) for row in rows]


def measure_scene(folder: Path, name: str, count: int = _DEMONSTRATIONS) -> list[Row]:
    # Its collision geometry is its spheres, which are judged exactly without PyBullet.
    task = urdf(folder / "panda_spherized.urdf", "panda_link8", folder / "obstacles.csv", name, meshes=False)
    query, demonstrator = _query(folder / "queries.csv", name, task), Demonstrator(task, attempts=1)
    others = demonstrator.demonstrate(np.random.default_rng(0), count)
    rows = [{"scene": name, "query demonstrated": "no", **_learn_and_plan(task, others, query)}]
    try:
        own = demonstrator.solve(query)
    except DemonstrationError as error:
        return [*rows, {**dict.fromkeys(rows[0]), "scene": name, "query demonstrated": f"failed: {error}"}]
    return [*rows, {"scene": name, "query demonstrated": "yes", **_learn_and_plan(task, [*others, own], query)}]


def _query(path: Path, name: str, task: Task) -> Query:
    joints = task.robot.states
    table = single_table(path, Schema.of(("scene", "end", *joints), (), None), "queries")
    keys = list(zip(table.columns["scene"], table.columns["end"], strict=True))
    if not {(name, "start"), (name, "goal")} <= set(keys):
        raise InputError(f"{path} needs a start and a goal for the scene {name}")
    return Query(*table.require(table.numbers(joints), joints, [keys.index((name, end)) for end in ("start", "goal")]))


def _learn_and_plan(task: Task, demonstrations: list[Trajectory], query: Query) -> Row:
    rng, learner = np.random.default_rng(0), ConstraintLearner(task.robot)
    evidence = learner.examine(demonstrations)
    constraint = learner.fit(evidence, rng).constraint
    result = score(constraint, task)
    row: Row = {"demonstrations": len(demonstrations), "contacts": len(evidence.contacts)}
    row |= {"FS, 0": result.fs(0), "FU, 0": result.fu(0), "FS, 2.33": result.fs(), "FU, 2.33": result.fu()}
    try:
        plan = GPCCRRT(task.robot, constraint, PlannerSettings(delta=0.1), rng).plan(query)
    except PlanningError as error:
        return row | {"plan": f"none: {error.cause}", "Pr(safe)": None, "collides": None}
    collides = "yes" if task.violated(plan.trajectory) else "no"
    return row | {"plan": "found", "Pr(safe)": plan.safety_probability, "collides": collides}
