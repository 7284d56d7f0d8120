"""Everything gpcl raises on purpose. The scripts print a `GpclError` as one line, without a traceback."""

from collections.abc import Iterable


class GpclError(Exception):
    """Base of all gpcl errors."""


class GpclWarning(UserWarning):
    """The input is usable, but not quite what the robot's model says it should be."""


class InputError(GpclError, ValueError):
    """An argument, setting or data file has a wrong shape or value."""


class UnknownNameError(InputError):
    """A name is not among the valid choices."""

    @classmethod
    def among(cls, kind: str, name: object, choices: Iterable[str]) -> "UnknownNameError":
        return cls(f"unknown {kind} {name!r}; choose from {', '.join(choices)}")


class InexactError(InputError):
    """A demonstration is not exactly an optimum of the robot's problem."""

    def __init__(self, subject: str, reason: str = "") -> None:
        super().__init__(f"{subject} is not exact: {reason}" if reason else subject)
        self.reason = reason


class ConstraintFileError(InputError):
    """A constraint file is missing, damaged, or written by a newer gpcl."""


class MissingDependencyError(GpclError, ImportError):
    """An optional library is needed; the message says how to install it."""

    @classmethod
    def of(cls, library: str, requirement: str) -> "MissingDependencyError":
        return cls(f"this needs {library}: run pip install '{requirement}'")


class DemonstrationError(GpclError):
    """The demonstrator could not solve its problem."""


class NoContactsError(GpclError):
    """The demonstrations hold no evidence of a constraint."""


class SolverError(GpclError):
    """A numerical solver failed on valid input."""


class PlanningError(GpclError):
    """There is no certified plan for a query."""


class UnsafeEndpointError(PlanningError):
    """The start or the goal is itself less likely to be safe than the plan must be."""


class NoPlanError(PlanningError):
    """The search ended without a certified plan."""
