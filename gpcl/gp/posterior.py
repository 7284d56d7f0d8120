"""An exact Gaussian process posterior, given noisy values and gradients."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from gpcl.arguments import Array, finite_array
from gpcl.backend import Backend, Matrix
from gpcl.errors import InputError
from gpcl.gp.kernels import BENDS, PROFILES, Kernel

# The covariance of this many observations takes 2 GB.
MAX_OBSERVATIONS = 16_000
# This many lengths from the data every correlation is zero, and squares must not overflow on the way there.
_FAR = 1e6
# Points per block of the mean, whose work arrays then stay in the processor's cache.
_BLOCK = 96


@dataclass(frozen=True, eq=False)
class Observations:
    """Values at n points, and gradients at the first m of them. Each noise is a variance or a covariance.

    points: (n, d); values, value_noise: (n,); gradients: (m, d); gradient_noise: (m, d, d).
    """

    points: Array
    values: Array
    value_noise: Array
    gradients: Array
    gradient_noise: Array

    @classmethod
    def of_values(cls, points: Array, values: Array, noise: Array) -> "Observations":
        size = points.shape[1]
        return cls(points, values, noise, np.empty((0, size)), np.empty((0, size, size)))


class Posterior:
    """A GP with a constant prior mean m, given observations y with the covariance K, noise included:

        mean(x) = m + k(x)' K^-1 (y - m),    cov(a, b) = kernel(a, b) - k(a)' K^-1 k(b)

    `project` defines these, and the other methods are tested against it. The rows of y are the values, then the
    gradients, one axis after another.
    """

    def __init__(self, kernel: Kernel, prior_mean: float, observations: Observations) -> None:
        self.kernel, self.prior_mean, self.observations = kernel, prior_mean, observations
        points, (sloped, size) = observations.points, observations.gradients.shape
        count = len(points)
        if not sloped <= count <= MAX_OBSERVATIONS - sloped * size or not count:
            raise InputError(f"a process takes 1 to {MAX_OBSERVATIONS} observations, with a value for each gradient")
        # Distances come from one matrix product, which is accurate only near the origin.
        self._origin = points.mean(axis=0)
        scaled = (points - self._origin) @ kernel.metric
        self._centres = np.ascontiguousarray(scaled.T)
        self._to_squares = np.vstack([-2 * scaled.T, np.ones(count)])
        self._squares = (scaled**2).sum(axis=1)
        self._pulled = np.ascontiguousarray(kernel.metric @ scaled[:sloped].T)

        covariance = np.zeros((count + sloped * size,) * 2)
        covariance[:count] = kernel.variance * self.correlation(points)
        covariance[range(count), range(count)] = kernel.variance + observations.value_noise
        between = kernel.between_gradients(points[:sloped])
        between[:, range(sloped), :, range(sloped)] += observations.gradient_noise
        covariance[count:, count:] = between.reshape(sloped * size, sloped * size)
        factor, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
        if failed or not np.isfinite(factor).all():
            raise InputError("the covariance of the observations is not positive definite")
        #: The inverse Cholesky factor of the rows' covariance, and the rows' targets multiplied by it.
        self.whitener: Array = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        self.whitened: Array = self.whitener @ np.r_[observations.values - prior_mean, observations.gradients.T.ravel()]
        self._weights = kernel.variance * self.whitened @ self.whitener
        # But for the slope, the gradients' share of the mean is affine in the point, and needs no row for each axis.
        on_gradients = self._weights[count:].reshape(size, sloped)
        self._affine = np.vstack([kernel.metric.T @ on_gradients, -(self._pulled * on_gradients).sum(axis=0)]).T

    def with_values(self, points: Array, values: Array, noise: Array) -> "Posterior":
        """The same prior, given further values."""
        known = self.observations
        pairs = (known.points, points), (known.values, values), (known.value_noise, noise)
        points, values, noise = map(np.concatenate, pairs)
        return Posterior(self.kernel, self.prior_mean, replace(known, points=points, values=values, value_noise=noise))

    def near(self, point: Array, rows: int) -> "Posterior":
        """The same prior, given only about so many rows: those nearest to a (d,) point in the kernel's metric."""
        known, (sloped, size) = self.observations, self.observations.gradients.shape
        order = np.argsort(np.linalg.norm(self._centres.T - self._scaled(point), axis=1))
        kept = np.sort(order[: np.searchsorted(np.cumsum(1 + size * (order < sloped)), rows) + 1])
        values = (each[kept] for each in (known.points, known.values, known.value_noise))
        gradients = (each[kept[kept < sloped]] for each in (known.gradients, known.gradient_noise))
        return Posterior(self.kernel, self.prior_mean, Observations(*values, *gradients))

    def mean(self, points: Array) -> Array:
        """The posterior mean alone, which costs far less than `project`."""
        on_values, sloped = self._weights[: len(self._squares)], len(self._affine)
        scaled, mean = self._scaled(points), np.empty(len(points))
        for block in (slice(first, first + _BLOCK) for first in range(0, len(points), _BLOCK)):
            value, slope = self._profile(scaled[block])
            pull = slope[:, :sloped] @ self._affine
            mean[block] = value @ on_values + np.einsum("na,na->n", pull[:, :-1], scaled[block]) + pull[:, -1]
        return self.prior_mean + mean

    def project(self, points: Array) -> tuple[Array, Array, Array]:
        """The posterior mean and variance, and features F such that the covariance is kernel - F F'."""
        correlation, variance = self.correlation(points), self.kernel.variance
        mean = self.prior_mean + correlation @ self._weights
        if len(points) == 1:  # the matrix routine would first copy the whole whitener
            features = variance * blas.dtrmv(self.whitener, correlation[0], lower=True)[None]
        else:
            features = blas.dtrmm(variance, self.whitener, correlation.T, lower=True, overwrite_b=True).T
        return mean, np.maximum(variance - np.einsum("ij,ij->i", features, features), 0.0), features

    def marginals(self, points: Array) -> tuple[Array, Array]:
        """The mean and variance of `project`. RL loops wait for single points, so those make as few calls as can be."""
        if len(points) != 1:
            return self.project(points)[:2]
        kernel, sloped = self.kernel, self._pulled.shape[1]
        scaled = np.minimum(np.maximum((points[0] - self._origin).dot(kernel.metric), -_FAR), _FAR)
        offsets = scaled[:, None] - self._centres
        correlation, slope = PROFILES[kernel.family](np.sqrt(np.add.reduce(offsets * offsets)), np.exp)
        if sloped:
            towards = kernel.metric.dot(offsets[:, :sloped] * slope[:sloped])
            correlation = np.concatenate([correlation, towards.ravel()])
        mean = self.prior_mean + float(correlation.dot(self._weights))
        whitened = blas.dtrmv(self.whitener, correlation, lower=True, overwrite_x=True)
        variance = max(kernel.variance - kernel.variance**2 * float(whitened.dot(whitened)), 0.0)
        return np.array([mean]), np.array([variance])

    def gradients(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """The posterior mean and variance, and the (n, d) gradient of each."""
        kernel, count, (size, sloped) = self.kernel, self._centres.shape[1], self._pulled.shape
        mean, variance, features = self.project(points)
        offsets = self._scaled(points)[..., None] - self._centres
        distance = np.maximum(np.linalg.norm(offsets, axis=1), 1e-100)
        slope = PROFILES[kernel.family](distance, np.exp)[1]
        bend, towards = BENDS[kernel.family](distance, slope)[:, :sloped], kernel.metric @ offsets

        def differentiate(weights: Array) -> Array:
            """The gradient of the correlations, summed with these (n, rows) weights."""
            on_gradients = weights[:, count:].reshape(len(points), size, sloped)
            pull = weights[:, :count] * slope
            pull[:, :sloped] += bend * (on_gradients * towards[..., :sloped]).sum(axis=1)
            straight = np.einsum("nam,nm->na", on_gradients, slope[:, :sloped]) @ kernel.metric @ kernel.metric.T
            return straight - np.einsum("nam,nm->na", towards, pull)

        of_mean = differentiate(np.broadcast_to(self._weights, features.shape))
        return mean, variance, of_mean, differentiate(-2 * kernel.variance * features @ self.whitener)

    def formula(self, points: Matrix, backend: Backend) -> tuple[Matrix, Matrix]:
        """The posterior mean and variance in another library: (n, d) -> (n, 1), (n, 1)."""
        kernel, constant, (size, sloped) = self.kernel, backend.constant, self._pulled.shape
        scaled = (points - constant(self._origin[None])) @ constant(kernel.metric)
        scaled = backend.clip(scaled, -_FAR, _FAR)
        offsets = [scaled[:, axis : axis + 1] - constant(self._centres[None, axis]) for axis in range(size)]
        correlation, slope = PROFILES[kernel.family](backend.root(sum(each * each for each in offsets)), backend.exp)
        if sloped:
            pulled = scaled @ constant(kernel.metric.T)
            towards = [pulled[:, axis : axis + 1] - constant(self._pulled[None, axis]) for axis in range(size)]
            correlation = backend.join([correlation, *(each * slope[:, :sloped] for each in towards)])
        features = kernel.variance * (correlation @ constant(self.whitener.T))
        explained = (features * features) @ constant(np.ones((len(self.whitener), 1)))
        mean = self.prior_mean + correlation @ constant(self._weights[:, None])
        return mean, backend.positive(kernel.variance - explained)

    def _scaled(self, points: Array) -> Array:
        return np.clip((points - self._origin) @ self.kernel.metric, -_FAR, _FAR)

    def _profile(self, scaled: Array) -> tuple[Array, Array]:
        """The kernel's profile and slope between scaled points and the observations' points."""
        squares = np.concatenate([scaled, (scaled * scaled).sum(axis=1, keepdims=True)], axis=1) @ self._to_squares
        squares += self._squares
        return PROFILES[self.kernel.family](np.sqrt(np.abs(squares, out=squares), out=squares), np.exp)

    def correlation(self, points: Array) -> Array:
        """(n, rows): the prior covariance of g at `points` with each row, over the kernel's variance."""
        size, sloped = self._pulled.shape
        scaled = self._scaled(points)
        value, slope = self._profile(scaled)
        if not sloped:
            return value
        towards = (scaled @ self.kernel.metric.T)[..., None] - self._pulled
        towards *= slope[:, None, :sloped]
        return np.concatenate([value, towards.reshape(len(points), size * sloped)], axis=1)

    def to_arrays(self, prefix: str) -> dict[str, Any]:
        arrays = vars(self.kernel) | vars(self.observations) | {"prior_mean": self.prior_mean}
        return {f"{prefix}_{name}": array for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], prefix: str, size: int) -> "Posterior":
        def read(name: str, *shape: int | None) -> Array:
            return finite_array(f"{prefix}_{name}", arrays[f"{prefix}_{name}"], shape)

        points, gradients = read("points", None, size), read("gradients", None, size)
        values, value_noise = read("values", len(points)), read("value_noise", len(points))
        gradient_noise = read("gradient_noise", len(gradients), size, size)
        kernel = Kernel(str(arrays[f"{prefix}_family"]), float(read("variance")), read("metric", size, size))
        observations = Observations(points, values, value_noise, gradients, gradient_noise)
        return cls(kernel, float(read("prior_mean")), observations)
