"""What demonstrations say about the unknown constraint, and what a fit of it returns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Protocol

import numpy as np

from gpcl.checks import Array, Indices, Mask
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Trajectory
from gpcl.errors import NoContactsError


@dataclass(frozen=True, eq=False)
class Contacts:
    """The n steps at which the unknown constraint was tight.

    demos, steps: (n,) the demonstration's place in the list, and the step in it, both from 0.
    points: (n, d) in constraint space.
    normals: (n, d) unit vectors into the unsafe set.
    robust: (n,) whether the KKT conditions allow no other normal.
    """

    demos: Indices
    steps: Indices
    points: Array
    normals: Array
    robust: Mask

    def __len__(self) -> int:
        return len(self.steps)

    def select(self, which: Mask | Indices) -> "Contacts":
        return Contacts(*(getattr(self, column.name)[which] for column in fields(self)))

    def joined(self, more: "Contacts") -> "Contacts":
        return Contacts(*map(np.concatenate, zip(vars(self).values(), vars(more).values(), strict=True)))


@dataclass(frozen=True, eq=False)
class Evidence:
    """Demonstrations and their contacts: all that a learner may know."""

    robot: Robot
    demonstrations: Sequence[Trajectory]
    contacts: Contacts

    @cached_property
    def paths(self) -> list[Array]:
        """Each demonstration's points in constraint space, (T, d)."""
        return [self.robot.positions(demonstration.states) for demonstration in self.demonstrations]

    @cached_property
    def visited(self) -> Array:
        """Every demonstrated point, (n, d). All of them are safe."""
        return np.concatenate(self.paths)

    def robust_contacts(self) -> Contacts:
        """The contacts whose normal is unique. Raises NoContactsError if there is none."""
        if not self.contacts.robust.any():
            found = f"none of their {len(self.contacts)} contacts has a unique normal"
            raise NoContactsError(
                f"no evidence of a constraint in the {len(self.demonstrations)} demonstrations: "
                f"{found if len(self.contacts) else 'they have no contacts'}. "
                "Add some that bend around an obstacle, below the robot's limits"
            )
        return self.contacts.select(self.contacts.robust)

    def without(self, demos: Collection[int]) -> "Evidence":
        """The evidence that remains when whole demonstrations are left out."""
        kept = [index for index in range(len(self.demonstrations)) if index not in demos]
        rest = self.contacts.select(np.isin(self.contacts.demos, kept))
        contacts = Contacts(np.searchsorted(kept, rest.demos), rest.steps, rest.points, rest.normals, rest.robust)
        return Evidence(self.robot, [self.demonstrations[index] for index in kept], contacts)


@dataclass(frozen=True, eq=False)
class Fit:
    """A learned constraint, its training curves by name, and figures such as length scales or a solver's gap."""

    constraint: Constraint
    losses: Mapping[str, Sequence[float]] = field(default_factory=dict)
    figures: Mapping[str, float] = field(default_factory=dict)


class Fitter(Protocol):
    """A way to turn evidence into a constraint: a frozen dataclass of settings with this one method."""

    def fit(self, evidence: Evidence, rng: np.random.Generator, progress: bool = False) -> Fit: ...
