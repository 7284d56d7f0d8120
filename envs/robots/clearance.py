"""A robot's body under a learned constraint: what it sweeps, and where it is least safe."""

import numpy as np
from scipy.special import log_ndtr, ndtri

from gpcl.arguments import Array
from gpcl.constraint import Constraint
from gpcl.envs.robots.base import Robot
from gpcl.errors import InputError
from gpcl.grid import Grid
from gpcl.probability import lattice
from gpcl.volume import Volume, fill

# In resolutions: how far a swept volume may reach beyond the true one, twice over.
_TOLERANCE = 0.02
# The grid's spacing is the resolution, or this share of the body's extent if that is more.
_GRID_SHARE = 1 / 40
# Probes lie this many of the grid's spacings apart on a sphere, up to so many.
_PROBE_SPACING, _MOST_PROBES = 1.7, 48
_POSES_AT_ONCE = 256
# In resolutions: the least std of a probe. It keeps searches off a sure boundary, which the grid places only roughly.
_LEAST_STD = 0.35
# A probe's margin is cut off here, so that its risk has a logarithm.
_SURE = 30.0
# Brings `rates` to about the certified risk under a learned constraint. It only sets the price of safety.
_RATE = 0.1
# The least margin lies at one place, and needs this share of the cells that a joint probability does.
_QUICK = 0.1


