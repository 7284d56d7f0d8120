"""Adding a demonstration, beside learning afresh."""

import numpy as np

from gpcl.agents.learner import ConstraintLearner, IncrementalLearner
from gpcl.scripts.benchmarks.bench import Bench, Row, isolated, quietly, timed


def updates(bench: Bench) -> list[Row]:
    """A set's last quarter is added one at a time. Both ways are timed in one process, with their self-check."""
    names = bench.among("point", "car", "quad_box", "quad", "arm", "clutter")
    return isolated(_compare, [(bench, name) for name in names], fresh=False)


@quietly()
def _compare(bench: Bench, name: str) -> Row:
    (task, demonstrations), rng = bench.demonstrations(name), np.random.default_rng(0)
    learner, first = ConstraintLearner(task.robot), len(demonstrations) - len(demonstrations) // 4
    growing = IncrementalLearner(learner)
    growing.add(demonstrations[:first], rng)
    fits, seconds = zip(*(timed(growing.add, [each], rng) for each in demonstrations[first:]), strict=True)
    fresh, afresh = timed(learner.learn, demonstrations, rng)
    added, whole = (bench.errors(name, task, fit.constraint) for fit in (fits[-1], fresh))
    return {
        "set": name,
        "afresh, s": afresh,
        "mean update, s": float(np.mean(seconds)),
        "x faster": afresh / float(np.mean(seconds)),
        **{f"{column}: afresh / updated": f"{whole[column]:.3g} / {added[column]:.3g}" for column in whole},
    }
