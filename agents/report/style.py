"""The look that all pictures share. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

INK, GREY = "#1f2933", "#8a949e"
BLUE, SKY, GREEN, GOLD, RED, PINK = "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00", "#cc79a7"
TRUE, LEARNED, UNSURE = "#9ccbe8", "#dfb0ca", "#f6e9f0"
SERIES = (BLUE, GOLD, GREEN, RED, PINK, SKY)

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


@contextmanager
def styled() -> Iterator[None]:
    """Draw in this style, whatever the user's own settings of matplotlib, and leave those as they were."""
    with matplotlib.style.context(STYLE, after_reset=True):
        yield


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


def snapshot(figure: Figure) -> Image.Image:
    """What was last drawn on a figure from `new_figure`. It is opaque, so alpha would only slow the encoder."""
    canvas: Any = figure.canvas
    pixels = canvas.buffer_rgba()
    return Image.frombytes("RGB", pixels.shape[1::-1], pixels, "raw", "RGBX")


def legend(figure: Figure, entries: Mapping[str, tuple[str, Any]]) -> None:
    """A key below the panels. Each label has a colour, and a line style or a marker; "s" stands for a region."""
    handles = [_legend_handle(colour, shape) for colour, shape in entries.values()]
    figure.legend(handles, list(entries), loc="lower center", ncols=len(entries), columnspacing=1.2, handletextpad=0.4)


def _legend_handle(colour: str, shape: Any) -> Line2D:
    if shape in ("-", "--"):
        return Line2D([], [], color=colour, linestyle=shape, linewidth=1.8)
    return Line2D([], [], color=colour, marker=shape, linestyle="", markersize=10 if shape in "s*" else 6)