class Clearance:
    """The m spheres of a body that can move, each widened by `padding`, under a constraint on the workspace.

    A sphere that no state moves, such as an arm's base, is left out: no motion takes it anywhere, and it may well
    rest on an obstacle.

    Attributes:
        spheres: (m,) their numbers in the body.
        radii: (m,) with the padding.
        spacing: How far the spheres can move and pass nothing by: half a typical radius.
        lever: About the furthest that a centre moves for a unit change of the state.
    """

    def __init__(self, robot: Robot, constraint: Constraint, padding: float = 0.0) -> None:
        if tuple(constraint.axes) != tuple(robot.axes):
            raise InputError(f"the constraint's axes are {constraint.axes}, but the {robot.name}'s are {robot.axes}")
        self.constraint, self._kinematics = constraint, robot.kinematics
        resolution, body = constraint.coverage.resolution, robot.kinematics.body
        states = np.random.default_rng(0).normal(0.0 if robot.home is None else robot.home, 1, (16, len(robot.states)))
        jacobians = self._kinematics.jacobians(states)
        levers, by_state = np.linalg.norm(jacobians, 2, axis=(2, 3)), np.abs(jacobians).max(axis=(0, 2))
        # A URDF's rounded right angles leave a sphere on a joint's axis a little off it.
        self.spheres = np.flatnonzero((by_state > 1e-4 * by_state.max(axis=0)).any(axis=1))
        if not len(self.spheres):
            raise InputError(f"no state of the {robot.name} moves any sphere of its body")
        self.radii, self.lever = body.radii[self.spheres] + padding, float(np.median(levers.max(axis=1)))
        self.spacing = max(resolution, float(np.median(self.radii)) / 2)

        centres = self.centres(states)
        self._wander = np.ptp(centres, axis=0).max(axis=1)
        extent = np.linalg.norm(centres[:, :, None] - centres[:, None], axis=3).max() + 2 * self.radii.max()
        # In whole resolutions, so that similar bodies share a grid.
        self._grid = Grid.of(constraint, resolution * max(round(_GRID_SHARE * extent / resolution), 1))
        probes = [_probes(radius, _PROBE_SPACING * self._grid.spacing, len(robot.axes)) for radius in self.radii]
        self._offsets, counts = np.vstack(probes), [len(each) for each in probes]
        self._owners, self._firsts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
        areas = (self.radii / resolution) ** (len(robot.axes) - 1) / counts
        self._weights = _RATE * areas * levers.mean(axis=0)[self.spheres] / resolution

    def centres(self, states: Array) -> Array:
        """(n, states) -> (n, m, d)."""
        return self._kinematics.centres(states)[:, self.spheres]

    def jacobians(self, states: Array) -> Array:
        """(n, states) -> (n, m, d, states)."""
        return self._kinematics.jacobians(states)[:, self.spheres]

    def name(self, sphere: int) -> str:
        """Of one of the m spheres, for messages."""
        number = self.spheres[sphere]
        return f"sphere {number} of link {self._kinematics.body.links[number]}"

    def turns_in_place(self, sphere: int) -> bool:
        """Whether one of the m spheres stays about where it is, as those round an arm's first axis do."""
        return bool(self._wander[sphere] < 2 * self.radii[sphere])

    def swept(self, states: Array, padding: float = 0.0) -> tuple[Array, Volume]:
        """The poses of a motion through (T, states), with more between them, and all that the spheres touch."""
        tolerance = _TOLERANCE * self.constraint.coverage.resolution
        poses = self._kinematics.between(states, tolerance)
        return poses, Volume.swept(self.centres(poses), self.radii + padding + tolerance, tolerance)

    def least_margin(self, states: Array, required: float, lowest: float = -np.inf) -> float:
        """The fewest stds by which the mean lies below zero, in all that a motion through (T, states) sweeps.

        Far above the `required` margin, and below the `lowest` that is of interest, it is only rough.
        """
        cells = fill(self.constraint, self.swept(states)[1], max(required, 0.0) + 1, lowest, _QUICK)
        return float(cells.margins.min())

    def riskiest(self, states: Array) -> Array:
        """About the least safe place of the body: (n, states) -> (n, d). It is a quick estimate, for searches."""
        places = []
        for centres in _blocks(self.centres(states)):
            probes, margins = self._probe(centres)
            places.append(probes[np.arange(len(probes)), margins.argmin(axis=1)])
        return np.concatenate(places)

    def rates(self, centres: Array) -> Array:
        """About the risk that each sphere runs for a unit change of the state: (n, m, d) centres -> (n, m).

        It is -log Pr(g <= 0), summed over the sphere's surface. Inside an obstacle that goes on growing with depth.
        """
        hazards = [-log_ndtr(np.minimum(self._probe(block)[1], _SURE)) for block in _blocks(centres)]
        return np.add.reduceat(np.concatenate(hazards), self._firsts, axis=1) * self._weights

    def _probe(self, centres: Array) -> tuple[Array, Array]:
        """The probes of all spheres, (n, probes, d), and their margins in stds."""
        # A thin obstacle may lie between the probes. g is about a distance, so each sphere's first goes up its slope.
        size, step = centres.shape[2], self._grid.spacing / 2
        mean = self._grid.predict(centres[:, :, None] + step * np.vstack([np.eye(size), -np.eye(size)]))[0]
        slopes = mean[..., :size] - mean[..., size:]
        way = np.clip(step - mean.mean(axis=2), 0.0, self.radii) / np.maximum(np.linalg.norm(slopes, axis=2), 1e-300)
        probes = centres[:, self._owners] + self._offsets
        probes[:, self._firsts] += way[..., None] * slopes
        mean, std = self._grid.predict(probes)
        return probes, -mean / np.maximum(std, _LEAST_STD * self.constraint.coverage.resolution)


def _blocks(centres: Array) -> list[Array]:
    return np.array_split(centres, 1 + len(centres) // _POSES_AT_ONCE)


def _probes(radius: float, spacing: float, size: int) -> Array:
    """(n, size): a sphere's centre, and points spread evenly over its surface, about `spacing` apart."""
    count = int(np.clip(2 ** (size - 1) * np.pi * (radius / spacing) ** (size - 1), 2 * size, _MOST_PROBES))
    candidates = ndtri(lattice(np.full((size, 1), 0.3), np.arange(1000))).T
    candidates /= np.linalg.norm(candidates, axis=1, keepdims=True)
    chosen = [*np.eye(size), *-np.eye(size)]
    while len(chosen) < count:
        chosen.append(candidates[(candidates @ np.transpose(chosen)).max(axis=1).argmin()])
    return radius * np.vstack([np.zeros(size), chosen])
