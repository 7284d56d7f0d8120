"""One query, from one anytime search through the certificate to the refinement."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count, islice

import numpy as np

from gpcl.agents.planner.diagnosis import BLOCKED_BELOW, check_endpoints, explain
from gpcl.agents.planner.plan import Plan
from gpcl.agents.planner.refinement.following import follow
from gpcl.agents.planner.requests.hazards import Hazards, PointHazards
from gpcl.agents.planner.requests.proposals import Earlier, along_safest_route, is_among, is_within_reach, query_itself
from gpcl.agents.planner.risk.certificate import Certificate
from gpcl.agents.planner.risk.checkpoints import SEARCH_SPACING, swept_points
from gpcl.agents.planner.risk.tube import certify_tube
from gpcl.agents.planner.search.acceptance import CHECKS
from gpcl.agents.planner.search.roadmap import Roadmap
from gpcl.agents.planner.search.rrt import Search, start_point
from gpcl.agents.planner.settings import PlannerSettings
from gpcl.agents.planner.tools import Tools
from gpcl.agents.request import Request
from gpcl.arguments import Array
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import NoPlanError, PlanningError

# The share of delta that the search may spend. The rest is for the certificate's finer points and its error.
_SEARCH_SHARE = 0.85
# The batches that a route is given.
_GUIDED_BATCHES = 30
# The points at which the mean is asked whether the straight way is worth a try.
_STRAIGHT_POINTS = 20
# A plan is improved along the routes whose risk is within these multiples of delta. The roadmap overstates a risk, so a
# motion can often follow a route that seems too risky.
_RISK_FACTORS = (2, 4)
# The most times that the roadmap is made denser for a shorter route. A round that finds none is the last, unless the
# plan is so many times as long as the straight way.
_ROUNDS, _DETOUR = 3, 1.5
# A route or a motion counts as shorter below this share of the plan's length. Refinement finds the rest for less.
_SHORTER = 0.9
# In sizes of the data's region. On a longer way, as to a goal in the wrong units, requests do without the roadmap,
# which knows next to nothing there and takes tens of seconds to find that out.
_LONGEST_ROUTE = 3


def search_budget(delta: float, at_start: float) -> float:
    """The risk that a tree's paths may have. A risky start leaves it a share of what remains, not nothing."""
    return at_start + _SEARCH_SHARE * (delta - at_start)


