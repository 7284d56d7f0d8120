"""How far a learned constraint can be trusted, by checks that need no truth."""

from collections.abc import Iterable
from dataclasses import dataclass

from gpcl.errors import InputError, UnknownNameError

LEVELS = ("good", "limited", "poor")
#: What no verdict rules out. It is shown with each.
CAVEAT = (
    "No check sees an obstacle that no demonstration pressed on, so a room's outer walls can be called safe. Among "
    "such walls, set learner.obstacle_radius to the least distance that the demonstrations kept from them."
)


@dataclass(frozen=True)
class Verdict:
    """The outcome of a constraint's checks.

    Attributes:
        level: "good" if every check passed. "limited" if one could not be made, or left some doubt: keep a margin.
            "poor" if one failed: do not rely on the constraint's probabilities.
        reasons: A sentence for each check that did not pass, with what to do about it. The worst come first.

    Example:
        >>> Verdict.worst([Verdict("limited", ("Record more.",)), Verdict(), Verdict("poor", ("Check the units.",))])
        Verdict(level='poor', reasons=('Check the units.', 'Record more.'))
    """

    level: str = "good"
    reasons: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.level not in LEVELS:
            raise UnknownNameError.among("verdict", self.level, LEVELS)
        if not isinstance(self.reasons, list | tuple) or not all(isinstance(each, str) for each in self.reasons):
            raise InputError(f"a verdict's reasons must be a list of sentences, not {self.reasons!r}")
        object.__setattr__(self, "reasons", tuple(self.reasons))

    def __str__(self) -> str:
        return " ".join([f"{self.level}.", *self.reasons])

    @classmethod
    def worst(cls, verdicts: Iterable["Verdict"]) -> "Verdict":
        """The lowest of the levels, with all the reasons."""
        ordered = sorted([*verdicts, cls()], key=lambda verdict: -LEVELS.index(verdict.level))
        return cls(ordered[0].level, tuple(dict.fromkeys(reason for each in ordered for reason in each.reasons)))


#: Of a constraint that was built by hand, or stored in format version 1.
UNCHECKED = Verdict("limited", ("This constraint has not been checked. Learn it again to get a verdict.",))
