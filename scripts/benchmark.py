"""Measure the tables in docs/results.md: `python scripts/benchmark.py 'tables=[planning]'`."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, ListConfig

from gpcl.scripts.runtime.cli import launch

if TYPE_CHECKING:
    from gpcl.scripts.benchmarks.bench import Findings

# Each table is a function of this name, in this module of gpcl.scripts.benchmarks.
_TABLES = {
    **dict.fromkeys(("accuracy", "learning", "scale", "length"), "learners"),
    **dict.fromkeys(("planning", "extensions", "tree", "calibration"), "planners"),
    **dict.fromkeys(("noise", "noisy_scale", "rates"), "imperfect"),
    **dict.fromkeys(("recordings", "crowd_scale"), "recordings"),
    **dict.fromkeys(("whole_arm", "arm_scenes", "arm_run"), "whole_arm"),
    **dict.fromkeys(("is_safe", "filter"), "consumers"),
    **{name: name for name in ("trust", "costs", "shapes", "speed", "floor_plans")},
    **{name: name for name in ("motion_bench", "arm_workspace", "updates", "reading", "asking", "requests")},
    **{name: name for name in ("reliability", "people", "worlds", "rivals", "sweeps", "execution", "ablation")},
}
# The setting that names the folder without which a table has no rows.
_FOLDERS = {"recordings": "recordings", "motion_bench": "motion_bench", "speed": "release"}


def main(config: DictConfig) -> None:
    # Imported late, so that --help and a mistyped argument answer at once.
    from gpcl.arguments import number_between, whole_number
    from gpcl.scripts.benchmarks.bench import PAPER_TASKS, Bench, Findings

    tables = _chosen("table", config.tables, list(_TABLES))
    tasks = _chosen("task", config.tasks, [*PAPER_TASKS, "point", "terrain", "errands", "clutter", "panda"])
    reference, recordings = (_folder(key, config[key]) for key in ("reference", "recordings"))
    counted = "seeds", "queries", "worlds", "plans", "scenes", "motions", "episodes"
    counts = {key: whole_number(key, config[key]) for key in counted}
    first_world = whole_number("first_world", config.first_world, 0)
    time_budget = number_between("time_budget", config.time_budget)
    bench = Bench(
        tasks=tuple(tasks),
        reference=reference,
        recordings=recordings,
        motion_bench=_folder("motion_bench", config.motion_bench),
        release=_folder("release", config.release),
        first_world=first_world,
        time_budget=time_budget,
        **counts,
    )
    measures = {name: getattr(import_module(f"gpcl.scripts.benchmarks.{_TABLES[name]}"), name) for name in tables}
    folder = Path(HydraConfig.get().runtime.output_dir)
    for name, measure in measures.items():
        found = measure(bench)
        findings = found if isinstance(found, Findings) else Findings({name: found})
        if not any(findings.tables.values()):
            lacking = f"its data in {_FOLDERS[name]}=FOLDER" if name in _FOLDERS else "other tasks"
            print(f"{name}: skipped, since it needs {lacking}")
        _write(folder, findings)
    print(f"Results: {folder}")


def _write(folder: Path, findings: "Findings") -> None:
    from gpcl.atomic import atomic_path
    from gpcl.envs.files import write_table

    for name, rows in {**findings.details, **findings.tables}.items():
        if rows:
            write_table(folder / f"{name}.csv", list(rows[0]), [list(row.values()) for row in rows])
        if rows and name in findings.tables:
            with atomic_path(folder / f"{name}.md") as path:
                path.write_text(markdown(rows), encoding="utf-8")
            print(f"\n{name}\n\n{markdown(rows)}", flush=True)
    for picture in findings.pictures:
        picture.save(folder / picture.name)


def _folder(key: str, value: object) -> Path | None:
    from gpcl.errors import InputError

    folder = None if value is None else Path(str(value))
    if folder and not folder.is_dir():
        raise InputError(f"{key} must be a folder, and {folder} is none")
    return folder


def _chosen(kind: str, names: object, choices: list[str]) -> list[str]:
    from gpcl.errors import UnknownNameError

    if names is None:
        return choices
    chosen = [str(name) for name in (names if isinstance(names, ListConfig) else [names])]
    for name in chosen:
        if name not in choices:
            raise UnknownNameError.among(kind, name, choices)
    return chosen


def markdown(rows: Sequence[Mapping[str, object]]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    # A small rate or p-value must not read as zero.
    if 0 < abs(value) < 1e-3:
        return f"{value:.0e}"
    # Three significant digits, or three decimals below 1.
    decimals = sum(abs(value) < limit for limit in (100, 10, 1))
    return f"{value:,.{decimals}f}"


def command() -> None:
    launch(main, "benchmark")


if __name__ == "__main__":
    command()
