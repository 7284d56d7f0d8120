"""Paths by arc length, which leaves out their timing and their sample rate."""

from collections.abc import Sequence

import numpy as np

from gpcl.arguments import Array, Indices


class Curves:
    """(T, d) paths laid end to end, so that one number, a *place*, names any point on any of them.

    Attributes:
        points: (n, d) all their samples.
        places: (n,) each sample's place.
        firsts: (paths,) the row of each path's first sample.
        starts, ends: (paths,) the first and last place of each.
    """

    def __init__(self, paths: Sequence[Array]) -> None:
        self.points = np.concatenate(paths)
        steps = np.linalg.norm(np.diff(self.points, axis=0), axis=1)
        stops = np.cumsum([len(path) for path in paths])
        # A gap between two paths keeps their places apart, even if one starts where the other ends.
        steps[stops[:-1] - 1] = steps.max(initial=0.0) or 1.0
        self.places: Array = np.r_[0.0, np.cumsum(steps)]
        self.firsts: Indices = np.r_[0, stops[:-1]]
        self.starts, self.ends = self.places[self.firsts], self.places[stops - 1]

    def at(self, places: Array) -> Array:
        """(n,) -> (n, d)."""
        return np.stack([np.interp(places, self.places, column) for column in self.points.T], axis=-1)

    def sample(self, spacing: float) -> tuple[Indices, Array]:
        """Even places at most `spacing` apart on every path, and before them the path that each is on."""
        spans = self.ends - self.starts
        counts = np.ceil(spans / spacing).astype(np.intp) + 1
        paths = np.repeat(np.arange(len(counts)), counts)
        ranks = np.arange(len(paths)) - np.repeat(np.cumsum(counts) - counts, counts)
        return paths, self.starts[paths] + (spans / np.maximum(counts - 1, 1))[paths] * ranks

    def moved(self, paths: Indices, places: Array, distance: Array | float) -> Array:
        """The places that lie `distance` further on, or at the end of their path."""
        return np.clip(places + distance, self.starts[paths], self.ends[paths])

    def bends(self, paths: Indices, places: Array, arms: Array | float) -> Array:
        """(n, d): towards the inside of the bend between `arms` before and after each place. About radians long."""
        points = self.at(places)
        chords = [self.at(self.moved(paths, places, sign * arms)) - points for sign in (-1, 1)]
        before, after = (chord / np.maximum(lengths(chord), 1e-300)[:, None] for chord in chords)
        return before + after

    def paths(self, places: Array) -> Indices:
        """The path that each place is on."""
        return np.searchsorted((self.ends[:-1] + self.starts[1:]) / 2, places)

    def steps(self, paths: Indices, places: Array) -> Indices:
        """The number of the sample nearest to each place, from 0 in its own path."""
        rows = np.round(np.interp(places, self.places, np.arange(len(self.places))))
        return rows.astype(np.intp) - self.firsts[paths]


def nearest_share(points: Array, starts: Array, ends: Array) -> Array:
    """(n,): how far along each segment, from 0 to 1, it comes nearest to its point. All three are (n, d)."""
    chords = ends - starts
    along = np.einsum("ij,ij->i", points - starts, chords)
    return np.clip(along / np.maximum(np.einsum("ij,ij->i", chords, chords), 1e-300), 0.0, 1.0)


def lengths(vectors: Array) -> Array:
    """(n, d) -> (n,)."""
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
