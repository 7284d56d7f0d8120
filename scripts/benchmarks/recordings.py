"""The commands, with no settings, on recordings of people and controllers."""

import json
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from gpcl.arguments import Array
from gpcl.constraint import Constraint
from gpcl.envs.files import read_trajectories
from gpcl.envs.files.trajectories import write_positions
from gpcl.envs.robots import Point
from gpcl.errors import GpclError
from gpcl.scripts.benchmarks.bench import Bench, Row, isolated, peak_megabytes, quietly, run_python, timed
from gpcl.scripts.benchmarks.recording_scores import HEADINGS, recording_scores, scene_scores
from gpcl.scripts.benchmarks.scenes import Scene, crowd
from gpcl.storage import load

_SETS, _FILES = ("d3il", "thor_magni"), ("demos.csv", "few.csv")
_SET_SCORES = ("obstacle_area_sure", "unseen_states_sure", "unseen_states_obstacle", "obstacles_found", "overlap")


def recordings(bench: Bench) -> list[Row]:
    """Whichever of the public sets the folder `recordings` holds."""
    if bench.recordings is None:
        return []
    sets = [(bench.recordings / "outside" / name, file) for name in _SETS for file in _FILES]
    return isolated(_learn_set, [(folder, file) for folder, file in sets if (folder / file).exists()])


def crowd_scale(bench: Bench) -> list[Row]:
    """One simulated room, with up to `motions` walks."""
    scene = crowd(bench.first_world, bench.motions)
    counts = sorted({max(bench.motions // part, 1) for part in (30, 10, 3, 1)})
    return isolated(_learn_crowd, [(scene, count) for count in counts])


def least_clearance(paths: Sequence[Array], discs: Array) -> float:
    """The least distance from any segment of these (T, 2) paths to the edge of any of the discs, (x, y, radius)."""
    starts, ends = (np.vstack([path[part] for path in paths])[:, None] for part in (np.s_[:-1], np.s_[1:]))
    steps, offsets = ends - starts, discs[:, :2] - starts
    shares = (offsets * steps).sum(axis=2) / np.maximum((steps**2).sum(axis=2), 1e-300)
    distances = np.linalg.norm(offsets - shares.clip(0, 1)[..., None] * steps, axis=2)
    return float((distances - discs[:, 2]).min())


def plan_all(constraint: Path, queries: Path, run: Path) -> tuple[list[Array], int]:
    """The (T, 2) plans that plan.py finds, and the number of queries. `run` must hold no earlier results."""
    try:
        _command("plan", run, constraint=constraint, queries=queries)
    # It also fails if no query has a plan, and that is a result.
    except GpclError:
        if not (run / "outcomes.csv").exists():
            raise
    counts = json.loads((run / "metrics.json").read_bytes())["plans"]
    plans = read_trajectories(run / "plans.csv", Point()) if counts["found"] else []
    return [plan.states for plan in plans], counts["queries"]


def _learn_set(folder: Path, file: str) -> Row:
    probe, obstacles = _numbers(folder / "probe.csv"), _numbers(folder / "obstacles.csv")
    seen, unseen = ([_numbers(folder / name)[:, 2:]] for name in ("demos.csv", "unseen.csv"))
    with TemporaryDirectory() as scratch:
        constraint, cost = _learn(folder / file, run := Path(scratch, "learn"))
        plans, queries = plan_all(run / "constraint.npz", folder / "queries.csv", Path(scratch, "plan"))
    scores = recording_scores(constraint, probe[:, :2], probe[:, 2] > 0, seen, unseen, obstacles[:, :2])
    has_radii = obstacles.shape[1] == 3
    return {
        "data": f"{folder.name}, {file}",
        **{HEADINGS[name]: scores[name] for name in _SET_SCORES},
        "solved": f"{len(plans)} of {queries}",
        "least clearance, mm": 1000 * least_clearance(plans, obstacles) if plans and has_radii else None,
        **cost,
    }


def _learn_crowd(scene: Scene, count: int) -> Row:
    with TemporaryDirectory() as scratch:
        write_positions(file := Path(scratch, "walks.csv"), scene.robot, scene.recordings[:count])
        constraint, cost = _learn(file, Path(scratch, "run"))
    scores, samples = scene_scores(constraint, scene), sum(map(len, scene.recordings[:count]))
    return {"motions": count, "samples": samples, **{HEADINGS[name]: scores[name] for name in _SET_SCORES}, **cost}


def _learn(file: Path, run: Path) -> tuple[Constraint, Row]:
    """The constraint, its verdict, and the time and memory of the whole command, with its imports and its report."""
    seconds = timed(lambda: _command("learn", run, demos=file))[1]
    with quietly():
        constraint = load(run / "constraint.npz")
    return constraint, {"verdict": constraint.verdict.level, "seconds": seconds, "MB": peak_megabytes(of_children=True)}


def _command(script: str, run: Path, **files: Path) -> None:
    """Run a script for a point robot."""
    paths = {**files, "hydra.run.dir": run}
    settings = [f"{key}={json.dumps(str(path), ensure_ascii=False)}" for key, path in paths.items()]
    run_python(f"{script}.py", ".", "-m", f"gpcl.scripts.{script}", "robot=point", *settings)


def _numbers(file: Path) -> Array:
    return np.loadtxt(file, delimiter=",", skiprows=1, ndmin=2)
