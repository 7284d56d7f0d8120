"""Error against the noise on recorded positions."""

import numpy as np

from gpcl.agents.learner import ConstraintLearner
from gpcl.envs.files import read_recordings
from gpcl.envs.trajectory import Recording
from gpcl.scripts.benchmarks.bench import Bench, Row, isolated

# The noise as a percentage of the median step, and the reference file that has that much.
_LEVELS = {1.0: "", 2.5: "noisy_fine.csv", 5.0: "", 10.0: "noisy_coarse.csv", 20.0: ""}


def noise(bench: Bench) -> list[Row]:
    """Positions only. Where a reference set has no file for a level, the noise is drawn here."""
    jobs = [(bench, name) for name in bench.among("point", "car", "quad", "arm")]
    return [row for rows in isolated(_learn_noisy, jobs, workers=2) for row in rows]


def _learn_noisy(bench: Bench, name: str) -> list[Row]:
    (task, demonstrations), rng, rows = bench.demonstrations(name), np.random.default_rng(0), list[Row]()
    robot = task.robot
    step = np.median(
        np.concatenate([np.linalg.norm(np.diff(robot.path(each), axis=0), axis=1) for each in demonstrations])
    )
    hidden = np.where(np.isin(robot.states, robot.position_states), 0.0, np.nan)
    for level, file in _LEVELS.items():
        if path := file and bench.file(name, file):
            recordings = read_recordings(path, robot)
        else:
            noisy = (rng.normal(each.states, level / 100 * step) for each in demonstrations)
            recordings = [Recording(states + hidden) for states in noisy]
        constraint = ConstraintLearner(robot).learn(recordings, rng).constraint
        rows.append({"set": name, "noise, % of a step": level, **bench.errors(name, task, constraint)})
    return rows
