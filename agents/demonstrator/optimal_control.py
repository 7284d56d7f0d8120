"""The demonstrator's optimal control problem, on IPOPT."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from gpcl.agents.demonstrator.polylines import jumps, resample
from gpcl.arguments import Array
from gpcl.envs.ipopt import Ipopt
from gpcl.envs.robots import Point, Robot
from gpcl.envs.robots.costs import Cost
from gpcl.envs.robots.feedback import is_kinematic
from gpcl.envs.robots.known import over_step
from gpcl.envs.robots.resting import resting_along
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import DemonstrationError

IPOPT = {
    "print_level": 0,
    "sb": "yes",
    # Contact extraction reads forces off the optimality conditions, so they must hold unscaled and unrelaxed.
    "tol": 1e-10,
    "dual_inf_tol": 1e-9,
    "bound_relax_factor": 0.0,
    "nlp_scaling_method": "none",
    "acceptable_iter": 0,
    # A strong barrier would throw the iterates far from the guess, and through obstacles.
    "mu_init": 1e-3,
    "max_iter": 300,
    # A linear solve is refined only if its residual asks for it, which saves a tenth to a fifth of the time.
    "min_refinement_steps": 0,
}
OPTIONS = {
    "ipopt": IPOPT,
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    # Only Ctrl-C stops these solves, and to ask after every iteration takes a twentieth of their time.
    "iteration_callback_step": 10,
}
_MOST_REASSIGNMENTS = 40
# A step that cuts deeper than this share of the task's size is a jump, whatever its normals.
_DEEPEST_CUT = 0.04


@dataclass(frozen=True, eq=False)
class Solution:
    """A local optimum, and IPOPT's force lambda * grad g on each of its steps: (steps, axes), or (steps, k, axes)."""

    trajectory: Trajectory
    forces: Array


class Problem:
    """Problem 1 of the paper, built once for a task and a number of states:

    minimise    the robot's cost
    subject to  its dynamics and known constraints,  x_0 = start,  position(x_T) = goal,
                g(constraint_point(x_t, u_t)) <= 0
    """

    def __init__(self, task: Task, steps: int) -> None:
        self.task, self.steps = task, steps
        robot, world = task.robot, task.world
        sizes = len(robot.states), len(robot.controls)
        side_count = world.choose_sides(task.window).shape[1]
        # The constrained steps. Where an end fixes its point, the constraint could only make the problem degenerate.
        first_is_fixed = not robot.constrains_control
        last_is_fixed = robot.constrains_control or robot.constrains_position
        self._held = slice(int(first_is_fixed), steps - last_is_fixed)
        held = self._held.stop - self._held.start

        def linearised(point: Expression, sides: Expression) -> tuple[Expression, ...]:
            pieces = world.smooth_pieces(point, sides)
            return pieces, ca.jacobian(pieces, point).T

        self._first_iterate = FirstIterate(robot)
        self._linearised = Batched(trace("linearised", linearised, world.dimension, side_count))

        states, controls = ca.SX.sym("states", sizes[0], steps), ca.SX.sym("controls", sizes[1], steps - 1)
        goal, sides = ca.SX.sym("goal", len(robot.goal_axes)), ca.SX.sym("sides", side_count, held)
        defects, limits = stage_function(robot).map(steps - 1)(states[:, :-1], controls, states[:, 1:])
        padded = ca.horzcat(controls, ca.DM.zeros(sizes[1]))
        points = trace("point", robot.constraint_point, *sizes).map(held)(states[:, self._held], padded[:, self._held])
        pieces = trace("pieces", world.smooth_pieces, world.dimension, side_count).map(held)
        equalities = ca.veccat(defects, robot.position(states[:, -1]) - goal)
        inequalities = ca.veccat(limits, contacts := pieces(points, sides))
        program = {
            "x": ca.veccat(states, controls),
            "p": ca.veccat(goal, sides),
            "f": Cost(robot).total(states, controls),
            "g": ca.vertcat(equalities, inequalities),
        }
        self._solver = Ipopt("demonstrator", program, OPTIONS)
        self._equality_count, self._contact_count = equalities.numel(), contacts.numel()

    def solve(self, query: Query, route: Array) -> Solution:
        """The local optimum that IPOPT reaches from a polyline. Raises `DemonstrationError` if it is not a true one."""
        robot, world = self.task.robot, self.task.world
        trajectory = self._first_iterate(query, resample(route, self.steps))
        sides = world.choose_sides(robot.path(trajectory)[self._held])
        for _ in range(_MOST_REASSIGNMENTS):
            parameters = np.append(query.goal, sides)
            trajectory, multipliers = optimise(self._solver, self._equality_count, query, trajectory, robot, parameters)
            multipliers = multipliers[-self._contact_count :].reshape(len(sides), -1)
            path = robot.path(trajectory)
            # A control may change at once, and so pass over what is unsafe.
            if not robot.constrains_control and jumps(world, path, _DEEPEST_CUT * self.task.size):
                raise DemonstrationError(f"the optimum with {self.steps} steps jumps through an obstacle")
            held, sides = sides, world.choose_sides(path[self._held])
            pieces, gradients = self._linearised(path[self._held], sides)
            # A face's plane must not push a state that has passed the face's edge.
            moved = (held != sides).any(axis=1)
            if (multipliers * pieces)[moved].min(initial=0.0) > -1e-10:
                forces = np.einsum("tk,tkd->td", multipliers, gradients.reshape(*pieces.shape, -1))
                return Solution(trajectory, np.pad(forces, ((self._held.start, self.steps - self._held.stop), (0, 0))))
        raise DemonstrationError("the states did not settle on which face of each box to stay behind")


