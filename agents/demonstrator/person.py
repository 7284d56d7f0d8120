"""A simulated person, who looks ahead, keeps a margin, and does not always take the shortest way."""

import numpy as np

from gpcl.agents.demonstrator.polylines import push_clear, resample, smooth
from gpcl.agents.demonstrator.suboptimal import SuboptimalDemonstrator, smooth_noise
from gpcl.arguments import Array, number_between
from gpcl.envs.tasks import Task
from gpcl.errors import DemonstrationError

_VERTICES = 64
# The widths, in vertices, of the blurs that shorten a route.
_BLURS = np.geomspace(10, 2, 10)
# The extra cost of a unit of length at an obstacle's surface, and outside the window.
_PROXIMITY_COST = 4.0


class Person(SuboptimalDemonstrator):
    """Picks a way round the obstacles, and follows it in smooth curves, a margin away from them.

    The way is the cheapest on a grid, where a unit of length costs exp(wander * f(p)), and more inside the margin.
    f is a smooth random function of unit variance, new for each motion.

    Args:
        task, margin, sway, wavelength, noise: As for `SuboptimalDemonstrator`.
        wander: At 0 it takes the shortest way round. At 0.3 it often takes one that is a tenth longer.

    Example:
        >>> from gpcl.envs.robots import Point
        >>> from gpcl.envs.worlds import Ellipsoids
        >>> task = Task("disc", Point(), Ellipsoids([(0, 0)], [(1, 1)]), [(-3, -3), (3, 3)], 10, steps=15)
        >>> walk = Person(task, margin=0.3).move([-3, 0], [3, 0], np.random.default_rng(0))
        >>> bool(1.1 < np.linalg.norm(walk.states, axis=1).min() < 1.6)
        True
    """

    def __init__(
        self,
        task: Task,
        margin: float | None = None,
        sway: float | None = None,
        wavelength: float | None = None,
        noise: float = 0.0,
        wander: float = 0.3,
    ) -> None:
        super().__init__(task, margin, sway, wavelength, noise)
        self.wander = number_between("wander", wander, 0, 10, closed=True)

    def route(self, start: Array, goal: Array, margin: float, rng: np.random.Generator) -> Array:
        space = self._space
        penalty = np.clip(1 - space.clearances / margin, 0, 1) + ~space.in_window
        preference = np.exp(self.wander * smooth_noise(space.nodes, self.task.size, rng))
        chain = space.cheapest_chain(start, goal, preference * (1 + _PROXIMITY_COST * penalty))
        if chain is None:
            raise DemonstrationError(f"found no way from {start.round(3).tolist()} to {goal.round(3).tolist()}")
        route = resample(chain, _VERTICES)
        for width in _BLURS:
            route = self._tightened(route, margin, width)
        return push_clear(self.task.world, smooth(route, 2), margin, width=3)

    def _tightened(self, route: Array, margin: float, width: float) -> Array:
        """The route, blurred and moved back to the margin. No vertex moves far enough to cross an obstacle."""
        world = self.task.world
        moves = smooth(route, width) - route
        room = 0.8 * np.maximum(world.clearance(route)[0], 0)
        shares = np.minimum(room / np.maximum(np.linalg.norm(moves, axis=1), 1e-300 + room), 1)
        return resample(push_clear(world, route + shares[:, None] * moves, margin, width=1, rounds=1), _VERTICES)
