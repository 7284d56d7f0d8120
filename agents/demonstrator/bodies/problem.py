"""The demonstrator's optimal control problem for a body, with a row for each sphere that is near an obstacle."""

import casadi as ca
import numpy as np
from scipy.ndimage import maximum_filter1d

from gpcl.agents.demonstrator.optimal_control import OPTIONS, FirstIterate, Solution, optimise, stage_function
from gpcl.agents.demonstrator.polylines import resample
from gpcl.arguments import Array, Mask
from gpcl.envs.robots import Robot
from gpcl.envs.robots.costs import Cost
from gpcl.envs.symbolic import trace
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import DemonstrationError

# In shares of the task's size: the gap below which a sphere gets its row, and the cut between steps that is a jump.
_NEAR, _DEEPEST_CUT = 0.06, 0.005
# Contacts slide along the motion as it shortens, so a row is also given to the steps within this share of it.
_SLIDE = 0.1
_MOST_ROUNDS = 6


def goal_fixes_pose(robot: Robot) -> bool:
    """True for an arm's joints, and false for a car that may arrive at any heading."""
    return set(robot.kinematics.configuration) <= set(robot.goal_axes)


class BodyProblem:
    """As `Problem`, with  distance(centre_i(x_t), obstacle_j) >= radius_i  for each step t, sphere i and obstacle j.

    IPOPT gets only the rows that are near to holding. If its optimum breaks another, it starts again with that too.
    """

    def __init__(self, task: Task, steps: int) -> None:
        self.task, self.steps = task, steps
        robot, world = task.robot, task.world
        self._first_iterate = FirstIterate(robot)
        self._states = states = ca.MX.sym("states", len(robot.states), steps)
        controls, goal = ca.MX.sym("controls", len(robot.controls), steps - 1), ca.MX.sym("goal", len(robot.goal_axes))
        defects, limits = stage_function(robot).map(steps - 1)(states[:, :-1], controls, states[:, 1:])
        arrival = trace("position", robot.position, len(robot.states))(states[:, -1]) - goal
        self._equalities, self._limits = ca.veccat(defects, arrival), ca.vec(limits)
        self._program = {"x": ca.veccat(states, controls), "p": goal, "f": Cost(robot).total(states, controls)}
        self._centres = trace("centres", robot.kinematics.formula, len(robot.states)).map(steps)(states)
        point = ca.SX.sym("point", world.dimension)
        self._pieces = [ca.Function("piece", [point], [piece]) for piece in ca.vertsplit(world.pieces(point))]

    def solve(self, query: Query, route: Array) -> Solution:
        """The local optimum that IPOPT reaches from a polyline. Its forces are on each sphere: (steps, k, d)."""
        lifted, size = self.task.lifted, self.task.size
        guess = self._first_iterate(query, resample(route, self.steps))
        rows = self._near(lifted.gaps(guess.states))
        for _ in range(_MOST_ROUNDS):
            trajectory, multipliers = self._optimise(query, guess, rows)
            gaps = lifted.gaps(trajectory.states)
            missing = self._near(gaps) & ~rows
            if not (gaps[missing] < 0).any():
                if lifted.least_clearance(trajectory.states) < -_DEEPEST_CUT * size:
                    raise DemonstrationError(f"the optimum with {self.steps} steps jumps through an obstacle")
                return Solution(trajectory, self._forces(trajectory, multipliers))
            rows |= missing
        raise DemonstrationError("the optimum kept moving into obstacles that were far from the first guess")

    def _near(self, gaps: Array) -> Mask:
        """(steps, spheres, obstacles). Where an end fixes the pose, a row could only make the problem degenerate."""
        rows = maximum_filter1d(gaps < _NEAR * self.task.size, 1 + 2 * round(_SLIDE * self.steps), axis=0)
        rows[0] = False
        rows[-1] &= not goal_fixes_pose(self.task.robot)
        return rows

    def _optimise(self, query: Query, guess: Trajectory, rows: Mask) -> tuple[Trajectory, Array]:
        """The optimum, and the multipliers in the shape of `rows`."""
        radii, by_obstacle = self.task.lifted.radii, rows.reshape(-1, len(self._pieces)).T
        overlaps = [
            piece.map(len(columns))(self._centres[:, columns.tolist()]).T + radii[columns % len(radii)]
            for piece, columns in zip(self._pieces, map(np.flatnonzero, by_obstacle), strict=True)
            if len(columns)
        ]
        program = self._program | {"g": ca.vertcat(self._equalities, self._limits, *overlaps)}
        solver = ca.nlpsol("demonstrator", "ipopt", program, OPTIONS)
        trajectory, found = optimise(solver, self._equalities.numel(), query, guess, self.task.robot, query.goal)
        multipliers = np.zeros(by_obstacle.shape)
        multipliers[by_obstacle] = found[len(found) - rows.sum() :]
        return trajectory, multipliers.T.reshape(rows.shape)

    def _forces(self, trajectory: Trajectory, multipliers: Array) -> Array:
        centres = self.task.robot.kinematics.centres(trajectory.states)
        gradients = self.task.world.piece_gradients(np.concatenate(centres))
        return np.einsum("tkm,tkmd->tkd", multipliers, gradients.reshape(*multipliers.shape, -1))
