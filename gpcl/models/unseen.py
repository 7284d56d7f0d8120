"""The part of a Gaussian constraint that stands for obstacles which no demonstration touched."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gpcl.arguments import Array, finite_array, number_between
from gpcl.backend import NUMPY, Backend, Matrix
from gpcl.distance import CapsuleDistance, SegmentDistance
from gpcl.errors import InputError
from gpcl.gp.kernels import Kernel
from gpcl.gp.posterior import Posterior
from gpcl.gp.sampling import sample_posterior, sample_prior

# Far from every demonstration, this keeps the chance of being safe at 57%: little more than a coin's toss.
_FAR_ODDS = 0.02
# The exposure at which the gain is half way: about a twentieth of a radius from a demonstration.
_BESIDE = 2.5e-3
_NUMBERS = ("rate", "rate_growth", "small_share", "small_length", "gain_on", "gain_off")


class Unseen(ABC):
    """A zero-mean GP h, and the variance that it gives to g.

    That variance depends on a point's *exposure*: from 0 on the demonstrations to 1 far from them.
    """

    #: Its name in a file.
    name: ClassVar[str]

    @property
    @abstractmethod
    def kernel(self) -> Kernel:
        """The prior covariance of h."""

    def surface_gain(self, exposure: Matrix) -> Matrix:
        """The factor b^2 on the variance of f."""
        return 1 + 0 * exposure

    @abstractmethod
    def variance(self, depth: Matrix, surface: Matrix, exposure: Matrix, backend: Backend) -> Matrix:
        """The variance of g where f has the mean -`depth` <= 0 and the variance `surface`.

        Predictions, gradients and exports all use this one definition, so it must be analytic in its arguments.
        `MarginBounds` needs it to rise with `surface` and `exposure`, and no faster than `depth` squared.
        """

    @abstractmethod
    def exposure(self, points: Array) -> Array:
        """(n, d) -> (n,)."""

    @abstractmethod
    def exposure_gradient(self, points: Array) -> Array:
        """(n, d) -> (n, d)."""

    @abstractmethod
    def exposure_formula(self, points: Matrix, backend: Backend) -> Matrix:
        """`exposure` in another library: (n, d) -> (n, 1)."""

    @abstractmethod
    def project(self, points: Array) -> tuple[Array, Array, Array]:
        """The exposure, the variance of h, and features F such that the covariance of h is kernel - F F'."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        """One h."""

    @abstractmethod
    def to_arrays(self) -> dict[str, Any]: ...

    @classmethod
    @abstractmethod
    def from_arrays(cls, arrays: Mapping[str, Any], size: int) -> "Unseen": ...


