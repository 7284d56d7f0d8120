"""One run of a script: its folder, its figures, its random numbers and its tracking.

metrics.json is strict JSON: a figure that is missing or not finite is null. A key appears once its stage has run.

    script, choices, config  what was run
    status, error            running, finished, interrupted or failed; and why it failed
    seconds                  for each stage: demonstrate, contacts, learn, validate, score, queries, plan, ask, report
                             (the time waited for it: a second process may have begun it earlier)
    cached                   under train.py: whether the `demonstrations` and the `contacts` came from the cache
    robot                    under learn.py, ask.py and plan.py: `dt`, `max_control` and `goal_tolerance`, and which
                             settings were `taken` from the `source`
    body                     for a robot with a body: the figures of its spheres
    evidence                 the numbers of `demonstrations`, `states`, `contacts` and `robust` contacts
    trust, trust_reason      optimal or suboptimal, and why
    margin                   a suboptimal demonstrator's
    cost, cost_fit           the weights that were used, by feature; whether they were `inferred`, their standard
                             `errors`, and which are `undetermined`. Null for a suboptimal demonstrator
    true_cost                under train.py: every weight of a demonstrator that was given a cost; else null
    demonstrations           each one's review: `name`, `first_step`, `route`, `why` it is not exact, `noise`, `misfit`,
                             `doubt` and `used`
    verdict                  its `level` and `reasons`
    fit                      the learner's own figures. `fit.shapes` counts the shapes whenever some were asked for
    shapes                   the known shapes, if any was fitted
    validation               the self-check's figures, or why it was `skipped`
    errors, objective        `fs_0`, `fu_0`, ... `fu_2.33` in percent, and what train.py's `main` returns
    plans                    the numbers of `queries` and plans `found`; under train.py, also how many `reached` the
                             goal and `violated` the true constraint
    outcomes                 for each query: the columns of outcomes.csv, the probability's `error`, `first_seconds` and
                             `refined`; under train.py, also `reached`, `violated`, `cost`, `replans`, `deviation` and
                             `episode_risk`
    requests, requests_file  each request's `start`, `goal`, `place`, `gain` and `settles`; and their file
    aim                      under ask.py: the `window` and its `unsure` percent; or `queries`, `delta`, how many are
                             `plannable`, the requests `needed`, and why any is `unplannable`
    asking, curve            with ask.aim: the requests `asked` and `refused`, and why it `stopped` (met, budget or
                             exhausted); and each round's figures
"""

import json
import math
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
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
from gpcl.scripts.runtime.workers import Result, can_share, shared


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

    def share(self, jobs: Sequence[Callable[[], Result]]) -> list[Result]:
        """The results of independent jobs, from two processes where that helps."""
        with shared(jobs, len(jobs) > 1 and can_share(self.settings)) as results:
            return list(results)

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
def open_run(
    settings: Settings, inputs: Collection[Path] = (), keep: Collection[str] = (), track_later: bool = False
) -> Iterator[Run]:
    """Start a run in Hydra's output folder. It replaces earlier results when it says so, or else when it finishes.

    track_later: leave it to the caller to start an offline tracker, which takes a second. An online one may fail.
    """
    hydra = HydraConfig.get()
    path, choices = Path(hydra.runtime.output_dir), chosen_groups()
    in_sweep = hydra.mode is RunMode.MULTIRUN
    metrics = {"script": hydra.job.name, "status": "running", "choices": choices, "config": settings, "seconds": {}}
    with track(settings, path, hydra.job.name, choices, _job_labels() if in_sweep else {}) as tracker:
        if not track_later or settings["wandb"]["mode"] == "online":
            tracker.start()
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
