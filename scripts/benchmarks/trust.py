"""How often `trust=auto` takes each kind of demonstrator for what it is."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from gpcl.agents.learner import ConstraintLearner, point_for
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.scripts.benchmarks.bench import Bench, Findings, Row, isolated, quietly, timed
from gpcl.scripts.benchmarks.random_worlds import make_case
from gpcl.scripts.benchmarks.scenes import FAMILIES

_OPTIMAL = "optimal, in random worlds"
_FEW, _MOST_MOTIONS, _SAMPLES = 4, 24, 60
# The noise on the evenly paced motions, as a share of their step. Seeds take them in turn.
_NOISES = (0.0, 0.01, 0.025, 0.05)


def trust(bench: Bench) -> Findings:
    """Each set as it was recorded, and in its hardest form: four motions, which for a person are at an even pace."""
    seeds = range(bench.first_world, bench.first_world + bench.scenes)
    jobs = [(family, seed) for family in (_OPTIMAL, *FAMILIES) for seed in seeds]
    sets = [row for rows in isolated(decide_sets, jobs, workers=2, fresh=False) for row in rows]
    return Findings({"trust": confusion(sets)}, details={"trust_sets": sets})


def confusion(sets: Sequence[Row]) -> list[Row]:
    """A row for each demonstrator and form, with how many of its sets were taken as optimal and as suboptimal."""
    table: list[Row] = []
    for family, form in dict.fromkeys((row["demonstrator"], row["motions"]) for row in sets):
        taken = [row["trust"] for row in sets if (row["demonstrator"], row["motions"]) == (family, form)]
        counts = {f"taken as {name}": taken.count(name) for name in ("optimal", "suboptimal")}
        table.append({"demonstrator": family, "motions": form, **counts})
    return table


def decide_sets(family: str, seed: int) -> list[Row]:
    """The decision on both forms of one seed's set."""
    forms: dict[str, Sequence[Trajectory | Recording]]
    if family == _OPTIMAL:
        case = make_case(seed)
        detours = [case.task.robot.path_length(each) / _span(each) for each in case.demonstrations]
        most_bent = [case.recordings[index] for index in np.argsort(detours)[-_FEW:]]
        forms = {"as recorded": case.recordings, "the four most bent": most_bent}
    else:
        rng, noise = np.random.default_rng(seed), _NOISES[seed // 2 % len(_NOISES)]
        recordings = FAMILIES[family](seed, None if family.startswith("reach") else _MOST_MOTIONS).recordings
        few = [evenly_paced(each, noise, bool(seed % 2), rng) for each in recordings[:_FEW]]
        forms = {"as recorded": recordings, "four, at an even pace": few}
    return [{"demonstrator": family, "motions": form, "seed": seed, **_decide(each)} for form, each in forms.items()]


def evenly_paced(recording: Recording, noise: float, controls: bool, rng: np.random.Generator) -> Recording:
    """A point's path at a constant speed, so that its timing gives nothing away. `noise` is a share of the step."""
    steps = np.linalg.norm(np.diff(recording.states, axis=0), axis=1)
    covered, moved = np.r_[0.0, np.cumsum(steps)], np.r_[True, steps > 0]
    path = CubicSpline(covered[moved], recording.states[moved])(np.linspace(0, covered[-1], _SAMPLES))
    path = rng.normal(path, noise * covered[-1] / _SAMPLES)
    return Recording(path, np.diff(path, axis=0) if controls else None)


def _span(motion: Trajectory) -> float:
    return float(np.linalg.norm(motion.states[-1] - motion.states[0]))


def _decide(demonstrations: Sequence[Trajectory | Recording]) -> Row:
    with quietly():
        evidence, seconds = timed(ConstraintLearner(point_for(demonstrations)).examine, demonstrations)
    return {"trust": evidence.trust, "reason": evidence.trust_reason, "seconds": seconds}
