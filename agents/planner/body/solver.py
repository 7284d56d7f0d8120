"""One query for a robot with a body."""

import time
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import cycle

import numpy as np

from gpcl.agents.planner.body.goals import aims_for_tip
from gpcl.agents.planner.body.hazards import BodyHazards
from gpcl.agents.planner.body.tools import BodyTools, Finding
from gpcl.agents.planner.diagnosis import BLOCKED_BELOW, check_endpoints, describe, no_plan_error, unsafe_end
from gpcl.agents.planner.plan import Plan
from gpcl.agents.planner.risk.certificate import Certificate
from gpcl.agents.planner.risk.checkpoints import checkpoints
from gpcl.agents.planner.search.roadmap import Roadmap
from gpcl.agents.planner.search.rrt import Search
from gpcl.agents.planner.search.tree import Tree
from gpcl.agents.planner.solver import Solver, search_budget
from gpcl.arguments import Array
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import InputError, NoPlanError, PlanningError, UnsafeEndpointError

# Batches before a tree that has not arrived is first given help. The wait doubles each time.
_UNAIDED_BATCHES = 3
# The factor on the search's share of delta after each refusal.
_TIGHTENING = 0.25
# A pose is certified before any search if one place of it has this share of delta.
_SUSPECT = 0.1
_MOST_STEPS_ON = 200


