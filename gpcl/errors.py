"""Everything gpcl raises on purpose. The scripts print a `GpclError` as one line, without a traceback.

Each error's text is for people. Its attributes hold the same facts for programs, and are None or empty where an
error was made from a text alone.
"""

from collections.abc import Callable, Iterable
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Requests for demonstrations, and a sentence that says what to record.
Advice = tuple[tuple[Any, ...], str]


class GpclError(Exception):
    """Base of all gpcl errors."""


class GpclWarning(UserWarning):
    """The input is usable, but not quite what the robot's model says it should be."""


class InputError(GpclError, ValueError):
    """An argument, setting or data file has a wrong shape or value."""


class UnknownNameError(InputError):
    """A `name` is not among the valid `choices`."""

    def __init__(self, message: str = "", name: object = None, choices: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.name, self.choices = name, tuple(choices)

    @classmethod
    def among(cls, kind: str, name: object, choices: Iterable[str]) -> "UnknownNameError":
        valid = tuple(choices)
        return cls(f"unknown {kind} {name!r}; choose from {', '.join(valid)}", name, valid)


class InexactError(InputError):
    """A demonstration is not exactly an optimum of the robot's problem, for a `reason`."""

    def __init__(self, subject: str, reason: str = "") -> None:
        super().__init__(f"{subject} is not exact: {reason}" if reason else subject)
        self.reason = reason


class ConstraintFileError(InputError):
    """The constraint file at `path` is missing, damaged, or written by a newer gpcl."""

    def __init__(self, message: str = "", path: str | PathLike[str] | None = None) -> None:
        super().__init__(message)
        self.path = path


class MissingDependencyError(GpclError, ImportError):
    """An optional library is needed. `requirement` is what to give to pip."""

    def __init__(self, message: str = "", requirement: str = "") -> None:
        super().__init__(message)
        self.requirement = requirement

    @classmethod
    def of(cls, library: str, requirement: str) -> "MissingDependencyError":
        return cls(f"this needs {library}: run pip install '{requirement}'", requirement)


class DemonstrationError(GpclError):
    """The demonstrator could not solve its problem."""


class NoContactsError(GpclError):
    """The demonstrations hold no evidence of a constraint."""


class SolverError(GpclError):
    """A numerical solver failed on valid input."""


class PlanningError(GpclError):
    """There is no certified plan for a query.

    Attributes:
        cause: One word for what stands in the way. Each subclass lists its own. `act` also gives "budget" once
            the motion has spent its delta, and "arrived".
        place: (d,) the point of constraint space where it does, if there is one.
        probability: Pr(g <= 0) at that place.
        requests: The demonstrations that should give the query a plan, best first, as `gpcl.agents.asker.Request`s;
            none if demonstrations cannot help. The error's text ends with them. They are worked out when they or the
            text are first read, so a program that only catches the error loses no time.
    """

    def __init__(
        self,
        message: str = "",
        cause: str = "",
        place: NDArray[np.float64] | None = None,
        probability: float | None = None,
    ) -> None:
        super().__init__(message)
        self.cause, self.place, self.probability = cause, place, probability
        self._advice: Callable[[], Advice] | Advice = (), ""

    def defer_advice(self, find: Callable[[], Advice]) -> None:
        """For a planner: how to work out the `requests`, and the words for them."""
        self._advice = find

    @property
    def requests(self) -> tuple[Any, ...]:
        return self._advised()[0]

    def __str__(self) -> str:
        return ". ".join(filter(None, [super().__str__(), self._advised()[1]]))

    def __reduce__(self) -> tuple[Any, ...]:
        # The planner itself does not go along to another process.
        return type(self), self.args, {**vars(self), "_advice": self._advised()}

    def _advised(self) -> Advice:
        if callable(self._advice):
            self._advice = self._advice()
        return self._advice


class UnsafeEndpointError(PlanningError):
    """The start or the goal is itself less likely to be safe than the plan must be. `cause` is "start" or "goal"."""


class NoPlanError(PlanningError):
    """The search ended without a certified plan. Its `cause` is one of these:

    - "time": a way seems to exist, and more time may find it.
    - "blocked": the learned constraint seems to block every way.
    - "uncovered": the way leads through space that no demonstration covered.
    - "unsure": the model is unsure even where a demonstration went, or small risks add up along the way.
    - "uncertified": motions reached the goal, but none passed the certificate or met the arrival states.
    - "unreached": no safe motion reached the goal, and there is no route to examine: the constraint is not on the
      position, a tip's goal is out of reach, or a body starts beyond its limits.
    """
