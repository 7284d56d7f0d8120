"""The demonstrator's optimal control problem for a body, with a row for each sphere that is near an obstacle."""

from itertools import repeat

import casadi as ca
import numpy as np
from scipy.ndimage import maximum_filter1d

from gpcl.agents.demonstrator.optimal_control import IPOPT, OPTIONS, FirstIterate, Solution, optimise, stage_function
from gpcl.agents.demonstrator.polylines import resample
from gpcl.arguments import Array, Indices, Mask
from gpcl.envs.ipopt import Ipopt
from gpcl.envs.robots import Robot
from gpcl.envs.robots.costs import Cost
from gpcl.envs.robots.known import uses_control
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import DemonstrationError

# In shares of the task's size: the gap below which a sphere gets its row, and the cut between steps that is a jump.
_NEAR, _DEEPEST_CUT = 0.1, 0.005
# The slack below which a known limit, which is of order one, gets its row.
_NEAR_LIMIT = 0.2
# Contacts slide along the motion as it shortens, so a row is also given to the steps within this share of it.
_SLIDE = 0.1
_MOST_ROUNDS = 6
# With thousands of rows, the usual barrier outweighs the cost, and drives a hand out of a shelf through its boards.
_WEAK_BARRIER = {"mu_init": 1e-5, "slack_bound_push": 1e-3, "bound_mult_init_method": "mu-based"}
_OPTIONS = OPTIONS | {"ipopt": IPOPT | _WEAK_BARRIER}


def goal_fixes_pose(robot: Robot) -> bool:
    """True for an arm's joints, and false for a car that may arrive at any heading."""
    return set(robot.kinematics.configuration) <= set(robot.goal_axes)


class BodyProblem:
    """As `Problem`, with  distance(centre_i(x_t), obstacle_j) >= radius_i  for each step t, sphere i and obstacle j.

    Of those rows, and of the known limits on the state, IPOPT gets only the ones that are near to binding. If its
    optimum breaks another, it starts again with that too. The rows of a step are numbered by sphere, then obstacle,
    and the limits follow.
    """

    def __init__(self, task: Task, steps: int) -> None:
        self.task, self.steps = task, steps
        robot, size, inputs = task.robot, len(task.robot.states), len(task.robot.controls)
        on_control = uses_control(robot, robot.limits)

        def stage(*step: Expression) -> tuple[Expression, ...]:
            defects, limits = stage_function(robot)(*step)
            return defects, limits[np.flatnonzero(on_control).tolist()]

        self._states = states = ca.MX.sym("states", size, steps)
        controls, goal = ca.MX.sym("controls", inputs, steps - 1), ca.MX.sym("goal", len(robot.goal_axes))
        stages = trace("stage", stage, size, inputs, size).map(steps - 1)
        defects, self._control_limits = stages(states[:, :-1], controls, states[:, 1:])
        self._equalities = ca.veccat(defects, trace("position", robot.position, size)(states[:, -1]) - goal)
        self._program = {"x": ca.veccat(states, controls), "p": goal, "f": Cost(robot).total(states, controls)}

        state, point = ca.SX.sym("state", size), ca.SX.sym("point", task.world.dimension)
        limits = robot.limits(state, ca.SX.zeros(inputs))[np.flatnonzero(~on_control).tolist(), 0]
        self._limits = [ca.Function("limit", [state], [row]) for row in limits.nonzeros()]
        self._limit_values = Batched(ca.Function("limits", [state], [limits]))
        self._pieces = [ca.Function("piece", [point], [row]) for row in task.world.pieces(point).nonzeros()]
        self._centres = trace("centres", robot.kinematics.formula, size)
        self._pairs = len(task.lifted.radii) * len(self._pieces)
        self._first_iterate = FirstIterate(robot)

    def solve(self, query: Query, route: Array) -> Solution:
        """The local optimum that IPOPT reaches from a polyline. Its forces are on each sphere: (steps, k, d)."""
        guess = self._first_iterate(query, resample(route, self.steps))
        rows = self._near(self._slacks(guess))
        for _ in range(_MOST_ROUNDS):
            trajectory, multipliers = self._optimise(query, guess, rows)
            slacks = self._slacks(trajectory)
            missing = self._near(slacks) & ~rows
            if not (slacks[missing] < 0).any():
                if self.task.lifted.least_clearance(trajectory.states) < -_DEEPEST_CUT * self.task.size:
                    raise DemonstrationError(f"the optimum with {self.steps} steps jumps through an obstacle")
                return Solution(trajectory, self._forces(trajectory, multipliers))
            rows |= missing
        raise DemonstrationError("the optimum kept moving into obstacles that were far from the first guess")

    def _slacks(self, trajectory: Trajectory) -> Array:
        """(steps, rows), scaled so that 1 is near."""
        gaps = self.task.lifted.gaps(trajectory.states).reshape(self.steps, -1)
        return np.hstack([gaps / (_NEAR * self.task.size), -self._limit_values(trajectory.states)[0] / _NEAR_LIMIT])

    def _near(self, slacks: Array) -> Mask:
        rows = maximum_filter1d(slacks < 1, 1 + 2 * round(_SLIDE * self.steps), axis=0)
        # Where an end fixes the pose, a row could only make the problem degenerate.
        rows[0] = False
        rows[-1, : self._pairs] &= not goal_fixes_pose(self.task.robot)
        return rows

    def _optimise(self, query: Query, guess: Trajectory, rows: Mask) -> tuple[Trajectory, Array]:
        """The optimum, and the multipliers of the spheres, (steps, spheres, obstacles)."""
        radii, pairs = self.task.lifted.radii, rows[:, : self._pairs]
        steps = np.flatnonzero(pairs.any(axis=1))
        by_obstacle = pairs[steps].reshape(-1, len(self._pieces)).T
        centres = _mapped(self._centres, self._states, steps)
        inequalities = [
            self._control_limits,
            *map(_mapped, self._limits, repeat(self._states), map(np.flatnonzero, rows[:, self._pairs :].T)),
            *(
                _mapped(piece, centres, columns) + radii[None, columns % len(radii)]
                for piece, columns in zip(self._pieces, map(np.flatnonzero, by_obstacle), strict=True)
                if len(columns)
            ),
        ]
        program = self._program | {"g": ca.veccat(self._equalities, *inequalities)}
        solver = Ipopt("demonstrator", program, _OPTIONS)
        trajectory, found = optimise(solver, self._equalities.numel(), query, guess, self.task.robot, query.goal)
        multipliers = np.zeros((self.steps, len(radii), len(self._pieces)))
        obstacle, column = np.nonzero(by_obstacle)
        multipliers[steps[column // len(radii)], column % len(radii), obstacle] = found[len(found) - len(column) :]
        return trajectory, multipliers

    def _forces(self, trajectory: Trajectory, multipliers: Array) -> Array:
        centres = self.task.robot.kinematics.centres(trajectory.states)
        gradients = self.task.world.piece_gradients(np.concatenate(centres))
        return np.einsum("tkm,tkmd->tkd", multipliers, gradients.reshape(*multipliers.shape, -1))


def _mapped(function: ca.Function, matrix: Expression, columns: Indices) -> Expression:
    return function.map(len(columns))(matrix[:, columns.tolist()]) if len(columns) else ca.MX(0, 0)
