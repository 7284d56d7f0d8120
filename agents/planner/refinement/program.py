"""One round of refinement, as a nonlinear program for IPOPT."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from gpcl.arguments import Array
from gpcl.envs.ipopt import Ipopt
from gpcl.envs.robots import Robot
from gpcl.envs.robots.costs import Cost, is_reweighted
from gpcl.envs.robots.known import over_step
from gpcl.envs.symbolic import Expression, trace
from gpcl.envs.trajectory import Query, Trajectory

CHECKS_PER_STEP = 3
# Beside the squared steps: the weights of control effort, of the corridor's slack, and of the error at the goal.
_EFFORT_WEIGHT, _SLACK_WEIGHT, _GOAL_WEIGHT = 1.0, 30.0, 300.0
# The share of the usual cost that stays beside a robot's own weights, which may leave some motions free.
_USUAL_SHARE = 0.01
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "max_iter": 60,
        "mu_init": 1e-2,
        "tol": 1e-3,
        # The controls are replayed open loop, where errors in the dynamics add up.
        "constr_viol_tol": 1e-7,
        "bound_relax_factor": 0.0,
        # A linear solve is refined only if its residual asks for it.
        "min_refinement_steps": 0,
    },
}


@dataclass(frozen=True, eq=False)
class Corridor:
    """Each checked point may move `clearance` along its unit normal, and each waypoint `trust_radius` along any axis.

    The arrays begin with (steps, walls). `shares` says how far along its step each point lies. The `trust_radius` is
    one number, or (steps, 1).
    """

    shares: Array
    points: Array
    normals: Array
    clearance: Array
    trust_radius: float | Array


class StepProgram:
    """Minimise squared steps and control effort, under the dynamics, the known limits and a corridor.

    A robot with weights of its own, from `with_cost`, minimises that cost instead.

    The corridor and the goal are penalties, so the current motion is always feasible. Lengths are in units of
    `unit` in constraint space, and of `stride` among positions. `walls` is their number in a step. To `expand` the
    program into scalar operations takes time, and makes each iteration quicker.
    """

    # The numbers that describe one of the corridor's walls, beside its normal.
    _wall_numbers = 1
    _goal_weight = _GOAL_WEIGHT

    def __init__(
        self, robot: Robot, steps: int, unit: float, stride: float, walls: int = CHECKS_PER_STEP, expand: bool = False
    ) -> None:
        self._robot, self._steps, self._unit, self._stride = robot, steps, unit, stride
        self._style = style(robot)
        usual_share = _USUAL_SHARE if self._style else 1.0
        size, axes, inputs = len(robot.states), len(robot.axes), len(robot.controls)

        def stage(state: Expression, unknowns: Expression, planes: Expression) -> tuple[Expression, ...]:
            following, control, slack = ca.vertsplit(unknowns, [0, size, size + inputs, size + inputs + 1])
            here, there = robot.constraint_point(state, control), robot.constraint_point(following, control)
            penalty, along = self._walls(ca.vertsplit(planes, self._wall_numbers + axes), here, there, slack)
            effort = _EFFORT_WEIGHT * ca.sumsqr(control) / robot.max_control**2 * has_other_states(robot)
            cost = ca.sumsqr(robot.position(following) - robot.position(state)) / stride**2 + effort
            equalities, limits = (
                over_step(robot, f, state, control, following) for f in (robot.equalities, robot.limits)
            )
            dynamics = robot.dynamics(state, control) - following
            rows = dynamics, equalities, limits, robot.comfort(following), there / unit, *along
            return usual_share * cost + penalty, ca.vertcat(*rows)

        width, numbers = size + inputs + 1, (self._wall_numbers + axes) * walls
        unknowns, start = ca.MX.sym("unknowns", width, steps), ca.MX.sym("start", size)
        planes, goal = ca.MX.sym("planes", numbers, steps), ca.MX.sym("goal", len(robot.goal_axes))
        arrival, fixed = ca.MX.sym("arrival", size), ca.MX.sym("fixed", size)
        stages = trace("stage", stage, size, width, numbers).map(steps)
        costs, rows = stages(ca.horzcat(start, unknowns[:size, :-1]), unknowns, planes)
        last = unknowns[:size, -1]
        position = trace("position", robot.position, size)
        goal_error = ca.sumsqr(position(last) - goal) / stride**2 + 10 * ca.sumsqr(fixed * (last - arrival))
        scale = ca.MX.sym("scale")
        parameters = ca.veccat(start, planes, goal, arrival, fixed, scale)
        objective = ca.sum2(costs) + self._goal_weight * goal_error
        if self._style:
            objective += scale * self._style.total(ca.horzcat(start, unknowns[:size, :]), unknowns[size:-1, :])
        problem = {"x": ca.vec(unknowns), "p": parameters, "f": objective, "g": ca.vec(rows)}
        self._solver = Ipopt("refine", problem, _OPTIONS | {"expand": expand})
        state, control = ca.SX.sym("state", size), ca.SX.sym("control", inputs)
        self._limits, self._comforts = robot.limits(state, control).numel(), ca.SX(robot.comfort(state)).numel()
        self._equalities = ca.SX(robot.equalities(state, control)).numel()

    def solve(
        self, current: Trajectory, query: Query, corridor: Corridor, discomfort: float, deadline: float = np.inf
    ) -> Trajectory | None:
        """The improved motion, or None if IPOPT fails or passes the `deadline`, a time on `time.perf_counter`."""
        robot, steps, unit = self._robot, self._steps, self._unit
        waypoints, size = robot.constraint_points(current.states[1:], current.controls) / unit, len(robot.states)
        planes, room = self._planes(corridor)
        trust_radius = corridor.trust_radius / unit
        zeros, ones = np.zeros((steps, size + self._equalities)), np.ones((steps, 1))
        # Slightly inside the limits, so that IPOPT's tolerance cannot take a plan past them.
        known = ones * np.r_[[-1e-6] * self._limits, [discomfort - 1e-3] * self._comforts]
        upper = np.hstack([zeros, known, waypoints + trust_radius, room])
        lower = np.hstack([zeros, known - np.inf, waypoints - trust_radius, room - np.inf])
        guess = np.hstack([current.states[1:], current.controls, 0 * ones])
        least = np.hstack([guess[:, :-1] - np.inf, 0 * ones])
        arrival = [query.arrival.get(name, 0.0) for name in robot.states]
        fixed = [name in query.arrival for name in robot.states]
        parameters = np.r_[query.start, planes.ravel(), query.goal, arrival, fixed, self._scale(current)]
        result = self._solver(
            deadline, x0=guess.ravel(), p=parameters, lbx=least.ravel(), lbg=lower.ravel(), ubg=upper.ravel()
        )
        if not self._solver.stats()["success"]:
            return None
        solution = result["x"].full().reshape(steps, -1)
        return Trajectory(np.vstack([query.start, solution[:, :size]]), solution[:, size:-1])

    def _walls(
        self, planes: list[Expression], here: Expression, there: Expression, slack: Expression
    ) -> tuple[Expression, list[Expression]]:
        """What the corridor adds to the cost of a step between these points, and to its rows."""
        rows = [ca.dot(plane[1:], here + plane[0] * (there - here)) / self._unit - slack for plane in planes]
        return _SLACK_WEIGHT * slack, rows

    def _planes(self, corridor: Corridor) -> tuple[Array, Array]:
        """The numbers of each step's `planes`, and the upper bounds of its rows."""
        room = ((corridor.normals * corridor.points).sum(axis=2) + corridor.clearance) / self._unit
        return np.dstack([corridor.shares, corridor.normals]), room

    def _scale(self, current: Trajectory) -> float:
        """What brings the robot's own cost to the size of the squared steps, against which the penalties are set."""
        if not self._style:
            return 0.0
        steps = np.diff(self._robot.positions(current.states), axis=0) / self._stride
        return float((steps**2).sum() / (np.abs(self._style.of_steps(current)).sum() or 1.0))


def style(robot: Robot) -> Cost | None:
    """The cost that plans follow, or None if the robot has only its stated one, and they are simply short."""
    return Cost(robot) if is_reweighted(robot) else None


def has_other_states(robot: Robot) -> bool:
    """Whether there is more to the state than the position, such as a speed or a spare joint."""
    return len(robot.states) > len(robot.goal_axes)
