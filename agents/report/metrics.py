"""Plain objects as entries of metrics.json, from which the terminal's and the report's tables are made."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from gpcl.agents.report.results import Outcome
from gpcl.agents.request import Request
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot

if TYPE_CHECKING:
    from gpcl.agents.learner.evidence import CostEstimate, Evidence


def verdict_metrics(constraint: Constraint) -> dict[str, Any]:
    """The entry `verdict`."""
    return {"verdict": {"level": constraint.verdict.level, "reasons": list(constraint.verdict.reasons)}}


def robot_metrics(robot: Robot, taken: Sequence[str], source: str) -> dict[str, Any]:
    """The entry `robot`. `taken` names the settings that came from the `source`, and not from the user."""
    scales = {"dt": robot.dt, "max_control": robot.max_control, "goal_tolerance": robot.goal_tolerance}
    return {"robot": {**scales, "taken": list(taken), "source": source}}


def evidence_metrics(evidence: "Evidence") -> dict[str, Any]:
    """The entries `evidence`, `demonstrations`, `trust`, `trust_reason`, `margin`, `cost` and `cost_fit`."""
    counts = {
        "demonstrations": len(evidence.reviews or evidence.demonstrations),
        "states": sum(map(len, evidence.demonstrations)),
        "contacts": len(evidence.contacts),
        "robust": int(evidence.contacts.robust.sum()),
        **({} if evidence.unplaced is None else {"unplaced": len(evidence.unplaced)}),
    }
    return {
        "evidence": counts,
        "trust": evidence.trust,
        "trust_reason": evidence.trust_reason,
        "margin": evidence.detours.margin if evidence.detours else None,
        "cost": dict(evidence.robot.cost_weights) if evidence.trust == "optimal" else None,
        "cost_fit": evidence.cost and _cost_fit(evidence.cost),
        "demonstrations": [asdict(review) for review in evidence.reviews],
    }


def _cost_fit(cost: "CostEstimate") -> dict[str, Any]:
    errors = {name: None if name in cost.undetermined else error for name, error in cost.errors.items()}
    return {"inferred": cost.inferred, "errors": errors, "undetermined": list(cost.undetermined)}


def outcome_metrics(outcomes: Sequence[Outcome], acted: bool) -> dict[str, Any]:
    """The entries `plans` and `outcomes`. `acted` says whether the plans were run in an environment."""
    rows = [_describe(row, outcome, acted) for row, outcome in enumerate(outcomes)]
    counted = ("found", "reached", "violated") if acted else ("found",)
    counts = {key: sum(bool(row[key]) for row in rows) for key in counted}
    return {"plans": {"queries": len(rows), **counts}, "outcomes": rows}


def request_metrics(robot: Robot, requests: Sequence[Request]) -> dict[str, Any]:
    """The entry `requests`. Starts and goals are positions."""
    rows = [
        {
            "start": robot.positions(request.query.start[None])[0].tolist(),
            "goal": request.query.goal.tolist(),
            "place": request.place.tolist(),
            "gain": request.gain,
            "settles": request.settles,
        }
        for request in requests
    ]
    return {"requests": rows}


def _describe(row: int, outcome: Outcome, acted: bool) -> dict[str, Any]:
    plan, episode = outcome.plan, outcome.episode
    figures: dict[str, Any] = {"query": row, "found": plan is not None, "seconds": outcome.seconds}
    for name in ("safety_probability", "error", "length", "first_seconds", "refined"):
        figures[name] = getattr(plan, name, None)
    if acted:
        figures.update({name: getattr(episode, name, None) for name in ("reached", "cost", "replans", "deviation")})
        figures["episode_risk"] = getattr(episode, "risk", None)
        figures["violated"] = None if episode is None else episode.cost > 0
    return {**figures, "reason": outcome.reason}
