"""What the queries of one planner share."""

from collections.abc import Sequence

import numpy as np

from gpcl.agents.planner.refinement.refiner import Refiner
from gpcl.agents.planner.regulator import tightened
from gpcl.agents.planner.risk.certificate import Certificate
from gpcl.agents.planner.risk.checkpoints import checkpoints, swept_points
from gpcl.agents.planner.risk.tube import certify_tube, worst_case
from gpcl.agents.planner.search.steering import STRIDE, Steering
from gpcl.arguments import Array
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Trajectory


class Tools:
    """The robot and the constraint as plans see them, and compiled code. `BodyTools` are those of a robot with a size.

    Attributes:
        robot, constraint, tracking_error: As given.
        tight_robot: The robot with room left for feedback.
        point_robot, worst_case: That robot as one point, and the constraint on this point. They are what is searched.
    """

    def __init__(self, robot: Robot, constraint: Constraint, tracking_error: float) -> None:
        self.robot, self.constraint, self.tracking_error = robot, constraint, tracking_error
        self.tight_robot = tightened(robot) if tracking_error else robot
        self._prepare()

    def _prepare(self) -> None:
        self.point_robot, self.worst_case = self.tight_robot, worst_case(self.constraint, self.tracking_error)
        self.steering = Steering(self.point_robot, STRIDE * self.constraint.coverage.resolution)
        self.refiner = Refiner(self.point_robot, self.worst_case, self.steering)

    def certify(
        self, parts: Sequence[Trajectory], radius: float, delta: float, rng: np.random.Generator
    ) -> tuple[Array, Certificate]:
        """Pr(g <= 0 within `radius` of the robot, in these motions and from each to the next), from fresh samples.

        Returns points along the way, and a certificate whose `risk` lies at those.
        """
        resolution = self.constraint.coverage.resolution
        paths = [swept_points(self.robot, part, resolution) for part in parts]
        checked = paths[0] if len(paths) == 1 else checkpoints(np.vstack(paths), resolution / 2)
        return certify_tube(self.constraint, checked, radius, delta, rng)
