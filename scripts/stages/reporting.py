"""The end of every script: the report, and a short table in the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table

from gpcl.agents.report.results import Results
from gpcl.agents.report.tables import headlines, sheets
from gpcl.scripts.runtime.run import Run


def present(run: Run, results: Results) -> None:
    if run.settings["report"]:
        from gpcl.agents.report import write_report  # matplotlib is slow to import

        with run.stage("report"):
            pictures = write_report(run.folder, results, run.metrics)
        run.tracker.pictures(pictures)
    # Without markup, brackets in a user's path stay as they are.
    console = Console(markup=False, highlight=False, emoji=False)
    for sheet in sheets(run.metrics):
        if sheet.brief:
            table = Table(*sheet.header, box=box.SIMPLE_HEAD, show_header=bool(sheet.header), show_edge=False)
            for row in sheet.rows:
                table.add_row(*row)
            for column in table.columns[1:]:
                column.justify = "right"
            console.print(f"\n{sheet.title}", style="bold")
            console.print(table)
    seconds = ", ".join(f"{stage} {value:.1f}" for stage, value in run.metrics["seconds"].items())
    place = run.folder.path / "report.html" if run.settings["report"] else run.folder.path
    console.print("", *headlines(run.metrics), f"Seconds: {seconds}.", f"Results: {place}", sep="\n", soft_wrap=True)
