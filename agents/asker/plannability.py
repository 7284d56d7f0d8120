"""Requests that would make given queries plannable."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from gpcl.agents.demonstrations import check_states
from gpcl.agents.planner import GPCCRRT, Plan, PlannerSettings
from gpcl.agents.planner.body.limits import compiled
from gpcl.agents.planner.body.poses import Poses
from gpcl.agents.planner.requests.proposals import Earlier, is_among, is_within_reach, merged, query_itself
from gpcl.agents.request import Request
from gpcl.arguments import Array
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Query, Recording, Trajectory
from gpcl.errors import GpclWarning, InputError, PlanningError

# Seeds of inverse kinematics for a tip's goal.
_SEEDS = 64
# The earlier demonstrations that a route may use: the last so many.
_MOST_RECALLED = 30
# In resolutions: how far round the least sure place to explore, once nothing else is left to ask.
_REACH = 30
# The gain of such a request, which puts it after those that have a route.
_LAST_GAIN = 0.1


class _WindowAsker(Protocol):
    robot: Robot

    @property
    def for_window(self) -> Callable[..., list[Request]]: ...


@dataclass(frozen=True, eq=False)
class Needs:
    """What some queries still need. Each mapping is by the query's row.

    Attributes:
        plans: Of those that need nothing.
        requests: For the others, the demonstrations that should give each a plan.
        unplannable: For the rest, which have no plan and nothing left to ask for, why they have none.
    """

    robot: Robot
    plans: dict[int, Plan] = field(default_factory=dict)
    requests: dict[int, Sequence[Request]] = field(default_factory=dict)
    unplannable: dict[int, str] = field(default_factory=dict)

    def best(self, count: int | None = None) -> list[Request]:
        """At most `count` of all the queries' requests, best first."""
        return merged(self.robot, self.requests)[:count]

    def check(self) -> None:
        """Warn of each query that no request would help. If no other has a request, raise a `PlanningError`."""
        lines = [f"no demonstration would give query {row} a plan: {why}" for row, why in self.unplannable.items()]
        if lines and not self.requests:
            raise PlanningError(lines[0] + f" (nor {len(lines) - 1} more)" * (len(lines) > 1))
        for line in lines:
            warnings.warn(line, GpclWarning, stacklevel=3)


def find_needs(
    asker: _WindowAsker,
    constraint: Constraint | None,
    queries: Sequence[Query],
    settings: PlannerSettings,
    rng: np.random.Generator,
    demonstrations: Sequence[Trajectory | Recording] = (),
    refused: Sequence[Query] = (),
) -> Needs:
    """Plan for each query, and find the requests of those that fail. The arguments are as for `Asker.for_queries`."""
    robot, needs = asker.robot, Needs(asker.robot)
    for query in (*queries, *refused):
        robot.check_query(query)
    check_states(robot, demonstrations)
    answered = [ends for each in demonstrations[-_MOST_RECALLED:] if (ends := _query_of(robot, each))]
    earlier = Earlier(answered, [query for query in refused if not query.at_tip])
    planner = None if constraint is None else GPCCRRT(robot, constraint, settings, rng)

    def explore(window: Array) -> list[Request]:
        """For a query whose own requests have all been made. Nothing in the window may be within reach."""
        with suppress(InputError):
            return [replace(*asker.for_window(constraint, window, 1, rng, demonstrations, refused), gain=_LAST_GAIN)]
        return []

    for row, query in enumerate(queries):
        if planner is None:
            requests, reason = _without_a_constraint(robot, query, earlier, rng, explore)
        else:
            try:
                needs.plans[row] = planner.plan(query)
                continue
            except PlanningError as error:
                pending = [request.query for request in needs.best()]
                requests, reason = planner.requests(query, replace(earlier, pending=pending)), error.args[0]
                if not requests and error.place is not None and error.requests:
                    requests = explore(error.place + _REACH * planner.constraint.coverage.resolution * np.c_[[-1, 1]])
        if requests:
            needs.requests[row] = requests
        else:
            needs.unplannable[row] = reason
    return needs


def _without_a_constraint(
    robot: Robot, query: Query, earlier: Earlier, rng: np.random.Generator, explore: Callable[[Array], list[Request]]
) -> tuple[list[Request], str]:
    """The query itself, and after that whatever may touch an obstacle near it; or else why there is nothing."""
    if query.at_tip:
        poses = Poses(compiled(robot))
        moving = np.isin(robot.states, poses.moving_the_tip)
        seeds = query.start + moving * np.linspace(0, 1, _SEEDS)[:, None] * rng.normal(size=(_SEEDS, len(moving)))
        if not len(found := poses.project(seeds, query.goal)):
            return [], f"the tip of the {robot.name} cannot reach {query.goal.tolist()}"
        query = Query(query.start, robot.positions(found)[np.linalg.norm(found - query.start, axis=1).argmin()])
    elif not is_within_reach(robot, query.goal):
        return [], f"the goal breaks the {robot.name}'s known limits"
    itself = query_itself(robot, query, "Nothing is learned yet. The query itself should show what is in its way.")
    if not is_among(robot, itself.query, earlier.made):
        return [itself], ""
    states = np.array([query.start, robot.rest_state(query.goal, np.ones_like(query.goal))])
    ends = robot.constraint_points(states, np.zeros((2, len(robot.controls))))
    window = ends.mean(axis=0) + np.linalg.norm(ends[1] - ends[0]) * np.c_[[-1, 1]]
    return explore(window), "no demonstration has a contact, so nothing is learned"


def _query_of(robot: Robot, demonstration: Trajectory | Recording) -> Query | None:
    """From its first state to its last position, unless those positions were not measured."""
    ends = demonstration.states[[0, -1]]
    if np.isnan(ends[:, np.isin(robot.states, robot.position_states)]).any():
        return None
    return Query(np.nan_to_num(ends[0]), robot.positions(np.nan_to_num(ends))[1])
