"""Starts and goals to choose among, and the chance that a demonstrator accepts them."""

from collections.abc import Sequence

import numpy as np

from gpcl.agents.asker.motions import Motions
from gpcl.agents.asker.obstacle_map import ObstacleMap
from gpcl.arguments import Array

# In shares of the bounds' sides: the room left at their faces, which may be walls; how far beyond them a draw may
# fall, to be moved back onto them; and the distance within which two ends are alike.
_INSET, _OVERSHOOT, _ALIKE = 0.02, 0.15, 0.15
# The factor on the odds that an end is unsafe, where one of a refused request lay.
_REFUSAL_ODDS = 10.0


class Ends:
    """A *pair* is a start's position and a goal, (2, goal_axes).

    Args:
        bounds: (2, goal_axes) the region that they lie in.
        paths: The demonstrations' positions, each (T, goal_axes).
        refused: (n, 2, goal_axes) the pairs that were asked for in vain.
    """

    def __init__(
        self, motions: Motions, obstacles: ObstacleMap, bounds: Array, paths: Sequence[Array], refused: Array
    ) -> None:
        self._motions, self._obstacles, self._refused = motions, obstacles, refused
        self._sides = bounds[1] - bounds[0]
        self._lower, self._upper = bounds[0] + _INSET * self._sides, bounds[1] - _INSET * self._sides
        self._visited = np.vstack([np.empty((0, len(self._sides))), *paths])
        self._asked = np.concatenate([refused, *(path[None, [0, -1]] for path in paths)])

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Random pairs. Many ends are on the bounds, for long motions, and a third where the robot has been."""
        beyond = _OVERSHOOT * self._sides
        pairs = rng.uniform(self._lower - beyond, self._upper + beyond, (count, 2, len(beyond)))
        if len(self._visited):
            known = rng.random((count, 2)) < 1 / 3
            pairs[known] = rng.choice(self._visited, known.sum())
        return pairs.clip(self._lower, self._upper)

    def vary(self, pairs: Array, rng: np.random.Generator) -> Array:
        """Each pair with its ends moved, by anything from a little to a third of the bounds."""
        spreads = np.exp(rng.uniform(np.log(0.02), np.log(0.3), (len(pairs), 2, 1)))
        return rng.normal(pairs, spreads * self._sides).clip(self._lower, self._upper)

    def assess(self, pairs: Array) -> tuple[Array, Array]:
        """The pairs as states at rest, (n, 2, states), and the chance that each gets an answer that is new.

        It is zero unless both ends are within the known limits, and no likelier to be unsafe than safe.
        """
        positions, headings = np.concatenate(pairs), (pairs[:, 1] - pairs[:, 0]).repeat(2, axis=0)
        states, allowed = self._motions.at_rest(positions, headings)
        risks = self._motions.risk(self._obstacles, states)
        suspect = self._alike(positions[:, None], self._refused.reshape(-1, pairs.shape[2])).sum(axis=1)
        unsafe = risks * (1 + (_REFUSAL_ODDS - 1) * suspect)
        safe = np.where(allowed & (risks <= 0.5), (1 - risks) / (1 - risks + unsafe), 0.0)
        chances = safe.reshape(-1, 2).prod(axis=1) * self.unlike(pairs, self._asked)
        far = np.linalg.norm(headings[::2], axis=1) > self._motions.robot.goal_tolerance
        return states.reshape(len(pairs), 2, -1), far * chances

    def unlike(self, pairs: Array, others: Array) -> Array:
        """(n,): from 0 for a pair that repeats one of the others, in either direction, to 1 for one far from all."""
        others = np.concatenate([others, others[:, ::-1]])
        return (1 - self._alike(pairs[:, None], others).prod(axis=2)).prod(axis=1)

    def _alike(self, first: Array, second: Array) -> Array:
        return np.exp(-(((first - second) / (_ALIKE * self._sides)) ** 2).sum(axis=-1))