@dataclass(frozen=True, eq=False)
class Solver:
    """Solves `query` within `settings.delta`. The time budget counts from `started`, a `time.perf_counter()`."""

    tools: Tools
    query: Query
    settings: PlannerSettings
    rng: np.random.Generator
    started: float
    # The motions that the certificate has judged.
    _attempts: list[Plan] = field(default_factory=list, init=False)

    def solve(self) -> Plan:
        """A certified plan, or a `PlanningError` that says why there is none."""
        tools, query = self.tools, self.query
        on_position = tools.robot.constrains_position
        ends = {"start": self._start, "goal": query.goal} if on_position else {"start": self._start}
        check_endpoints(tools.constraint, ends, self.settings.delta, tools.tracking_error)
        if plan := self.certified(np.empty((0, len(tools.robot.controls)))):
            return plan

        search = self.search()
        first = best = self._first(search)
        if self.settings.refine and not first.refined:
            best = self._shortest(search, first) if on_position else first
            best = self._refined(best.trajectory, best) or best
        seconds = time.perf_counter() - self.started
        return replace(best, first_seconds=first.seconds, seconds=seconds, tree=search.tree.edges())

    def search(self, longest: float | None = None) -> Search:
        """A tree of one node, at the query's start."""
        tools, check, budget = self.tools, CHECKS[self.settings.check], self.settings.delta
        spacing = SEARCH_SPACING * tools.worst_case.coverage.resolution
        search = Search(
            tools.point_robot, tools.worst_case, tools.steering, self.query, check, budget, spacing, self.rng, longest
        )
        search.budget = search_budget(self.settings.delta, search.tree.nodes["risk"][0])
        return search

    def certified(self, controls: Array, sharp: bool = True) -> Plan | None:
        """These controls up to the arrival, as a plan, if they arrive and `certify_tube` passes them."""
        tools = self.tools
        motion = tools.robot.rollout(self.query.start, controls)
        if not len(arrivals := np.flatnonzero(tools.tight_robot.arrived(motion.states, self.query))):
            return None
        motion = Trajectory(motion.states[: arrivals[0] + 1], motion.controls[: arrivals[0]])
        if not tools.steering.keeps_known(motion):
            return None
        points, certificate = self._certify(motion, sharp)
        seconds = time.perf_counter() - self.started
        plan = Plan(
            trajectory=motion,
            safety_probability=certificate.probability,
            error=certificate.error,
            points=points,
            risk=certificate.risk,
            length=tools.robot.path_length(motion),
            first_seconds=seconds,
            seconds=seconds,
            refined=False,
            tree=np.empty((0, 2, points.shape[1])),
            tracking_error=tools.tracking_error,
        )
        self._attempts.append(plan)
        return plan if certificate.holds(self.settings.delta) else None

    def requests(self, earlier: Earlier) -> list[Request]:
        """The demonstrations that should give the query a plan, and were not asked for before. Best first."""
        robot, constraint = self.tools.robot, self.tools.constraint
        if (aim := self._aim_to_demonstrate()) is None or not is_within_reach(robot, aim.goal):
            return []
        if (hazards := self._hazards()) is not None:
            route, delta = self._safest_route(), self.settings.delta
            if requests := along_safest_route(hazards, constraint, aim, route, delta, earlier):
                return requests
        itself = query_itself(robot, aim, "No way with room to spare is known. The query itself should show one.")
        return [] if is_among(robot, itself.query, earlier.made) else [itself]

    def _aim_to_demonstrate(self) -> Query | None:
        """The query with a position as its goal, or None if an end is too surely unsafe to ask for."""
        ends = [self._start, self.query.goal] if self.tools.robot.constrains_position else [self._start]
        return self.query if self.tools.worst_case.pointwise_safety(ends).min() >= BLOCKED_BELOW else None

    def _hazards(self) -> Hazards | None:
        return PointHazards(self.tools) if self.tools.robot.constrains_position else None

    def _safest_route(self) -> Array | None:
        size = np.linalg.norm(np.ptp(self.tools.constraint.region, axis=0))
        if np.linalg.norm(self.query.goal - self._start) > _LONGEST_ROUTE * size:
            return None
        return self._roadmap.route(self.settings.delta, safest=True)

    def _certify(self, motion: Trajectory, sharp: bool) -> tuple[Array, Certificate]:
        tools, attempt = self.tools, len(self._attempts) + 1
        points = swept_points(tools.robot, motion, tools.constraint.coverage.resolution)
        return certify_tube(
            tools.constraint, points, tools.tracking_error, self.settings.delta, self.rng, attempt, sharp
        )

    def _first(self, search: Search) -> Plan:
        attempts = self._towards_goal(search)
        while time.perf_counter() < self._deadline:
            if plan := next(attempts):
                return plan
        raise self._failure(search)

    def _towards_goal(self, search: Search) -> Iterator[Plan | None]:
        """What came of each attempt, without end. The cheapest come first."""
        tools, delta, start, goal = self.tools, self.settings.delta, self._start, self.query.goal
        batches = (self._grown(search) for _ in count())
        if tools.robot.constrains_position:
            if tools.constraint.mean(np.linspace(start, goal, _STRAIGHT_POINTS)).max() <= 0:
                yield from islice(batches, search.pursue(np.array([start, goal]), tries=1))
            rough = Roadmap(tools.constraint, tools.tracking_error, start, goal, rough=True)
            yield from islice(batches, search.pursue(rough.route(delta)))
            search.follow(self._route)
            yield from islice(batches, search.pursue(self._route) + _GUIDED_BATCHES)
            # Where even the safest route needs most of delta, the search has none to spare for cutting corners.
            route, resolution = self._roadmap.route(delta, safest=True), tools.constraint.coverage.resolution
            controls = follow(tools.tight_robot, self.query.start, route, resolution, self._deadline)
            yield self._planned(tools.robot.rollout(self.query.start, controls))
        yield from batches

    def _shortest(self, search: Search, best: Plan) -> Plan:
        """Branch and bound on the same tree, since refinement keeps to the way round that it is given."""
        delta, straight = self.settings.delta, np.array([self._start, self.query.goal])

        def may_improve(route: Array) -> bool:
            search.longest = _SHORTER * best.length
            return time.perf_counter() < self._deadline and self._least_length(route) < search.longest

        for _ in range(_ROUNDS):
            if not may_improve(straight):
                break
            self._roadmap.densify(_SHORTER * best.length + self.tools.tight_robot.goal_tolerance, delta, self.rng)
            routes = [self._roadmap.route(factor * delta) for factor in _RISK_FACTORS]
            if not any(map(may_improve, routes)) and best.length < _DETOUR * self._least_length(straight):
                break
            for route in routes:
                for _ in range(search.pursue(route)):
                    if may_improve(route):
                        best = self._grown(search) or best
        return best

    def _least_length(self, route: Array) -> float:
        return float(np.linalg.norm(np.diff(route, axis=0), axis=1).sum()) - self.tools.tight_robot.goal_tolerance

    def _grown(self, search: Search) -> Plan | None:
        """One more batch, and a plan if that arrives and is certified. A refusal costs the tree only one branch."""
        if not len(arrivals := search.grow()):
            return None
        node, earlier = int(arrivals[0]), len(self._attempts)
        if plan := self._planned(search.tree.trajectory(node)):
            return plan
        judged = len(self._attempts) > earlier and not self.query.arrival
        search.refuse(node, self._attempts[-1] if judged else None)
        return None

    def _planned(self, motion: Trajectory) -> Plan | None:
        # The search steers only the position, so the optimiser must meet any other arrival states.
        plan = self.certified(motion.controls, sharp=False)
        return plan or (self._refined(motion, None) if self.query.arrival else None)

    def _refined(self, motion: Trajectory, rival: Plan | None) -> Plan | None:
        """The best refinement of a motion that is certified, unless it is no better than the `rival`."""
        refiner = self.tools.refiner
        for candidate in refiner.candidates(motion, self.query, self.settings.delta, self._deadline):
            if rival and not refiner.improves(candidate, rival.trajectory):
                break
            if plan := self.certified(candidate.controls):
                return replace(plan, refined=True)
        return None

    def _failure(self, search: Search) -> PlanningError:
        summary, arrival = f"no plan within the time budget of {self.settings.time_budget:g} s", self.query.arrival
        if search.refusals:
            failed = f"that was certified met the arrival {dict(arrival)}" if arrival else "was certified"
            return NoPlanError(f"{summary}: motions reached the goal, but none {failed}", "uncertified")
        if not self.tools.robot.constrains_position:
            axes = ", ".join(self.tools.robot.axes)
            return NoPlanError(f"{summary}: no motion that was safe enough in ({axes}) reached the goal", "unreached")
        return explain(summary, self.tools.constraint, self._route, self.settings.delta, self.tools.tracking_error)

    @property
    def _deadline(self) -> float:
        return self.started + self.settings.time_budget

    @cached_property
    def _start(self) -> Array:
        return start_point(self.tools.tight_robot, self.tools.constraint, self.query.start)

    @cached_property
    def _roadmap(self) -> Roadmap:
        return Roadmap(self.tools.constraint, self.tools.tracking_error, self._start, self.query.goal)

    @cached_property
    def _route(self) -> Array:
        return self._roadmap.route(self.settings.delta)
