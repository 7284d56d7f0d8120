"""Starts and goals for a body: the two ends of a straight move that an obstacle blocks at a chosen place."""

import numpy as np
from scipy.spatial import KDTree

from gpcl.agents.demonstrator.polylines import move_to_clearance, tangent
from gpcl.agents.demonstrator.proposals import Proposal, longest_step
from gpcl.agents.vectors import unit
from gpcl.arguments import Array
from gpcl.envs.free_poses import FreePoses

# Random poses among which those that overlap an obstacle are kept, and how many of the nearest a target may take.
_POSES, _NEAREST = 20_000, 8
# In shares of the task's size: an overlap's depth, the ends' clearance, and how far beyond the window they lie.
_DEEPEST, _END_CLEARANCE, _MARGIN = 0.08, 0.02, 0.15
# The points on each half of a line.
_MARKS = 6


def longest_move(poses: FreePoses) -> float:
    """The greatest distance between a start and a goal, which leaves as much again for the detour."""
    task, diagonal = poses.task, float(np.linalg.norm(poses.bounds[1] - poses.bounds[0]))
    return min((task.steps - 1) * longest_step(task.robot), diagonal) / 2


class BlockedLines:
    """Keeps random poses in which the body overlaps an obstacle, by the place where it does."""

    def __init__(self, poses: FreePoses, rng: np.random.Generator) -> None:
        self._poses, task = poses, poses.task
        positions = rng.uniform(poses.bounds[0], poses.bounds[1], (_POSES, poses.bounds.shape[1]))
        states = poses.at_rest(positions, rng.normal(size=positions.shape))
        usable = poses.allowed(states) & poses.in_window(states, 2 * _MARGIN * task.size)
        clearances, places = self._deepest(states[usable])
        overlapping = (clearances < 0) & (clearances > -_DEEPEST * task.size)
        self._positions, self._tree = positions[usable][overlapping], KDTree(places[overlapping])

    def propose(self, targets: Array, rng: np.random.Generator) -> list[Proposal]:
        """A line through a pose near each of these boundary points, if its ends can be clear."""
        if not len(self._positions):
            return []
        poses, task = self._poses, self._poses.task
        nearest = self._tree.query(targets, list(range(1, min(_NEAREST, len(self._positions)) + 1)))[1]
        middles = self._positions[rng.permuted(nearest, axis=1)[:, 0]]
        directions = self._tangents(middles, rng)
        offsets = np.linspace(-0.5, 0.5, 2 * _MARKS + 1) * longest_move(poses)
        lines = middles[:, None] + offsets[:, None] * directions[:, None]
        states = poses.at_rest(np.concatenate(lines), directions.repeat(len(offsets), axis=0))
        clearances, places = self._deepest(states)
        ends = poses.allowed(states) & poses.in_window(states, _MARGIN * task.size)
        ends &= clearances > _END_CLEARANCE * task.size
        centres, proposals = task.robot.kinematics.centres(states), []
        for line, rows in zip(lines, np.arange(len(states)).reshape(len(lines), -1), strict=True):
            before, after = np.flatnonzero(ends[rows[:_MARKS]]), _MARKS + np.flatnonzero(ends[rows[_MARKS:]])
            if len(before) and len(after) and clearances[rows[_MARKS]] < 0:
                # The farthest ends show the most space.
                stretch = rows[before[0] : after[-1] + 1]
                contacts = places[stretch[clearances[stretch] < 0]]
                proposals.append(Proposal(line[[before[0], after[-1]]], np.concatenate(centres[stretch]), contacts))
        return proposals

    def _tangents(self, positions: Array, rng: np.random.Generator) -> Array:
        """Random directions in which the overlap does not deepen at first, so that the way round is short."""
        poses, (count, size) = self._poses, positions.shape
        headings, nudges = rng.normal(size=positions.shape), 1e-6 * longest_move(poses) * np.eye(size + 1, size, -1)
        states = poses.at_rest(np.concatenate(positions[:, None] + nudges), headings.repeat(size + 1, axis=0))
        clearances = poses.task.lifted.clearance(states).reshape(count, -1)
        return tangent(headings, unit(clearances[:, 1:] - clearances[:, :1]))

    def _deepest(self, states: Array) -> tuple[Array, Array]:
        """The body's clearance in each pose, and the boundary point that is nearest to its deepest sphere."""
        task = self._poses.task
        gaps = task.lifted.gaps(states).min(axis=2)
        centres = task.robot.kinematics.centres(states)[np.arange(len(states)), gaps.argmin(axis=1)]
        return gaps.min(axis=1), move_to_clearance(task.world, centres, 0.0, np.inf)
