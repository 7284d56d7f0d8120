"""A world of the workspace, as a robot's body meets it."""

from gpcl.arguments import Array
from gpcl.envs.robots import Robot
from gpcl.envs.worlds.base import World, subdivide
from gpcl.errors import InputError


class LiftedWorld:
    """The gap between each of a body's k spheres and each of a world's m obstacles, as a function of the state:

        gap_ij(x) = distance(centre_i(x), obstacle_j) - radius_i

    Example:
        >>> import numpy as np
        >>> from gpcl.envs.robots import Body, Point
        >>> from gpcl.envs.worlds import Boxes
        >>> lifted = LiftedWorld(Point().with_body(Body([(0, 0)], [0.25])), Boxes([(1, -1)], [(2, 1)]))
        >>> lifted.clearance(np.array([[0.0, 0.0], [0.875, 0.0]]))
        array([ 0.75 , -0.125])
    """

    def __init__(self, robot: Robot, world: World) -> None:
        if not world.has_distances:
            raise InputError(
                f"the {robot.name} has a body, which needs exact distances to the obstacles, and this "
                f"{type(world).__name__} has none: use Boxes, or Solids of boxes, round cylinders, capsules and balls"
            )
        self.world, self.kinematics, self.radii = world, robot.kinematics, robot.kinematics.body.radii

    def gaps(self, states: Array) -> Array:
        """(n, states) -> (n, k, m), negative where they overlap."""
        centres = self.kinematics.centres(states)
        depths = self.world.piece_values(centres.reshape(-1, self.world.dimension))
        return -depths.reshape(*centres.shape[:2], depths.shape[1]) - self.radii[:, None]

    def clearance(self, states: Array) -> Array:
        """The least gap: (n, states) -> (n,)."""
        return self.gaps(states).min(axis=(1, 2))

    def least_clearance(self, states: Array) -> float:
        """The least gap over a whole motion, (T, states), true to 0.2% of the smallest radius where it is near zero."""
        if len(states) == 1:
            return float(self.clearance(states)[0])
        # Between spheres that are h apart, a corner can reach in by h^2 / (8 radius).
        smallest = self.radii.min()
        centres = self.kinematics.centres(self.kinematics.between(states, smallest / 2000))
        starts, ends = (part.reshape(-1, self.world.dimension) for part in (centres[:-1], centres[1:]))
        points, segment = subdivide(starts, ends, smallest / 10)
        return float((-self.world.value(points) - self.radii[segment % len(self.radii)]).min())
