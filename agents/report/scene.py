"""Which part of constraint space the pictures show, and in which kind of panel."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from matplotlib.figure import Figure

from gpcl.agents.report.field import Field, sample
from gpcl.agents.report.panels import Flat, Panel, Solid
from gpcl.agents.report.results import Results
from gpcl.agents.report.style import BLUE, LEARNED, SURE, TRUE, UNSURE, new_figure
from gpcl.arguments import Array

# Grid nodes, which set the report's cost: each is one prediction.
_VOLUME, _PLANE, _SLICE, _LINE = 50_000, 25_000, 5_000, 1_000
_MOST_SLICES = 4
_AZIMUTHS = (-58.0, 32.0, 122.0, 212.0)

Keys = dict[str, tuple[str, str]]


class Scene:
    """The task's window, the demonstrations and the plans, with a margin."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self.dimension = len(results.robot.axes)
        parts = [results.constraint.region, *(plan.points for plan in results.plans.values())]
        points = np.concatenate([*parts, results.task.window] if results.task else parts)
        lower, upper = points.min(axis=0), points.max(axis=0)
        margin = 0.05 * np.where(upper > lower, upper - lower, 10 * results.constraint.coverage.resolution)
        self.bounds = np.stack([lower - margin, upper + margin])
        self.size = float(np.linalg.norm(self.bounds[1] - self.bounds[0]))

    @cached_property
    def field(self) -> Field:
        """The whole space if it has at most three axes, and else its first slice."""
        if self.dimension > 3:
            return self.slices[0]
        count = (_LINE, _PLANE, _VOLUME)[self.dimension - 1]
        return sample(self.results, self.bounds, range(self.dimension), self._anchor, count)

    @cached_property
    def slices(self) -> list[Field]:
        """Planes through the middle of the evidence."""
        if self.dimension <= 2:
            return [self.field]
        last = self.dimension - 1
        pairs = (
            [(0, 1), (0, 2), (1, 2)]
            if last == 2
            else [(min(a, last - 1), min(a + 1, last)) for a in range(0, last + 1, 2)]
        )
        return [sample(self.results, self.bounds, pair, self._anchor, _SLICE) for pair in pairs[:_MOST_SLICES]]

    @cached_property
    def _anchor(self) -> Array:
        evidence = self.results.evidence
        points = (
            evidence.contacts.points if evidence and evidence.contacts else self.results.constraint.coverage.visited
        )
        return np.median(points, axis=0)

    def _azimuth(self, facing: Array | None) -> float:
        """The corner from which the demonstrations look widest, or else the one that is nearest to `facing`."""
        angles = np.radians(_AZIMUTHS)
        eyes, visited = np.stack([np.cos(angles), np.sin(angles)]), self.results.constraint.coverage.visited[:, :2]
        if facing is not None:
            return _AZIMUTHS[np.argmax((facing[:, :2] - visited.mean(axis=0)).mean(axis=0) @ eyes)]
        depths = (visited @ eyes).std(axis=0)
        return _AZIMUTHS[1] if depths[1] < 0.8 * depths[0] else _AZIMUTHS[0]

    def figure(
        self, titles: Sequence[str], turn: float = 0.0, facing: Array | None = None
    ) -> tuple[Figure, list[Panel]]:
        """A row of panels. In 3D, each is seen from `turn` degrees further around, and the first faces these points."""
        solid = self.dimension == 3
        margins = {"left": 0.25, "right": 0.25, "bottom": 0.6} if solid else {}
        figure = new_figure(0.8 + 4.9 * len(titles), 5.8, **margins)
        panels: list[Panel] = []
        for index, title in enumerate(titles):
            axes = figure.add_subplot(1, len(titles), index + 1, projection="3d" if solid else None)
            axes.set_title(f"{title}, at {self.field.where}" if self.field.where else title, wrap=True)
            panels.append(
                Solid(axes, self.field, self._azimuth(facing) + turn * index) if solid else Flat(axes, self.field)
            )
        return figure, panels

    def backdrop(self, panel: Panel, unsure: bool = True) -> Keys:
        """Draw the truth where it is known, and else what was learned. Returns the legend's entries."""
        field, keys = self.field, {}
        if unsure and isinstance(panel, Flat):
            panel.region(field.bound(SURE), UNSURE)
            keys["not 99% safe"] = (UNSURE, "s")
        if field.truth is None:
            panel.region(field.mean, LEARNED)
            return {"learned unsafe": (LEARNED, "s"), **keys}
        panel.region(field.truth, TRUE)
        return {"truly unsafe": (TRUE, "s"), **keys}

    def true_outline(self, panel: Panel) -> Keys:
        if panel.field.truth is not None:
            panel.outline(panel.field.truth, BLUE)
            return {"true boundary": (BLUE, "-")}
        return {}
