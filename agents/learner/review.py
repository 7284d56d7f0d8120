"""From demonstrations to evidence: clean them, decide how far to trust the demonstrator, and take that route."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

from gpcl.agents.learner.evidence import Evidence, Review
from gpcl.agents.learner.routes.cleaning import clean, listed, warn_of_glitches
from gpcl.agents.learner.routes.decision import Decision, decide
from gpcl.agents.learner.routes.optimal import by_contacts
from gpcl.agents.learner.routes.reading import Reader
from gpcl.agents.learner.routes.suboptimal import by_detours
from gpcl.agents.learner.units import unit_mismatch
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.errors import GpclWarning
from gpcl.verdict import Verdict


def examine(
    robot: Robot, demonstrations: Sequence[Trajectory | Recording], trust: str, margin: float | None
) -> Evidence:
    """Warns of what is left out, and of units that do not fit. Raises InputError if no demonstration is left.

    The arguments are those of `ConstraintLearner`.
    """
    recordings, glitches = clean(robot, demonstrations)
    warn_of_glitches(glitches)
    if units := unit_mismatch(robot, recordings):
        warnings.warn(units, GpclWarning, stacklevel=3)

    reader = Reader(robot, recordings)
    if trust == "suboptimal":
        found = Decision(trust, "")
    elif robot.constrains_position:
        found = decide(reader)
    else:
        found = Decision("optimal", "detours say nothing of a constraint that is not on the position")
    taken = found if trust == "auto" else Decision(trust, "it was given")

    if taken.trust == "suboptimal":
        evidence = by_detours(robot, recordings, margin, units)
    else:
        evidence = by_contacts(reader, units)
        if margin is not None:
            message = "margin is ignored, since an optimal demonstrator touches what it avoids; set trust=suboptimal"
            warnings.warn(message, GpclWarning, stacklevel=3)
    if taken.trust != found.trust:
        reason = f"The demonstrator is trusted as optimal, but {found.reason}. Leave trust at auto, or mend the cost."
        evidence = replace(evidence, verdict=Verdict.worst([evidence.verdict, Verdict("poor", (reason,))]))
    _warn_of_left_out(evidence.reviews)
    return replace(evidence, trust=taken.trust, trust_reason=taken.reason)


def _warn_of_left_out(reviews: Sequence[Review]) -> None:
    """One warning for them all."""
    doubts = [f"{review.name!r}: {review.doubt}" for review in reviews if not review.used]
    if len(doubts) == 1:
        warnings.warn(f"demonstration {doubts[0]}; it is left out", GpclWarning, stacklevel=4)
    elif doubts:
        message = f"demonstration {listed(doubts, '; ')}; these {len(doubts)} are left out"
        warnings.warn(message, GpclWarning, stacklevel=4)