@dataclass(frozen=True, eq=False)
class UnseenObstacles(Unseen):
    """Obstacles may lie wherever the demonstrations leave room for them.

    While a point's exposure u is small, its risk is about u (rate + rate_growth u) / 4. With r the distance to the
    demonstrated motion,

        u = (1 - w) min(v, 1 - exp(-r^2 / L^2)) + w (1 - exp(-r^2 / l^2)).

    The first part is the variance left in a unit RBF process of length L once it is known all along the motion. That
    grows beside a lone demonstration, and stays small in a gap too narrow for an obstacle. v, its variance given
    `probe`'s points, and its variance beside a straight line are both bounds on it. The second part is for obstacles
    of a smaller length l, which fit in any gap.

    Attributes:
        probe: The process of length L, known at points of the motion.
        motion: The demonstrations, as segments.
        rate, rate_growth: How readily unseen obstacles are expected, near the demonstrations and further off.
        small_share, small_length: w and l.
        gain_on, gain_off: The factor on f's variance on the demonstrated motion, and off it. Knowing that the motion
            is safe removes all risk there and little beside it, which no smooth posterior can follow.
    """

    name = "obstacles"
    # Without a least risk, the std would have a cusp on the demonstrations, and its gradient no bound.
    _least_odds: ClassVar[float] = 1e-5
    probe: Posterior
    motion: SegmentDistance
    rate: float
    rate_growth: float
    small_share: float
    small_length: float
    gain_on: float
    gain_off: float

    def __post_init__(self) -> None:
        for name in _NUMBERS:
            number_between(f"unseen_{name}", getattr(self, name))
        number_between("unseen_small_share", self.small_share, 0, 1)

    @cached_property
    def kernel(self) -> Kernel:
        # A plan meets only an obstacle's edge, so its risks are less correlated than whole obstacles would make them.
        return Kernel("rbf", 1.0, np.eye(len(self.probe.kernel.metric)) / (self._length * self.small_length) ** 0.5)

    def surface_gain(self, exposure: Matrix) -> Matrix:
        return (self.gain_on * _BESIDE + self.gain_off * exposure) / (_BESIDE + exposure)

    def variance(self, depth: Matrix, surface: Matrix, exposure: Matrix, backend: Backend) -> Matrix:
        odds = exposure * (self.rate + self.rate_growth * exposure) + self._least_odds
        against = 1 - exposure + _FAR_ODDS * (self.rate + self.rate_growth)
        # Polya's approximation: a risk p is this many standard deviations, squared, where the ratio is 4 p (1 - p).
        squared_margin = -np.pi / 2 * backend.log(odds / (odds + against))
        scaled = surface * self.surface_gain(exposure)
        # Risks add, so the greater of the two variances decides. Their plain sum would overstate it.
        return (scaled**4 + (depth**2 / squared_margin) ** 4 + 1e-160) ** 0.25

    def exposure(self, points: Array) -> Array:
        return self.exposure_of(self.probe.marginals(points)[1], self.motion.squared(points), NUMPY)

    def exposure_gradient(self, points: Array) -> Array:
        (_, left, _, of_left), offsets = self.probe.gradients(points), self.motion.offsets(points)
        squares = (offsets**2).sum(axis=1, keepdims=True)
        large, small = (np.exp(-squares / length**2) for length in (self._length, self.small_length))
        of_large = np.where(left[:, None] <= 1 - large, of_left, 2 * large * offsets / self._length**2)
        return (1 - self.small_share) * of_large + self.small_share * 2 * small * offsets / self.small_length**2

    def exposure_formula(self, points: Matrix, backend: Backend) -> Matrix:
        return self.exposure_of(self.probe.formula(points, backend)[1], self.motion.formula(points, backend), backend)

    def project(self, points: Array) -> tuple[Array, Array, Array]:
        return self.exposure(points), np.ones(len(points)), np.empty((len(points), 0))

    def draw(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        return sample_prior(self.kernel, self.motion.segments[0, 0], rng)

    def to_arrays(self) -> dict[str, Any]:
        numbers = {f"unseen_{name}": getattr(self, name) for name in _NUMBERS}
        return {**self.probe.to_arrays("unseen"), "unseen_motion": self.motion.segments, **numbers}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], size: int) -> "UnseenObstacles":
        segments = finite_array("unseen_motion", arrays["unseen_motion"], (None, 2, size))
        if not len(segments):
            raise InputError("unseen_motion must hold at least one segment")
        numbers = (float(finite_array(f"unseen_{name}", arrays[f"unseen_{name}"], ())) for name in _NUMBERS)
        return cls(Posterior.from_arrays(arrays, "unseen", size), cls._read_motion(segments, arrays), *numbers)

    @staticmethod
    def _read_motion(segments: Array, arrays: Mapping[str, Any]) -> SegmentDistance:
        return SegmentDistance(segments)

    @cached_property
    def _length(self) -> float:
        return 1 / float(self.probe.kernel.metric[0, 0])

    def exposure_of(self, left: Matrix, squares: Matrix, backend: Backend) -> Matrix:
        """u, from v and r^2. It rises with both."""
        large = backend.minimum(left, 1 - backend.exp(-squares / self._length**2))
        small = 1 - backend.exp(-squares / self.small_length**2)
        return (1 - self.small_share) * large + self.small_share * small


@dataclass(frozen=True, eq=False)
class UnseenOutsideVolume(UnseenObstacles):
    """For a robot with a body: `motion` is the volume that it swept, as capsules, and r the distance from that."""

    name = "volume"
    # A body fills thousands of independent places, whose risks add up.
    _least_odds = 1e-9
    motion: CapsuleDistance

    def to_arrays(self) -> dict[str, Any]:
        return {**super().to_arrays(), "unseen_radii": self.motion.radii}

    @staticmethod
    def _read_motion(segments: Array, arrays: Mapping[str, Any]) -> CapsuleDistance:
        return CapsuleDistance(segments, finite_array("unseen_radii", arrays["unseen_radii"], (len(segments),)))


@dataclass(frozen=True, eq=False)
class UnseenVersion1(Unseen):
    """As files of format version 1 have it: h is known to be zero along the demonstrations.

    The exposure is the share of h's variance that is left, and g gains depth^2 var h / (1 - 0.95 exposure).
    """

    name = "version 1"
    process: Posterior

    @property
    def kernel(self) -> Kernel:
        return self.process.kernel

    def variance(self, depth: Matrix, surface: Matrix, exposure: Matrix, backend: Backend) -> Matrix:
        return surface + depth**2 * self.kernel.variance * exposure / (1 - 0.95 * exposure)

    def exposure(self, points: Array) -> Array:
        return self.process.marginals(points)[1] / self.kernel.variance

    def exposure_gradient(self, points: Array) -> Array:
        return self.process.gradients(points)[3] / self.kernel.variance

    def exposure_formula(self, points: Matrix, backend: Backend) -> Matrix:
        return self.process.formula(points, backend)[1] / self.kernel.variance

    def project(self, points: Array) -> tuple[Array, Array, Array]:
        _, variance, features = self.process.project(points)
        return variance / self.kernel.variance, variance, features

    def draw(self, rng: np.random.Generator) -> Callable[[Array], Array]:
        return sample_posterior(self.process, rng)

    def to_arrays(self) -> dict[str, Any]:
        return self.process.to_arrays("unseen")

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], size: int) -> "UnseenVersion1":
        return cls(Posterior.from_arrays(arrays, "unseen", size))
