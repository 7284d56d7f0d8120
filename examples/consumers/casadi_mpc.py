"""Drive the car past the middle hill by model predictive control, with the learned constraint in IPOPT's problem.

python examples/consumers/casadi_mpc.py runs/car/constraint.npz
"""

import sys

import casadi as ca
import gymnasium
import numpy as np

import gpcl
from gpcl.envs.robots import Car
from gpcl.exports.casadi import constraint_function

HORIZON, CHECKS_PER_STEP, TOP_SPEED = 8, 3, 0.8
# Pr(g > 0) is 0.001 where the mean lies this many standard deviations below zero.
SIGMAS = 3.1


class Controller:
    """Get near the goal and stop, with mean + 3.1 std <= 0 at points along each step."""

    def __init__(self, constraint: gpcl.Constraint, car: Car) -> None:
        problem = self._problem = ca.Opti()
        self._start, self._goal = problem.parameter(5), problem.parameter(2)
        states, controls = self._states, self._controls = problem.variable(5, HORIZON), problem.variable(2, HORIZON)
        before = ca.horzcat(self._start, states[:, :-1])
        for step in range(HORIZON):
            problem.subject_to(states[:, step] == car.dynamics(before[:, step], controls[:, step]))
            problem.subject_to(ca.sumsqr(controls[:, step]) <= car.max_control**2)
        problem.subject_to(problem.bounded(-TOP_SPEED, states[3, :], TOP_SPEED))
        # A plan that ends at rest leaves the next problem a solution.
        problem.subject_to(states[3, -1] == 0)
        # The first step's motion is fixed already, so the checks begin with the second.
        shares = np.linspace(0, 1, CHECKS_PER_STEP + 1)[1:].tolist()
        points = ca.hcat([(1 - share) * states[:2, :-1] + share * states[:2, 1:] for share in shares])
        mean, std = constraint_function(constraint)(points)
        problem.subject_to(mean + SIGMAS * std <= 0)
        problem.minimize(ca.sum2(ca.sqrt(ca.sum1((states[:2, :] - self._goal) ** 2) + 0.1)) + 0.1 * ca.sumsqr(controls))
        options = {"print_level": 0, "sb": "yes", "tol": 1e-3, "hessian_approximation": "limited-memory"}
        problem.solver("ipopt", {"print_time": False}, options)
        self._guess: tuple[np.ndarray, np.ndarray] | None = None

    def control(self, state: np.ndarray, goal: np.ndarray) -> np.ndarray:
        """Raises RuntimeError if IPOPT fails, as it does from a start that is not safe enough."""
        states, controls = self._guess or (np.tile(state[:, None], HORIZON), np.zeros((2, HORIZON)))
        self._problem.set_value(self._start, state)
        self._problem.set_value(self._goal, goal)
        self._problem.set_initial(self._states, states)
        self._problem.set_initial(self._controls, controls)
        solution = self._problem.solve()
        states, controls = solution.value(self._states), solution.value(self._controls)
        self._guess = np.c_[states[:, 1:], states[:, -1]], np.c_[controls[:, 1:], np.zeros(2)]
        return controls[:, 0]


def drive(constraint: gpcl.Constraint, start: list[float], goal: list[float]) -> tuple[np.ndarray, bool, float]:
    """The positions passed, whether the car arrived, and its true cost."""
    env, car = gymnasium.make("gpcl/Car-v0", max_episode_steps=60), Car()
    controller = Controller(constraint, car)
    observation, _ = env.reset(options={"start": start, "goal": goal})
    path, cost, ended = [observation[:2]], 0.0, False
    while not ended:
        control = controller.control(observation[:5], observation[5:])
        observation, _, terminated, truncated, info = env.step(control / car.max_control)
        path.append(observation[:2])
        cost, ended = cost + info["cost"], terminated or truncated
    return np.array(path), info["is_success"], cost


if __name__ == "__main__":
    path, arrived, cost = drive(gpcl.load(sys.argv[1]), start=[-2.0, -1.5, 0, 0, 0], goal=[2.5, -0.5])
    print(f"arrived: {arrived}, in {len(path) - 1} steps, with a true cost of {cost}")
