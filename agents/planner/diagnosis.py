"""Why a query has no plan."""

import numpy as np

from gpcl.agents.planner.risk.bounds import risk_bound
from gpcl.agents.planner.risk.checkpoints import checkpoints
from gpcl.agents.planner.risk.tube import worst_case
from gpcl.arguments import Array
from gpcl.constraint import Constraint
from gpcl.errors import NoPlanError, UnsafeEndpointError
from gpcl.segments import point_margins

#: A place that is less likely than this to be safe counts as an obstacle, and not as a lack of data.
BLOCKED_BELOW = 0.05
_MOST_POINTS = 10_000


def check_endpoints(constraint: Constraint, ends: dict[str, Array], delta: float, tracking_error: float) -> None:
    """Raise an `UnsafeEndpointError` for the first of these named points whose own risk is beyond `delta`."""
    chances = worst_case(constraint, tracking_error).pointwise_safety(list(ends.values()))
    for (name, point), chance in zip(ends.items(), chances, strict=True):
        if chance < 1 - delta:
            raise unsafe_end(name, f"{name} {describe(constraint, point)}", point, chance, delta, tracking_error)


def unsafe_end(
    name: str,
    subject: str,
    point: Array,
    chance: float,
    delta: float,
    tracking_error: float,
    detail: str = "",
    at_point: float | None = None,
) -> UnsafeEndpointError:
    """The error for the start or the goal, which is safe only with this `chance`.

    A body's small risks can add up to certainty, so it is called unsafe only by the chance `at_point`, its riskiest.
    """
    state = "unsafe" if (chance if at_point is None else at_point) < 0.5 else "too uncertain"
    message = (
        f"the {subject} is itself {state}{_allowing(tracking_error)}: "
        f"it is safe with probability {_below(chance)}, and a plan needs {1 - delta:.12g}{detail}"
    )
    return UnsafeEndpointError(message, name, point.copy(), float(chance))


def explain(summary: str, constraint: Constraint, route: Array, delta: float, tracking_error: float) -> NoPlanError:
    """What stands in the way, judged by the least sure point of the roadmap's route."""
    inflated, resolution = worst_case(constraint, tracking_error), constraint.coverage.resolution
    length = float(np.linalg.norm(np.diff(route, axis=0), axis=1).sum())
    along = checkpoints(route, max(resolution, length / _MOST_POINTS))
    point = along[point_margins(inflated, along).argmin()]
    chance = float(inflated.pointwise_safety(point[None])[0])
    return no_plan_error(summary, constraint, point, chance, risk_bound(inflated, along), delta, tracking_error)


def no_plan_error(
    summary: str,
    constraint: Constraint,
    point: Array,
    chance: float,
    risk: float,
    delta: float,
    tracking_error: float,
    part: str = "",
) -> NoPlanError:
    """The error for a best way of this `risk`, whose least sure `point` is safe with this `chance`.

    `part` names what of the robot passes there, if it has parts.
    """
    place = (
        f"{part and f'with {part} '}near {describe(constraint, point)}, which is safe with probability {_below(chance)}"
    )
    place += _allowing(tracking_error)
    to_demonstration = np.linalg.norm(constraint.coverage.visited - point, axis=1).min()
    if chance >= 1 - delta and risk > delta:
        cause = "unsure"
        reason = f"small risks add up along the safest way found, to as much as {risk:.3g}. It is least sure {place}"
    elif chance >= 1 - delta:
        cause, reason = "time", f"a way seems to exist, so more time may find it. It is least sure {place}"
    elif chance < BLOCKED_BELOW:
        cause, reason = "blocked", f"the learned constraint seems to block every way. The best passes {place}"
    elif to_demonstration < constraint.coverage.resolution:
        cause, reason = "unsure", f"the model is unsure even where a demonstration went, {place}"
    else:
        cause = "uncovered"
        reason = f"the way leads through space that no demonstration covered, {place}"
    return NoPlanError(f"{summary}: {reason}", cause, point, chance)


def _allowing(tracking_error: float) -> str:
    return f", allowing for a tracking error of {tracking_error:g}" if tracking_error else ""


def describe(constraint: Constraint, point: Array) -> str:
    """To about the constraint's resolution, however far from the origin."""
    rounded = np.round(point, 1 - int(np.floor(np.log10(constraint.coverage.resolution)))) + 0.0
    return "(" + ", ".join(f"{axis}={value:.12g}" for axis, value in zip(constraint.axes, rounded, strict=True)) + ")"


def _below(probability: float) -> str:
    """Rounded down, so that a chance just short of the one needed never prints as equal to it."""
    return f"{np.floor(probability * 1e4) / 1e4:.4f}"
