"""The demonstrator's optimal control problem, on IPOPT."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from gpcl.agents.demonstrator.geometry import jumps, resample
from gpcl.checks import Array
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import DemonstrationError

_OPTIONS = {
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
}
_MOST_REASSIGNMENTS = 40
# A step that cuts deeper than this share of the task's size is a jump, whatever its normals.
_DEEPEST_CUT = 0.04


@dataclass(frozen=True, eq=False)
class Solution:
    """A local optimum, and IPOPT's force lambda * grad g on each of its states: (steps, axes)."""

    trajectory: Trajectory
    forces: Array


class Problem:
    """Problem 1 of the paper, built once for a task and a number of states:

    minimise    the robot's cost
    subject to  its dynamics and limits,  x_0 = start,  position(x_T) = goal,  g(position(x_t)) <= 0
    """

    def __init__(self, task: Task, steps: int) -> None:
        self.task, self.steps = task, steps
        robot, world = task.robot, task.world
        sizes = len(robot.states), len(robot.controls)
        side_count = world.choose_sides(task.window).shape[1]

        def stage(state: Expression, control: Expression, following: Expression) -> tuple[Expression, ...]:
            defect = following - robot.dynamics(state, control)
            return robot.stage_cost(state, control, following), defect, robot.limits(state, control)

        def linearised(point: Expression, sides: Expression) -> tuple[Expression, ...]:
            pieces = world.smooth_pieces(point, sides)
            return pieces, ca.jacobian(pieces, point).T

        def coasting(state: Expression) -> tuple[Expression, ...]:
            reached = robot.position(robot.dynamics(state, ca.DM.zeros(sizes[1])))
            return reached, ca.jacobian(reached - robot.position(state), state).T

        self._linearised = Batched(trace("linearised", linearised, world.dimension, side_count))
        self._coasting = Batched(trace("coasting", coasting, sizes[0]))

        states, controls = ca.SX.sym("states", sizes[0], steps), ca.SX.sym("controls", sizes[1], steps - 1)
        goal, sides = ca.SX.sym("goal", world.dimension), ca.SX.sym("sides", side_count, steps - 2)
        stages = trace("stage", stage, *sizes, sizes[0]).map(steps - 1)
        costs, defects, limits = stages(states[:, :-1], controls, states[:, 1:])
        positions = trace("position", robot.position, sizes[0]).map(steps)(states)
        # The two ends are fixed, so the constraint could only make the problem degenerate there.
        pieces = trace("pieces", world.smooth_pieces, world.dimension, side_count).map(steps - 2)
        equalities = ca.veccat(defects, positions[:, -1] - goal)
        inequalities = ca.veccat(limits, contacts := pieces(positions[:, 1:-1], sides))
        program = {
            "x": ca.veccat(states, controls),
            "p": ca.veccat(goal, sides),
            "f": ca.sum2(costs) + robot.final_cost(states[:, -1]),
            "g": ca.vertcat(equalities, inequalities),
        }
        options = {"ipopt": _OPTIONS, "print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        self._solver = ca.nlpsol("demonstrator", "ipopt", program, options)
        self._floor = np.repeat([0.0, -np.inf], [equalities.numel(), inequalities.numel()])
        self._contact_count = contacts.numel()

    def solve(self, query: Query, route: Array) -> Solution:
        """The local optimum that IPOPT reaches from a polyline. Raises `DemonstrationError` if it is not a true one."""
        robot, world = self.task.robot, self.task.world
        trajectory = self._follow(query, resample(route, self.steps))
        sides = world.choose_sides(robot.positions(trajectory.states)[1:-1])
        for _ in range(_MOST_REASSIGNMENTS):
            trajectory, multipliers = self._optimise(query, trajectory, sides)
            path = robot.positions(trajectory.states)
            if jumps(world, path, _DEEPEST_CUT * self.task.size):
                raise DemonstrationError(f"the optimum with {self.steps} steps jumps through an obstacle")
            held, sides = sides, world.choose_sides(path[1:-1])
            pieces, gradients = self._linearised(path[1:-1], sides)
            # A face's plane must not push a state that has passed the face's edge.
            moved = (held != sides).any(axis=1)
            if (multipliers * pieces)[moved].min(initial=0.0) > -1e-10:
                forces = np.einsum("tk,tkd->td", multipliers, gradients.reshape(*pieces.shape, -1))
                return Solution(trajectory, np.pad(forces, ((1, 1), (0, 0))))
        raise DemonstrationError("the states did not settle on which face of each box to stay behind")

    def _follow(self, query: Query, path: Array) -> Trajectory:
        """A first iterate: states that face along the path, and move fast enough to coast to the next point."""
        robot, headings = self.task.robot, np.gradient(path, axis=0)
        states = np.array([query.start, *map(robot.rest_state, path[1:], headings[1:])])
        others = [index for index, name in enumerate(robot.states) if name not in robot.axes]
        states[:, others] = np.unwrap(states[:, others], axis=0)
        reached, jacobians = self._coasting(states[1:-1])
        jacobians = jacobians.reshape(*reached.shape, -1)
        states[1:-1] += np.einsum("tsd,td->ts", np.linalg.pinv(jacobians), path[2:] - reached)
        return Trajectory(states, np.zeros((self.steps - 1, len(robot.controls))))

    def _optimise(self, query: Query, guess: Trajectory, sides: Array) -> tuple[Trajectory, Array]:
        fixed = np.full(guess.states.shape, np.nan)
        fixed[0] = query.start
        for name, value in query.arrival.items():
            fixed[-1, self.task.robot.states.index(name)] = value
        bounds = np.append(fixed, np.full(guess.controls.size, np.nan))
        result = self._solver(
            x0=np.append(guess.states, guess.controls),
            p=np.append(query.goal, sides),
            lbx=np.nan_to_num(bounds, nan=-np.inf),
            ubx=np.nan_to_num(bounds, nan=np.inf),
            lbg=self._floor,
            ubg=0.0,
        )
        if (status := self._solver.stats()["return_status"]) != "Solve_Succeeded":
            raise DemonstrationError(f"IPOPT found no optimum with {self.steps} steps: {status}")
        states, controls = np.split(result["x"].full().ravel(), [fixed.size])
        multipliers = result["lam_g"].full()[-self._contact_count :].reshape(self.steps - 2, -1)
        return Trajectory(states.reshape(fixed.shape), controls.reshape(guess.controls.shape)), multipliers
