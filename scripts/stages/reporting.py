"""The end of every script: the report, and short tables in the terminal."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

from gpcl.agents.report.summary import SummaryTable, headlines, overconfidence, summary_tables, verdict_line
from gpcl.constraint import Constraint
from gpcl.scripts.runtime.invocation import invocation
from gpcl.scripts.runtime.run import Run
from gpcl.verdict import CAVEAT

if TYPE_CHECKING:
    from gpcl.agents.learner.evidence import Fit

_VERDICT_STYLES = {"good": "bold green", "limited": "bold yellow", "poor": "bold red"}


def present(run: Run, constraint: "Constraint | Fit | None", **parts: Any) -> None:
    """`constraint` and `parts` are the arguments of `Report`."""
    if run.settings["report"]:
        _write_report(run, constraint, parts)
    # Without markup, brackets in a user's path stay as they are.
    console = Console(markup=False, highlight=False, emoji=False)
    for table in summary_tables(run.metrics):
        if table.brief:
            console.print(f"\n{table.title}", style="bold")
            console.print(_for_terminal(table))
    seconds = ", ".join(f"{stage} {value:.1f}" for stage, value in run.metrics["seconds"].items())
    place = run.folder.path / "report.html" if run.settings["report"] else run.folder.path
    verdict = run.metrics.get("verdict")
    if warning := overconfidence(run.metrics):
        console.print(f"\n{warning}", style=_VERDICT_STYLES["poor"], soft_wrap=True)
    console.print(f"\n{verdict_line(run.metrics)}", style=verdict and _VERDICT_STYLES[verdict["level"]], soft_wrap=True)
    reasons = [*(f"- {reason}" for reason in verdict["reasons"]), CAVEAT] if verdict else []
    lines = [*reasons, *headlines(run.metrics), f"Seconds: {seconds}.", f"Results: {place}"]
    console.print(*lines, sep="\n", soft_wrap=True)


@contextmanager
def _without_collection() -> Iterator[None]:
    """matplotlib makes enough objects to set off a full collection, which scans all of torch's and frees nothing."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collection()
def _write_report(run: Run, constraint: "Constraint | Fit | None", parts: dict[str, Any]) -> None:
    from gpcl.agents.report import Report  # matplotlib is slow to import

    with run.stage("report"):
        report = Report(constraint, **parts, metrics=run.metrics, runner=run.share)
        # plan.py shows what it made; the pictures of the constraint belong to the run that learned it.
        pictures = report.pictures(only_plans="evidence" not in parts)
        for picture in pictures:
            with run.folder.writing(picture.name) as path:
                path.write_bytes(picture.content)
        with run.folder.writing("report.html") as path:
            path.write_text(report.page(pictures, invocation(run.folder.path)), encoding="utf-8", errors="replace")
    run.tracker.pictures([run.folder.path / picture.name for picture in pictures])


def _for_terminal(summary: SummaryTable) -> Table:
    table = Table(*summary.header, box=box.SIMPLE_HEAD, show_header=bool(summary.header), show_edge=False)
    for row in summary.rows:
        table.add_row(*row)
    for column in table.columns[1:]:
        column.justify = "left" if summary.prose else "right"
    return table
