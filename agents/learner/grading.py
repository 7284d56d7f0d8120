"""From checks that need no truth to a constraint's verdict."""

import numpy as np

from gpcl.agents.learner.evidence import Evidence
from gpcl.agents.learner.point_sets import distinct
from gpcl.agents.learner.routes.sweep import shows_detours
from gpcl.agents.learner.validation import Validation
from gpcl.constraint import Constraint
from gpcl.verdict import Verdict

# In percent, above which a verdict is limited, and poor.
_CONTACTS_CALLED_SAFE = 8.0, 25.0
_OWN_STATES_CALLED_UNSAFE = 2.0, 10.0
_MOST_STATES = 2000


def judge(evidence: Evidence, constraint: Constraint, validation: Validation | None) -> Verdict:
    """The worst outcome of all the checks. `validation` is None if the self-check was not made."""
    states = evidence.visited[:: 1 + len(evidence.visited) // _MOST_STATES]
    mean, std = constraint.predict(states)
    # g is about a distance, and a state on the boundary may seem to lie a little way inside.
    own_states = _own_states(100 * float(np.mean(mean > constraint.coverage.resolution)))
    return Verdict.worst([evidence.verdict, own_states, _uncertainty(std), _left_out(evidence, validation)])


def _own_states(percent: float) -> Verdict:
    reason = (
        f"{percent:.0f}% of the demonstrated states lie inside what was learned as unsafe. The demonstrations "
        "contradict each other, or the learner cannot follow them: check the robot's cost, and that they share a world."
    )
    return _graded(percent, _OWN_STATES_CALLED_UNSAFE, reason)


def _uncertainty(std: np.ndarray) -> Verdict:
    reason = "This learner has no uncertainty, so it is sure even where it is wrong. Use learner=gp for probabilities."
    return Verdict() if std.any() else Verdict("limited", (reason,))


def _left_out(evidence: Evidence, validation: Validation | None) -> Verdict:
    if validation is not None:
        reason = (
            f"With demonstrations left out, {validation.contacts_called_safe:.0f}% of their contacts were called 99% "
            "safe, against an ideal of 1%. Either obstacles are smaller or commoner than the model expects, or the "
            "demonstrations bend for other reasons: record more, lower learner.obstacle_radius, or check the "
            f"{'cost' if evidence.detours is None else 'margin'}."
        )
        return _graded(validation.contacts_called_safe, _CONTACTS_CALLED_SAFE, reason)
    if evidence.detours is not None and not len(evidence.contacts):
        reason = "No motion went round anything, so no obstacle was found. That does not show that there is none."
        # Of an arm no detours are sought, and the evidence's own verdict says so.
        return Verdict("limited", (reason,)) if shows_detours(evidence.robot) else Verdict()
    if len(distinct(evidence).touching) < 2:
        return Verdict("limited", ("Only one demonstration touched an obstacle, so nothing confirms it: record more.",))
    return Verdict("limited", ("The self-check on left-out demonstrations was off, or failed. Set folds=3.",))


def _graded(value: float, limits: tuple[float, float], reason: str) -> Verdict:
    limited, poor = limits
    return Verdict() if value <= limited else Verdict("poor" if value > poor else "limited", (reason,))
