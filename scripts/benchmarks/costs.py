"""Error when the demonstrator's cost is not the one that the learner is told."""

import time
from dataclasses import replace

import numpy as np

from gpcl.agents.learner import ConstraintLearner
from gpcl.envs.files import read_trajectories
from gpcl.envs.robots import Point
from gpcl.envs.tasks import make_task
from gpcl.scripts.benchmarks.bench import Bench, Row, demonstrate, isolated, quietly
from gpcl.scripts.benchmarks.imperfect import noisy_set

# What each set's demonstrator adds to the stated cost, or changes in it.
_WEIGHTS: dict[str, dict[str, float]] = {
    "point": {"smoothness": 20},
    "car": {"control_a": 0.3, "control_alpha": 0.1, "rate_omega": 0.05},
    "arm": {"path_q2": 0.4, "path_q3": 0.15},
    "quad": {"path_z": 2, "rate_p": 0.01, "rate_q": 0.01, "rate_r": 0.01},
}
# The noise on the positions, as a percentage of the median step.
_NOISE = 2.5


def costs(bench: Bench) -> list[Row]:
    """Each set exact and noisy, with no settings. The learner is given the usual robot."""
    jobs = [(bench, name) for name in bench.among(*_WEIGHTS)]
    return [row for rows in isolated(_learn, jobs) for row in rows]


def _learn(bench: Bench, name: str) -> list[Row]:
    task = replace(make_task("car"), robot=Point(), demonstrations=16) if name == "point" else make_task(name)
    task, truth = replace(task, name=f"{name}_cost"), task.robot.with_cost(_WEIGHTS[name])
    path, rng, rows = bench.file(task.name, "demos.csv"), np.random.default_rng(0), list[Row]()
    exact = read_trajectories(path, task.robot) if path else demonstrate(replace(task, robot=truth))
    for data, demonstrations in (("exact", exact), ("noisy", noisy_set(bench, task, exact, _NOISE, rng))):
        learner, started = ConstraintLearner(task.robot), time.process_time()
        with quietly():
            evidence = learner.examine(demonstrations)
            constraint = learner.fit(evidence, rng).constraint
        seconds, weights = time.process_time() - started, evidence.robot.cost_weights
        misses = [abs(weights[feature] / weight - 1) for feature, weight in truth.cost_weights.items() if weight]
        rows.append(
            {
                "set": task.name,
                "data": data,
                **bench.errors(task.name, task, constraint),
                "worst weight, % off": 100 * max(misses),
                "weights": ", ".join(f"{feature} {weight:.3g}" for feature, weight in weights.items() if weight),
                "verdict": constraint.verdict.level,
                "CPU seconds": seconds,
            }
        )
    return rows
