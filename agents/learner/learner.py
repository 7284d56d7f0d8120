"""From demonstrations to a constraint."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpcl.agents.jobs import Runner, in_turn
from gpcl.agents.learner.evidence import Evidence, Fit, Fitter
from gpcl.agents.learner.gp.fitter import GaussianFitter
from gpcl.agents.learner.grading import judge
from gpcl.agents.learner.review import examine
from gpcl.agents.learner.validation import Validation, cross_validate, validate
from gpcl.agents.threads import one_blas_thread
from gpcl.arguments import number_between, whole_number
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.errors import GpclWarning, InputError, UnknownNameError
from gpcl.style import Style

_TRUSTS = ("auto", "optimal", "suboptimal")


@dataclass(frozen=True)
class ConstraintLearner:
    """Learns the constraint that made a robot's demonstrations bend. It knows the robot, never the world.

    Attributes:
        robot: The dynamics, cost and known limits. `point_for` makes a point that fits the demonstrations' units.
        fitter: The way from evidence to a constraint.
        trust: "optimal" if the demonstrator minimises a cost, so that its bends are contacts. "suboptimal" for people
            and other controllers, of whom only the shortcuts that nobody took count. "auto" decides from a sample of
            the demonstrations, and `Evidence.trust` and `trust_reason` say how.
        margin: How far a suboptimal demonstrator keeps from obstacles, in the axes' units. None estimates it.
            A given one can lower the size expected of unseen obstacles, but not raise it.
        cost: "auto" infers the weights of the robot's cost features if its own do not explain the demonstrations.
            "stated" keeps its own, and a dictionary gives weights as to `Robot.with_cost`. See `Evidence.cost`.

    Example:
        A point robot that bends once was pushed by something on the inside of the bend:

        >>> from gpcl.envs.robots import Point
        >>> bend = Point().rollout(np.zeros(2), np.array([[0.4, 0.3]] * 5 + [[0.4, -0.3]] * 5))
        >>> constraint = ConstraintLearner(Point()).learn([bend], np.random.default_rng(0)).constraint
        >>> (constraint.predict([[2.0, 1.3], [2.0, 1.7]])[0] > 0).tolist()
        [True, False]
        >>> print(constraint.verdict)
        limited. Only one demonstration touched an obstacle, so nothing confirms it: record more.
    """

    robot: Robot
    fitter: Fitter = GaussianFitter()  # noqa: RUF009 (frozen)
    trust: str = "auto"
    margin: float | None = None
    cost: str | Mapping[str, float] = "auto"

    def __post_init__(self) -> None:
        if not isinstance(self.trust, str) or self.trust not in _TRUSTS:
            raise UnknownNameError.among("trust", self.trust, _TRUSTS)
        if self.margin is not None:
            number_between("margin", self.margin, closed=True)
        if isinstance(self.cost, Mapping):
            self.robot.with_cost(self.cost)
        elif not isinstance(self.cost, str) or self.cost not in ("auto", "stated"):
            raise InputError(f"cost must be auto, stated or weights such as {{smoothness:20}}, not {self.cost!r}")
        if self.trust == "suboptimal" and not self.robot.constrains_position and self.robot.collision_body is None:
            raise InputError(
                f"trust=suboptimal needs a constraint on the position, and that of the {self.robot.name} is on "
                f"{', '.join(self.robot.axes)}: a shortcut there is no shorter way to the goal"
            )

    @one_blas_thread()
    def examine(self, demonstrations: Sequence[Trajectory | Recording]) -> Evidence:
        """Decide on `trust`, review each demonstration, and find the contacts. Any left out give a `GpclWarning`."""
        return examine(self.robot, demonstrations, self.trust, self.margin, self.cost)[0]

    @one_blas_thread()
    def fit(
        self, evidence: Evidence, rng: np.random.Generator, progress: bool = False, folds: int | None = None
    ) -> Fit:
        """Fit a constraint to the evidence, and give it its verdict. A poor one gives a `GpclWarning`.

        Args:
            progress: Whether to show a progress bar.
            folds: How many groups of demonstrations the self-check leaves out in turn; 0 turns it off. None means
                3 where that is cheap, as it is for `GaussianFitter`, and else 0.

        Raises:
            NoContactsError: Nothing pushed the demonstrations of an optimal demonstrator.
        """
        check_folds(folds)
        return fit_and_check(self, evidence, rng, progress, folds)[0]

    @one_blas_thread()
    def check(
        self, evidence: Evidence, fit: Fit, rng: np.random.Generator, folds: int, runner: Runner = in_turn
    ) -> tuple[Fit, Validation | None]:
        """The fit with its constraint's verdict, and the self-check's figures if it could be made.

        runner: makes the folds of a `GaussianFitter`, perhaps in several processes.
        """
        if not whole_number("folds", folds, 0):
            validation = None
        elif fit.refit:
            # With groups that are always the same, the same evidence always gets the same verdict.
            validation = validate(fit.refit, evidence, np.random.default_rng(0), folds, runner)
        else:
            validation = cross_validate(self.fitter, evidence, rng, folds)
        constraint = fit.constraint.with_verdict(judge(evidence, fit.constraint, validation))
        return replace(fit, constraint=constraint), validation

    def learn(
        self,
        demonstrations: Sequence[Trajectory | Recording],
        rng: np.random.Generator,
        progress: bool = False,
        folds: int | None = None,
    ) -> Fit:
        """`examine`, then `fit`."""
        return self.fit(self.examine(demonstrations), rng, progress, folds)


def fit_and_check(
    learner: ConstraintLearner, evidence: Evidence, rng: np.random.Generator, progress: bool, folds: int | None
) -> tuple[Fit, Validation | None]:
    """`ConstraintLearner.fit`, with the self-check's figures."""
    fit = learner.fitter.fit(evidence, rng, progress)
    fit = replace(fit, constraint=fit.constraint.with_style(_style(evidence)))
    fit, validation = learner.check(evidence, fit, rng, 3 * bool(fit.refit) if folds is None else folds)
    warn_if_poor(fit.constraint)
    return fit, validation


def warn_if_poor(constraint: Constraint) -> None:
    if constraint.verdict.level == "poor":
        warnings.warn(f"the verdict on this constraint is {constraint.verdict}", GpclWarning, stacklevel=5)


def check_folds(folds: int | None) -> None:
    """Raise an `InputError` unless it is None, 0, or at least 2."""
    if folds is not None and whole_number("folds", folds, 0):
        whole_number("folds, unless it is 0,", folds, 2)


def _style(evidence: Evidence) -> Style:
    robot = evidence.robot
    cost = robot.cost_weights if evidence.trust == "optimal" else {}
    return Style(robot.name, robot.dt, robot.max_control, robot.goal_tolerance, cost)
