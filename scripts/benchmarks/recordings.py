"""The commands, with no settings, on recordings of people and controllers."""

import json
import subprocess
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from gpcl.arguments import Array
from gpcl.constraint import Constraint
from gpcl.envs.files import read_recordings, read_trajectories
from gpcl.envs.files.trajectories import write_positions
from gpcl.envs.robots import Point
from gpcl.envs.worlds import Boxes
from gpcl.errors import GpclError, GpclWarning
from gpcl.scripts.benchmarks.bench import Bench, Findings, Row, isolated, peak_megabytes, timed
from gpcl.scripts.benchmarks.recording_scores import HEADINGS, recording_scores, scene_scores
from gpcl.scripts.benchmarks.scenes import Scene, crowd
from gpcl.storage import load

_SETS, _FILES = ("d3il", "thor_magni"), ("demos.csv", "few.csv")
_SET_SCORES = ("obstacle_area_sure", "unseen_states_sure", "unseen_states_obstacle", "obstacles_found", "overlap")
# Each small case's file, and the radius of its true obstacle, at the origin.
_CASES = {"empty_hall": ("cases/empty_hall.csv", 0.0), "swerve": ("cases/swerve.csv", 1.0)}
# A reaching motion counts as far if it stays this many metres from every box.
_FAR = 0.2


def recordings(bench: Bench) -> Findings:
    """Whichever of the public sets and small cases the folder `recordings` holds."""
    if (folder := bench.recordings) is None:
        print("recordings: skipped, since it needs recordings=FOLDER", file=sys.stderr)
        return Findings({})
    sets = [(folder / "outside" / name, file) for name in _SETS for file in _FILES]
    cases = [(name, folder / file, radius) for name, (file, radius) in _CASES.items()]
    clamp = folder / "outside" / "clamp"
    tables = {
        "recordings": isolated(_learn_set, [job for job in sets if (job[0] / job[1]).exists()]),
        "recordings_cases": [
            *isolated(_learn_case, [job for job in cases if job[1].exists()]),
            *isolated(_learn_far_reaches, [(clamp,)] if clamp.exists() else []),
        ],
    }
    if not any(tables.values()):
        print(f"recordings: skipped, since {folder} has no set in outside/ or cases/", file=sys.stderr)
    return Findings(tables)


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


def _learn_set(folder: Path, file: str) -> Row:
    probe, obstacles = _numbers(folder / "probe.csv"), _numbers(folder / "obstacles.csv")
    seen, unseen = ([_numbers(folder / name)[:, 2:]] for name in ("demos.csv", "unseen.csv"))
    with TemporaryDirectory() as scratch:
        run = Path(scratch)
        constraint, cost = _learn(folder / file, run)
        _command("plan", run, constraint=run / "constraint.npz", queries=folder / "queries.csv")
        counts = json.loads((run / "metrics.json").read_text(encoding="utf-8"))["plans"]
        plans = [plan.states for plan in read_trajectories(run / "plans.csv", Point())] if counts["found"] else []
    scores = recording_scores(constraint, probe[:, :2], probe[:, 2] > 0, seen, unseen, obstacles[:, :2])
    has_radii = obstacles.shape[1] == 3
    return {
        "data": f"{folder.name}, {file}",
        **{HEADINGS[name]: scores[name] for name in _SET_SCORES},
        "solved": "{found} of {queries}".format(**counts),
        "least clearance, mm": 1000 * least_clearance(plans, obstacles) if plans and has_radii else None,
        **cost,
    }


def _learn_case(name: str, file: Path, radius: float, dimension: int = 2) -> Row:
    """Scored in the box round the motions, grown by a quarter of its longest side."""
    paths = [recording.states for recording in read_recordings(file, _point(dimension))]
    with TemporaryDirectory() as scratch:
        constraint, cost = _learn(file, Path(scratch))
    lower, upper = np.vstack(paths).min(axis=0), np.vstack(paths).max(axis=0)
    border = (upper - lower).max() / 4
    probes = np.random.default_rng(0).uniform(lower - border, upper + border, (100_000, dimension))
    unsafe = np.linalg.norm(probes, axis=1) < radius
    scores = recording_scores(constraint, probes, unsafe, paths, paths, np.zeros((0, dimension)))
    return {
        "data": name,
        **{HEADINGS[each]: scores[each] for each in ("window_obstacle", "iou", "obstacle_area_sure")},
        "own states sure": scores["unseen_states_sure"],
        **cost,
    }


def _learn_far_reaches(folder: Path) -> Row:
    centres, sizes = np.hsplit(_numbers(folder / "boxes.csv"), 2)
    boxes, hand = Boxes(centres - sizes / 2, centres + sizes / 2), _point(3)
    far = [each for each in read_recordings(folder / "reaching.csv", hand) if boxes.value(each.states).max() < -_FAR]
    with TemporaryDirectory() as scratch:
        write_positions(file := Path(scratch, "far.csv"), hand, far)
        return _learn_case(f"clamp, the {len(far)} far motions", file, 0.0, dimension=3)


def _learn_crowd(scene: Scene, count: int) -> Row:
    with TemporaryDirectory() as scratch:
        write_positions(file := Path(scratch, "walks.csv"), scene.robot, scene.recordings[:count])
        constraint, cost = _learn(file, Path(scratch, "run"))
    scores, samples = scene_scores(constraint, scene), sum(map(len, scene.recordings[:count]))
    return {"motions": count, "samples": samples, **{HEADINGS[name]: scores[name] for name in _SET_SCORES}, **cost}


def _learn(file: Path, run: Path) -> tuple[Constraint, Row]:
    """The constraint, its verdict, and the time and memory of the whole command, with its imports and its report."""
    errors, seconds = timed(lambda: _command("learn", run, demos=file))
    if not (run / "constraint.npz").exists():
        raise GpclError(f"learn.py failed on {file}: {errors.strip().splitlines()[-1]}")
    # The table gives the verdict.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GpclWarning)
        constraint = load(run / "constraint.npz")
    return constraint, {"verdict": constraint.verdict.level, "seconds": seconds, "MB": peak_megabytes(of_children=True)}


def _command(script: str, run: Path, **files: Path) -> str:
    """Run a script for a point robot, and return what it wrote to the standard error."""
    settings = [
        f"{key}={json.dumps(str(path), ensure_ascii=False)}" for key, path in {**files, "hydra.run.dir": run}.items()
    ]
    command = [sys.executable, "-m", f"gpcl.scripts.{script}", "robot=point", *settings]
    return subprocess.run(command, capture_output=True, text=True).stderr


def _point(dimension: int) -> Point:
    return Point(tuple("xyz"[:dimension]))


def _numbers(file: Path) -> Array:
    return np.loadtxt(file, delimiter=",", skiprows=1, ndmin=2)
