"""False safe and false unsafe rates against the truth, as in the paper's Table I."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpcl.arguments import Array, Mask, finite_array, whole_number
from gpcl.constraint import Constraint
from gpcl.envs.tasks import Task
from gpcl.errors import InputError

#: At this many standard deviations, the model is 99% sure.
SURE = 2.33
#: The values of tau that `Score.rates` gives.
TAUS = (0, 1, 2, SURE)


@dataclass(frozen=True, eq=False)
class Score:
    """A constraint's answers beside the truth. A point is called safe where mean + tau std <= 0.

    Rates are in percent of all n points, safe and unsafe together.

    Attributes:
        points: (n, d) in constraint space.
        unsafe: (n,) whether each is truly unsafe.
        mean, std: (n,) of the learned g.

    Example:
        >>> unsafe = np.array([True, True, False, False])
        >>> result = Score(np.zeros((4, 2)), unsafe, mean=np.array([3, -1, -1, -3]), std=np.ones(4))
        >>> result.fs(0), result.fs(), result.fu(), result.error()
        (25.0, 0.0, 25.0, 25.0)
    """

    points: Array
    unsafe: Mask
    mean: Array
    std: Array

    def fs(self, tau: float = SURE) -> float:
        """FS: the percent of the points that are unsafe and called safe."""
        return 100 * float(self.false_safe(tau).mean())

    def fu(self, tau: float = SURE) -> float:
        """FU: the percent of the points that are safe and not called so."""
        return 100 * float(self.false_unsafe(tau).mean())

    def error(self, tau: float = 0.0) -> float:
        """FS + FU, in percent; by default that of the best guess, tau = 0."""
        return self.fs(tau) + self.fu(tau)

    def rates(self) -> dict[str, float]:
        """`fs_0`, `fu_0`, ..., `fu_2.33`, as in metrics.json."""
        return {f"{kind}_{tau}": rate(tau) for tau in TAUS for kind, rate in (("fs", self.fs), ("fu", self.fu))}

    def false_safe(self, tau: float = SURE) -> Mask:
        """(n,): the points that `fs` counts."""
        return self._called_safe(tau) & self.unsafe

    def false_unsafe(self, tau: float = SURE) -> Mask:
        """(n,): the points that `fu` counts."""
        return ~self._called_safe(tau) & ~self.unsafe

    def __repr__(self) -> str:
        sure = f"FS {self.fs():.3g}% and FU {self.fu():.3g}% at tau {SURE}"
        return f"<Score of {len(self.points):,} points: FS + FU {self.error():.3g}% at tau 0; {sure}>"

    def _called_safe(self, tau: float) -> Mask:
        return self.mean + tau * self.std <= 0


def score(constraint: Constraint, task: Task, count: int = 20_000) -> Score:
    """Compare a constraint with a task's true one, at `count` uniform points of the task's window.

    The points have a seed of their own, so that all runs share them.
    """
    if constraint.axes != task.robot.axes:
        raise InputError(
            f"the constraint is on ({', '.join(constraint.axes)}), "
            f"but that of the task {task.name} is on ({', '.join(task.robot.axes)})"
        )
    shape = whole_number("count", count), len(constraint.axes)
    points = np.random.default_rng(0).uniform(task.window[0], task.window[1], shape)
    return score_points(constraint, points, task.world.unsafe(points))


def score_points(constraint: Constraint, points: ArrayLike, unsafe: ArrayLike) -> Score:
    """Compare a constraint with labelled points.

    Args:
        points: (n, d) in constraint space.
        unsafe: (n,) true or 1 where a point is unsafe, and false or 0 where it is safe.
    """
    checked = finite_array("points", points, (None, len(constraint.axes)))
    if not len(checked):
        raise InputError("points must hold at least one point")
    labels = finite_array("unsafe", unsafe, (len(checked),))
    if len(others := np.setdiff1d(labels, (0, 1))):
        raise InputError(f"unsafe must be 0 or 1 for each point, but holds {others[0]:g}")
    return Score(checked, labels == 1, *constraint.predict(checked))
