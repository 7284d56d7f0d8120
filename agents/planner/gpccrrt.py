"""The planning agent."""

import time
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gpcl.agents.planner.diagnosis import check_endpoints, explain
from gpcl.agents.planner.plan import Plan
from gpcl.agents.planner.refinement.program import has_other_states
from gpcl.agents.planner.refinement.refiner import Refiner
from gpcl.agents.planner.risk.certificate import certify
from gpcl.agents.planner.risk.checkpoints import swept_points
from gpcl.agents.planner.search.acceptance import CHECKS
from gpcl.agents.planner.search.rrt import Search, start_point
from gpcl.agents.planner.search.steering import Steering
from gpcl.agents.planner.search.tree import Tree
from gpcl.agents.threads import one_blas_thread
from gpcl.arguments import Array, finite_array, number_between
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import InputError, NoPlanError, PlanningError, UnknownNameError

# The search's unit of length, in units of the constraint's resolution.
_STRIDE = 10
# The share of delta that the search may spend. The rest is for the certificate's finer points and its error.
_SEARCH_SHARE = 0.85
# The search starts afresh after this many paths in a row fail the certificate.
_RESTART_AFTER = 5
# A plan this many times the straight way's length earns a second search. That costs about as much as the first
# plan and its refinement, so robots that move like a point, whose first routes are mostly good, have a higher bar.
_DETOUR, _POINT_DETOUR = 1.3, 2.0
_SECOND_SEARCH_BATCHES = 160
# Refinement takes about this factor off a search's path.
_REFINEMENT_GAIN = 1.2


@dataclass(frozen=True)
class PlannerSettings:
    """What a plan must satisfy, and how it is sought.

    Attributes:
        delta: The largest probability that a plan, anywhere along its motion, breaks the constraint.
        time_budget: Seconds for one query.
        refine: Whether to shorten and smooth the first plan.
        check: How the search judges an extension: "incremental", "plain" (Algorithm 1 as printed) or "boole".
    """

    delta: float = 0.1
    time_budget: float = 10.0
    refine: bool = True
    check: str = "incremental"

    def __post_init__(self) -> None:
        number_between("delta", self.delta, 0.0, 1.0)
        number_between("time_budget", self.time_budget)
        if not isinstance(self.refine, bool):
            raise InputError(f"refine must be true or false, not {self.refine!r}")
        if not isinstance(self.check, str) or self.check not in CHECKS:
            raise UnknownNameError.among("check", self.check, CHECKS)


