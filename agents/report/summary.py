"""A run's figures as small tables of text, for the terminal and the report alike."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

from gpcl.agents.report.request_summary import request_lines, request_rows
from gpcl.agents.report.shapes import SHAPE_HEADER, SHAPE_NOTE, shape_row
from gpcl.envs.scoring import SURE, TAUS

Metrics = Mapping[str, Any]

# For each column of the plans: its heading, and its format.
_PLAN_COLUMNS = {
    "query": ("query", "d"),
    "found": ("found", ""),
    "safety_probability": ("Pr(safe)", ".4f"),
    "error": ("± error", ".4f"),
    "length": ("length", ".2f"),
    "seconds": ("seconds", ".2f"),
    "reached": ("reached", ""),
    "violated": ("violated", ""),
}
_LEVELS = {
    "good": "Every check passed.",
    "limited": "Keep a margin.",
    "poor": "Do not rely on this constraint's probabilities.",
}
#: FS at tau 2.33, in percent, above which a constraint must never be called good.
INACCURATE = 0.3
_ROUTES = {
    "exact": "Read as exact, since they obey the dynamics and are optimal",
    "reconstructed": "Reconstructed from imperfect samples",
    "detours": "Read for their detours",
}
# The most demonstrations that a line names, and that the table of reviews lists.
_MOST_NAMED, _MOST_ROWS = 10, 200
# For each figure of the self-check: its label, and what an honest model with enough data scores.
_VALIDATION_ROWS = {
    "contacts_called_safe": ("contacts called safe", "1 or less"),
    "contacts_covered": ("contacts within the error bars", "98"),
    "states_called_unsafe": ("safe states called unsafe", "0"),
    "states_sure": ("safe states called safe", "100"),
}


@dataclass(frozen=True)
class SummaryTable:
    """`brief` marks those that the terminal shows too, and `prose` those whose cells are text and not figures."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    brief: bool = False
    prose: bool = False


def verdict_line(metrics: Metrics) -> str:
    """The verdict's level, and what that means. Its reasons follow this line."""
    if "verdict" not in metrics:
        return "Nothing is learned yet, since no demonstration shows an obstacle."
    level = metrics["verdict"]["level"]
    return f"Verdict: {level}. {_LEVELS[level]}"


def overconfidence(metrics: Metrics) -> str:
    """A warning if the truth shows much false safety, and otherwise nothing. The verdict never sees the truth."""
    if (false_safe := metrics.get("errors", {}).get(f"fs_{SURE}", 0.0)) <= INACCURATE:
        return ""
    return f"The constraint is overconfident: {false_safe:.2g}% of the points are unsafe, yet surely safe by the model."


def headlines(metrics: Metrics) -> list[str]:
    """The run in a few sentences."""
    lines = _taken(metrics)
    if evidence := metrics.get("evidence"):
        found = "Contacts: {contacts}, {robust} of them robust."
        if evidence.get("unplaced"):
            found += " Not placed on the body, and so not used: {unplaced} more."
        if metrics.get("margin") is not None:
            found = f"Bends round a blocked shortcut: {{contacts}}. Margin: {metrics['margin']:.2g}."
        lines.append(f"Demonstrations: {{demonstrations}}. {found}".format(**evidence))
    if reason := metrics.get("trust_reason"):
        lines.append(f"Trust: {metrics['trust']}, since {reason}.")
    if (fit := metrics.get("cost_fit")) and fit["inferred"]:
        unknown = f" The data cannot tell the weight of {', '.join(fit['undetermined'])}." * bool(fit["undetermined"])
        lines.append(f"Inferred cost: {_sum(metrics['cost'])}.{unknown}")
    if kinds := Counter(shape["kind"] for shape in metrics.get("shapes", ())):
        lines.append(f"Shapes fitted: {', '.join(f'{kind} ({count})' for kind, count in kinds.items())}.")
    elif metrics.get("fit", {}).get("shapes") == 0:
        lines.append("Shapes fitted: none, so the constraint is the same as without them.")
    lines += _routes(metrics.get("demonstrations", ()))
    if plans := metrics.get("plans"):
        lines.append("Queries solved: {found} of {queries}.".format(**plans))
        if "reached" in plans:
            lines[-1] += " Reached the goal: {reached}. Broke the true constraint: {violated}.".format(**plans)
            if broken_off := sum(outcome["found"] and outcome["violated"] is None for outcome in metrics["outcomes"]):
                lines[-1] += f" Not run to their end, and so not checked: {broken_off}."
    return lines + request_lines(metrics)


def _taken(metrics: Metrics) -> list[str]:
    """The robot's settings that the user left open."""
    if not (robot := metrics.get("robot")) or not robot["taken"]:
        return []
    settings = [
        f"the cost {_sum(metrics['cost'])}" if name == "cost" else f"robot.{name}={robot[name]:.3g}"
        for name in robot["taken"]
    ]
    return [f"Taken from the {robot['source']}: {', '.join(settings)}."]


def _sum(weights: Metrics) -> str:
    return " + ".join(f"{weight:.3g} {name}" for name, weight in weights.items() if weight)


