"""One run of a script: its folder, its figures, its random numbers and its tracking."""

import json
import math
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode

from gpcl.scripts.runtime.config import Settings
from gpcl.scripts.runtime.digests import digest
from gpcl.scripts.runtime.multirun import chosen_groups
from gpcl.scripts.runtime.run_folder import METRICS, RunFolder
from gpcl.scripts.runtime.tracking import Tracker, track


@dataclass(frozen=True)
class Run:
    """`metrics` is what metrics.json holds."""

    settings: Settings
    folder: RunFolder
    tracker: Tracker
    metrics: dict[str, Any]

    def rng(self, purpose: str, index: int = 0) -> np.random.Generator:
        """A stream of its own for each purpose, so that no stage or query changes another's numbers."""
        return np.random.default_rng([self.settings["seed"], index, *purpose.encode()])

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Time a block, and save the figures so far after it."""
        start = time.perf_counter()
        try:
            yield
        finally:
            self.metrics["seconds"][name] = time.perf_counter() - start
            self.save()

    def save(self) -> None:
        with self.folder.writing(METRICS) as path:
            path.write_text(json.dumps(_strict(self.metrics), indent=2, allow_nan=False) + "\n", encoding="utf-8")


@contextmanager
def open_run(settings: Settings, inputs: Collection[Path] = (), keep: Collection[str] = ()) -> Iterator[Run]:
    """Start a run in Hydra's output folder. It replaces earlier results when it says so, or else when it finishes."""
    hydra = HydraConfig.get()
    path, choices = Path(hydra.runtime.output_dir), chosen_groups()
    in_sweep = hydra.mode is RunMode.MULTIRUN
    metrics = {"script": hydra.job.name, "status": "running", "choices": choices, "config": settings, "seconds": {}}
    with track(settings, path, hydra.job.name, choices, _job_labels() if in_sweep else {}) as tracker:
        run = Run(settings, RunFolder(path, inputs, keep, in_sweep), tracker, metrics)
        try:
            run.save()
            yield run
            run.folder.replace_earlier()
            metrics["status"] = "finished"
        except KeyboardInterrupt:
            metrics["status"] = "interrupted"
            raise
        except Exception as error:
            metrics.update(status="failed", error=str(error))
            raise
        finally:
            run.save()
            tracker.summarise(_strict(metrics))
            if run.folder.holds_earlier:
                print(f"The results in {path} are still an earlier run's. This run's files are in {run.folder.path}")


def _job_labels() -> dict[str, str]:
    """For W&B. The group follows from the sweep's folder, so that every worker and every rerun arrives at the same."""
    hydra = HydraConfig.get()
    sweep = Path(hydra.sweep.dir).resolve()
    group = f"{sweep.name}-{digest(str(sweep))[:6]}"
    return {"group": group, "name": f"{group}/{hydra.job.num}"}


def _strict(value: Any) -> Any:
    """`value` in JSON's own types, which have no NaN or infinity."""
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return _strict(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
