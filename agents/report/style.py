"""The look that all pictures share. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

INK, GREY = "#1f2933", "#8a949e"
BLUE, SKY, GREEN, GOLD, RED, PINK = "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00", "#cc79a7"
TRUE, LEARNED, UNSURE = "#9ccbe8", "#dfb0ca", "#f6e9f0"
SERIES = (BLUE, GOLD, GREEN, RED, PINK, SKY)

#: At this many standard deviations, the model is 99% sure.
SURE = 2.33

STYLE: dict[Any, Any] = {
    "figure.dpi": 110,
    "font.size": 9.5,
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": "#c5ccd3",
    "axes.labelcolor": INK,
    "axes.titlesize": 11,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "grid.color": "#e6e9ec",
    "legend.frameon": False,
}


@dataclass(frozen=True)
class Picture:
    """A file's name and content, with the title and caption that the report gives it."""

    name: str
    title: str
    caption: str
    content: bytes

    @classmethod
    def of(cls, figure: Figure, name: str, title: str, caption: str) -> "Picture":
        file = io.BytesIO()
        figure.savefig(file, format="png", pil_kwargs={"compress_level": 4})
        return cls(f"{name}.png", title, caption, file.getvalue())


def new_figure(width: float, height: float, **margins: float) -> Figure:
    """Margins are fixed, and in inches: a layout engine would draw every surface twice."""
    figure = Figure((width, height))
    FigureCanvasAgg(figure)
    inches = {"left": 0.65, "right": 0.2, "bottom": 0.9, "top": 0.4, **margins}
    figure.subplots_adjust(
        inches["left"] / width,
        inches["bottom"] / height,
        1 - inches["right"] / width,
        1 - inches["top"] / height,
        wspace=0.17,
        hspace=0.3,
    )
    return figure


def legend(figure: Figure, entries: Mapping[str, tuple[str, Any]]) -> None:
    """A key below the panels. Each label has a colour, and a line style or a marker; "s" stands for a region."""
    handles = [
        Line2D([], [], color=colour, linestyle=shape, linewidth=1.8)
        if shape in ("-", "--")
        else Line2D([], [], color=colour, marker=shape, linestyle="", markersize=10 if shape in "s*" else 6)
        for colour, shape in entries.values()
    ]
    figure.legend(handles, list(entries), loc="lower center", ncols=len(entries), columnspacing=1.2, handletextpad=0.4)
