"""What each stage of `learner=gp` earns: the same evidence and hyperparameters, with one stage taken out."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from gpcl.agents.learner import ConstraintLearner
from gpcl.agents.learner.evidence import Evidence
from gpcl.agents.learner.gp import fitter, statistics, unseen
from gpcl.constraint import Constraint
from gpcl.envs.scoring import score, score_points
from gpcl.envs.tasks import Task
from gpcl.errors import GpclWarning, NoContactsError
from gpcl.scripts.benchmarks.bench import Bench, Findings, Row, isolated
from gpcl.scripts.benchmarks.query_kinds import CLEAR
from gpcl.scripts.benchmarks.random_worlds import make_case
from gpcl.segments import subdivide

_SETS = ("car", "quad_box", "quad", "arm", "errands", "clutter")
_WORLDS = 10


def _no_novelty(*arguments: Any) -> statistics.ObstacleStatistics:
    return replace(statistics.obstacle_statistics(*arguments), novelty=1e-9)


#: For each stage, the module whose names are replaced to take it out, and their replacements.
STAGES: dict[str, tuple[Any, dict[str, Any]]] = {
    "nothing": (fitter, {}),
    "flat faces": (fitter, {"with_flat_faces": lambda contacts, *_: contacts}),
    "edges": (fitter, {"edges": lambda contacts, *_: contacts.select(np.arange(0))}),
    "other contacts": (fitter, {"with_other_contacts": lambda surface, *_: surface}),
    "inequalities": (fitter, {"condition_below": lambda surface, *_: surface}),
    "their tolerance": (fitter, {"TOLERANCE": 0.0, "NOISE_TOLERANCE": 0.0}),
    "motion between states": (fitter, {"safe_stretches": lambda paths, *_: list(np.concatenate(paths)[:, None])}),
    "distrust of cutting steps": (fitter, {"safe_stretches": lambda paths, *_: paths}),
    "gain on the motion": (unseen, {"GAIN_ON": 1.0}),
    "gain off the motion": (unseen, {"GAIN_OFF": 1.0}),
    "unseen obstacles": (fitter, {"unseen_obstacles": lambda *_: None}),
    "their rate from novelty": (fitter, {"obstacle_statistics": _no_novelty}),
    "their smaller size": (unseen, {"SMALL_SHARE": 1e-9}),
    "gaps too narrow for them": (unseen, {"MOST_PROBES": 1}),
}


@contextmanager
def without(stage: str) -> Iterator[None]:
    """Take one of the `STAGES` out of `GaussianFitter` for a while."""
    module, replacements = STAGES[stage]
    with ExitStack() as stack:
        for name, replacement in replacements.items():
            stack.enter_context(patch.object(module, name, replacement))
        yield


def ablation(bench: Bench) -> Findings:
    """The reference sets, and means over the first of the reliability benchmark's worlds."""
    names, seeds = bench.among(*_SETS), range(bench.first_world, bench.first_world + min(bench.worlds, _WORLDS))
    sets = isolated(_on_set, [(bench, name) for name in names], workers=2, fresh=False)
    worlds = [each for each in isolated(_on_world, [(seed,) for seed in seeds], workers=2, fresh=False) if each]
    on_sets: list[Row] = [
        {"without": stage, **{key: value for each in sets for key, value in each[stage].items()}} for stage in STAGES
    ]
    columns = "FS + FU, 0", "FS, 2.33", "FU, 2.33", "clear states sure, %"
    on_worlds: list[Row] = [
        {"without": stage, **dict(zip(columns, np.mean([each[stage] for each in worlds], axis=0), strict=True))}
        for stage in (STAGES if worlds else ())
    ]
    return Findings({"ablation": on_sets, "ablation_worlds": on_worlds})


def risk_where_steps_cut(task: Task, evidence: Evidence, constraint: Constraint) -> float:
    """The mean Pr(g > 0), in percent, over the truly unsafe points between demonstrated states. 100 is ideal."""
    spacing = constraint.coverage.resolution / 4
    points = np.concatenate([subdivide(path[:-1], path[1:], spacing)[0] for path in evidence.paths])
    return 100 * float(1 - constraint.pointwise_safety(points[task.world.value(points) > 1e-6]).mean())


def _variants(evidence: Evidence) -> Iterator[tuple[str, Constraint]]:
    refit = ConstraintLearner(evidence.robot).fit(evidence, np.random.default_rng(0), folds=0).refit
    assert refit
    for stage in STAGES:
        with without(stage):
            constraint = refit(evidence)
        yield stage, constraint


def _on_set(bench: Bench, name: str) -> dict[str, Row]:
    task, demonstrations = bench.demonstrations(name)
    evidence, rows = ConstraintLearner(task.robot).examine(demonstrations), dict[str, Row]()
    for stage, constraint in _variants(evidence):
        result = bench.score(name, task, constraint)
        rows[stage] = {name: f"{result.error():.2f} / {result.fs():.3g} / {result.fu():.0f}"}
        if name == "quad_box":
            rows[stage]["risk where its steps cut, %"] = risk_where_steps_cut(task, evidence, constraint)
    return rows


def _on_world(seed: int) -> dict[str, list[float]]:
    case, rows = make_case(seed), dict[str, list[float]]()
    states = np.vstack([each.states for each in case.demonstrations])
    clear = states[case.task.world.clearance(states)[0] >= CLEAR]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GpclWarning)
        evidence = ConstraintLearner(case.task.robot).examine(case.recordings)
    try:
        for stage, constraint in _variants(evidence):
            result, unsure = score(constraint, case.task, 8000), score_points(constraint, clear, 0 * clear[:, 0]).fu()
            rows[stage] = [result.error(), result.fs(), result.fu(), 100 - unsure]
    except NoContactsError:
        return {}
    return rows
