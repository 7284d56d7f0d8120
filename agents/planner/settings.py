"""The planner's settings."""

from dataclasses import dataclass

from gpcl.agents.planner.search.acceptance import CHECKS
from gpcl.arguments import number_between
from gpcl.errors import InputError, UnknownNameError


@dataclass(frozen=True)
class PlannerSettings:
    """What a plan must satisfy, and how it is sought.

    Attributes:
        delta: The largest probability that an episode, anywhere along its motion, breaks the constraint. A plan
            that is made on the way gets only what is left of it.
        time_budget: Seconds for one plan.
        refine: Whether to shorten and smooth the first plan.
        check: How the search judges an extension: "incremental", "plain" (Algorithm 1's full CDF, but between the
            waypoints too) or "boole".
        tracking_error: How far the robot may truly be from its plan, in constraint space's units, sensor error
            included. The probability then covers that whole tube, and plans leave room for feedback: they use 80% of
            the control limit, and end within half the goal tolerance. The robot's `inequalities` get no margin.
    """

    delta: float = 0.1
    time_budget: float = 10.0
    refine: bool = True
    check: str = "incremental"
    tracking_error: float = 0.0

    def __post_init__(self) -> None:
        number_between("delta", self.delta, 0.0, 1.0)
        number_between("time_budget", self.time_budget)
        if not isinstance(self.refine, bool):
            raise InputError(f"refine must be true or false, not {self.refine!r}")
        if not isinstance(self.check, str) or self.check not in CHECKS:
            raise UnknownNameError.among("check", self.check, CHECKS)
        number_between("tracking_error", self.tracking_error, closed=True)
