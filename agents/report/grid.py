"""The learned and the true constraint on a grid, evaluated once for all the pictures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpcl.agents.jobs import Runner, in_turn
from gpcl.agents.report.results import Results
from gpcl.arguments import Array

# The jobs that a grid is split into.
_PARTS = 10


@dataclass(frozen=True, eq=False)
class Grid:
    """Values on a grid over some axes of constraint space. The other axes are fixed at `anchor`.

    shown: the indices of the grid's axes. ticks: the coordinates along each. names: all the axes.
    mean, std, truth: g at the nodes; `truth` only where it is known.
    """

    shown: tuple[int, ...]
    ticks: list[Array]
    names: tuple[str, ...]
    anchor: Array
    mean: Array
    std: Array
    truth: Array | None

    @property
    def corners(self) -> Array:
        """(2, shown): the lower and upper corner."""
        return np.array([ticks[[0, -1]] for ticks in self.ticks]).T

    @property
    def points(self) -> Array:
        """(nodes, d): in the order of `mean.ravel()`."""
        return _nodes(self.ticks, self.shown, self.anchor)

    @property
    def where(self) -> str:
        """Such as "z = 7" for a slice, and empty if the grid spans every axis."""
        fixed = [axis for axis in range(len(self.names)) if axis not in self.shown]
        return ", ".join(f"{self.names[axis]} = {self.anchor[axis]:.3g}" for axis in fixed)

    def bound(self, tau: float) -> Array:
        """Positive where the model does not call a point safe."""
        return self.mean + tau * self.std


def evaluate_grid(
    results: Results, bounds: Array, shown: Sequence[int], anchor: Array, count: int, runner: Runner = in_turn
) -> Grid:
    """A grid of about `count` nodes within the (2, d) `bounds`."""
    axes = list(shown)
    sides = (bounds[1] - bounds[0])[axes]
    # Square cells, unless the axes are so unlike that they must have different units.
    sides = np.maximum(sides / sides.max(), 0.25)
    nodes_per_side = (count / sides.prod()) ** (1 / len(axes))
    sizes = np.round(sides * nodes_per_side).astype(int)
    ticks = [np.linspace(bounds[0, axis], bounds[1, axis], size) for axis, size in zip(axes, sizes, strict=True)]
    points = _nodes(ticks, shown, anchor)
    parts = runner([partial(results.constraint.predict, part) for part in np.array_split(points, _PARTS)])
    mean, std = np.concatenate(parts, axis=1).reshape(2, *sizes)
    truth = results.task.world.value(points).reshape(sizes) if results.task else None
    return Grid(tuple(shown), ticks, results.constraint.axes, anchor, mean, std, truth)


def _nodes(ticks: Sequence[Array], shown: Sequence[int], anchor: Array) -> Array:
    nodes = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(shown))
    points = np.tile(anchor, (len(nodes), 1))
    points[:, list(shown)] = nodes
    return points
