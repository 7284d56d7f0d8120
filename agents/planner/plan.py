"""What the planner returns, and what came of acting on it."""

from dataclasses import dataclass

from gpcl.arguments import Array
from gpcl.envs.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Plan:
    """A certified plan: `safety_probability - error` is at least 1 - delta.

    Attributes:
        trajectory: The states and controls, which obey the dynamics exactly.
        safety_probability: Pr(g <= 0 all along the motion), from fresh samples. A plan that is not `refined` may have
            a lower bound instead.
        error: A bound on that estimate's error.
        points: (n, d) where in constraint space the motion was checked, between the waypoints too.
        risk: (n,) the share of 1 - safety_probability that is spent at each of those points.
        length: Of the position's path, in its units.
        first_seconds, seconds: The time to the first certified plan, and to this one.
        refined: Whether this is the shortened plan, rather than the search's own.
        tree: (edges, 2, d) the search tree's edges in constraint space.
        tracking_error: The probability covers all of constraint space within this distance of `points`.
    """

    trajectory: Trajectory
    safety_probability: float
    error: float
    points: Array
    risk: Array
    length: float
    first_seconds: float
    seconds: float
    refined: bool
    tree: Array
    tracking_error: float = 0.0


@dataclass(frozen=True, eq=False)
class Episode:
    """One run in an environment.

    Attributes:
        trajectory: The true states, and the controls that were given.
        reached: Whether the robot arrived.
        cost: The sum of the environment's `info["cost"]`: above zero, the true constraint was broken.
        replans: How often the planner had to plan again.
        risk: The claimed probability that the episode broke the constraint, over all its plans and with the
            estimates' errors. It is at most delta, unless a warning said otherwise.
        deviation: The greatest true distance from the plan that was being followed, in constraint space.
    """

    trajectory: Trajectory
    reached: bool
    cost: float
    replans: int
    risk: float = 0.0
    deviation: float = 0.0
