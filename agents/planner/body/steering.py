"""The search's extensions for a robot with a body."""

import numpy as np

from gpcl.agents.planner.body.limits import Limits
from gpcl.agents.planner.search.steering import Steering
from gpcl.arguments import Array
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Trajectory


class BodySteering(Steering):
    """Keeps the `limits` within steps, and not only at their ends."""

    def __init__(self, robot: Robot, unit: float, stride: float, limits: Limits) -> None:
        super().__init__(robot, unit, stride)
        self.limits = limits

    def keeps_known(self, motion: Trajectory) -> bool:
        within = self.limits.within(motion.states[:-1], motion.controls, motion.states[1:])
        return super().keeps_known(motion) and bool((within <= 1e-6).all())

    def shoot(self, states: Array, targets: Array, paces: Array | float = 1.0) -> list[Array]:
        following, controls, *places, broken, comfort = super().shoot(states, targets, paces)
        steps = np.concatenate([states[:, None], following[:, :-1]], axis=1), controls, following
        within = self.limits.within(*map(np.concatenate, steps)).max(axis=1)
        return [following, controls, *places, np.maximum(broken, within.reshape(broken.shape)), comfort]
