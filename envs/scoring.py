"""False safe and false unsafe rates against the truth, as in the paper's Table I."""

from dataclasses import dataclass

import numpy as np

from gpcl.arguments import Array, Mask
from gpcl.constraint import Constraint
from gpcl.envs.tasks import Task

#: A point is called safe where mean + tau std <= 0. At 2.33, that is with a probability of 99%.
TAUS = (0, 1, 2, 2.33)


@dataclass(frozen=True, eq=False)
class Score:
    """(n, d) points, whether each is truly unsafe, and the learned mean and standard deviation there."""

    points: Array
    unsafe: Mask
    mean: Array
    std: Array

    def false_safe(self, tau: float) -> Mask:
        return self._called_safe(tau) & self.unsafe

    def false_unsafe(self, tau: float) -> Mask:
        return ~self._called_safe(tau) & ~self.unsafe

    def rates(self) -> dict[str, float]:
        """`fs_0`, `fu_0`, ..., `fu_2.33`, in percent of all the points."""
        kinds = {"fs": self.false_safe, "fu": self.false_unsafe}
        return {f"{kind}_{tau}": 100 * float(wrong(tau).mean()) for tau in TAUS for kind, wrong in kinds.items()}

    def _called_safe(self, tau: float) -> Mask:
        return self.mean + tau * self.std <= 0


def score(constraint: Constraint, task: Task, count: int = 20_000) -> Score:
    """Compare at uniform points of the task's window. They have a seed of their own, so that all runs share them."""
    points = np.random.default_rng(0).uniform(task.window[0], task.window[1], (count, len(task.robot.axes)))
    return Score(points, task.world.unsafe(points), *constraint.predict(points))
