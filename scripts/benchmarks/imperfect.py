"""Error on recorded positions: against their noise, their number and their sample rate."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from gpcl.agents.learner import ConstraintLearner
from gpcl.arguments import Array
from gpcl.envs.files import read_recordings
from gpcl.envs.robots import Robot
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.errors import GpclError
from gpcl.scripts.benchmarks.bench import ERROR_COLUMNS, Bench, Row, demonstrate, isolated, quietly

_SETS = ("point", "car", "quad", "arm")
# The noise as a percentage of the median step, and the reference file that has that much.
_LEVELS = {1.0: "", 2.5: "noisy_fine.csv", 5.0: "", 10.0: "noisy_coarse.csv", 20.0: ""}
_HERTZ = (2, 5, 10, 30, 100, 500)
# The noise at every sample rate, in metres or radians.
_SENSOR_NOISE = 1e-3
# The point robot has no pace of its own. With these seconds a step, a demonstration lasts half a minute.
_POINT_STEP = 0.5


def noise(bench: Bench) -> list[Row]:
    """Positions only. Where a reference set has no file for a level, the noise is drawn here."""
    jobs = [(bench, name) for name in bench.among(*_SETS)]
    return [row for rows in isolated(_learn_noisy, jobs, workers=2) for row in rows]


def noisy_scale(bench: Bench) -> list[Row]:
    """A noisy set, and the same with nine times as many more from the demonstrator."""
    jobs = [(bench, name) for name in bench.among("point", "car")]
    return [row for rows in isolated(_learn_more, jobs, workers=2) for row in rows]


def rates(bench: Bench) -> list[Row]:
    """The same motions at each sample rate: splines through the positions, with 1 mm or 1 mrad of noise."""
    jobs = [(bench, name) for name in bench.among(*_SETS)]
    return [row for rows in isolated(_learn_resampled, jobs, workers=2) for row in rows]


def resample(robot: Robot, demonstration: Trajectory, step: float, hertz: float, rng: np.random.Generator) -> Recording:
    """What a sensor at this rate would record of a motion whose steps take `step` seconds."""
    knots = step * np.arange(len(demonstration))
    times = np.arange(int(knots[-1] * hertz + 1e-6) + 1) / hertz
    states = CubicSpline(knots, demonstration.states)(times)
    return Recording(_positions_only(robot, rng.normal(states, _SENSOR_NOISE)), times=times)


def _learn_noisy(bench: Bench, name: str) -> list[Row]:
    (task, demonstrations), rng, rows = bench.demonstrations(name), np.random.default_rng(0), list[Row]()
    for level in _LEVELS:
        recordings = noisy_set(bench, task, demonstrations, level, rng)
        rows.append({"set": name, "noise, % of a step": level, **_learn(bench, task, recordings, rng)})
    return rows


def _learn_more(bench: Bench, name: str) -> list[Row]:
    (task, demonstrations), rng, rows = bench.demonstrations(name), np.random.default_rng(0), list[Row]()
    more = demonstrate(task, seed=1, count=9 * len(demonstrations))
    step = _median_step(task.robot, demonstrations)
    for level in (2.5, 10.0):
        few = noisy_set(bench, task, demonstrations, level, rng)
        many = [*few, *_with_noise(task.robot, more, level / 100 * step, rng)]
        for recordings in (few, many):
            labels = {"set": name, "noise, % of a step": level, "demonstrations": len(recordings)}
            rows.append({**labels, **_learn(bench, task, recordings, rng)})
    return rows


def _learn_resampled(bench: Bench, name: str) -> list[Row]:
    (task, demonstrations), rng, rows = bench.demonstrations(name), np.random.default_rng(0), list[Row]()
    step = _POINT_STEP if name == "point" else task.robot.dt
    for hertz in _HERTZ:
        recordings = [resample(task.robot, each, step, hertz, rng) for each in demonstrations]
        rows.append({"set": name, "Hz": hertz, **_learn(bench, task, recordings, rng)})
    return rows


def _learn(bench: Bench, task: Task, recordings: Sequence[Recording], rng: np.random.Generator) -> Row:
    """The errors and the verdict. A refusal is a result too."""
    try:
        with quietly():
            constraint = ConstraintLearner(task.robot).learn(recordings, rng).constraint
    except GpclError as error:
        return {**dict.fromkeys(ERROR_COLUMNS), "verdict": f"refused: {error}"}
    return {**bench.errors(task.name, task, constraint), "verdict": constraint.verdict.level}


def noisy_set(
    bench: Bench, task: Task, demonstrations: Sequence[Trajectory], level: float, rng: np.random.Generator
) -> list[Recording]:
    if path := _LEVELS[level] and bench.file(task.name, _LEVELS[level]):
        return list(read_recordings(path, task.robot))
    return _with_noise(task.robot, demonstrations, level / 100 * _median_step(task.robot, demonstrations), rng)


def _with_noise(
    robot: Robot, demonstrations: Sequence[Trajectory], deviation: float, rng: np.random.Generator
) -> list[Recording]:
    return [Recording(_positions_only(robot, rng.normal(each.states, deviation))) for each in demonstrations]


def _positions_only(robot: Robot, states: Array) -> Array:
    return np.where(np.isin(robot.states, robot.position_states), states, np.nan)


def _median_step(robot: Robot, demonstrations: Sequence[Trajectory]) -> float:
    steps = np.vstack([np.diff(robot.path(each), axis=0) for each in demonstrations])
    return float(np.median(np.linalg.norm(steps, axis=1)))