class FirstIterate:
    """States that face along a path of positions, and move fast enough to coast to the next point."""

    def __init__(self, robot: Robot) -> None:
        self._robot, sizes = robot, (len(robot.states), len(robot.controls))

        def coasting(state: Expression) -> tuple[Expression, ...]:
            reached = robot.position(robot.dynamics(state, ca.DM.zeros(sizes[1])))
            return reached, ca.jacobian(reached - robot.position(state), state).T

        def driving(state: Expression, control: Expression) -> tuple[Expression, ...]:
            following = robot.dynamics(state, control)
            return following, ca.vec(ca.jacobian(following, control))

        is_linear = isinstance(robot, Point) and robot.constrains_position
        self._driving = Batched(trace("driving", driving, *sizes)) if is_kinematic(robot) and not is_linear else None
        self._coasting = Batched(trace("coasting", coasting, sizes[0]))

    def __call__(self, query: Query, path: Array) -> Trajectory:
        robot, headings = self._robot, np.gradient(path, axis=0)
        states = resting_along(robot, query.start, path, headings)
        reached, jacobians = self._coasting(states[1:-1])
        jacobians = jacobians.reshape(*reached.shape, -1)
        states[1:-1] += np.einsum("tsd,td->ts", np.linalg.pinv(jacobians), path[2:] - reached)
        controls = np.zeros((len(path) - 1, len(robot.controls)))
        # Without drift, only a control makes a robot move, and at a standstill a vehicle cannot be steered.
        if self._driving is not None:
            reached, jacobians = self._driving(states[:-1], controls)
            inverses = np.linalg.pinv(jacobians.reshape(*controls.shape, -1))
            controls = np.einsum("tsc,ts->tc", inverses, states[1:] - reached)
        return Trajectory(states, controls)


def stage_function(robot: Robot) -> ca.Function:
    """(state, control, following) -> the rows that must be zero, and those that must be at most zero."""

    def stage(state: Expression, control: Expression, following: Expression) -> tuple[Expression, ...]:
        defect = following - robot.dynamics(state, control)
        equalities, limits = (over_step(robot, f, state, control, following) for f in (robot.equalities, robot.limits))
        return ca.vertcat(defect, equalities), limits

    return trace("stage", stage, len(robot.states), len(robot.controls), len(robot.states))


def optimise(
    solver: Ipopt, equalities: int, query: Query, guess: Trajectory, robot: Robot, parameters: Array
) -> tuple[Trajectory, Array]:
    """The optimum and its rows' multipliers, for a program whose first rows are this many equalities."""
    fixed = np.full(guess.states.shape, np.nan)
    fixed[0] = query.start
    for name, value in query.arrival.items():
        fixed[-1, robot.states.index(name)] = value
    bounds = np.append(fixed, np.full(guess.controls.size, np.nan))
    result = solver(
        x0=np.append(guess.states, guess.controls),
        p=parameters,
        lbx=np.nan_to_num(bounds, nan=-np.inf),
        ubx=np.nan_to_num(bounds, nan=np.inf),
        lbg=np.where(np.arange(solver.rows) < equalities, 0.0, -np.inf),
        ubg=0.0,
    )
    if (status := solver.stats()["return_status"]) != "Solve_Succeeded":
        raise DemonstrationError(f"IPOPT found no optimum with {len(guess)} steps: {status}")
    states, controls = np.split(result["x"].full().ravel(), [fixed.size])
    trajectory = Trajectory(states.reshape(fixed.shape), controls.reshape(guess.controls.shape))
    return trajectory, result["lam_g"].full().ravel()
