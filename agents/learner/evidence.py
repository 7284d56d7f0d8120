"""What demonstrations say about the unknown constraint, and what a fit of it returns."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.spatial.distance import cdist

from gpcl.arguments import Array, Indices, Mask
from gpcl.constraint import Constraint
from gpcl.distance import in_unit_ball
from gpcl.envs.robots import Robot
from gpcl.envs.robots.costs import full_weights
from gpcl.envs.trajectory import Trajectory
from gpcl.errors import NoContactsError
from gpcl.verdict import Verdict

_MOST_FILLED = 4000

# In units of the demonstrations' spread: the least standard deviation of a contact's value.
VALUE_NOISE = 1e-3


@dataclass(frozen=True, eq=False)
class Contacts:
    """The n steps at which the unknown constraint was tight.

    demos, steps: (n,) the demonstration's place in the list, and the step in it, both from 0.
    points: (n, d) in constraint space.
    normals: (n, d) unit vectors into the unsafe set.
    robust: (n,) whether the KKT conditions allow no other normal.
    point_noise: (n,) the standard deviation of each point's distance from the boundary; zero for exact demonstrations.
    normal_noise: (n, d, d) the covariance of each normal; zero likewise.
    spheres: (n,) which sphere of the robot's body pressed, or 0 without a body. Two may press at one step.
    """

    demos: Indices
    steps: Indices
    points: Array
    normals: Array
    robust: Mask
    point_noise: Array
    normal_noise: Array
    spheres: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))

    def __post_init__(self) -> None:
        if not len(self.spheres):
            object.__setattr__(self, "spheres", np.zeros(len(self.steps), dtype=np.intp))

    @classmethod
    def exact(cls, demos: ArrayLike, steps: ArrayLike, points: Array, normals: Array, robust: ArrayLike) -> "Contacts":
        count, size = points.shape
        labels = np.asarray(demos, dtype=np.intp), np.asarray(steps, dtype=np.intp)
        return cls(*labels, points, normals, np.asarray(robust, bool), np.zeros(count), np.zeros((count, size, size)))

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def noisy(self) -> bool:
        """Whether most of them were reconstructed."""
        return bool(np.median(self.point_noise))

    def value_noise(self, scale: float) -> Array:
        """The variance of g = 0 at each, for demonstrations of this spread. With a slope of one, that of its place."""
        return (VALUE_NOISE * scale) ** 2 + self.point_noise**2

    def select(self, which: Mask | Indices) -> "Contacts":
        return Contacts(*(getattr(self, column.name)[which] for column in fields(self)))

    def joined(self, *more: "Contacts") -> "Contacts":
        return Contacts(*map(np.concatenate, zip(*(vars(part).values() for part in (self, *more)), strict=True)))


@dataclass(frozen=True, eq=False)
class Detours:
    """What motions that are not optimal went round: a union of b balls, and the n untaken shortcuts that show it.

    contacts: (n) where each bend faces the estimated boundary, which the motion itself need not touch.
    margin, estimated_margin: how far the motions are taken to have kept from it, and what they show themselves.
    shortcuts: (n, 2, d) the ends of each bend's chord.
    blocked: (n, d) the centre of the ball that blocks it.
    centres, radii: (b, d) and (b,) the balls, less the margin.
    clearances: (b,) from each centre to the nearest motion.
    strays: the motions that are not believed, by their place in the list, and why.
    stray_paths: their points, each (T, d), which the evidence otherwise leaves out.
    size: the radius round the position that the robot's body fills. The radii and the clearances are less by it.
    """

    contacts: Contacts
    margin: float
    estimated_margin: float
    shortcuts: Array
    blocked: Array
    centres: Array
    radii: Array
    clearances: Array
    strays: dict[int, str]
    stray_paths: Sequence[Array] = ()
    size: float = 0.0

    @classmethod
    def none(cls, dimension: int) -> "Detours":
        """Of motions that show only where it is safe."""
        points, lengths = np.zeros((0, dimension)), np.zeros(0)
        contacts = Contacts.exact([], [], points, points, [])
        return cls(contacts, 0.0, 0.0, np.zeros((0, 2, dimension)), points, points, lengths, lengths, {})

    def depth(self, points: Array) -> Array:
        """(m, d) -> (m,): how far each point lies inside the ball that holds it best. Outside, it is negative."""
        blocks = np.array_split(points, 1 + len(points) // 1000)
        return np.concatenate(
            [(self.radii - cdist(each, self.centres)).max(axis=1, initial=-np.inf) for each in blocks]
        )


@dataclass(frozen=True)
class Review:
    """How one demonstration was read, and how well the robot's model and cost explain it.

    route: of an optimal demonstrator, "exact" or "reconstructed" from imperfect samples; of any other, "detours".
    why: what kept a reconstructed one from being exact.
    noise: the standard deviation of its samples on each axis.
    misfit: their root mean square distance from the motion that was used, whose error is below the larger.
    doubt: why it is discounted, or empty if it is believed.
    used: whether it is part of the evidence at all.
    """

    name: str
    first_step: int
    route: str
    why: str = ""
    noise: float = 0.0
    misfit: float = 0.0
    doubt: str = ""
    used: bool = True


@dataclass(frozen=True)
class CostEstimate:
    """The weights of the robot's cost features that the demonstrations were read with.

    Attributes:
        weights: By name, for `Robot.with_cost`. Only their ratios matter.
        errors: The standard error of each, with the first stated weight held; infinite where the data cannot tell.
        inferred: Whether they come from the data. If not, they are the robot's own.
        why: Why no weights explain the demonstrations, or empty if these do.
    """

    weights: Mapping[str, float]
    errors: Mapping[str, float]
    inferred: bool = False
    why: str = ""

    @classmethod
    def stated(cls, robot: Robot) -> "CostEstimate":
        """The robot's own weights, taken on trust."""
        weights = full_weights(robot)
        return cls(weights, dict.fromkeys(weights, np.inf))

    @property
    def explains(self) -> bool:
        """Whether the demonstrations are optimal under these weights, but for forces that obstacles could give."""
        return not self.why

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The features whose weights the data cannot tell."""
        return tuple(name for name, error in self.errors.items() if error == np.inf)


@dataclass(frozen=True, eq=False)
class Evidence:
    """Demonstrations and their contacts: all that a learner may know.

    `reviews` has an entry for every demonstration that was given, and `demonstrations` holds those that are `used`.
    `trust` is "optimal" or "suboptimal", and `trust_reason` says why. `verdict` says whether the robot's model, cost
    and units fit them. If they are not optimal, `detours` holds what they went round, and `contacts` are estimates
    from it.
    """

    robot: Robot
    demonstrations: Sequence[Trajectory]
    contacts: Contacts
    reviews: Sequence[Review] = ()
    verdict: Verdict = field(default_factory=Verdict)
    detours: Detours | None = None
    trust: str = "optimal"
    trust_reason: str = ""
    #: The weights that `robot` has, and what the demonstrations say of them.
    cost: CostEstimate | None = None
    #: For each demonstration, if any has one: its steps, (T,), that only bridge a gap in the recording. Of a motion
    #: that keeps its own samples, the first one after the gap.
    bridged: Sequence[Mask] = ()
    #: Of a robot with a body, (k,): how far round each sphere's centre the demonstrations were surely clear.
    clear_radii: Array | None = None
    #: Of a robot with a body: the steps at which it was pushed, but nothing shows where. Each has its likeliest place,
    #: which is no evidence of a boundary.
    unplaced: Contacts | None = None

    @cached_property
    def paths(self) -> list[Array]:
        """Each demonstration's points in constraint space, (T, d). Of a robot with a body, those of its tip."""
        return [self.robot.path(demonstration) for demonstration in self.demonstrations]

    @cached_property
    def centres(self) -> list[Array]:
        """Each demonstration's spheres' centres, (T, k, d). A robot without a body is one sphere with no radius."""
        if self.robot.collision_body is None:
            return [path[:, None] for path in self.paths]
        return [self.robot.kinematics.centres(demonstration.states) for demonstration in self.demonstrations]

    @property
    def radii(self) -> Array:
        """(k,): `clear_radii`, or else what the body itself says."""
        if (body := self.robot.collision_body) is None:
            return np.zeros(1)
        return np.maximum(body.radii - body.excess if self.clear_radii is None else self.clear_radii, 0.0)

    @property
    def clear_spheres(self) -> Indices:
        """Those with a positive radius, if any has one. The centre of another may lie outside the real robot."""
        return np.flatnonzero((self.radii > 0) == self.radii.any())

    @cached_property
    def visited(self) -> Array:
        """Every demonstrated point, or a sample of those that a body filled, (n, d). Bridged steps are among them."""
        if self.robot.collision_body is None:
            return np.concatenate(self.paths)
        return self.filled(np.concatenate(self.centres))

    def filled(self, centres: Array) -> Array:
        """(n, k, d) `centres` -> (m, d): a point in each of their spheres, or in a few thousand of them."""
        if self.robot.collision_body is None:
            return centres[:, 0]
        # The same evidence must give the same points.
        rng, spheres = np.random.default_rng(0), self.clear_spheres
        rows, which = np.divmod(rng.permutation(len(centres) * len(spheres))[:_MOST_FILLED], len(spheres))
        offsets = self.radii[spheres[which], None] * in_unit_ball(len(rows), centres.shape[2], rng)
        return centres[rows, spheres[which]] + offsets

    @property
    def observed(self) -> list[Array]:
        """`paths`, cut where they only bridge a gap."""
        return self.where_observed(self.paths)

    def where_observed(self, rows: Sequence[Array]) -> list[Array]:
        """For each demonstration an array with a row for each step, cut where the steps only bridge a gap."""
        if not self.bridged:
            return list(rows)
        runs = [ndimage.find_objects(ndimage.label(~gaps)[0]) for gaps in self.bridged]
        return [each[run] for each, kept in zip(rows, runs, strict=True) for run in kept]

    @property
    def touching(self) -> Indices:
        """The places of the demonstrations that have a robust contact."""
        return np.unique(self.contacts.demos[self.contacts.robust])

    def label(self, demo: int, step: int) -> tuple[str, int]:
        """What the input called a place in `demonstrations`, and a step from 0."""
        if not self.reviews:
            return str(demo), step
        review = [review for review in self.reviews if review.used][demo]
        return review.name, review.first_step + step

    def robust_contacts(self) -> Contacts:
        """The contacts whose normal is unique. Raises NoContactsError if there is none."""
        if not self.contacts.robust.any():
            found = f"none of their {len(self.contacts)} contacts has a unique normal"
            if self.unplaced and not len(self.contacts):
                raise NoContactsError(
                    f"something pushed the {self.robot.name} at {len(self.unplaced)} steps, but nothing shows where on "
                    "its body. Check its spheres and its cost; or set trust=suboptimal, to learn only that where it "
                    "went is safe"
                )
            setting = "trust=suboptimal" if self.detours is None else "learner=gp"
            raise NoContactsError(
                f"no evidence of a constraint in the {len(self.demonstrations)} demonstrations: "
                f"{found if len(self.contacts) else 'they have no contacts'}. "
                f"Add some that bend around an obstacle, below the robot's limits; or set {setting}, "
                "to learn only that where they went is safe"
            )
        return self.contacts.select(self.contacts.robust)

    def without(self, demos: Collection[int]) -> "Evidence":
        """The evidence that remains when whole demonstrations are left out."""
        kept = [index for index in range(len(self.demonstrations)) if index not in demos]
        rest = self.contacts.select(np.isin(self.contacts.demos, kept))
        contacts = replace(rest, demos=np.searchsorted(kept, rest.demos))
        demonstrations = [self.demonstrations[index] for index in kept]
        bridged = [self.bridged[index] for index in kept] if self.bridged else ()
        return replace(
            self, demonstrations=demonstrations, contacts=contacts, reviews=(), bridged=bridged, unplaced=None
        )


@dataclass(frozen=True, eq=False)
class Fit:
    """A learned constraint, its training curves by name, and figures such as length scales or a solver's gap."""

    constraint: Constraint
    losses: Mapping[str, Sequence[float]] = field(default_factory=dict)
    figures: Mapping[str, float] = field(default_factory=dict)
    #: If the fitter has one, a quick way to a constraint from other evidence, with the hyperparameters held.
    refit: Callable[[Evidence], Constraint] | None = None
    #: If the fitter has one, a fit to more evidence whose training starts from these hyperparameters.
    warm_start: Callable[[Evidence], "Fit"] | None = None


class Fitter(Protocol):
    """A way to turn evidence into a constraint: a frozen dataclass of settings with this one method."""

    def fit(self, evidence: Evidence, rng: np.random.Generator, progress: bool = False) -> Fit: ...
