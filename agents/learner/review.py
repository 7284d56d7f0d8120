"""From demonstrations to evidence: clean them, decide how far to trust the demonstrator, and take that route."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from gpcl.agents.learner.evidence import Evidence, Review
from gpcl.agents.learner.placement import place
from gpcl.agents.learner.routes.cleaning import clean, listed, warn_of_glitches
from gpcl.agents.learner.routes.decision import Decision, decide
from gpcl.agents.learner.routes.optimal import by_contacts
from gpcl.agents.learner.routes.suboptimal import by_detours
from gpcl.agents.learner.routes.sweep import by_sweep
from gpcl.agents.learner.units import unit_mismatch
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.errors import GpclWarning, InputError
from gpcl.verdict import Verdict

# Fewer inexact samples in all are more likely a file that was cut short than a demonstration.
_LEAST_SAMPLES = 8
_GIVEN = "you set it"
_NO_DETOURS = "there is no other route for a constraint that is not on the position"


def examine(
    robot: Robot,
    demonstrations: Sequence[Trajectory | Recording],
    trust: str,
    margin: float | None,
    cost: str | Mapping[str, float],
    decision: Decision | None = None,
) -> tuple[Evidence, Decision | None]:
    """The evidence, and the decision on trust if one was made. Warns of what is left out, and of units that do not fit.

    The arguments are those of `ConstraintLearner`. A `decision` on the first of these demonstrations stands for all,
    and those are not read again. Raises InputError if no demonstration is left.
    """
    # In configuration space, a whole body is one point.
    whole = None if robot.collision_body is None else robot
    robot = robot if whole is None else whole.in_configuration_space()
    recordings, glitches = clean(robot, demonstrations, decision.reader.recordings if decision else ())
    warn_of_glitches(glitches)
    if units := unit_mismatch(robot, recordings):
        warnings.warn(units, GpclWarning, stacklevel=3)
    untrusted = partial(by_detours, robot) if whole is None else partial(by_sweep, whole)

    if trust == "suboptimal":
        evidence = untrusted(recordings, margin, units, _GIVEN)
    else:
        if decision is None:
            weighted = robot if isinstance(cost, str) else robot.with_cost(cost)
            decision = decide(weighted, recordings, cost == "auto", whole)
        else:
            decision = decision._replace(reader=decision.reader.extended(recordings))
        has_other_route = robot.constrains_position or whole is not None
        may_fall_back = trust == "auto" and has_other_route
        if may_fall_back and not decision.optimal:
            evidence = untrusted(recordings, margin, units, decision.reason)
        else:
            evidence = replace(by_contacts(decision.reader, units), cost=decision.cost)
            evidence = _trusted(evidence, decision, trust, has_other_route)
            # Faint bends in noise prove no optimum, and where the motions went is still worth knowing.
            noisy = all(review.route == "reconstructed" for review in evidence.reviews)
            if may_fall_back and noisy and not len(evidence.contacts):
                evidence = untrusted(recordings, margin, units, "no motion bends by more than its noise")
            elif whole is not None:
                evidence = place(whole, evidence)
    count = sum(map(len, recordings))
    if trust == "auto" and count < _LEAST_SAMPLES and all(review.route != "exact" for review in evidence.reviews):
        raise InputError(f"the demonstrations have only {count} samples in all, too few to tell a bend from noise")
    if margin is not None and evidence.trust == "optimal":
        message = "margin is ignored, since an optimal demonstrator touches what it avoids; set trust=suboptimal"
        warnings.warn(message, GpclWarning, stacklevel=3)
    _warn_of_left_out(evidence.reviews)
    return evidence, decision


def _trusted(evidence: Evidence, decision: Decision, trust: str, has_other_route: bool) -> Evidence:
    """With the reason for trusting it, and a poor verdict if that goes against the decision."""
    if decision.optimal:
        return replace(evidence, trust_reason=_GIVEN if trust == "optimal" else decision.reason)
    remedy = "Give the robot the demonstrator's cost" + ", or leave trust at auto" * has_other_route
    objection = Verdict("poor", (f"The demonstrator is taken as optimal, but {decision.reason}. {remedy}.",))
    reason = _GIVEN if trust == "optimal" else _NO_DETOURS
    return replace(evidence, trust_reason=reason, verdict=Verdict.worst([evidence.verdict, objection]))


def _warn_of_left_out(reviews: Sequence[Review]) -> None:
    """One warning for them all."""
    reasons = [f"{review.name!r}: {review.doubt}" for review in reviews if not review.used]
    if len(reasons) == 1:
        warnings.warn(f"demonstration {reasons[0]}; it is left out", GpclWarning, stacklevel=4)
    elif reasons:
        message = f"demonstration {listed(reasons, '; ')}; these {len(reasons)} are left out"
        warnings.warn(message, GpclWarning, stacklevel=4)
