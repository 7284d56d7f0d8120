"""The planning agent."""

import time
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from gpcl.agents.planner.body.solver import BodySolver
from gpcl.agents.planner.body.tools import BodyTools
from gpcl.agents.planner.plan import Plan
from gpcl.agents.planner.regulator import ROUNDING, Tracker, deviation
from gpcl.agents.planner.requests.proposals import Earlier, in_words
from gpcl.agents.planner.search.rrt import Search
from gpcl.agents.planner.settings import PlannerSettings
from gpcl.agents.planner.solver import Solver
from gpcl.agents.planner.tools import Tools
from gpcl.agents.request import Request
from gpcl.agents.threads import one_blas_thread
from gpcl.arguments import Array, finite_array
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import Advice, GpclWarning, InputError, PlanningError

# How many resolutions beyond the tracking error a plan's tube may be widened, before the robot counts as pushed off.
_WIDENING = 0.5


class GPCCRRT:
    """Plans motions that are safe as a whole under a learned constraint, and acts on them:

        find u_0 ... u_T-1  with  x_t+1 = dynamics(x_t, u_t),  the robot's known limits,  x_T at the goal,
        and  Pr(g <= 0 all along the motion) >= 1 - delta

    It knows the robot and the learned constraint, never the true one. docs/method.md has the method. For a robot
    with a `collision_body`, the motion is all the volume that its moving spheres sweep.

    delta bounds the whole episode. The robot never observes g, so the motion flown is independent of it, and by
    Boole's inequality the episode's risk is at most the sum over the parts that were flown of each plan.

    Args:
        robot: The dynamics, the known limits and the map to constraint space.
        constraint: The belief about g, over the robot's `axes`.
        settings: delta, and the rest.
        rng: The same generator state gives the same plan, unless the time budget cuts the work short.

    Attributes:
        query, current: The query and the plan that `act` follows.
        replans: How often `act` has had to plan again for this query.
        risk: The episode's claimed risk: that of the motion flown under earlier plans, plus the current plan's.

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
        self._tools = self._new_tools()
        self.query: Query | None = None
        self.current: Plan | None = None
        self.replans = 0
        self._tracker: Tracker | None = None
        # The current plan's feedback gains, made at its first step, and how many of its steps have been taken.
        self._gains: Array | None = None
        self._step = 0
        # The risk of the motion flown under earlier plans, and whether the current one's is in it already.
        self._spent, self._abandoned = 0.0, False
        # The last measured state, and the control that was given there.
        self._last: tuple[Array, Array] | None = None

    @property
    def risk(self) -> float:
        if self.current is None or self._abandoned:
            return self._spent
        return self._spent + 1 - self.current.safety_probability + self.current.error

    @one_blas_thread()
    def plan(self, query: Query) -> Plan:
        """A certified plan, which starts a new episode for `act`. Raises a `PlanningError` that says why if none."""
        self.query, self.current, self.replans, self._spent, self._last = query, None, 0, 0.0, None
        return self._adopt(_solved(self._solver(query)))

    def act(self, state: ArrayLike) -> Array:
        """The next control, (controls,), which tracks the plan from the measured `state`, (states,).

        If the robot is outside the certified tube, or this step would leave it, the tube is widened a little and
        certified again. Failing that, or if the plan has ended, it plans again with what is left of delta. Far
        from the goal after the plan's end, as after a reset, it starts a new episode instead.

        Warns:
            GpclWarning: The robot left the tube of the stated tracking error, or was pushed off its plan.

        Raises:
            PlanningError: delta is spent (the `cause` is "budget"), there is no plan from here, or the robot has
                arrived already ("arrived").
        """
        if self.query is None or self.current is None:
            raise PlanningError("there is no plan to act on: call plan first")
        measured = finite_array("state", state, (len(self.robot.states),))
        # A sensor may wrap an angle that the plan does not.
        state = self.robot.unwrapped(np.array([self._last[0] if self._last else self.query.start, measured]))[1]
        control = self._track(self.current, self.query, state)
        if control is None:
            query = replace(self.query, start=state)
            if self._starts_episode(self.current, query):
                state = measured.copy()
                plan = self.plan(replace(query, start=state))
            else:
                plan = self._replan(self.current, query)
            if not len(plan.trajectory.controls):
                raise PlanningError("the robot is at its goal already", "arrived")
            control = plan.trajectory.controls[0]
        self._step, self._last = self._step + 1, (state, control)
        return control.copy()

    def is_ready_for(self, query: Query) -> bool:
        """Whether `act` would take the first step of a plan for this very query."""
        unused = self._step == self.replans == 0 and not self._abandoned
        return self.query is query and self.current is not None and unused

    def planned_step(self) -> Trajectory:
        """The step of the current plan that the last control from `act` tracks."""
        if self.current is None or not self._step:
            raise PlanningError("no step has been taken: call act first")
        return _steps(self.current.trajectory, self._step - 1, self._step)

    def search(self, query: Query, longest: float | None = None) -> Search:
        """A tree of one node, at the query's start. It seeks only paths shorter than `longest`."""
        return self._solver(query).search(longest)

    @one_blas_thread()
    def requests(self, query: Query, earlier: Earlier) -> list[Request]:
        """For a query without a plan: as its error's `requests`, but given the `earlier` ones.

        There are none if the start or the goal is under 5% likely to be safe, or is beyond the robot's known limits.
        If no route with room to spare is found, or the constraint is not on the position, it is the query itself.
        """
        return self._solver(query).requests(earlier)

    def risk_of(self, motion: Trajectory) -> float:
        """A bound on the probability that the robot, with all of any body, breaks the constraint in this motion.

        It judges only the learned constraint, and not the robot's known limits or self-collision.
        """
        self.robot.check_trajectory(motion, "the motion")
        self._refresh_tools()
        return min(self._tools.certify([motion], 0.0, self.settings.delta, self.rng)[1].bound, 1.0)

    def _starts_episode(self, plan: Plan, query: Query) -> bool:
        """Whether the plan has been flown to its end, and the robot has since been put somewhere else."""
        if self._abandoned or self._step < len(plan.trajectory.controls):
            return False
        if self.robot.arrived(query.start[None], query)[0]:
            raise PlanningError("the robot is at its goal already", "arrived")
        distance = np.linalg.norm(_goal_place(self.robot, query) - query.goal)
        if distance <= 2 * self.robot.goal_tolerance + plan.tracking_error:
            return False
        message = f"the plan has ended, and the robot is {distance:.3g} from its goal. Starting a new episode"
        warnings.warn(message, GpclWarning, stacklevel=3)
        return True

    def _new_tools(self) -> Tools:
        kind = Tools if self.robot.collision_body is None else BodyTools
        return kind(self.robot, self.constraint, self.settings.tracking_error)

    def _refresh_tools(self) -> None:
        """The user may have set another robot, as with a tool in its hand, or another constraint or settings."""
        tools = self._tools
        is_same = tools.robot is self.robot and tools.constraint is self.constraint
        if not is_same or tools.tracking_error != self.settings.tracking_error:
            self._tools, self._tracker = self._new_tools(), None

    def _solver(self, query: Query, spent: float = 0.0) -> Solver:
        self.robot.check_query(query)
        self._refresh_tools()
        settings = replace(self.settings, delta=self.settings.delta - spent)
        if isinstance(self._tools, BodyTools):
            return BodySolver(self._tools, query, settings, self.rng, time.perf_counter())
        return Solver(self._tools, query, settings, self.rng, time.perf_counter())

    def _adopt(self, plan: Plan) -> Plan:
        self.current, self._gains, self._step, self._abandoned = plan, None, 0, False
        return plan

    def _regulator(self, plan: Plan, query: Query) -> tuple[Tracker, Array]:
        if self._tracker is None:
            self._tracker = Tracker(self.robot, max(self.settings.tracking_error, self.constraint.coverage.resolution))
        if self._gains is None:
            self._gains = self._tracker.gains(plan.trajectory, query)
        return self._tracker, self._gains

    def _track(self, plan: Plan, query: Query, state: Array) -> Array | None:
        """The feedback control, if the plan goes on and this step stays within a certified tube."""
        if self._abandoned or self._step >= len(plan.trajectory.controls):
            return None
        tracker, gains = self._regulator(plan, query)
        control = tracker.control(state, plan.trajectory, gains, self._step)
        planned = _steps(plan.trajectory, self._step, self._step + 1)
        distance = deviation(self.robot, self.robot.rollout(state, control[None]), planned)
        if distance <= plan.tracking_error + ROUNDING * self.constraint.coverage.resolution:
            return control

        widened, stated = self._widen(plan, distance), self.settings.tracking_error
        if stated or not widened:
            remedy = "The plan is certified again for a wider tube" if widened else "Planning again"
            message = f"the robot is {distance:.3g} off its plan, beyond the tracking_error of {stated:g}. {remedy}"
            warnings.warn(message, GpclWarning, stacklevel=3)
        return control if widened else None

    @one_blas_thread()
    def _widen(self, plan: Plan, distance: float) -> bool:
        """Certify the whole plan again, for a tube with room beyond `distance`, so that this is seldom needed."""
        stated, resolution = self.settings.tracking_error, self.constraint.coverage.resolution
        radius, remaining = stated + min(4 * (distance - stated), _WIDENING * resolution), self._remaining
        if radius < distance:
            return False
        points, certificate = self._tools.certify([plan.trajectory], radius, remaining, self.rng)
        if not certificate.holds(remaining):
            return False
        self.current = replace(
            plan,
            safety_probability=certificate.probability,
            error=certificate.error,
            points=points,
            risk=certificate.risk,
            tracking_error=radius,
        )
        return True

    @one_blas_thread()
    def _replan(self, plan: Plan, query: Query) -> Plan:
        """Charge the motion flown, and plan from the query's start with the rest of delta."""
        if self._remaining > 0:
            self._spent += self._flown_risk(plan, query.start)
        self._abandoned = True
        # Should no plan be found, the next call charges the way on from here.
        self._last = self._last and (query.start, self._last[1])
        if self._remaining <= 0:
            raise PlanningError(
                f"the risk budget is spent: the motion so far broke the constraint with a probability of up to "
                f"{min(self._spent, 1):.3g}, and delta is {self.settings.delta:g}. Call plan to start a new episode",
                "budget",
            )
        solver, (tracker, gains) = self._solver(query, self._spent), self._regulator(plan, query)
        returning = solver.certified(tracker.rollout(query.start, plan.trajectory, gains, self._step))
        new = self._adopt(returning or _solved(solver))
        self.replans += 1
        return new

    def _flown_risk(self, plan: Plan, state: Array) -> float:
        """A bound for the tube of the steps taken, with the last of them as measured, since it may have left it."""
        if self._last is None:
            return 0.0
        before, control = self._last
        parts = [Trajectory(np.array([before, state]), control[None])]
        if not self._abandoned and self._step > 1:
            parts.insert(0, _steps(plan.trajectory, 0, self._step - 1))
        return self._tools.certify(parts, plan.tracking_error, self._remaining, self.rng)[1].bound

    @property
    def _remaining(self) -> float:
        return self.settings.delta - self._spent


def _solved(solver: Solver) -> Plan:
    """Its plan; or its error, which can then tell what to demonstrate."""
    try:
        return solver.solve()
    except PlanningError as error:
        error.defer_advice(partial(_advice, solver))
        raise


@one_blas_thread()
def _advice(solver: Solver) -> Advice:
    requests = solver.requests(Earlier())
    return tuple(requests), in_words(solver.tools.robot, requests)


def _goal_place(robot: Robot, query: Query) -> Array:
    """Where the start is, in the terms of the goal."""
    start, idle = query.start[None], np.zeros((1, len(robot.controls)))
    return (robot.constraint_points(start, idle) if query.at_tip else robot.positions(start))[0]


def _steps(motion: Trajectory, first: int, end: int) -> Trajectory:
    return Trajectory(motion.states[first : end + 1], motion.controls[first:end])