class GPCCRRT:
    """Plans motions that are safe as a whole under a learned constraint, and acts on them:

        find u_0 ... u_T-1  with  x_t+1 = dynamics(x_t, u_t),  the robot's known limits,  x_T at the goal,
        and  Pr(g <= 0 all along the motion) >= 1 - delta

    It knows the robot and the learned constraint, never the true one. docs/planning.md has the method.

    Args:
        robot: The dynamics, the known limits and the map to constraint space.
        constraint: The belief about g, over the robot's `axes`.
        settings: delta, and the rest.
        rng: The same generator state gives the same plan, unless the time budget cuts the work short.

    Example:
        >>> from gpcl.constraint import Coverage
        >>> from gpcl.envs.robots import Point
        >>> from gpcl.models.boxes import BoxConstraint
        >>> coverage = Coverage(("x", "y"), [[-2, -2], [2, 2]], resolution=0.1)
        >>> square = BoxConstraint(coverage, np.array([[-1.0, -1.0]]), np.array([[1.0, 1.0]]))
        >>> planner = GPCCRRT(Point(), square, PlannerSettings(delta=0.05), np.random.default_rng(0))
        >>> plan = planner.plan(Query(start=[-2, 0], goal=[2, 0]))
        >>> plan.safety_probability - plan.error >= 0.95, plan.length > 4
        (True, True)
        >>> planner.act([-2, 0]).shape
        (2,)
    """

    def __init__(
        self, robot: Robot, constraint: Constraint, settings: PlannerSettings, rng: np.random.Generator
    ) -> None:
        robot.check()
        if tuple(constraint.axes) != tuple(robot.axes):
            raise InputError(
                f"the constraint is over ({', '.join(constraint.axes)}), "
                f"but the {robot.name} moves in ({', '.join(robot.axes)})"
            )
        self.robot, self.constraint, self.settings, self.rng = robot, constraint, settings, rng
        self._steering = Steering(robot, _STRIDE * constraint.coverage.resolution)
        self._refiner = Refiner(robot, constraint, self._steering)
        #: The query and the plan that `act` follows, and how often it has had to plan again.
        self.query: Query | None = None
        self.current: Plan | None = None
        self.replans = 0
        self._step = 0

    def plan(self, query: Query) -> Plan:
        """A certified plan, which `act` then follows. Raises a `PlanningError` that says why there is none."""
        self.query, self.current, self.replans, self._step = query, None, 0, 0
        self.current = self._solve(query)
        return self.current

    def act(self, state: ArrayLike) -> Array:
        """The next control. If `state` is off the plan, or the plan has ended, it plans again from there first.

        Raises a `PlanningError` if there is no plan from there, or the robot has arrived already.
        """
        if self.query is None or self.current is None:
            raise PlanningError("there is no plan to act on: call plan first")
        state = finite_array("state", state, (len(self.robot.states),))
        motion = self.current.trajectory
        if self._step >= len(motion.controls) or self._off_plan(state, motion.states[self._step]):
            query, started = replace(self.query, start=state), time.perf_counter()
            rest = self._certified(self.robot.rollout(state, motion.controls[self._step :]), query, started)
            self.current, self._step = rest or self._solve(query), 0
            self.replans += 1
        if not len(self.current.trajectory.controls):
            raise PlanningError("the robot is at its goal already")
        self._step += 1
        return self.current.trajectory.controls[self._step - 1].copy()

    def is_ready_for(self, query: Query) -> bool:
        """Whether `act` would take the first step of a plan for this very query."""
        return self.query is query and self.current is not None and self._step == self.replans == 0

    def search(self, query: Query, longest: float | None = None) -> Search:
        """A tree of one node, at the query's start. It seeks only paths shorter than `longest`."""
        check, budget = CHECKS[self.settings.check], _SEARCH_SHARE * self.settings.delta
        search = Search(self.robot, self.constraint, self._steering, query, check, budget, self.rng, longest)
        # A risky start leaves the tree a share of what remains, not nothing.
        search.budget += (1 - _SEARCH_SHARE) * search.tree.nodes["risk"][0]
        return search

    def _off_plan(self, state: Array, planned: Array) -> bool:
        """A float32 observation counts as on the plan, unless it is so far out that its rounding matters."""
        allowed = np.minimum(1e-9 + 1e-6 * np.abs(planned), 1e-3 * self.constraint.coverage.resolution)
        return bool((np.abs(state - planned) > allowed).any())

    @one_blas_thread()
    def _solve(self, query: Query) -> Plan:
        started, settings = time.perf_counter(), self.settings
        self.robot.check_query(query)
        start, on_position = start_point(self.robot, self.constraint, query.start), self.robot.constrains_position
        ends = {"start": start, "goal": query.goal} if on_position else {"start": start}
        check_endpoints(self.constraint, ends, settings.delta)
        standing = Trajectory(query.start[None], np.empty((0, len(self.robot.controls))))
        if plan := self._certified(standing, query, started):
            return plan

        search, refusals = self.search(query), 0
        while time.perf_counter() < started + settings.time_budget:
            if len(arrivals := search.grow()):
                if plan := self._finish(search.tree, int(arrivals[0]), query, started):
                    return replace(self._without_detour(plan, query, started), seconds=time.perf_counter() - started)
                # A lucky estimate near the root spoils every path through it, so after a few, start afresh.
                if (refusals := refusals + 1) % _RESTART_AFTER == 0:
                    search = self.search(query)

        summary = f"no plan within the time budget of {settings.time_budget:g} s"
        if refusals:
            failed = f"that was certified met the arrival {dict(query.arrival)}" if query.arrival else "was certified"
            raise NoPlanError(f"{summary}: motions reached the goal, but none {failed}", "uncertified")
        if not on_position:
            axes = ", ".join(self.robot.axes)
            raise NoPlanError(f"{summary}: no motion that was safe enough in ({axes}) reached the goal", "unreached")
        raise explain(summary, self.constraint, start, query.goal, settings.delta, self.rng)

    def _without_detour(self, plan: Plan, query: Query, started: float) -> Plan:
        """Refinement keeps to the first route. If that is a long way round, search a while for a shorter one."""
        if not (self.settings.refine and self.robot.constrains_position):
            return plan
        detour = _DETOUR if has_other_states(self.robot) else _POINT_DETOUR
        if plan.length <= detour * np.linalg.norm(query.goal - plan.points[0]):
            return plan
        search, found = self.search(query, _REFINEMENT_GAIN * plan.length), None
        for _ in range(_SECOND_SEARCH_BATCHES):
            if time.perf_counter() > started + self.settings.time_budget:
                break
            if len(arrivals := search.grow()):
                found = search.tree, int(arrivals[0])
                search = self.search(query, 0.9 * search.tree.nodes["length"][arrivals[0]])
        other = found and self._finish(*found, query, started)
        return replace(other, first_seconds=plan.first_seconds) if other and other.length < plan.length else plan

    def _finish(self, tree: Tree, node: int, query: Query, started: float) -> Plan | None:
        """Certify the motion to a node, then refine it. If refinement fails, the first plan stands."""
        motion = tree.trajectory(node)
        first = self._certified(motion, query, started)
        # The search steers only the position, so the optimiser must meet any other arrival states.
        if self.settings.refine if first else query.arrival:
            deadline = started + self.settings.time_budget
            for candidate in self._refiner.candidates(motion, query, self.settings.delta, deadline):
                plan = self._certified(candidate, query, started)
                if plan and (first is None or plan.length <= first.length + self.constraint.coverage.resolution):
                    return replace(plan, refined=True, first_seconds=(first or plan).seconds, tree=tree.edges())
        return first and replace(first, tree=tree.edges())

    def _certified(self, motion: Trajectory, query: Query, started: float) -> Plan | None:
        """The motion up to its arrival, as a plan, if it arrives and fresh samples show that it is safe enough."""
        if not len(arrivals := np.flatnonzero(self.robot.arrived(motion.states, query))):
            return None
        motion = Trajectory(motion.states[: arrivals[0] + 1], motion.controls[: arrivals[0]])
        if not self._steering.keeps_known(motion):
            return None
        points = swept_points(self.robot, motion, self.constraint.coverage.resolution)
        mean, covariance = self.constraint.joint(points)
        # A model without uncertainty leaves no margin of its own, and a corner could hide between two points.
        mean += (np.diag(covariance) == 0) * self.constraint.coverage.resolution / 4
        certificate = certify(mean, covariance, self.settings.delta, self.rng)
        if not certificate.holds(self.settings.delta):
            return None
        seconds = time.perf_counter() - started
        return Plan(
            trajectory=motion,
            safety_probability=certificate.probability,
            error=certificate.error,
            points=points,
            risk=certificate.risk,
            length=self.robot.path_length(motion),
            first_seconds=seconds,
            seconds=seconds,
            refined=False,
            tree=np.empty((0, 2, points.shape[1])),
        )
