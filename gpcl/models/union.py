"""The union of known shapes and of the obstacles that a GP models, as one Gaussian process."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from gpcl.arguments import Array, Indices
from gpcl.backend import Backend, Matrix
from gpcl.constraint import Belief
from gpcl.gp.posterior import Posterior
from gpcl.gp.sampling import sample_posterior
from gpcl.shapes import Shape, faces, outwards, turns

# In units of the GP's prior standard deviation: beyond the first no square may overflow, and the second is nothing.
_FAR, _TINY, _COMPLEX_STEP = 1e9, 1e-9, 1e-30


class Union:
    """A point is unsafe if it lies behind every face of some shape, or if the GP `rest` is positive there.

    Each face's depth is Gaussian, being linear in its shape's parameters. The mean is the greatest over the shapes,
    and `rest`, of the least over the faces. The same rule on each one's mean / std picks the one that *decides* the
    point's risk, which need not be the nearest: an unsure face is a risk from far off. The union varies as that one
    does, scaled by the ratio of the means, so it has the same probability of being safe.
    """

    def __init__(self, rest: Posterior, shapes: Sequence[Shape]) -> None:
        self.rest, self._unit = rest, rest.kernel.variance**0.5
        size, most = len(shapes[0].origin), max(len(each.reaches) for each in shapes)
        self._turns, rigid = turns(size), size + len(turns(size))
        # Every array has a row for each shape and a column for each face. A shape with fewer repeats its faces.
        slots = [np.arange(most) % len(each.reaches) for each in shapes]
        pairs = list(zip(shapes, slots, strict=True))
        self._rounds, self._flats = np.stack([np.array(faces(each.kind, size))[:, own] for each, own in pairs], 1)
        self._reaches = np.array([each.reaches[own] for each, own in pairs])
        self._skews = np.array([each.skews[own] for each, own in pairs])
        factors = [np.pad(each.factor, ((0, 0), (0, rigid + most - len(each.factor)))) for each in shapes]
        self._motions = np.array([each[:rigid] for each in factors])
        self._growths = np.array([each[rigid + own] for each, own in zip(factors, slots, strict=True)])
        # One product gives a point in every shape's axes. It is accurate only near the origin.
        self._origin = np.mean([each.origin for each in shapes], axis=0)
        self._axes = np.hstack([each.axes for each in shapes])
        self._offsets = np.hstack([each.local(self._origin) for each in shapes])

    def mean(self, points: Array) -> Array:
        blocks = np.array_split(points, 1 + len(points) // 256)
        depths = [self._reaches - outwards(self._local(each), self._rounds, self._flats)[0] for each in blocks]
        return np.maximum(self.rest.mean(points), np.concatenate(depths).min(axis=2).max(axis=1))

    def marginals(self, points: Array) -> tuple[Array, Array]:
        return self._join(points, *self.rest.marginals(points))[:2]

    def belief(self, points: Array) -> Belief:
        """Its keys are the point, the weight of `rest`, a shape's number, and the weights of that shape's factor."""
        *marginals, features = self.rest.project(points)
        mean, variance, weight, shape, weights = self._join(points, *marginals)
        return Belief(mean, variance, np.column_stack([points, weight, shape, weights]), weight[:, None] * features)

    def prior_covariance(self, first: Array, second: Array) -> Array:
        size = len(self._origin)
        of_rest = first[..., size] * second[..., size] * self.rest.kernel(first[..., :size], second[..., :size])
        of_shape = np.einsum("...p,...p->...", first[..., size + 2 :], second[..., size + 2 :])
        return of_rest + (first[..., size + 1] == second[..., size + 1]) * of_shape

    def gradients(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """The mean and the variance, and the (n, d) gradient of each, by a complex step along each axis."""
        (count, size), step = points.shape, _COMPLEX_STEP * self._unit
        mean, variance, of_mean, of_variance = self.rest.gradients(points)
        stepped = (points[:, None] + 1j * step * np.eye(size)).reshape(-1, size)
        marginals = ((a[:, None] + 1j * step * b).ravel() for a, b in ((mean, of_mean), (variance, of_variance)))
        mean, variance = (each.reshape(count, size) for each in self._join(stepped, *marginals)[:2])
        return mean.real[:, 0], variance.real[:, 0], mean.imag / step, variance.imag / step

    def draw(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        rest, parameters = sample_posterior(self.rest, rng), rng.standard_normal(self._growths.shape[::2])

        def function(points: Array) -> Array:
            marginals = self.rest.marginals(points)
            mean, _, weight, shape, weights = self._join(points, *marginals)
            return mean + weight * (rest(points) - marginals[0]) + (weights * parameters[shape]).sum(axis=1)

        return function

    def formula(self, points: Matrix, backend: Backend) -> tuple[Matrix, Matrix]:
        """`marginals` in another library: (n, d) -> (n, 1), (n, 1)."""

        def pick(sign: int) -> Callable[[list[Matrix], list[Matrix]], list[Matrix]]:
            def better(first: list[Matrix], second: list[Matrix]) -> list[Matrix]:
                deeper, riskier = (sign * second[row] > sign * first[row] for row in (0, 1))
                return [backend.where(*each) for each in zip([deeper, *[riskier] * 3], second, first, strict=True)]

            return better

        def entry(mean: Matrix, variance: Matrix) -> list[Matrix]:
            return [mean, self._unsafety(mean, variance, backend.sqrt), mean, variance]

        count, most = self._reaches.shape
        each_face = entry(*self._faces_formula(points, backend))
        each_shape = reduce(pick(-1), ([row[:, face::most] for row in each_face] for face in range(most)))
        shapes = ([row[:, shape : shape + 1] for row in each_shape] for shape in range(count))
        mean, _, deciding, variance = reduce(pick(1), shapes, entry(*self.rest.formula(points, backend)))
        return mean, self._gain(mean, deciding) * variance

    def _faces_formula(self, points: Matrix, backend: Backend) -> tuple[Matrix, Matrix]:
        """Each face's depth and its variance, (n, shapes x faces)."""

        def row(values: Array) -> Matrix:
            return backend.constant(values.reshape(1, -1))

        size, most, far = len(self._origin), self._reaches.shape[1], _FAR * self._unit
        centred = backend.clip(points - row(self._origin), -far, far)
        columns = [np.repeat(np.arange(axis, len(self._offsets), size), most) for axis in range(size)]
        local = [centred @ backend.constant(self._axes[:, each]) + row(self._offsets[each]) for each in columns]
        ways = [local[axis] * row(self._rounds[..., axis]) + row(self._flats[..., axis]) for axis in range(size)]
        length = backend.sqrt(sum(each * each for each in ways) + 1e-100)
        ways = [each / length for each in ways]
        levers = [ways[b] * local[a] - ways[a] * local[b] for b, a in np.argwhere(self._turns > 0)[:, 1:]]
        motions = np.repeat(self._motions, most, axis=0)
        variance = 0.0
        for column in range(motions.shape[2]):
            moved = sum(each * row(motions[:, index, column]) for index, each in enumerate(ways + levers))
            variance = variance + (moved + row(self._growths[..., column])) ** 2
        depths = row(self._reaches) - sum(way * each for way, each in zip(ways, local, strict=True))
        return depths, variance / (1 + row(self._skews) * backend.positive(depths)) ** 2

    def _join(self, points: Array, mean: Array, variance: Array) -> tuple[Array, Array, Array, Indices, Array]:
        """From the marginals of `rest`, those of the union, and the last three parts of its keys. May be complex."""
        local, rows = self._local(points), np.arange(len(points))
        reach, ways = outwards(local, self._rounds, self._flats)
        levers = ways @ np.einsum("tab,nkb->nkat", self._turns, local)
        weights = np.concatenate([ways, levers], axis=3) @ self._motions + self._growths
        depths = self._reaches - reach
        weights = weights / (1 + self._skews * depths * (depths.real > 0))[..., None]
        variances = np.einsum("nkfp,nkfp->nkf", weights, weights)

        unsafety = self._unsafety(depths.real, variances.real, np.sqrt)
        shape = unsafety.min(axis=2).argmax(axis=1)
        deciding = rows, shape, unsafety[rows, shape].argmin(axis=1)
        by_rest = self._unsafety(mean.real, variance.real, np.sqrt) >= unsafety[deciding]

        deepest = depths[rows, depths.real.min(axis=2).argmax(axis=1)]
        depth = deepest[rows, deepest.real.argmin(axis=1)]
        joined = np.where(mean.real >= depth.real, mean, depth)
        gain = self._gain(joined, np.where(by_rest, mean, depths[deciding]))
        variance, scale = gain * np.where(by_rest, variance, variances[deciding]), np.sqrt(gain)
        return joined, variance, scale * by_rest, shape, (scale * ~by_rest)[:, None] * weights[deciding]

    def _local(self, points: Array) -> Array:
        centred, far = points - self._origin, _FAR * self._unit
        centred = np.where(np.abs(centred) > far, far * np.sign(centred.real), centred)
        return (centred @ self._axes + self._offsets).reshape(len(points), len(self._reaches), len(self._origin))

    def _unsafety(self, mean: Matrix, variance: Matrix, sqrt: Callable[[Matrix], Matrix]) -> Matrix:
        return mean / sqrt(variance + (_TINY * self._unit) ** 2)

    def _gain(self, mean: Matrix, deciding: Matrix) -> Matrix:
        least = (_TINY * self._unit) ** 2
        return (mean * mean + least) / (deciding * deciding + least)
