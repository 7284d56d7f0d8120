"""Planes, boxes, cylinders and balls, whose place and size are Gaussian."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from gpcl.arguments import Array, Mask

KINDS = ("plane", "box", "cylinder", "ball")


@cache
def faces(kind: str, size: int) -> tuple[Array, Array]:
    """Two (f, d) arrays in a shape's own axes: the axes round which each face curves, and a flat one's outward normal.

    A round face comes first. Flat ones follow in pairs, on the positive and the negative side of each other axis.
    """
    curved = {"cylinder": 2, "ball": size}.get(kind, 0)
    flat = np.kron(np.eye(size)[curved:], [[1.0], [-1.0]])[: 1 if kind == "plane" else None]
    rounds = (np.arange(size) < curved)[None][: bool(curved)].astype(float)
    return np.vstack([rounds, 0 * flat]), np.vstack([0 * rounds, flat])


@cache
def turns(size: int) -> Array:
    """(t, d, d): the skew matrix of a small turn in the plane of each pair of axes."""
    unit = np.eye(size)
    pairs = [np.outer(unit[b], unit[a]) - np.outer(unit[a], unit[b]) for a, b in combinations(range(size), 2)]
    return np.reshape(pairs, (-1, size, size))


def outwards(local: Array, rounds: Array, flats: Array) -> tuple[Array, Array]:
    """How far out (..., d) points lie towards each of the `faces`, (..., f), and in which direction, (..., f, d)."""
    directions = local[..., None, :] * rounds + flats
    directions = directions / np.sqrt(np.einsum("...a,...a->...", directions, directions) + 1e-100)[..., None]
    return np.einsum("...fa,...a->...f", directions, local), directions


def signed_distance(gaps: Array) -> Array:
    """From how far a point lies beyond each of some faces that meet at right angles: (..., f) -> (...)."""
    return np.linalg.norm(np.maximum(gaps, 0.0), axis=-1) + np.minimum(gaps.max(axis=-1), 0.0)


@dataclass(frozen=True, eq=False)
class Shape:
    """A convex obstacle: all that lies behind each of its f `faces`.

    Attributes:
        kind: One of `KINDS`. A cylinder lies along its last axis, and a plane's first axis points to its safe side.
        origin, axes: (d,) and (d, d), with its own axes as columns.
        reaches: (f,) the distance from the origin to each face. Of a round one, that is its radius.
        factor: (p, p) the covariance of its parameters is `factor @ factor.T`. They are a shift along each of its own
            axes, each of the `turns` about its origin, and each reach.
        touched: (f,) the faces that a contact lies on. Only demonstrations that passed by bound the others.
        skews: (f,) at a depth x behind a face, its standard deviation is less by the factor 1 + skew x. An untouched
            face may lie much further out than its median, but not further in than the last contact.
    """

    kind: str
    origin: Array
    axes: Array
    reaches: Array
    factor: Array
    touched: Mask
    skews: Array

    def local(self, points: Array) -> Array:
        """(n, d) points in its own axes."""
        return (points - self.origin) @ self.axes

    def outwards(self, points: Array) -> tuple[Array, Array]:
        """How far out (n, d) points lie towards each face, (n, f), and in which direction of its axes, (n, f, d)."""
        return outwards(self.local(points), *faces(self.kind, len(self.origin)))

    def distance(self, points: Array) -> Array:
        """(n, d) -> (n,), negative inside."""
        return signed_distance(self.outwards(points)[0] - self.reaches)

    @property
    def equivalent_radius(self) -> float:
        """That of a ball with the same mean chord: d times its volume over its surface. A plane has none."""
        rounds, flats = faces(self.kind, len(self.origin))
        lengths, round_part = self.reaches @ np.abs(flats), rounds.sum() / self.reaches[0] if rounds.any() else 0.0
        return float(len(self.origin) / (round_part + (2 / lengths[flats.any(axis=0)]).sum()))

    @property
    def angle_error(self) -> float:
        """The standard deviation of its least sure turn, in radians."""
        size = len(self.origin)
        rows = self.factor[size : size + len(turns(size))]
        return float(np.linalg.norm(rows, 2)) if len(rows) else 0.0

    def describe(self) -> dict[str, Any]:
        """Its place and size as lists and numbers, each with a standard deviation under the name `..._error`.

        A plane has a `point` and a `normal` into its unsafe side, and any other shape a `centre`. A box has `lengths`
        along the rows of `axes`; a cylinder a `radius`, and a `length` along its `axis`; and a ball a `radius`.
        """
        size, (rounds, flats) = len(self.origin), faces(self.kind, len(self.origin))
        shifts, angles, growths = np.split(self.factor, [size, size + len(turns(size))])
        share = 1.0 if self.kind == "plane" else 0.5
        middle = share * self.reaches @ flats
        moves = shifts + share * flats.T @ growths + (turns(size) @ middle).T @ angles
        found = {"point" if self.kind == "plane" else "centre": (self.origin + self.axes @ middle, self.axes @ moves)}
        if rounds.any():
            found["radius"] = self.reaches[0], growths[0]
        if self.kind == "box":
            found["lengths"] = self.reaches @ np.abs(flats), np.abs(flats).T @ growths
        elif self.kind == "cylinder":
            found["length"] = self.reaches[1:].sum(), growths[1:].sum(axis=0)
        entries: dict[str, Any] = {"kind": self.kind}
        for name, (value, rows) in found.items():
            entries |= {name: value.tolist(), f"{name}_error": np.linalg.norm(rows, axis=-1).tolist()}
        ways = {
            "plane": ("normal", -self.axes[:, 0]),
            "box": ("axes", self.axes.T),
            "cylinder": ("axis", self.axes.T[-1]),
        }
        if self.kind in ways:
            name, directions = ways[self.kind]
            entries |= {name: directions.tolist(), "angle_error": self.angle_error}
        return entries | {"faces": len(self.touched), "faces_touched": int(self.touched.sum())}
