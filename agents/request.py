"""A demonstration to ask for."""

from dataclasses import dataclass

from gpcl.arguments import Array
from gpcl.envs.trajectory import Query


@dataclass(frozen=True, eq=False)
class Request:
    """A start and a goal to demonstrate, and what that is expected to settle.

    Attributes:
        query: The start, which is at rest, and the goal.
        place: (d,) where in constraint space it should settle most.
        gain: How much it should settle once the requests before it are answered. It ranks the requests of one batch.
        settles: The same, as a sentence for people.
    """

    query: Query
    place: Array
    gain: float
    settles: str
