"""The search tree, as flat arrays with a node for each time step."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from gpcl.arguments import Array, Indices, Mask
from gpcl.envs.trajectory import Trajectory

_UNINDEXED = 256


@dataclass(frozen=True, eq=False)
class Extensions:
    """n motions of up to H steps, each from a node of the tree.

    Attributes:
        parents: (n,).
        states, controls: (n, H, ...) after each step.
        points: (n, H, d) likewise, in constraint space.
        lookaheads: (n, H, ...) the positions that the robot would coast to from there.
        valid: (n, H), true for a leading run of steps.
    """

    parents: Indices
    states: Array
    controls: Array
    points: Array
    lookaheads: Array
    valid: Mask

    def as_long_as(self, wanted: Mask) -> "Extensions":
        """Each motion up to its first step that is not `wanted`, (n, H)."""
        return replace(self, valid=np.logical_and.accumulate(self.valid & wanted, axis=1))


class Tree:
    """`nodes` is a record array.

    `risk` and `length` are of the whole path to a node; `failures` counts failed extensions.
    """

    def __init__(self, state: Array, controls: int, point: Array, lookahead: Array, risk: float) -> None:
        vectors = {"state": len(state), "control": controls, "point": len(point), "lookahead": len(lookahead)}
        scalars = [("parent", np.intp), ("risk", float), ("length", float), ("failures", np.intp)]
        self._storage = np.zeros(1024, dtype=[*((name, float, (size,)) for name, size in vectors.items()), *scalars])
        self._storage[0] = state, np.zeros(controls), point, lookahead, -1, risk, 0.0, 0
        self._count = 1
        self._reindex()

    def __len__(self) -> int:
        return self._count

    @property
    def nodes(self) -> np.ndarray:
        return self._storage[: self._count]

    def add(self, extensions: Extensions, risks: Array) -> Indices:
        """Add the steps whose risk, (n, H), is finite. Returns the new nodes."""
        accepted = np.isfinite(risks)
        rows, steps = np.nonzero(accepted)
        added = np.arange(self._count, self._count + len(rows))
        self._count += len(rows)
        if self._count > len(self._storage):
            self._storage = np.concatenate([self._storage, np.zeros(self._count, dtype=self._storage.dtype)])
        new = self._storage[self._count - len(rows) : self._count]
        new["state"], new["control"] = extensions.states[accepted], extensions.controls[accepted]
        new["point"], new["lookahead"] = extensions.points[accepted], extensions.lookaheads[accepted]
        new["risk"] = risks[accepted]
        new["parent"] = np.where(steps == 0, extensions.parents[rows], added - 1)
        new["length"] = self.lengths(extensions)[accepted]
        return added

    def lengths(self, extensions: Extensions) -> Array:
        """(n, H): how far each step lies from the root, along its path in constraint space."""
        parents = self.nodes[extensions.parents]
        points = np.where(extensions.valid[..., None], extensions.points, 0.0)
        moves = np.diff(points, axis=1, prepend=parents["point"][:, None])
        return parents["length"][:, None] + np.linalg.norm(moves, axis=2).cumsum(axis=1)

    def nearest(self, targets: Array, count: int) -> tuple[Array, Indices]:
        """Distances and nodes, (n, k): the `count` indexed nodes nearest each target by lookahead, and all newer."""
        if self._count - self._first_newer > max(_UNINDEXED, self._count // 100):
            self._reindex()
        distances, nodes = self._index.query(targets, k=range(1, min(count, self._index.n) + 1))
        nodes, newer = self._indexed[nodes], np.arange(self._first_newer, self._count)
        offsets = targets[:, None] - self.nodes["lookahead"][self._first_newer :]
        newer_distances = np.sqrt(np.einsum("ijk,ijk->ij", offsets, offsets))
        return np.hstack([distances, newer_distances]), np.hstack([nodes, np.tile(newer, (len(targets), 1))])

    def lineage(self, node: int) -> list[int]:
        """The nodes from the root to `node`."""
        parents, path = self.nodes["parent"], [node]
        while path[-1]:
            path.append(int(parents[path[-1]]))
        return path[::-1]

    def prune(self, nodes: list[int]) -> None:
        """Give `nodes` and all below them an infinite risk, and leave them out of `nearest`."""
        risks, parents = self.nodes["risk"], self.nodes["parent"].tolist()
        pruned = set(nodes)
        for later in range(min(nodes, default=self._count), self._count):
            if parents[later] in pruned:
                pruned.add(later)
        risks[list(pruned)] = np.inf
        self._reindex()

    def trajectory(self, node: int) -> Trajectory:
        path = self.nodes[self.lineage(node)]
        return Trajectory(path["state"].copy(), path["control"][1:].copy())

    def edges(self) -> Array:
        """(nodes - 1, 2, d) in constraint space."""
        points = self.nodes["point"]
        return np.stack([points[self.nodes["parent"][1:]], points[1:]], axis=1)

    def _reindex(self) -> None:
        self._indexed, self._first_newer = np.flatnonzero(np.isfinite(self.nodes["risk"])), self._count
        self._index = KDTree(self.nodes["lookahead"][self._indexed], balanced_tree=False, compact_nodes=False)
