"""Learning from demonstrations that arrive a few at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpcl.agents.learner.evidence import Evidence, Fit
from gpcl.agents.learner.grading import judge
from gpcl.agents.learner.learner import ConstraintLearner, check_folds, fit_and_check, warn_if_poor
from gpcl.agents.learner.review import examine
from gpcl.agents.learner.routes.decision import Decision
from gpcl.agents.learner.validation import Validation, validate_added
from gpcl.agents.threads import one_blas_thread
from gpcl.constraint import Constraint
from gpcl.envs.trajectory import Recording, Trajectory

# Everything is learned afresh once the demonstrations, or their contacts, have grown by this factor. The new ones are
# then a third of all, which is too few to have overturned the decision on trust.
_GROWTH = 1.5


@dataclass(frozen=True)
class _Start:
    """The numbers of demonstrations and contacts at the last fresh start, and its decision on trust and cost."""

    count: int
    contacts: int
    decision: Decision | None


class IncrementalLearner:
    """Keeps a constraint up to date as demonstrations are added, far faster than learning afresh each time.

    An update reads only the new demonstrations, and keeps the decision on trust and the cost's weights, and trains the
    GP from where it was. The constraint before it has never seen them, so it is tested on them in place of a new
    self-check. Whenever the data have grown by half, all is learned afresh.

    Args:
        learner: The robot and the settings.
        folds: Of the self-check, as for `ConstraintLearner.fit`.

    Attributes:
        demonstrations: All that were added.
        evidence, fit: Of those, or None while there is none.
        validation: The self-check's figures, if it could be made.

    Example:
        >>> from gpcl.envs.robots import Point
        >>> def bend(side):
        ...     return Point().rollout(np.zeros(2), np.array([[0.4, 0.3 * side]] * 5 + [[0.4, -0.3 * side]] * 5))
        >>> learner, rng = IncrementalLearner(ConstraintLearner(Point())), np.random.default_rng(0)
        >>> [bool(learner.add([bend(side)], rng).constraint.predict([[2, -1.3]])[0] > 0) for side in (1, -1)]
        [False, True]
    """

    def __init__(self, learner: ConstraintLearner, folds: int | None = None) -> None:
        check_folds(folds)
        self.learner, self.folds = learner, folds
        self.demonstrations: list[Trajectory | Recording] = []
        self.evidence: Evidence | None = None
        self.fit: Fit | None = None
        self.validation: Validation | None = None
        self._start = _Start(0, 0, None)

    @one_blas_thread()
    def add(self, demonstrations: Sequence[Trajectory | Recording], rng: np.random.Generator) -> Fit:
        """The fit to all the demonstrations so far.

        Raises:
            NoContactsError: Nothing has pushed any of them yet. They are kept, and `evidence` holds them.
            InputError: A new one does not fit the robot. None of the new ones is kept.
        """
        everything = [*self.demonstrations, *demonstrations]
        if self.evidence and self.fit and self.fit.warm_start and len(everything) < _GROWTH * self._start.count:
            evidence, decision = self._examine(everything, self._start.decision)
            if self._only_adds(self.evidence, evidence):
                fit, first = self.fit.warm_start(evidence), len(self.evidence.demonstrations)
                self.fit = self._checked(fit, evidence, self.fit.constraint, first)
                self.demonstrations, self.evidence = everything, evidence
                self._start = replace(self._start, decision=decision)
                return self.fit
        evidence, decision = self._examine(everything, None)
        self.demonstrations, self.evidence, self.fit, self.validation = everything, evidence, None, None
        self._start = _Start(len(everything), int(evidence.contacts.robust.sum()), decision)
        self.fit, self.validation = fit_and_check(self.learner, evidence, rng, False, self.folds)
        return self.fit

    def _examine(
        self, demonstrations: list[Trajectory | Recording], decision: Decision | None
    ) -> tuple[Evidence, Decision | None]:
        learner = self.learner
        return examine(learner.robot, demonstrations, learner.trust, learner.margin, learner.cost, decision)

    def _only_adds(self, earlier: Evidence, evidence: Evidence) -> bool:
        """Whether it is the earlier evidence and a little more, with no other demonstration left out."""
        used = [review.used for review in earlier.reviews]
        return (
            evidence.trust == earlier.trust
            and [review.used for review in evidence.reviews] == used + [True] * (len(evidence.reviews) - len(used))
            and evidence.contacts.robust.sum() <= _GROWTH * self._start.contacts
            # A self-check may have become possible; or impossible, if new motions cross what the others went round.
            and (self.validation is None) == (self.folds == 0 or len(evidence.touching) < 2)
        )

    def _checked(self, fit: Fit, evidence: Evidence, earlier: Constraint, first: int) -> Fit:
        """With its verdict, once the `earlier` constraint is tested on the demonstrations from `first` on."""
        self.validation = self.validation and validate_added(self.validation, earlier, evidence, first)
        verdict = judge(evidence, fit.constraint, self.validation)
        warn_if_poor(constraint := fit.constraint.with_style(earlier.style).with_verdict(verdict))
        return replace(fit, constraint=constraint)
