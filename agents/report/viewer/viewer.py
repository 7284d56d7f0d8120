"""All that the page needs for its 3D scene."""

import base64
import gzip
import math
import warnings
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gpcl.agents.report.grid import Grid
from gpcl.agents.report.scene import Scene
from gpcl.agents.report.sureness import percent
from gpcl.agents.report.viewer import layers
from gpcl.agents.report.viewer.ground import Ground
from gpcl.agents.report.viewer.layers import CONFIDENCES, Layer
from gpcl.agents.report.viewer.traces import SIDE, Box
from gpcl.envs.trajectory import Trajectory
from gpcl.envs.worlds.elevation import Elevation
from gpcl.errors import GpclWarning


@dataclass(frozen=True)
class Viewer:
    """A scene for viewer.html.

    Attributes:
        library: plotly.js, in gzip and base64.
        layers: For the legend.
        stops: For each of the slider's, its label and a sentence on what is safe there. Empty if there is no slider.
        note: What the drawing leaves out.
        data: For viewer.js, as JSON.
    """

    library: str
    layers: list[Layer]
    stops: list[tuple[str, str]]
    note: str
    data: dict[str, Any]


def make_viewer(scene: Scene, is_learned: bool, motion: tuple[Trajectory, str] | None) -> Viewer | None:
    """None if the scene has no third dimension. `motion`, with its name, is the one in which to show a body."""
    grid, world = scene.grid, scene.results.task and scene.results.task.world
    if scene.dimension == 3:
        box = Box(grid)
    elif isinstance(world, Elevation) and not scene.shows_body:
        box = Ground(grid, world)
    else:
        return None
    if not (library := _library()):
        warnings.warn("plotly is not installed, so the report has no 3D scene to turn", GpclWarning, stacklevel=2)
        return None
    shown = [
        *(layers.learned_layers(scene, box) if is_learned else ()),
        *layers.true_layers(scene, box),
        *layers.evidence_layers(scene, box),
        *layers.motion_layers(scene, box),
        *(layers.body_layers(scene, box, *motion) if motion else ()),
    ]
    slides = any(layer.slides for layer in shown)
    stops = [(f"{level:g}%", _called_safe(grid, tau)) for level, tau in CONFIDENCES.items() if slides]
    data = {
        "layers": [layer.traces for layer in shown],
        "stops": stops,
        "scene": box.axes(),
        "azimuth": math.radians(scene.azimuth()),
        "elevation": box.elevation,
        "axes": [[name, *ends] for name, ends in zip(box.names, box.corners.T.tolist(), strict=True)],
        "side": SIDE,
    }
    note = _limits(grid) if is_learned else "Nothing is learned yet, so empty space is not known to be safe."
    return Viewer(library, shown, stops, note + scene.tip_note, data)


def _called_safe(grid: Grid, tau: float) -> str:
    safe = grid.bound(tau) <= 0
    sentence = f"the model calls {percent(100 * safe.mean())} of the box safe{'' if tau else ', with no caution'}."
    if grid.truth is not None:
        sentence += f" Truly unsafe among those {safe.sum():,} grid points: {(safe & (grid.truth > 0)).sum():,}."
    return sentence


def _limits(grid: Grid) -> str:
    steps = [ticks[1] - ticks[0] for ticks in grid.ticks]
    spacing = ", ".join(f"{step:.2g} in {name}" for name, step in zip(grid.names, steps, strict=True))
    note = (
        f"Surfaces are interpolated on a grid with a spacing of {spacing}. They may be off by that much, and anything "
        "thinner may be missing, so check a point with constraint.is_safe, never by eye. Nothing is said of what lies "
        "outside the box. "
    )
    if not grid.std.any():
        return note + "This constraint has no uncertainty, so there is no confidence to choose."
    return note + "The confidence holds for each point alone: a whole path is less sure."


@cache
def _library() -> str:
    """Read from plotly's package, which is slow to import. Compressed, it takes half as much of the page."""
    if not (spec := find_spec("plotly")) or not spec.origin:
        return ""
    source = Path(spec.origin).with_name("package_data") / "plotly.min.js"
    return base64.b64encode(gzip.compress(source.read_bytes(), compresslevel=1, mtime=0)).decode()
