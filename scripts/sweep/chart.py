"""One figure of a sweep against each setting that varies: as a picture, and in the terminal."""

import math
import textwrap
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter
from rich import box
from rich.console import Console
from rich.table import Table

from gpcl.agents.report.style import BLUE, GOLD, INK, RED, STYLE
from gpcl.scripts.sweep.comparison import Comparison, Row, is_number

_ACROSS, _SHOWN = 3, 20
# Positive values that span more than this factor get a logarithmic axis.
_WIDE = 20


def draw(comparison: Comparison, metric: str, path: Path) -> None:
    # Seeds are repetitions, and worth a panel only if nothing else varies.
    settings = [name for name in comparison.settings if name != "seed"] or comparison.settings or ["job"]
    across, down = min(len(settings), _ACROSS), math.ceil(len(settings) / _ACROSS)
    scored = _ranked(comparison, metric)
    with matplotlib.rc_context(STYLE):
        figure = Figure((max(6, 1 + 3.2 * across), 0.9 + 2.9 * down), layout="constrained")
        panels = figure.subplots(down, across, sharey=True, squeeze=False)
        for axes, setting in zip(panels.flat, settings, strict=False):
            _panel(axes, [row for row in comparison.rows if setting in row], setting, metric, scored)
        for axes in panels.flat[len(settings) :]:
            axes.remove()
        for axes in panels[:, 0]:
            axes.set_ylabel(metric)
        if _is_wide([row[metric] for row in scored]):
            panels[0, 0].set_yscale("log")
        key = {
            label: mark for axes in figure.axes for mark, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(list(key.values()), list(key), loc="outside lower center", ncols=max(1, len(key)))
        finished = sum(row["status"] == "finished" for row in comparison.rows)
        figure.suptitle(f"{finished} of {len(comparison.rows)} jobs finished")
        figure.savefig(path)


def show(comparison: Comparison, metric: str) -> None:
    """The jobs with the lowest `metric`, then those without one."""
    scored = _ranked(comparison, metric)
    rows = [*scored, *(row for row in comparison.rows if not _has(row, metric))]
    columns = ["job", "status", *comparison.settings, metric]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for column in columns:
        table.add_column(column, overflow="fold")
    for row in rows[:_SHOWN]:
        table.add_row(*(_text(row.get(column, "-")) for column in columns))
    # Without markup, brackets in a user's text stay as they are.
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(table)
    if len(rows) > _SHOWN:
        console.print(f" and {len(rows) - _SHOWN} more")


def _panel(axes: Axes, rows: list[Row], setting: str, metric: str, ranked: list[Row]) -> None:
    places = _arrange(axes, [row[setting] for row in rows])
    heights = np.array([row[metric] if _has(row, metric) else np.nan for row in rows])
    known = ~np.isnan(heights)
    if known.any():
        axes.plot(places[known], heights[known], "o", color=BLUE, alpha=0.55, markeredgewidth=0, label="job")
    levels = np.unique(places[known])
    if 2 * len(levels) <= known.sum() > 0:
        means = [heights[known & (places == level)].mean() for level in levels]
        axes.plot(levels, means, "_", color=INK, markersize=18, markeredgewidth=1.5, label="mean")
    # Only of the objective is it known that less is better.
    if metric == "objective" and ranked and ranked[0] in rows:
        best = rows.index(ranked[0])
        axes.plot(places[best], heights[best], "*", color=GOLD, markersize=12, label=f"best: job {rows[best]['job']}")
    if not known.all():
        top, edge = np.ones((~known).sum()), axes.get_xaxis_transform()
        axes.plot(places[~known], top, "x", color=RED, label="no result", transform=edge, clip_on=False, zorder=3)
    axes.set_xlabel(setting)
    axes.grid(axis="y")


def _arrange(axes: Axes, values: list[object]) -> np.ndarray:
    """Set up the horizontal axis, and return each value's place on it."""
    if all(map(is_number, values)):
        places = np.array(values, float)
        if _is_wide(places.tolist()):
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if places.max() < 1e3 * places.min() else (1,)))
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
        else:
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=all(isinstance(value, int) for value in values)))
        axes.margins(x=0.1)
        return places
    names = sorted(set(values), key=lambda value: (0, value) if is_number(value) else (1, str(value)))
    # A path's end says more than its start.
    labels = [textwrap.fill(_text(name)[-42:], 14) for name in names]
    axes.set_xticks(range(len(names)), labels, rotation=90 if sum(map(len, labels)) > 45 else 0)
    axes.set_xlim(-0.5, len(names) - 0.5)
    return np.array([names.index(value) for value in values], float)


def _ranked(comparison: Comparison, metric: str) -> list[Row]:
    return sorted((row for row in comparison.rows if _has(row, metric)), key=lambda row: row[metric])


def _has(row: Row, metric: str) -> bool:
    return row["status"] == "finished" and is_number(row.get(metric))


def _is_wide(values: list[float]) -> bool:
    return bool(values) and 0 < _WIDE * min(values) < max(values)


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
