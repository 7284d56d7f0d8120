"""The end of a sweep."""

import sys
from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from gpcl.scripts.runtime.job import jobs_in


class Tally(Callback):
    """Ends a sweep with a count of its jobs, and gives it its exit status.

    That is 1 if any job of a grid failed, or if every trial of a search did.
    """

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        self._folder = Path(str(config.hydra.sweep.dir))
        self._earlier = {job.attempt for job in jobs_in(self._folder).values()}

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        jobs = [job for job in jobs_in(self._folder).values() if job.attempt not in self._earlier]
        counts = {name: sum(job.status == name for job in jobs) for name in ("finished", "skipped", "failed")}
        print(f"Jobs: {', '.join(f'{count} {name}' for name, count in counts.items())}. Results: {self._folder}")
        # A search is bound to try settings that fail, but a grid was asked for each of its points.
        is_grid = config.hydra.sweeper._target_.endswith("BasicSweeper")
        if counts["failed"] and (is_grid or counts["failed"] == len(jobs)):
            cause = next(job.error for job in jobs if job.status == "failed")
            sys.exit(f"error: {counts['failed']} of {len(jobs)} jobs failed; one of them said: {cause}")
