"""Two joblib workers against one single-threaded process."""

import tempfile

from gpcl.scripts.benchmarks.bench import Bench, Row, run_python, timed

# Each seed has demonstrations of its own, so every job does all of its work.
_JOB = ("env=cup", "cache=false", "queries=0", "report=false", "wandb.mode=disabled")
_JOBS_PER_SEED = 8
_LAUNCHERS = {1: ("hydra/launcher=basic",), 2: ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2")}


def sweeps(bench: Bench) -> list[Row]:
    """A row for each number of workers. The seconds are the whole command's, with the start of its workers."""
    jobs = _JOBS_PER_SEED * bench.seeds
    seconds = {workers: _time_sweep(jobs, launcher) for workers, launcher in _LAUNCHERS.items()}
    return [
        {
            "workers": workers,
            "jobs": jobs,
            "seconds": round(taken, 1),
            "jobs per minute": round(60 * jobs / taken, 1),
            "throughput": round(seconds[1] / taken, 2),
        }
        for workers, taken in seconds.items()
    ]


def _time_sweep(jobs: int, launcher: tuple[str, ...]) -> float:
    arguments = "-m", "gpcl.scripts.train", "--multirun", f"seed=range({jobs})", *_JOB, *launcher
    with tempfile.TemporaryDirectory() as folder:
        return timed(run_python, "the sweep", folder, *arguments)[1]
