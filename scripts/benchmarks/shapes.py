"""Known shapes, beside the same evidence without them: on the reference sets, and in random rooms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpcl.agents.learner import ConstraintLearner, GaussianFitter
from gpcl.agents.learner.evidence import Evidence
from gpcl.arguments import Array
from gpcl.constraint import Constraint
from gpcl.envs.scoring import Score, score
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.envs.worlds import Solid, Solids
from gpcl.errors import GpclError
from gpcl.models import ShapedConstraint
from gpcl.scripts.benchmarks.bench import ERROR_COLUMNS, Bench, Findings, Row, quietly
from gpcl.scripts.benchmarks.imperfect import noisy_set
from gpcl.scripts.benchmarks.rooms import ROOMS, blocked_errands, random_room
from gpcl.scripts.benchmarks.trials import ACCURATE
from gpcl.shapes import KINDS, Shape

# The car's hills are no boxes, and the tree's ellipsoids are no cylinders or balls.
_GUESSES = {"quad_box": ("box",), "panda": ("cylinder", "ball"), "car": ("box",), "quad": ("cylinder", "ball")}
_PANDA_DEMONSTRATIONS = 20
# In percent of the median step.
_NOISE = 2.5
_DATA, _ROOM_GUESSES = ("exact", "noisy"), ("none", "right", "wrong")


@dataclass(frozen=True)
class _Outcome:
    """One fit in one room. `misses` has the `deviations` of each shape that was fitted."""

    seed: int
    data: str
    guess: str
    solids: int
    score: Score
    misses: list[Array | None]


def shapes(bench: Bench) -> Findings:
    """The sets, and `worlds` rooms from the seed `first_world`. A wrong guess is every kind but the room's first."""
    with quietly():
        sets = [row for name in bench.among(*_GUESSES) for row in _on_set(bench, name)]
        rooms = [each for seed in range(bench.worlds) for each in _in_room(bench, bench.first_world + seed)]
    groups = [[each for each in rooms if (each.data, each.guess) == (a, b)] for a in _DATA for b in _ROOM_GUESSES]
    return Findings(
        {"shapes": sets, "shapes_rooms": [_summary(group) for group in groups if group]},
        {"shapes_each_room": [{"seed": each.seed, **_summary([each])} for each in rooms]},
    )


def _on_set(bench: Bench, name: str) -> list[Row]:
    task, exact = bench.demonstrations(name)
    noisy = noisy_set(bench, task, exact, _NOISE, np.random.default_rng(0))
    return [_compare(bench, name, task, "exact", exact), _compare(bench, name, task, "noisy", noisy)]


def _compare(bench: Bench, name: str, task: Task, data: str, given: Sequence[Trajectory | Recording]) -> Row:
    evidence = ConstraintLearner(task.robot).examine(given[: _PANDA_DEMONSTRATIONS if name == "panda" else None])
    constraints = _fit(evidence, ()), _fit(evidence, _GUESSES[name])
    plain, shaped = (bench.errors(name, task, each) for each in constraints)
    return {
        "set": f"{name}, {data}",
        "guess": ", ".join(_GUESSES[name]),
        "fitted": len(_shapes_of(constraints[1])),
        **{f"{column}: without / with": f"{plain[column]:.3g} / {shaped[column]:.3g}" for column in ERROR_COLUMNS},
    }


def _in_room(bench: Bench, seed: int) -> list[_Outcome]:
    """Evidence from which nothing can be learned is left out, for every guess alike."""
    task, rng, outcomes = random_room(seed), np.random.default_rng(seed), list[_Outcome]()
    assert isinstance(task.world, Solids)
    right, exact = ROOMS[task.name][1], blocked_errands(task, rng)
    guesses = (), right, tuple(kind for kind in KINDS if kind != right[0])
    for data in _DATA:
        given = noisy_set(bench, task, exact, _NOISE, rng) if data == "noisy" else exact
        try:
            evidence = ConstraintLearner(task.robot).examine(given)
            plain = _fit(evidence, ())
        except GpclError:
            continue
        for guess, kinds in zip(_ROOM_GUESSES, guesses, strict=True):
            constraint = _fit(evidence, kinds) if kinds else plain
            misses = [deviations(each, task.world) for each in _shapes_of(constraint)]
            outcomes.append(_Outcome(seed, data, guess, len(task.world.solids), score(constraint, task), misses))
    return outcomes


def _fit(evidence: Evidence, kinds: Sequence[str]) -> Constraint:
    learner = ConstraintLearner(evidence.robot, GaussianFitter(shapes=kinds))
    return learner.fit(evidence, np.random.default_rng(0), folds=0).constraint


def _shapes_of(constraint: Constraint) -> tuple[Shape, ...]:
    return constraint.shapes if isinstance(constraint, ShapedConstraint) else ()


def _summary(outcomes: Sequence[_Outcome]) -> Row:
    """The errors are means over the rooms."""
    scores, misses = [each.score for each in outcomes], [miss for each in outcomes for miss in each.misses]
    matched = [each for each in misses if each is not None]
    means = np.mean([(each.error(), each.fs(), each.fu()) for each in scores], axis=0)
    return {
        "data": outcomes[0].data,
        "guess": outcomes[0].guess,
        **dict(zip(ERROR_COLUMNS, means.tolist(), strict=True)),
        "worst FS": max(each.fs() for each in scores),
        f"rooms with FS > {ACCURATE}": f"{sum(each.fs() > ACCURATE for each in scores)} of {len(scores)}",
        "fitted / solids": f"{len(misses)} / {sum(each.solids for each in outcomes)}",
        "wrong kind": len(misses) - len(matched),
        "within 2 bars, %": 100 * float(np.mean(np.hstack(matched) <= 2)) if matched else None,
    }


def deviations(shape: Shape, world: Solids) -> Array | None:
    """By how many of its error bars each listed number misses the solid that it lies in. None if that is another kind.

    They are the centre's coordinates, the sizes, and the angle.
    """
    solid = max(world.solids, key=lambda each: Solids(world.dimension, [each]).value(shape.origin[None])[0])
    if shape.kind != solid.kind.replace("ellipsoid", "ball"):
        return None
    listed, truth = shape.describe(), _true_measures(shape, solid)
    return np.hstack([np.abs(listed.get(name, 0.0) - truth[name]) / listed[f"{name}_error"] for name in truth])


def _true_measures(shape: Shape, solid: Solid) -> dict[str, Array]:
    cosines = np.abs(shape.axes.T @ solid.rotation).clip(max=1.0)
    if shape.kind == "box":
        sizes = {"lengths": 2 * solid.radii[cosines.argmax(axis=1)], "angle": np.arccos(cosines.max(axis=1).min())}
    elif shape.kind == "cylinder":
        sizes = {"radius": solid.radii[0], "length": 2 * solid.radii[-1], "angle": np.arccos(cosines[-1, -1])}
    else:
        sizes = {"radius": solid.radii[0]}
    return {"centre": solid.centre, **sizes}