@dataclass(frozen=True, eq=False)
class BodySolver(Solver):
    """The search sees only each pose's riskiest place, and so finds motions whose whole volume is riskier than delta.

    Refinement therefore comes before the certificate, and lowers the risk as well as the length. One tree seeks each
    goal pose in turn. A refusal prunes one branch, and each round of the poses has less to spend than the last.
    """

    tools: BodyTools
    _refused: list[Finding] = field(default_factory=list, init=False)

    def solve(self) -> Plan:
        self._check_goal()
        self._check_ends(_SUSPECT, np.inf)
        if plan := self.certified(np.empty((0, len(self.tools.robot.controls)))):
            return plan
        search = self.search()
        for turn, aim in enumerate(cycle(self._aims)):
            search.aim_at(aim, self._budget(aim, _TIGHTENING ** (turn // len(self._aims))))
            if plan := self._attempt(search, aim):
                return plan
            if not turn:
                self._check_ends(0.0, _SUSPECT)
            if time.perf_counter() >= self._deadline:
                break
        raise self._explained(self._onwards(search.tree, aim))

    def search(self, longest: float | None = None) -> Search:
        if longest is not None and not self.tools.point_robot.constrains_position:
            raise InputError(f"the search of the {self.tools.robot.name} cannot be limited in length")
        return Solver(self.tools, self._aims[0], self.settings, self.rng, self.started).search(longest)

    def _budget(self, aim: Query, share: float) -> float:
        """What the tree may spend: this share of its usual risk, or more if the ends need it."""
        lifted, delta = self.tools.worst_case, self.settings.delta
        ends = np.array(list(self._ends(aim).values()))[:, lifted.columns]
        risks = 1 - lifted.pointwise_safety(ends)
        return search_budget(float(np.clip(3 * risks.sum(), max(share, 1e-4) * delta, delta)), float(risks[0]))

    def _attempt(self, search: Search, aim: Query) -> Plan | None:
        """Grow the tree until it arrives, and make a plan of that motion if it can be done."""
        batches, next_help = 0, _UNAIDED_BATCHES
        while time.perf_counter() < self._deadline:
            batches += 1
            if len(arrivals := search.grow()):
                if plan := self._plan_of(search.tree, search.tree.trajectory(int(arrivals[0])), aim):
                    return plan
                search.refuse(int(arrivals[0]), None)
                break
            if batches < next_help:
                continue
            next_help *= 2
            if self._core is not None and not search.is_guided:
                search.follow(self._route)
            # Refinement can often move a motion out of what blocks its last part.
            elif self.settings.refine and (plan := self._plan_of(search.tree, self._onwards(search.tree, aim), aim)):
                return plan
            elif batches > 2 * _UNAIDED_BATCHES and len(self._aims) > 1:
                break
        return None

    def _plan_of(self, tree: Tree, motion: Trajectory, aim: Query) -> Plan | None:
        """The first refinement of a motion that is certified, or else the motion itself if it is."""
        plan, delta = None, self.settings.delta
        # The search steers only the position, so the optimiser must meet any other arrival states.
        if self.settings.refine or aim.arrival:
            for candidate in self.tools.refiner.candidates(motion, aim, delta, self._deadline):
                # No price of safety moves a motion out of an obstacle that it passes through.
                if (worst := self._worst_risk(candidate.states)) > max(delta, 0.5):
                    break
                if worst <= delta and (plan := self.certified(candidate.controls)):
                    plan = replace(plan, refined=True)
                    break
        if plan is None and self._worst_risk(motion.states) <= delta:
            plan = self.certified(motion.controls)
        tips = self.tools.tips(tree.nodes["state"])
        return plan and replace(plan, tree=np.stack([tips[tree.nodes["parent"][1:]], tips[1:]], axis=1))

    def _worst_risk(self, states: Array) -> float:
        """That of one place, which is a lower bound for a motion through (T, states), and far quicker to find."""
        lifted = self.tools.worst_case
        return 1 - float(
            lifted.pointwise_safety(checkpoints(states[:, lifted.columns], lifted.coverage.resolution)).min()
        )

    def _onwards(self, tree: Tree, aim: Query) -> Trajectory:
        """The tree's motion that ends nearest to the goal, steered on to there whatever is in the way."""
        distances, nodes = tree.nearest(aim.goal[None], 1)
        motion = tree.trajectory(int(nodes[0, distances.argmin()]))
        states, controls, robot = motion.states, motion.controls, self.tools.point_robot
        while not robot.arrived(states, replace(aim, arrival={})).any() and len(states) < len(motion) + _MOST_STEPS_ON:
            more_states, more_controls, *_ = self.tools.steering.shoot(states[-1:], aim.goal[None])
            states, controls = np.vstack([states, more_states[0]]), np.vstack([controls, more_controls[0]])
        return Trajectory(states, controls)

    def _aim_to_demonstrate(self) -> Query | None:
        try:
            ends = np.array(list(self._ends(aim := self._aims[0]).values()))
        except NoPlanError:
            return None
        chances = [1 - self._worst_risk(state[None]) for state in ends]
        if self._core is not None:
            chances += [*self.tools.constraint.pointwise_safety([aim.goal])]
        return aim if min(chances) >= BLOCKED_BELOW and self.tools.poses.allowed(ends).all() else None

    def _hazards(self) -> BodyHazards:
        return BodyHazards(self.tools)

    def _safest_route(self) -> Array | None:
        return None if self._core is None else super()._safest_route()

    def _certify(self, motion: Trajectory, sharp: bool) -> tuple[Array, Certificate]:
        self._refused.append(finding := self._inspect(motion.states))
        return finding.tips, finding.certificate

    def _inspect(self, states: Array) -> Finding:
        return self.tools.inspect(states, self.tools.tracking_error, self.settings.delta, self.rng)

    def _ends(self, aim: Query) -> dict[str, Array]:
        """The states of the start, and of the goal if its position fixes the pose."""
        if not self.tools.point_robot.constrains_position:
            return {"start": aim.start}
        return {"start": aim.start, "goal": self.tools.worst_case.states(aim.goal[None])[0]}

    def _check_ends(self, least: float, most: float) -> None:
        """Raise an `UnsafeEndpointError` if an end's pose alone is beyond delta.

        Only those are certified whose riskiest place has from `least` to `most` of delta.
        """
        tools, delta = self.tools, self.settings.delta
        for name, state in self._ends(self._aims[0]).items():
            if not least <= self._worst_risk(state[None]) / delta < most:
                continue
            if (chance := (found := self._inspect(state[None])).certificate.probability) >= 1 - delta:
                continue
            subject = "best pose found for the goal" if name == "goal" and self.query.at_tip else f"{name} pose"
            place = describe(tools.constraint, found.place)
            detail = f". It is least sure with {tools.clearance.name(found.sphere)} near {place}"
            if tools.clearance.turns_in_place(found.sphere):
                detail += (
                    ". That sphere only turns in place: if you know that its link is clear all round, leave it out of "
                    "the body, as a URDF robot's known_clear does"
                )
            raise unsafe_end(name, subject, found.place, chance, delta, tools.tracking_error, detail, found.chance)

    def _check_goal(self) -> None:
        """Raise an `UnsafeEndpointError` for what can be seen of the goal without its pose's volume."""
        tools, aim = self.tools, self._aims[0]
        if (state := self._ends(aim).get("goal")) is not None:
            if not tools.poses.allowed(state[None])[0]:
                message = f"the goal breaks the {tools.robot.name}'s known limits, as of its joints or self-collision"
                raise UnsafeEndpointError(message, "goal")
        elif self._core is not None:
            check_endpoints(tools.constraint, {"goal": aim.goal}, self.settings.delta, tools.tracking_error)

    def _explained(self, last: Trajectory) -> PlanningError:
        """What stands in the way, judged by the safest motion that was refused, or else by the `last` one."""
        tools, summary = self.tools, f"no plan within the time budget of {self.settings.time_budget:g} s"
        if not tools.poses.allowed(self.query.start[None])[0]:
            return NoPlanError(f"{summary}: the start breaks the {tools.robot.name}'s known limits", "unreached")
        found = max(self._refused or [self._inspect(last.states)], key=lambda each: each.certificate.probability)
        risk, delta = min(found.certificate.bound, 1.0), self.settings.delta
        return no_plan_error(
            summary,
            tools.constraint,
            found.place,
            found.chance,
            risk,
            delta,
            tools.tracking_error,
            tools.clearance.name(found.sphere),
        )

    @cached_property
    def _aims(self) -> list[Query]:
        """The queries that are searched for, whose goals are positions."""
        query, robot = self.query, self.tools.robot
        if query.at_tip and (robot.defines("tip") or robot.goal_axes != robot.axes):
            return aims_for_tip(self.tools, query, self.settings.delta, self.rng)
        return [replace(query, at_tip=False)]

    @cached_property
    def _core(self) -> float | None:
        """The radius of a ball round the position that the body holds, if the position is in it and the workspace."""
        robot, start = self.tools.robot, self.query.start[None]
        if robot.goal_axes != robot.axes:
            return None
        offsets = np.linalg.norm(self.tools.clearance.centres(start)[0] - robot.positions(start), axis=1)
        return core if (core := float((self.tools.clearance.radii - offsets).max())) >= 0 else None

    @cached_property
    def _roadmap(self) -> Roadmap:
        start = self.tools.robot.positions(self.query.start[None])[0]
        return Roadmap(self.tools.constraint, self._core or 0.0, start, self._aims[0].goal)
