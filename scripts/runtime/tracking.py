"""Weights & Biases. It is imported only when it is on, and sends nothing unless `wandb.mode=online`.

A run logs its config, its loss curves (loss/*), the figures of metrics.json (such as errors/fs_2_33 and plans/found),
the tables `outcomes` and `requests`, the asking loop's error against the number of demonstrations (curve/*), its
pictures, and the artifact `constraint`. Offline, it is kept in the run folder's wandb/.

Unless the command line gives `wandb.mode`, the variable WANDB_MODE can lower it. It cannot raise it: WANDB_MODE=online
alone gives a warning, and uploads nothing.
"""

import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from gpcl.errors import GpclError
from gpcl.scripts.runtime.config import Settings
from gpcl.scripts.runtime.process_state import environment


class Tracker:
    """Logs to one W&B run, or nowhere if there is none. The run starts at its first use, if not before."""

    def __init__(self, begin: Callable[[], Any] | None = None) -> None:
        self._begin, self._started = begin, None

    def start(self) -> None:
        # It is tried only once, so that the summary of a run does not fail again.
        begin, self._begin = self._begin, None
        if begin:
            self._started = begin()

    @property
    def _run(self) -> Any:
        self.start()
        return self._started

    def curves(self, losses: Mapping[str, Sequence[float]]) -> None:
        if self._run:
            self._run.define_metric("loss/*", step_metric="epoch")
            for epoch in range(max(map(len, losses.values()), default=0)):
                values = {f"loss/{name}": float(curve[epoch]) for name, curve in losses.items() if epoch < len(curve)}
                self._run.log({"epoch": epoch, **values})

    def learning_curve(self, rows: Sequence[Mapping[str, float]]) -> None:
        if self._run:
            self._run.define_metric("curve/*", step_metric="demonstrations")
            for row in rows:
                values = {f"curve/{name}": value for name, value in _figures(row) if name != "demonstrations"}
                self._run.log({"demonstrations": row["demonstrations"], **values})

    def table(self, name: str, rows: Sequence[Mapping[str, Any]]) -> None:
        if self._run and rows:
            import wandb

            self._run.log({name: wandb.Table(columns=list(rows[0]), data=[list(row.values()) for row in rows])})

    def pictures(self, paths: Sequence[Path]) -> None:
        if self._run:
            import wandb

            # As an image, an animation would keep only its first frame.
            media = (wandb.Video(str(p), format="gif") if p.suffix == ".gif" else wandb.Image(str(p)) for p in paths)
            self._run.log({f"pictures/{path.stem}": item for path, item in zip(paths, media, strict=True)})

    def artifact(self, path: Path) -> None:
        if self._run:
            self._run.log_artifact(str(path), name=path.stem, type="model")

    def summarise(self, metrics: Mapping[str, Any]) -> None:
        """Every single figure of metrics.json, under a name such as `errors/fs_0`."""
        if self._run:
            self._run.summary.update(dict(_figures({key: value for key, value in metrics.items() if key != "config"})))


def _figures(metrics: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in metrics.items():
        # To W&B, a dot means nesting.
        name = prefix + key.replace(".", "_")
        if isinstance(value, Mapping):
            yield from _figures(value, f"{name}/")
        elif name == "verdict/reasons":
            yield name, " ".join(value)
        elif not isinstance(value, list):
            yield name, value


@contextmanager
def track(
    settings: Settings, folder: Path, script: str, choices: Mapping[str, str], labels: Mapping[str, str]
) -> Iterator[Tracker]:
    """A tracker whose files lie in `folder`/wandb. A job's `labels` go to `wandb.init`, unless they are set."""
    with ExitStack() as stack:
        run = _wandb_run(settings, folder, script, choices, labels)
        yield Tracker(None if settings["wandb"]["mode"] == "disabled" else lambda: stack.enter_context(run))


@contextmanager
def _wandb_run(
    settings: Settings, folder: Path, script: str, choices: Mapping[str, str], labels: Mapping[str, str]
) -> Iterator[Any]:
    mode, home = settings["wandb"]["mode"], str(folder / "wandb")
    # Every job would take an inherited WANDB_RUN_ID. Under WANDB_SWEEP_ID, W&B ignores the argument `id`.
    own_id = {"WANDB_RUN_ID": uuid.uuid4().hex[:12]} if labels else {}
    # W&B reads these on import. The `mode` argument alone would still let it send error reports.
    with environment(
        WANDB_MODE=mode,
        WANDB_ERROR_REPORTING="false",
        WANDB_SILENT=str(mode == "offline").lower(),
        WANDB_DIR=str(folder),
        WANDB_DATA_DIR=home,
        WANDB_CACHE_DIR=home,
        **own_id,
    ):
        import wandb

        names = {key: str(name) for key in ("project", "entity", "group") if (name := settings["wandb"][key])}
        exit_code = 1
        try:
            run = wandb.init(
                **{**labels, **names},
                job_type=script,
                config={**settings, "choices": choices},
                reinit="finish_previous",
                settings=wandb.Settings(console="off", x_disable_stats=True, x_disable_machine_info=True),
            )
            yield run
            exit_code = 0
        except wandb.Error as error:
            raise GpclError(f"W&B failed: {error} (wandb.mode=offline needs no account)") from error
        finally:
            # This finishes the run and stops W&B's helper process, which holds this folder's paths.
            wandb.teardown(exit_code)
