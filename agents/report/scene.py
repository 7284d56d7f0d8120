"""Which part of constraint space the pictures show, and in which kind of panel."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from matplotlib.figure import Figure

from gpcl.agents.jobs import Runner, in_turn
from gpcl.agents.report.grid import Grid, evaluate_grid
from gpcl.agents.report.panels import Panel, Panel2D, Panel3D
from gpcl.agents.report.results import Results
from gpcl.agents.report.style import BLUE, LEARNED, TRUE, UNSURE, new_figure
from gpcl.arguments import Array, Indices
from gpcl.envs.scoring import SURE

# Grid nodes, which set the report's cost: each is one prediction.
_VOLUME, _PLANE, _SLICE, _LINE = 50_000, 25_000, 5_000, 1_000
_MOST_SLICES = 4
# More motions than this, or more points of each, show no more. Beyond the second number, their lines get fainter.
_MOST_MOTIONS, _FEW_MOTIONS, _MOST_POINTS = 300, 50, 200
_AZIMUTHS = (-58.0, 32.0, 122.0, 212.0)

LegendEntries = dict[str, tuple[str, str]]


class Scene:
    """The task's window, the demonstrations and the plans, with a margin."""

    def __init__(self, results: Results, runner: Runner = in_turn) -> None:
        self.results, self.runner = results, runner
        self.dimension = len(results.constraint.axes)
        parts = [results.constraint.region, *(plan.points for plan in results.plans.values())]
        parts += [*results.request_paths, *(request.place[None] for request in results.requests)]
        parts += [] if results.window is None else [results.window]
        body = results.robot.collision_body if results.robot else None
        #: Whether there is a body to draw; and if there is one at all, what a caption must say of the lines.
        self.shows_body = body is not None and self.dimension in (2, 3)
        self.tip_note = " Lines follow the robot's tip alone, but its whole body counts." * (body is not None)
        if results.robot and body:
            states = [*(plan.trajectory.states for plan in results.plans.values()), *results.request_states]
            motions = list(map(results.robot.kinematics.centres, states))
            parts += [np.concatenate(each + sign * body.radii[:, None]) for each in motions for sign in (-1, 1)]
        points = np.concatenate([*parts, results.task.window] if results.task else parts)
        lower, upper = points.min(axis=0), points.max(axis=0)
        margin = 0.05 * np.where(upper > lower, upper - lower, 10 * results.constraint.coverage.resolution)
        self.bounds = np.stack([lower - margin, upper + margin])
        self.size = float(np.linalg.norm(self.bounds[1] - self.bounds[0]))

    @cached_property
    def grid(self) -> Grid:
        """The whole space if it has at most three axes, and else its first slice."""
        if self.dimension > 3:
            return self.slices[0]
        count = (_LINE, _PLANE, _VOLUME)[self.dimension - 1]
        return evaluate_grid(self.results, self.bounds, range(self.dimension), self._anchor, count, self.runner)

    @cached_property
    def slices(self) -> list[Grid]:
        """Planes through the middle of the evidence."""
        if self.dimension <= 2:
            return [self.grid]
        if self.dimension == 3:
            pairs = [(0, 1), (0, 2), (1, 2)]
        else:
            # Neighbouring axes; an odd last one is paired with the one before it.
            firsts = np.minimum(np.arange(0, self.dimension, 2), self.dimension - 2).tolist()
            pairs = [(first, first + 1) for first in firsts]
        return [evaluate_grid(self.results, self.bounds, pair, self._anchor, _SLICE) for pair in pairs[:_MOST_SLICES]]

    @cached_property
    def fine_truth(self) -> Array:
        """The true g at a third of the grid's spacing, since a thin board may lie between its nodes. Needs a task."""
        assert self.results.task is not None
        ticks = [np.linspace(each[0], each[-1], 3 * len(each)) for each in self.grid.ticks]
        nodes, world = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1), self.results.task.world
        return np.array([world.value(np.concatenate(plane)) for plane in nodes]).reshape(nodes.shape[:-1])

    @cached_property
    def sample(self) -> tuple[Array, Array]:
        """The mean and the std of g at points that fill the scene evenly."""
        if self.dimension <= 3:
            return self.grid.mean.ravel(), self.grid.std.ravel()
        points = np.random.default_rng(0).uniform(self.bounds[0], self.bounds[1], (_SLICE, self.dimension))
        return self.results.constraint.predict(points)

    @cached_property
    def _anchor(self) -> Array:
        evidence = self.results.evidence
        if evidence and evidence.contacts:
            return np.median(evidence.contacts.points, axis=0)
        return np.median(self.results.constraint.coverage.visited, axis=0)

    def azimuth(self, facing: Array | None = None) -> float:
        """In degrees: the corner from which the demonstrations look widest, or else the nearest to `facing`."""
        angles = np.radians(_AZIMUTHS)
        eyes = np.stack([np.cos(angles), np.sin(angles)])
        visited = self.results.constraint.coverage.visited[:, :2]
        if facing is not None:
            side = facing[:, :2].mean(axis=0) - visited.mean(axis=0)
            return _AZIMUTHS[np.argmax(side @ eyes)]
        depths = (visited @ eyes).std(axis=0)
        return _AZIMUTHS[1] if depths[1] < 0.8 * depths[0] else _AZIMUTHS[0]

    def figure(
        self, titles: Sequence[str], turn: float = 0.0, facing: Array | None = None
    ) -> tuple[Figure, list[Panel]]:
        """A row of panels. In 3D, each is seen from `turn` degrees further around, and the first faces these points."""
        is_3d = self.dimension == 3
        margins = {"left": 0.25, "right": 0.25, "bottom": 0.6} if is_3d else {}
        figure = new_figure(0.8 + 4.9 * len(titles), 5.8, **margins)
        panels: list[Panel] = []
        for index, title in enumerate(titles):
            axes = figure.add_subplot(1, len(titles), index + 1, projection="3d" if is_3d else None)
            axes.set_title(f"{title}, at {self.grid.where}" if self.grid.where else title, wrap=True)
            if is_3d:
                panels.append(Panel3D(axes, self.grid, self.azimuth(facing) + turn * index))
            else:
                panels.append(Panel2D(axes, self.grid))
        return figure, panels

    def draw_unsafe_set(self, panel: Panel, unsure: bool = True) -> LegendEntries:
        """Draw the truth where it is known, and else what was learned. Returns the legend's entries."""
        grid, entries = self.grid, {}
        if unsure and isinstance(panel, Panel2D):
            panel.region(grid.bound(SURE), UNSURE)
            entries["not 99% safe"] = (UNSURE, "s")
        if grid.truth is None:
            panel.region(grid.mean, LEARNED)
            return {"learned unsafe": (LEARNED, "s"), **entries}
        panel.region(grid.truth, TRUE)
        return {"truly unsafe": (TRUE, "s"), **entries}

    @cached_property
    def drawn_demonstrations(self) -> list[int]:
        """The indices of all the evidence's paths, or of an even sample of them if they are many."""
        return _evenly(len(self.results.evidence.paths), _MOST_MOTIONS).tolist() if self.results.evidence else []

    @cached_property
    def motions(self) -> list[Array]:
        """Those paths, with fewer points if they have many."""
        paths = self.results.evidence.paths if self.results.evidence else []
        chosen = [paths[index] for index in self.drawn_demonstrations]
        return [path[_evenly(len(path), _MOST_POINTS)] for path in chosen]

    def draw_motions(self, panel: Panel, colour: str, width: float, alpha: float = 1.0, starts: bool = False) -> None:
        strength = min(_FEW_MOTIONS / len(self.motions), 1) ** 0.4
        panel.paths(self.motions, colour, width * strength, alpha * strength)
        if starts:
            panel.points(np.array([path[0] for path in self.motions]), colour, 16 * strength)

    def draw_true_boundary(self, panel: Panel) -> LegendEntries:
        if panel.grid.truth is not None:
            panel.outline(panel.grid.truth, BLUE)
            return {"true boundary": (BLUE, "-")}
        return {}


def _evenly(count: int, most: int) -> Indices:
    """At most `most` of `count` indices, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)
