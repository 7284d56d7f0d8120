"""First guesses: polylines of positions along which the whole body is clear, by RRT-Connect."""

import numpy as np

from gpcl.arguments import Array
from gpcl.envs.free_poses import FreePoses

# In shares of the diagonal of the positions' bounds: the spacing of checks, and the longest extension.
_SPACING, _REACH = 0.003, 0.04
# Samples spread from the straight line to the whole of the bounds over this many rounds.
_SPREADING = 300
_SHORTCUTS, _CHECKS_AT_ONCE = 20, 16


class Router:
    """Its samples begin near the straight line, so that an easy route stays near that line."""

    def __init__(self, poses: FreePoses) -> None:
        self._poses = poses
        self._diagonal = float(np.linalg.norm(poses.bounds[1] - poses.bounds[0]))

    def route(self, start: Array, goal: Array, rng: np.random.Generator, rounds: int) -> Array | None:
        """The corners of a clear polyline between two positions, or None if this many rounds find none."""
        if self._is_clear(start, goal):
            return np.stack([start, goal])
        trees = _Tree(start), _Tree(goal)
        for index in range(rounds):
            # Grow the smaller tree, since obstacles confine that one.
            growing, other = sorted(trees, key=len)
            spread = self._diagonal * min((index + 10) / _SPREADING, 1) / 2 / np.sqrt(len(start))
            target = start + rng.uniform() * (goal - start) + rng.normal(0, spread, len(start))
            if index > _SPREADING and index % 2:
                target = rng.choice(growing.nodes) + rng.normal(0, _REACH * self._diagonal / 4, len(start))
            grown = self._extend(growing, target, _REACH * self._diagonal) and self._extend(other, growing.nodes[-1])
            if grown and np.allclose(other.nodes[-1], growing.nodes[-1]):
                return self._shortened(np.vstack([trees[0].branch()[::-1], trees[1].branch()[1:]]), rng)
        return None

    def _extend(self, tree: "_Tree", target: Array, reach: float = np.inf) -> bool:
        """Add the farthest clear point towards the target, from the nearest node."""
        distances = np.linalg.norm(tree.nodes - target, axis=1)
        nearest = int(distances.argmin())
        origin = tree.nodes[nearest]
        points = self._clear_part(origin, origin + (target - origin) * min(reach / (distances[nearest] or 1.0), 1))[0]
        if len(points):
            tree.add(points[-1], nearest)
        return bool(len(points))

    def _clear_part(self, first: Array, last: Array) -> tuple[Array, bool]:
        """The points after `first` that come before any obstacle, and whether those are all."""
        poses, count = self._poses, int(np.linalg.norm(last - first) / (_SPACING * self._diagonal)) + 2
        points = np.linspace(first, last, count)[1:]
        for done in range(0, len(points), _CHECKS_AT_ONCE):
            part = points[done : done + _CHECKS_AT_ONCE]
            states = poses.at_rest(part, np.broadcast_to(last - first, part.shape))
            clear = poses.allowed(states) & (poses.task.lifted.clearance(states) > 0)
            if not clear.all():
                return points[: done + clear.argmin()], False
        return points, True

    def _is_clear(self, first: Array, last: Array) -> bool:
        return self._clear_part(first, last)[1]

    def _shortened(self, route: Array, rng: np.random.Generator) -> Array:
        """The route, with straight lines in place of random stretches."""
        for _ in range(_SHORTCUTS):
            corners = np.arange(len(route))
            first, last = np.sort(rng.uniform(0, len(route) - 1, 2))
            ends = np.column_stack([np.interp([first, last], corners, axis) for axis in route.T])
            if int(first) < int(last) and self._is_clear(*ends):
                route = np.vstack([route[corners < first], ends, route[corners > last]])
        return route


class _Tree:
    def __init__(self, root: Array) -> None:
        self.nodes, self._parents = root[None], [-1]

    def __len__(self) -> int:
        return len(self._parents)

    def add(self, node: Array, parent: int) -> None:
        self.nodes = np.vstack([self.nodes, node])
        self._parents.append(parent)

    def branch(self) -> Array:
        """From the newest node to the root."""
        chain = [len(self) - 1]
        while self._parents[chain[-1]] >= 0:
            chain.append(self._parents[chain[-1]])
        return self.nodes[chain]
