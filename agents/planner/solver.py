"""One query, from the search through the certificate to the refinement."""

import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpcl.agents.planner.diagnosis import BLOCKED_BELOW, check_endpoints, explain
from gpcl.agents.planner.plan import Plan
from gpcl.agents.planner.refinement.following import follow
from gpcl.agents.planner.requests.hazards import Hazards, PointHazards
from gpcl.agents.planner.requests.proposals import Earlier, along_safest_route, is_among, is_within_reach, query_itself
from gpcl.agents.planner.risk.certificate import Certificate
from gpcl.agents.planner.risk.checkpoints import SEARCH_SPACING
from gpcl.agents.planner.search.acceptance import CHECKS
from gpcl.agents.planner.search.roadmap import Roadmap
from gpcl.agents.planner.search.rrt import Search, start_point
from gpcl.agents.planner.search.tree import Tree
from gpcl.agents.planner.settings import PlannerSettings
from gpcl.agents.planner.tools import Tools
from gpcl.agents.request import Request
from gpcl.arguments import Array
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import NoPlanError, PlanningError

# The share of delta that the search may spend. The rest is for the certificate's finer points and its error.
_SEARCH_SHARE = 0.85
# Batches before the roadmap is consulted, which most queries in open space never need; and those given to a route.
_UNGUIDED_BATCHES, _GUIDED_BATCHES = 30, 40
# In sizes of the data's region. On a longer way, as to a goal in the wrong units, requests do without the roadmap,
# which knows next to nothing there and takes tens of seconds to find that out.
_LONGEST_ROUTE = 3


@dataclass(frozen=True, eq=False)
class Solver:
    """Solves `query` within `settings.delta`. The time budget counts from `started`, a `time.perf_counter()`."""

    tools: Tools
    query: Query
    settings: PlannerSettings
    rng: np.random.Generator
    started: float

    def solve(self) -> Plan:
        """A certified plan, or a `PlanningError` that says why there is none."""
        tools, query = self.tools, self.query
        on_position = tools.robot.constrains_position
        ends = {"start": self._start, "goal": query.goal} if on_position else {"start": self._start}
        check_endpoints(tools.constraint, ends, self.settings.delta, tools.tracking_error)
        if plan := self.certified(np.empty((0, len(tools.robot.controls)))):
            return plan

        search, batches, refusals, safest_untried = self.search(), 0, 0, on_position
        while time.perf_counter() < self._deadline:
            if on_position and batches >= _UNGUIDED_BATCHES and not search.is_guided:
                search.follow(self._route)
            batches += 1
            if len(arrivals := search.grow()):
                if plan := self._finish(search.tree, search.tree.trajectory(int(arrivals[0])), search.is_guided):
                    return plan
                # A lucky estimate, or a thin feature between two points, spoils every path through it. So start afresh.
                search, refusals = self.search(spacing=1), refusals + 1
            # Where even the safest route needs most of delta, the search has none to spare for cutting corners.
            if safest_untried and (refusals > 1 or batches >= _UNGUIDED_BATCHES + _GUIDED_BATCHES):
                safest_untried = False
                route = self._roadmap.route(self.settings.delta, safest=True)
                resolution = tools.constraint.coverage.resolution
                controls = follow(tools.tight_robot, query.start, route, resolution, self._deadline)
                motion = tools.robot.rollout(query.start, controls)
                if plan := self._finish(search.tree, motion, guided=True):
                    return plan
        raise self._failure(refusals)

    def search(self, longest: float | None = None, spacing: float = SEARCH_SPACING) -> Search:
        """A tree of one node, at the query's start, that checks points `spacing` resolutions apart."""
        tools, check, budget = self.tools, CHECKS[self.settings.check], _SEARCH_SHARE * self.settings.delta
        spacing *= tools.worst_case.coverage.resolution
        search = Search(
            tools.point_robot, tools.worst_case, tools.steering, self.query, check, budget, spacing, self.rng, longest
        )
        # A risky start leaves the tree a share of what remains, not nothing.
        search.budget += (1 - _SEARCH_SHARE) * search.tree.nodes["risk"][0]
        return search

    def certified(self, controls: Array) -> Plan | None:
        """These controls up to the arrival, as a plan, if they arrive and fresh samples show that it is safe enough."""
        tools, delta = self.tools, self.settings.delta
        motion = tools.robot.rollout(self.query.start, controls)
        if not len(arrivals := np.flatnonzero(tools.tight_robot.arrived(motion.states, self.query))):
            return None
        motion = Trajectory(motion.states[: arrivals[0] + 1], motion.controls[: arrivals[0]])
        if not tools.steering.keeps_known(motion):
            return None
        points, certificate = self._certify(motion)
        if not certificate.holds(delta):
            return None
        seconds = time.perf_counter() - self.started
        return Plan(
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

    def _certify(self, motion: Trajectory) -> tuple[Array, Certificate]:
        return self.tools.certify([motion], self.tools.tracking_error, self.settings.delta, self.rng)

    def _finish(self, tree: Tree, motion: Trajectory, guided: bool) -> Plan | None:
        """Certify a motion, then shorten it. If that fails, the first plan stands."""
        first = best = self.certified(motion.controls)
        # The search steers only the position, so the optimiser must meet any other arrival states.
        if self.settings.refine if first else self.query.arrival:
            if self.settings.refine and (shorter := self._shorter_way(motion, guided)):
                tree, motion, best = shorter
            refiner = self.tools.refiner
            for candidate in refiner.candidates(motion, self.query, self.settings.delta, self._deadline):
                plan = self.certified(candidate.controls)
                if plan and (best is None or refiner.improves(plan.trajectory, best.trajectory)):
                    best = replace(plan, refined=True)
                    break
        if best is None:
            return None
        seconds = time.perf_counter() - self.started
        return replace(best, first_seconds=(first or best).seconds, seconds=seconds, tree=tree.edges())

    def _shorter_way(self, motion: Trajectory, guided: bool) -> tuple[Tree, Trajectory, Plan | None] | None:
        """Refinement keeps to the way round that it is given, and the search may take any. Try the roadmap's."""
        robot = self.tools.robot
        length = robot.path_length(motion)
        if not robot.constrains_position:
            return None
        short_enough = self._route if guided else [self._start, self.query.goal]
        if length <= np.linalg.norm(np.diff(short_enough, axis=0), axis=1).sum():
            return None
        search = self.search(longest=length)
        search.follow(self._route)
        for _ in range(_GUIDED_BATCHES):
            if time.perf_counter() > self._deadline:
                break
            if not len(arrivals := search.grow()):
                continue
            other = search.tree.trajectory(int(arrivals[0]))
            if (plan := self.certified(other.controls)) or self.query.arrival:
                return search.tree, other, plan
            search = self.search(longest=length, spacing=1)
            search.follow(self._route)
        return None

    def _failure(self, refusals: int) -> PlanningError:
        summary, arrival = f"no plan within the time budget of {self.settings.time_budget:g} s", self.query.arrival
        if refusals:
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
