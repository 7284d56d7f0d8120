"""A controller that heads for its goal, and is deflected only by the nearest obstacle."""

import numpy as np

from gpcl.agents.demonstrator.suboptimal import SuboptimalDemonstrator
from gpcl.agents.vectors import unit
from gpcl.arguments import Array, number_between
from gpcl.envs.tasks import Task
from gpcl.errors import DemonstrationError, UnknownNameError

_LAWS = ("modulation", "potential")
# In shares of the task's size: the longest stride, and the length at which a motion is given up.
_STRIDE, _LONGEST = 0.01, 6.0
# The least speed along a surface that it is heading into, and the share of its last heading that a stride keeps.
_LEAST_SLIDE, _INERTIA = 0.15, 0.4


class Reactive(SuboptimalDemonstrator):
    """Follows a velocity field, with no look ahead.

    f is the unit vector to the goal, with parts f_n along the normal n into the nearest obstacle, and f_t across it.
    That obstacle is a distance d away, and m is the margin.

        potential (Khatib, 1986):                       v = f - n r(d) / r(m),  r(d) = max(1/d - 1/(m + reach), 0) / d^2
        modulation (Khansari-Zadeh and Billard, 2012):  v = (1 - w) f_n + (1 + w) f_t,  w = (1 + (d - m) / reach)^-2

    Where either would stall, in front of a flat face, it keeps sliding the way that it was going. It can still be
    trapped in a hollow, which is a `DemonstrationError`.

    Args:
        task, margin, sway, wavelength, noise: As for `SuboptimalDemonstrator`.
        law: modulation or potential.
        reach: How far beyond the margin an obstacle is felt, by default 0.1 of `task.size`.

    Example:
        >>> from gpcl.envs.robots import Point
        >>> from gpcl.envs.worlds import Ellipsoids
        >>> task = Task("disc", Point(), Ellipsoids([(0, 0)], [(1, 1)]), [(-3, -3), (3, 3)], 10, steps=15)
        >>> motion = Reactive(task, sway=0, law="potential").move([-3, 0.2], [3, 0.2], np.random.default_rng(0))
        >>> float(motion.states[motion.states[:, 0] < -2.2, 1].std().round(6)), bool(motion.states[:, 1].max() > 1)
        (0.0, True)
    """

    def __init__(
        self,
        task: Task,
        margin: float | None = None,
        sway: float | None = None,
        wavelength: float | None = None,
        noise: float = 0.0,
        law: str = "modulation",
        reach: float | None = None,
    ) -> None:
        super().__init__(task, margin, sway, wavelength, noise)
        if law not in _LAWS:
            raise UnknownNameError.among("law", law, _LAWS)
        self.law = law
        self.reach = 0.1 * task.size if reach is None else number_between("reach", reach)

    def route(self, start: Array, goal: Array, margin: float, rng: np.random.Generator) -> Array:
        stride = _STRIDE * self.task.size
        # A start exactly in line with an obstacle's centre needs a side to be chosen.
        route, heading = [start], unit(unit(goal - start) + 1e-9 * rng.normal(size=len(start)))
        for _ in range(round(_LONGEST / _STRIDE)):
            remaining = float(np.linalg.norm(goal - route[-1]))
            if remaining < stride:
                return np.array([*route, goal])
            (distance,), (normal,) = self.task.world.clearance(route[-1][None])
            velocity = desired = (goal - route[-1]) / remaining
            # An obstacle beyond the goal must not keep it from arriving.
            if distance < remaining:
                velocity = self._deflected(desired, heading, normal, max(distance, margin / 10), margin)
            heading = unit(_INERTIA * heading + (1 - _INERTIA) * unit(velocity))
            route.append(route[-1] + np.clip(distance / 2, stride / 4, stride) * heading)
        raise DemonstrationError(
            f"the controller was trapped near {route[-1].round(3).tolist()} on its way to {goal.round(3).tolist()}"
        )

    def _deflected(self, desired: Array, heading: Array, normal: Array, distance: float, margin: float) -> Array:
        approach = float(desired @ normal)
        slide = desired - approach * normal
        if approach > 0 and distance < margin + min(self.reach, margin):
            sliding = heading - (heading @ normal) * normal
            if slide @ sliding <= 0 or np.linalg.norm(slide) < _LEAST_SLIDE:
                slide = _LEAST_SLIDE * unit(sliding)
        if self.law == "potential":
            repulsion, at_margin = (max(1 / d - 1 / (margin + self.reach), 0) / d**2 for d in (distance, margin))
            return slide + (approach - repulsion / at_margin) * normal
        weight = max(1 + (distance - margin) / self.reach, 0.5) ** -2
        # Once it is moving away, the obstacle does not hold it back.
        return (1 + weight) * slide + (1 - weight * (approach > 0)) * approach * normal
