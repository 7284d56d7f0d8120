"""The planner's tools for a robot with a body."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from gpcl.agents.planner.body.limits import Limits, compiled
from gpcl.agents.planner.body.poses import Poses
from gpcl.agents.planner.body.refiner import BodyRefiner
from gpcl.agents.planner.body.steering import BodySteering
from gpcl.agents.planner.risk.certificate import Certificate
from gpcl.agents.planner.risk.swept import certify_volume
from gpcl.agents.planner.search.steering import STRIDE
from gpcl.agents.planner.tools import Tools
from gpcl.arguments import Array
from gpcl.envs.robots.clearance import Clearance
from gpcl.envs.robots.lifted import Lifted, lift
from gpcl.envs.trajectory import Trajectory

_TYPICAL_STATES = 256


@dataclass(frozen=True, eq=False)
class Finding:
    """What the certificate found of a body's motion.

    Attributes:
        tips: (n, d) the tip's path. The certificate's `risk` is what the whole body spends at each of its points.
        place, chance, sphere: The (d,) riskiest place of the swept volume, Pr(g <= 0) there, and its moving sphere.
    """

    tips: Array
    certificate: Certificate
    place: Array
    chance: float
    sphere: int


class BodyTools(Tools):
    """The body is searched as a point in configuration space, and certified as a volume in the workspace."""

    worst_case: Lifted
    refiner: BodyRefiner

    def _prepare(self) -> None:
        robot, constraint = self.robot, self.constraint
        self.clearance, quick = Clearance(robot, constraint, self.tracking_error), compiled(self.tight_robot)
        self.poses = Poses(quick)
        point, self.worst_case = lift(quick, self.clearance, self._typical_states())
        if robot.goal_axes != robot.axes:
            # Joints that are this near to a goal for the tip put it within the robot's own tolerance.
            vars(point)["goal_tolerance"] = point.goal_tolerance / max(2 * self.clearance.lever, 1.0)
        self.point_robot = point
        unit, stride = STRIDE * self.worst_case.coverage.resolution, STRIDE * self.clearance.spacing
        self.steering = BodySteering(point, unit, stride, Limits(point, self.clearance.lever))
        self.refiner = BodyRefiner(point, self.worst_case, self.steering)

    def _typical_states(self) -> Array:
        """Where the search looks: along a workspace axis, where demonstrations went, and else within the limits."""
        robot, rng = self.robot, np.random.default_rng(0)
        home = np.zeros(len(robot.states)) if robot.home is None else np.array(robot.home, float)
        states = home + rng.uniform(-np.pi, np.pi, (_TYPICAL_STATES, len(home)))
        for axis, visited in zip(robot.axes, rng.choice(self.constraint.coverage.visited, len(states)).T, strict=True):
            if axis in robot.states:
                states[:, robot.states.index(axis)] = visited
        return allowed if len(allowed := self.poses.project(states)) else states

    def certify(
        self, parts: Sequence[Trajectory], radius: float, delta: float, rng: np.random.Generator
    ) -> tuple[Array, Certificate]:
        finding = self.inspect(np.vstack([part.states for part in parts]), radius, delta, rng)
        return finding.tips, finding.certificate

    def inspect(self, states: Array, radius: float, delta: float, rng: np.random.Generator) -> Finding:
        """Certify all within `radius` of the body, as it moves through (T, states)."""
        poses, volume = self.clearance.swept(states, radius - self.tracking_error)
        cells, whole = certify_volume(self.constraint, volume, delta, rng)
        risk = np.bincount(volume.poses[cells.balls], whole.risk, len(poses)).astype(float)
        worst = np.lexsort([-cells.mean, cells.margins])[0]
        return Finding(
            self.tips(poses),
            Certificate(whole.probability, whole.error, risk),
            cells.points[worst],
            float(ndtr(cells.margins[worst])),
            int(volume.spheres[cells.balls[worst]]),
        )

    def tips(self, states: Array) -> Array:
        """(n, states) -> (n, d)."""
        return self.robot.constraint_points(states, np.zeros((len(states), len(self.robot.controls))))