def _routes(reviews: Sequence[Metrics]) -> list[str]:
    """Which way the demonstrations took into the evidence, and why."""
    lines = []
    for route, label in _ROUTES.items():
        if taken := [review for review in reviews if review["used"] and review["route"] == route]:
            why = taken[0]["doubt"] or taken[0]["why"]
            noise = median(review["noise"] for review in taken)
            details = f" Of {taken[0]['name']!r}: {why}. Estimated noise: {noise:.2g}." if why else ""
            lines.append(f"{label}: {len(taken)} of {len(reviews)}.{details}")
    if dropped := [repr(review["name"]) for review in reviews if not review["used"]]:
        more = f" and {len(dropped) - _MOST_NAMED} more" * (len(dropped) > _MOST_NAMED)
        lines.append(f"Left out: {', '.join(dropped[:_MOST_NAMED])}{more}.")
    return lines


def summary_tables(metrics: Metrics) -> list[SummaryTable]:
    makers: dict[str, Callable[[Any], SummaryTable]] = {
        "errors": _errors,
        "shapes": lambda shapes: SummaryTable("Shapes", SHAPE_HEADER, [*map(shape_row, shapes)], SHAPE_NOTE),
        "outcomes": _plans,
        "requests": _requests,
        "validation": _validation,
        "cost_fit": lambda fit: _cost(metrics["cost"], fit),
        "demonstrations": _reviews,
        "fit": _fit,
        "seconds": _seconds,
    }
    return [make(metrics[key]) for key, make in makers.items() if metrics.get(key)]


def _cost(weights: Metrics, fit: Metrics) -> SummaryTable:
    errors = {name: "cannot tell" if error is None else error for name, error in fit["errors"].items()}
    rows = [[name, _text(weight, ".4g"), _text(errors[name], ".2g")] for name, weight in weights.items()]
    title = "The demonstrator's cost, " + ("as inferred" if fit["inferred"] else "as stated")
    return SummaryTable(title, ["feature", "weight", "standard error"], rows, "Only the weights' ratios matter.")


def _errors(errors: Metrics) -> SummaryTable:
    kinds = {"fs": "false safe", "fu": "false unsafe"}
    rows = [[label, *(f"{errors[f'{kind}_{tau}']:.3f}" for tau in TAUS)] for kind, label in kinds.items()]
    note = "A point is called safe where mean + τ std ≤ 0. At τ = 2.33, the model is 99% sure of it."
    return SummaryTable("Errors, in percent of the scored points", ["tau", *map(str, TAUS)], rows, note, brief=True)


def _plans(outcomes: Sequence[Metrics]) -> SummaryTable:
    columns = {key: column for key, column in _PLAN_COLUMNS.items() if key in outcomes[0]}
    rows = [
        [_text(outcome[key], form) for key, (_, form) in columns.items()] for outcome in map(_rounded_down, outcomes)
    ]
    note = "Pr(safe) is the learned constraint's probability that the whole motion is safe, between waypoints too."
    if "violated" in columns:
        note += " Reached and violated are what the environment and its true constraint said when the plan was run."
    return SummaryTable("Plans", [heading for heading, _ in columns.values()], rows, note, brief=len(rows) <= 20)


def _requests(requests: Sequence[Metrics]) -> SummaryTable:
    header, rows = ["", "from", "to", "what it should settle"], request_rows(requests)
    return SummaryTable("What to demonstrate next, best first", header, rows, brief=len(rows) <= 20, prose=True)


def _rounded_down(outcome: Metrics) -> Metrics:
    """The probability rounded down, so that it never reads as certainty."""
    if not outcome["found"]:
        return outcome
    return {**outcome, "safety_probability": min(math.floor(outcome["safety_probability"] * 1e4), 9999) / 1e4}


def _validation(figures: Metrics) -> SummaryTable:
    title = "Self-check on left-out demonstrations"
    if "skipped" in figures:
        return SummaryTable(title, (), [[f"skipped: {figures['skipped']}"]], brief=True)
    rows = [[label, _text(figures[key], ".1f"), ideal] for key, (label, ideal) in _VALIDATION_ROWS.items()]
    note = (
        "This needs no truth: the constraint is learned again without some demonstrations, and tested on them. "
        "Many contacts called safe warn of false safety. If few states are, more demonstrations would help."
    )
    return SummaryTable(title, ["with 99% confidence", "percent", "ideal"], rows, note, brief=True)


def _reviews(reviews: Sequence[Metrics]) -> SummaryTable:
    columns = {"name": "", "route": "", "noise": ".2g", "misfit": ".2g", "used": ""}
    if any(review["route"] == "detours" for review in reviews):
        title, finding = "How each demonstration was read", "believed"
        note = "Misfit is the samples' distance from the smoothed motion."
    else:
        title, finding = "How well the robot's model and cost explain each demonstration", "explained"
        note = (
            "Misfit is the samples' distance from the nearest motion that is optimal under few forces; "
            "ideally, the noise."
        )
    if len(reviews) > _MOST_ROWS:
        note += f" These are {_MOST_ROWS} of {len(reviews)}, with any that were left out first; metrics.json has all."
        reviews = sorted(reviews, key=lambda review: review["used"])[:_MOST_ROWS]
    rows = [
        [*(_text(review[key], form) for key, form in columns.items()), review["doubt"] or finding] for review in reviews
    ]
    return SummaryTable(title, [*columns, "finding"], rows, note)


def _fit(figures: Metrics) -> SummaryTable:
    return SummaryTable("Fitted model", (), _listed(figures))


def _seconds(seconds: Metrics) -> SummaryTable:
    return SummaryTable("Seconds in each stage", (), _listed(seconds, ".2f"))


def _listed(figures: Metrics, form: str = ".4g") -> list[list[str]]:
    return [[name.replace("_", " "), _text(value, form)] for name, value in figures.items()]


def _text(value: object, form: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else value if isinstance(value, str) else format(value, form)
