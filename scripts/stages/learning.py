"""The learning stages of train.py, learn.py and ask.py."""

import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict, replace

from gpcl.agents.learner import ConstraintLearner, GaussianFitter, Validation
from gpcl.agents.learner.contacts import write_contacts
from gpcl.agents.learner.evidence import Evidence, Fit
from gpcl.agents.learner.learner import check_folds
from gpcl.agents.report.metrics import evidence_metrics, verdict_metrics
from gpcl.agents.report.shapes import shape_metrics
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.errors import GpclWarning, NoContactsError
from gpcl.scripts.runtime.config import Settings, build
from gpcl.scripts.runtime.digests import code
from gpcl.scripts.runtime.packing import pack
from gpcl.scripts.runtime.process_state import one_thread
from gpcl.scripts.runtime.run import Run
from gpcl.scripts.stages.caching import cached

_REVIEW_KEYS = ("trust", "margin", "cost")


def choose_learner(settings: Settings, robot: Robot) -> tuple[ConstraintLearner, int]:
    """The learner, and the folds of its self-check. Each fold is another fit, which only `gp` makes cheap."""
    learner = ConstraintLearner(robot, build(settings, "learner"), *(settings[key] for key in _REVIEW_KEYS))
    check_folds(folds := settings["folds"])
    if folds is None:
        folds = 3 if isinstance(learner.fitter, GaussianFitter) else 0
    return learner, folds


def examine(
    run: Run, learner: ConstraintLearner, demonstrations: Sequence[Trajectory | Recording], cache_key: object = None
) -> Evidence:
    """Review the demonstrations, and write contacts.csv. With a `cache_key` that tells the robot, use the cache."""
    with run.stage("contacts"):
        if cache_key is None:
            evidence = learner.examine(demonstrations)
        else:
            evidence = _examine_cached(run, learner, demonstrations, cache_key)
        keep_evidence(run, evidence)
    return evidence


def keep_evidence(run: Run, evidence: Evidence) -> None:
    """Write contacts.csv."""
    with run.folder.writing("contacts.csv") as path:
        write_contacts(path, evidence)
    run.metrics.update(evidence_metrics(evidence))


def learn(run: Run, learner: ConstraintLearner, evidence: Evidence, folds: int) -> Fit:
    """Write constraint.npz. Then check it on demonstrations that are left out, and write it with that verdict."""
    return check(run, learner, evidence, fit_unchecked(run, learner, evidence), folds)


def fit_unchecked(run: Run, learner: ConstraintLearner, evidence: Evidence) -> Fit:
    # The GP's matrices are too small to gain much from torch's threads, and once they start, no worker can be forked.
    with run.stage("learn"), one_thread() if isinstance(learner.fitter, GaussianFitter) else nullcontext():
        fit = learner.fit(evidence, run.rng("learn"), progress=True, folds=0)
        _save(run, fit)
    run.tracker.curves(fit.losses)
    return fit


def check(run: Run, learner: ConstraintLearner, evidence: Evidence, fit: Fit, folds: int) -> Fit:
    if folds:
        with run.stage("validate"):
            fit, run.metrics["validation"] = _check(run, learner, evidence, fit, folds)
            _save(run, fit)
    run.tracker.artifact(run.folder.path / "constraint.npz")
    return fit


def learn_if_possible(run: Run, learner: ConstraintLearner, evidence: Evidence, folds: int) -> Fit | None:
    """As `learn`, or None if nothing has pushed the demonstrations yet."""
    try:
        return learn(run, learner, evidence, folds)
    except NoContactsError:
        return None


def keep_fit(run: Run, fit: Fit, validation: Validation | None) -> None:
    """Write constraint.npz, of a fit that was made and checked elsewhere."""
    _save(run, fit)
    if validation:
        run.metrics["validation"] = asdict(validation)
    run.tracker.curves(fit.losses)
    run.tracker.artifact(run.folder.path / "constraint.npz")


def _examine_cached(
    run: Run, learner: ConstraintLearner, demonstrations: Sequence[Trajectory | Recording], robot_key: object
) -> Evidence:
    # The cache cannot hold a robot, so one with other weights is made again from them.
    robot, settings = learner.robot, [run.settings[key] for key in _REVIEW_KEYS]
    key = robot_key, settings, pack(list(demonstrations), {}), code("envs", "agents/learner")
    evidence = cached(run, "contacts", key, lambda: replace(learner.examine(demonstrations), robot=robot), robot=robot)
    return replace(evidence, robot=robot.with_cost(evidence.cost.weights)) if evidence.cost else evidence


def _save(run: Run, fit: Fit) -> None:
    with run.folder.writing("constraint.npz") as path:
        fit.constraint.save(path)
    run.folder.replace_earlier("constraint.npz")
    run.metrics.update(verdict_metrics(fit.constraint) | shape_metrics(fit.constraint), fit=dict(fit.figures))


def _check(run: Run, learner: ConstraintLearner, evidence: Evidence, fit: Fit, folds: int) -> tuple[Fit, object]:
    try:
        fit, validation = learner.check(evidence, fit, run.rng("validate"), folds, run.share)
    # The constraint is saved already, and no failure of a diagnostic is worth the rest of the run.
    except Exception as error:
        warnings.warn(f"the self-check failed: {error}", GpclWarning, stacklevel=2)
        return fit, {"skipped": f"it failed: {error}"}
    return fit, asdict(validation) if validation else {"skipped": "too few demonstrations met an obstacle"}
