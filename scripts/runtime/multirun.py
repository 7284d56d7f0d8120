"""What a sweep adds to a run: each job has one thread and a log, fails alone, and is not done twice.

The one thread holds under every launcher, whatever OMP_NUM_THREADS says. The terminal gets a line for each job and its
warnings, and job.log the rest. A job is skipped if its folder holds a finished job whose result files are unchanged,
and all of these are the same:

- every setting except `cache` and `cache_megabytes`
- the contents of the files that settings name, and of a folder of `demos`
- the user's code: the file that defines a `_target_` or that `source` names, with the .py files beside a FILE.py
- gpcl's source, and the versions of the numerical libraries
"""

import sys
import traceback
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, cast

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from gpcl.scripts.runtime.digests import by_content, code, digest
from gpcl.scripts.runtime.folder import intact_results
from gpcl.scripts.runtime.job import Job
from gpcl.scripts.runtime.messages import explain
from gpcl.scripts.runtime.process_state import one_thread

_LOG = "job.log"


# Around the fingerprint too, which imports a user's own classes, and torch with them.
@one_thread()
def run_job(main: Callable[[DictConfig], object], config: DictConfig, worst: float | None) -> object:
    """Returns what `main` does, or `worst` if it fails: an exception would end the whole sweep."""
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    job, earlier = Job(choices=chosen_groups()), Job.read(folder)
    try:
        job.config = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
        # The cache changes no result.
        settings = {key: value for key, value in job.config.items() if key not in ("cache", "cache_megabytes")}
        job.fingerprint = digest(hydra.job.name, settings, by_content(settings), code("envs", "agents", "scripts"))
        if earlier and _still_holds(earlier, job, folder):
            job.status, job.value = "skipped", earlier.value
        else:
            job.write(folder)
            job.status, job.value = "finished", _logged(main, config, folder / _LOG)
        job.results = intact_results(folder)
    except Exception as error:
        job.status, job.value = "failed", worst
        job.error = explain(error) or f"{error!r}; {folder / _LOG} has the traceback"
    job.write(folder)
    figure = "" if job.value is None else f", objective {job.value:.4g}"
    ending = f"failed: {job.error}" if job.status == "failed" else job.status + figure
    print(f"job {hydra.job.num} ({' '.join(hydra.overrides.task)}) {ending}", file=sys.stderr, flush=True)
    return job.value


def chosen_groups() -> dict[str, str]:
    """Such as {"env": "cup", "learner": "gp"}."""
    return {group: name for group, name in HydraConfig.get().runtime.choices.items() if name and "/" not in group}


def _still_holds(earlier: Job, job: Job, folder: Path) -> bool:
    is_same = earlier.status in ("finished", "skipped") and earlier.fingerprint == job.fingerprint
    return is_same and earlier.results == intact_results(folder)


def _logged(main: Callable[[DictConfig], object], config: DictConfig, path: Path) -> object:
    """The tables and progress bars of parallel jobs would garble one terminal."""
    terminal = sys.stderr

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        print(f"warning: {message}")
        print(f"job {HydraConfig.get().job.num} warning: {message}", file=terminal)

    with (
        path.open("w", buffering=1, encoding="utf-8") as log,
        redirect_stdout(log),
        redirect_stderr(log),
        warnings.catch_warnings(),
    ):
        warnings.showwarning = show_warning
        try:
            return main(config)
        except Exception as error:
            print(f"error: {line}" if (line := explain(error)) else traceback.format_exc())
            raise
