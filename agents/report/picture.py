"""A finished picture."""

import base64
import html
import io
from dataclasses import dataclass, field
from pathlib import Path

from matplotlib.figure import Figure

from gpcl.agents.report.style import snapshot, styled
from gpcl.atomic import PathLike, atomic_path
from gpcl.errors import UnknownNameError

_FIGURE_FORMATS = (".png", ".pdf", ".svg")


@dataclass(frozen=True)
class Picture:
    """A picture that shows in a notebook, and can be saved.

    Attributes:
        name: Its file's name in a run folder, such as "boundary.png".
        title, caption: What the report says of it.
        content: That file's bytes.
        figure: The matplotlib figure, or None for an animation. `save` includes any change that you make to it.
    """

    name: str
    title: str
    caption: str = field(repr=False)
    content: bytes = field(repr=False)
    figure: Figure | None = field(default=None, repr=False)

    @classmethod
    def of(cls, figure: Figure, name: str, title: str, caption: str) -> "Picture":
        file = io.BytesIO()
        figure.canvas.draw()
        snapshot(figure).save(file, "PNG", compress_level=4)
        return cls(f"{name}.png", title, caption, file.getvalue(), figure)

    @property
    def data_url(self) -> str:
        """The whole picture as the source of an HTML image."""
        return f"data:image/{Path(self.name).suffix[1:]};base64,{base64.b64encode(self.content).decode()}"

    def save(self, path: PathLike) -> None:
        """Write a .png, .pdf or .svg file; or, for an animation, a .gif."""
        formats = _FIGURE_FORMATS if self.figure else (Path(self.name).suffix,)
        if (suffix := Path(path).suffix.lower()) not in formats:
            raise UnknownNameError.among("picture format", suffix, formats)
        with atomic_path(path) as scratch, styled():
            if self.figure:
                self.figure.savefig(scratch)
            else:
                scratch.write_bytes(self.content)

    def _repr_png_(self) -> bytes | None:
        return self.content if self.figure else None

    def _repr_html_(self) -> str | None:
        return None if self.figure else f'<img src="{self.data_url}" alt="{html.escape(self.title)}">'
