"""The runs below one folder as a table: a row for each, with the settings that vary and every figure."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpcl.errors import InputError, UnknownNameError
from gpcl.scripts.runtime.job import Job, jobs_in
from gpcl.scripts.runtime.run_folder import UNFINISHED

Row = dict[str, Any]

_NOT_FIGURES = ("script", "status", "error", "choices", "config")
# These only repeat the choice of a group, or change no result.
_IMPLIED = re.compile(r"\w+\._target_|env\.paper\..*|cache|cache_megabytes")


@dataclass(frozen=True)
class Comparison:
    """A row lacks the settings and figures that its job lacks. Nested names are joined by dots."""

    folder: Path
    settings: list[str]
    figures: list[str]
    rows: list[Row]

    @property
    def columns(self) -> list[str]:
        return ["job", "status", *self.settings, *self.figures, "error"]

    def choose_metric(self, name: object) -> str:
        if name is None:
            return "objective" if "objective" in self.figures else "seconds"
        numeric = [figure for figure in self.figures if any(is_number(row.get(figure)) for row in self.rows)]
        if name not in numeric:
            raise UnknownNameError.among("metric", name, numeric)
        return str(name)


def compare(name: str) -> Comparison:
    """Read a sweep, finished or not. Single runs count too, since a W&B agent makes those."""
    folder = Path(name).expanduser()
    if not folder.is_dir():
        raise InputError(f"there is no folder {folder}")
    jobs = jobs_in(folder)
    runs = {file.parent: metrics for file in folder.rglob("metrics.json") if (metrics := _read_metrics(file))}
    # A later run that failed in a run's folder is no run of its own.
    runs = {place: metrics for place, metrics in runs.items() if place.name != UNFINISHED or place.parent not in runs}
    if folder in runs or folder in jobs:
        raise InputError(f"{folder} is one run; name the folder that holds the runs")
    if not (places := sorted({*jobs, *runs}, key=_natural_order)):
        raise InputError(f"{folder} holds no runs; name a sweep's hydra.sweep.dir, such as multirun/DATE/TIME")
    records = [_merge(jobs.get(place), runs.get(place, {})) for place in places]
    settings = [_settings(record) for record in records]
    figures = [_figures(record) for record in records]
    varied = [key for key in _keys(settings) if len({str(own[key]) for own in settings if key in own}) > 1]
    rows = [
        {"job": place.relative_to(folder).as_posix(), "status": record["status"], "error": record.get("error")}
        | {key: own[key] for key in varied if key in own}
        | results
        for place, record, own, results in zip(places, records, settings, figures, strict=True)
    ]
    return Comparison(folder, varied, sorted(_keys(figures), key=lambda key: key != "objective"), rows)


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _read_metrics(file: Path) -> Row | None:
    """None for a damaged file, or another program's."""
    try:
        metrics = json.loads(file.read_bytes())
        return metrics if "status" in metrics and {**metrics["config"], **metrics["choices"]} else None
    except (OSError, ValueError, TypeError, KeyError):
        return None


def _merge(job: Job | None, metrics: Row) -> Row:
    if job is None:
        return metrics
    if job.status in ("finished", "skipped"):
        ending = {"status": "finished"} if metrics else {"status": "failed", "error": "its metrics.json is unreadable"}
    else:
        ending = {"status": job.status, "error": job.error}
        # A job that fails early leaves an earlier sweep's figures in its folder.
        metrics = metrics if metrics.get("config") == job.config and metrics["status"] != "finished" else {}
    return {**metrics, **ending, "choices": job.choices, "config": job.config}


def _settings(record: Row) -> Row:
    values = {key: value for key, value in _flatten(record["config"]) if not _IMPLIED.fullmatch(key)}
    # An empty cell is for a setting that the job does not have.
    text = {key: json.dumps(value) for key, value in values.items() if isinstance(value, list | bool | None)}
    return {**record["choices"], **values, **text}


def _figures(record: Row) -> Row:
    figures = _flatten({key: value for key, value in record.items() if key not in _NOT_FIGURES})
    total = {"seconds": sum(record["seconds"].values())} if record.get("seconds") else {}
    return {**total, **{key: value for key, value in figures if not isinstance(value, list)}}


def _flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _keys(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def _natural_order(path: Path) -> list[str]:
    """Sorts job 2 before job 10."""
    return [part.zfill(20) for part in re.split(r"([0-9]+)", str(path))]
