"""From a query without a plan to the requests for it. A query that needs n of them gives each the gain 1 / n."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpcl.agents.planner.diagnosis import describe
from gpcl.agents.planner.requests.hazards import Hazards
from gpcl.agents.planner.requests.route import Leg, Waypoints
from gpcl.agents.request import Request
from gpcl.arguments import Array
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Query

# The planner has failed, so if the best route seems safe already, it is sought again for these shares of delta.
_SHARES = (1.0, 0.25, 0.05)
# The most waypoints that a route of the roadmap keeps.
_MOST_WAYPOINTS = 80


@dataclass(frozen=True)
class Earlier:
    """Earlier requests. Those that were answered or refused are not made again; a pending one may serve again."""

    answered: Sequence[Query] = ()
    refused: Sequence[Query] = ()
    pending: Sequence[Query] = ()

    @property
    def made(self) -> list[Query]:
        return [*self.answered, *self.refused]


def along_safest_route(
    hazards: Hazards,
    constraint: Constraint,
    query: Query,
    route: Array | None,
    delta: float,
    earlier: Earlier,
) -> list[Request]:
    """The moves that would remove the risk from a way to the goal, most risk first; none if no such way is found.

    A demonstration of the query itself would skim each obstacle, where a plan cannot follow it. These keep clear.

    Args:
        query: Its goal is a position.
        route: (k, goal_axes) the safest way that is known, if there is one.
    """
    robot = hazards.robot
    graph = Waypoints(hazards, *ends_of(robot, query))
    if route is not None:
        graph.add_way(route[np.unique(np.linspace(0, len(route) - 1, _MOST_WAYPOINTS).round().astype(int))])
    for other in earlier.answered:
        graph.add_way(ends_of(robot, other))
    for other in earlier.pending:
        graph.share(ends_of(robot, other))
    for other in earlier.made:
        graph.rule_out(ends_of(robot, other))
    # After a refusal, other waypoints are drawn.
    graph.improve(delta, np.random.default_rng(len(earlier.refused)))
    legs = next(filter(None, (graph.legs(share * delta) for share in _SHARES)), [])
    legs.sort(key=lambda leg: -leg.hazard)
    return [_request(hazards, constraint, query, leg, 1 / len(legs)) for leg in legs]


def query_itself(robot: Robot, query: Query, why: str) -> Request:
    """A request for a query whose goal is a position, from rest. `why` is its sentence."""
    start, goal = ends_of(robot, query)
    states = np.array([_at_rest(robot, query, start, goal - start), robot.rest_state(goal, goal - start)])
    place = robot.constraint_points(states.mean(axis=0)[None], np.zeros((1, len(robot.controls))))[0]
    return Request(Query(states[0], goal, query.arrival), place, 1.0, why)


def merged(robot: Robot, by_row: Mapping[int, Sequence[Request]]) -> list[Request]:
    """Several queries' requests, best first. One that serves several appears once, with the sum of its gains."""
    groups: list[dict[int, Request]] = []
    for row, requests in by_row.items():
        for request in requests:
            alike = (group for group in groups if is_among(robot, request.query, [r.query for r in group.values()]))
            if (group := next(alike, None)) is None:
                groups.append(group := {})
            group[row] = request
    return sorted(map(_joined, groups), key=lambda request: -request.gain)


def in_words(robot: Robot, requests: Sequence[Request]) -> str:
    """What to record, for an error's text. Positions are given to a hundredth of the goal tolerance."""
    digits = 2 - int(np.floor(np.log10(robot.goal_tolerance)))

    def named(position: Array) -> str:
        pairs = zip(robot.goal_axes, position.round(digits) + 0.0, strict=True)
        return "(" + ", ".join(f"{axis}={value:.12g}" for axis, value in pairs) + ")"

    motions = ["from {} to {}".format(*map(named, ends_of(robot, request.query))) for request in requests]
    return f"It would help to record a motion {', and one '.join(motions)}" if motions else ""


def ends_of(robot: Robot, query: Query) -> Array:
    """(2, goal_axes): the start's position, and the goal."""
    return np.array([robot.positions(query.start[None])[0], query.goal])


def is_within_reach(robot: Robot, goal: Array) -> bool:
    """Whether the robot's known limits let it rest at this position."""
    reached = robot.positions(robot.rest_state(goal, np.ones_like(goal))[None])[0]
    return bool(np.linalg.norm(reached - goal) <= robot.goal_tolerance)


def is_among(robot: Robot, query: Query, others: Sequence[Query]) -> bool:
    """Whether another joins the same two positions, to within a tenth of the goal tolerance."""
    ends = ends_of(robot, query)
    misses = (np.abs(ends_of(robot, other) - way).max() for other in others for way in (ends, ends[::-1]))
    return any(miss <= 0.1 * robot.goal_tolerance for miss in misses)


def _joined(by_row: Mapping[int, Request]) -> Request:
    first, rows = next(iter(by_row.values())), ", ".join(map(str, by_row))
    settles = f"For {'queries' if len(by_row) > 1 else 'query'} {rows}. {first.settles}"
    return replace(first, gain=sum(request.gain for request in by_row.values()), settles=settles)


def _request(hazards: Hazards, constraint: Constraint, query: Query, leg: Leg, gain: float) -> Request:
    place, risk = hazards.least_sure(leg.start, leg.end), -np.expm1(-leg.hazard)
    settles = (
        f"It should settle the risk of about {risk:.2g} on this part of the way, "
        f"most of all near {describe(constraint, place)}."
    )
    start = _at_rest(hazards.robot, query, leg.start, leg.end - leg.start)
    return Request(Query(start, leg.end), place, gain, settles)


def _at_rest(robot: Robot, query: Query, position: Array, heading: Array) -> Array:
    """A body that starts from the query's own pose sweeps that too."""
    start = query.start[None]
    rests = np.allclose(robot.step(start, np.zeros((1, len(robot.controls)))), start, rtol=0)
    if rests and robot.collision_body is not None and np.array_equal(robot.positions(start)[0], position):
        return query.start
    return robot.rest_state(position, heading)
