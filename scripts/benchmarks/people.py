"""The default learner on simulated people and controllers."""

from collections.abc import Sequence

import numpy as np

from gpcl.agents.learner import ConstraintLearner, point_for
from gpcl.errors import GpclError
from gpcl.scripts.benchmarks.bench import Bench, Findings, Row, isolated, quietly, timed
from gpcl.scripts.benchmarks.recording_scores import HEADINGS, scene_scores
from gpcl.scripts.benchmarks.scenes import FAMILIES, Scene, with_stray

_STRAY = ", with a stray"


def people(bench: Bench) -> Findings:
    """Means over each family's scenes, as they are and with one stray motion. A refused scene has no scores."""
    seeds = range(bench.first_world, bench.first_world + bench.scenes)
    jobs = [(family, seed) for family in FAMILIES for seed in seeds]
    scenes = [row for rows in isolated(_learn_scene, jobs, workers=2, fresh=False) for row in rows]
    groups = dict.fromkeys(str(row["family"]) for row in scenes)
    table = [summarise(group, [row for row in scenes if row["family"] == group]) for group in groups]
    return Findings({"people": table}, details={"people_scenes": scenes})


def summarise(family: str, scenes: Sequence[Row]) -> Row:
    def figures(heading: str) -> list[float]:
        return [value for row in scenes if isinstance(value := row[heading], float)]

    means = {heading: float(np.mean(each)) if (each := figures(heading)) else None for heading in HEADINGS.values()}
    return {
        "family": family,
        "scenes": len(scenes),
        "refused": sum(str(row["verdict"]).startswith("refused") for row in scenes),
        "read as optimal": sum(row["trust"] == "optimal" for row in scenes),
        **means,
        "worst obstacle area sure": max(figures(HEADINGS["obstacle_area_sure"]), default=None),
        "most seconds": max(figures("seconds"), default=None),
    }


def measure(scene: Scene) -> Row:
    """What was decided, the scores and the time."""
    learner = ConstraintLearner(point_for(scene.recordings, scene.robot.axes))
    try:
        with quietly():
            evidence, examining = timed(learner.examine, scene.recordings)
            fit, fitting = timed(learner.fit, evidence, np.random.default_rng(0))
    except GpclError as error:
        return {**dict.fromkeys(("trust", "margin", *HEADINGS.values(), "seconds")), "verdict": f"refused: {error}"}
    return {
        "trust": evidence.trust,
        "margin": evidence.detours.margin if evidence.detours else None,
        **{HEADINGS[name]: value for name, value in scene_scores(fit.constraint, scene).items()},
        "seconds": examining + fitting,
        "verdict": fit.constraint.verdict.level,
    }


def _learn_scene(family: str, seed: int) -> list[Row]:
    scene = FAMILIES[family](seed)
    variants = {family: scene, **({family + _STRAY: with_stray(scene)} if scene.world.solids else {})}
    labels = {"seed": seed, "demonstrator": scene.style, "motions": len(scene.recordings), "true margin": scene.margin}
    return [{"family": name, **labels, **measure(each)} for name, each in variants.items()]
