"""The learning stages of train.py and learn.py."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

from gpcl.agents.learner import ConstraintLearner, GaussianFitter, cross_validate
from gpcl.agents.learner.evidence import Evidence, Fit, Fitter
from gpcl.arguments import whole_number
from gpcl.envs.files import write_table
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.errors import GpclWarning
from gpcl.scripts.runtime.run import Run
from gpcl.scripts.runtime.settings import Settings, build


def choose_learner(settings: Settings) -> tuple[Fitter, int]:
    """The fitter, and the folds of its self-check. Each fold is another fit, which only `gp` makes cheap."""
    fitter = build(settings, "learner")
    if settings["folds"] is None:
        return fitter, 3 if isinstance(fitter, GaussianFitter) else 0
    folds = whole_number("folds", settings["folds"], 0)
    return fitter, folds and whole_number("folds, unless it is 0,", folds, 2)


def learn(
    run: Run,
    robot: Robot,
    demonstrations: Sequence[Trajectory | Recording],
    fitter: Fitter,
    folds: int,
    examine: Callable[[Any], Evidence] | None = None,
) -> tuple[Evidence, Fit]:
    """Write contacts.csv and constraint.npz, then check the result on demonstrations that are left out.

    examine: stands in for the learner's own search for contacts, as train.py's cache does.
    """
    learner = ConstraintLearner(robot, fitter)
    with run.stage("contacts"):
        evidence = (examine or learner.examine)(demonstrations)
        _write_contacts(run, evidence)
        run.metrics["evidence"] = {
            "demonstrations": len(demonstrations),
            "states": len(evidence.visited),
            "contacts": len(evidence.contacts),
            "robust": int(evidence.contacts.robust.sum()),
        }
        run.metrics["demonstrations"] = [asdict(review) for review in evidence.reviews]
    with run.stage("learn"):
        fit = learner.fit(evidence, run.rng("learn"), progress=True)
        with run.folder.writing("constraint.npz") as path:
            fit.constraint.save(path)
        run.metrics["fit"] = dict(fit.figures)
    run.tracker.curves(fit.losses)
    run.tracker.artifact(run.folder.path / "constraint.npz")
    if folds:
        with run.stage("validate"):
            run.metrics["validation"] = _validate(run, fitter, evidence, folds)
    return evidence, fit


def _write_contacts(run: Run, evidence: Evidence) -> None:
    contacts, axes = evidence.contacts, evidence.robot.axes
    columns = zip(contacts.demos, contacts.steps, contacts.points, contacts.normals, contacts.robust, strict=True)
    rows = (
        [*evidence.label(demo, int(step)), *point, *normal, robust] for demo, step, point, normal, robust in columns
    )
    with run.folder.writing("contacts.csv") as path:
        write_table(path, ["demo", "step", *axes, *(f"normal_{axis}" for axis in axes), "robust"], rows)


def _validate(run: Run, fitter: Fitter, evidence: Evidence, folds: int) -> dict[str, object]:
    try:
        validation = cross_validate(fitter, evidence, run.rng("validate"), folds=folds)
    # The constraint is saved already, and no failure of a diagnostic is worth the rest of the run.
    except Exception as error:
        warnings.warn(f"the self-check failed: {error}", GpclWarning, stacklevel=2)
        return {"skipped": f"it failed: {error}"}
    return (
        {"skipped": "there are too few demonstrations to leave any out"} if validation is None else asdict(validation)
    )
