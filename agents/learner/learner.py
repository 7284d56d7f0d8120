"""From demonstrations to a constraint."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpcl.agents.learner.evidence import Evidence, Fit, Fitter
from gpcl.agents.learner.gp.fitter import GaussianFitter
from gpcl.agents.learner.review import examine
from gpcl.agents.threads import one_blas_thread
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Recording, Trajectory


@dataclass(frozen=True)
class ConstraintLearner:
    """Learns the constraint that made a robot's demonstrations bend. It knows the robot, never the world."""

    robot: Robot
    fitter: Fitter = GaussianFitter()  # noqa: RUF009 (frozen)

    @one_blas_thread()
    def examine(self, demonstrations: Sequence[Trajectory | Recording]) -> Evidence:
        """Find the contacts, and review each demonstration. One that is discounted gives a `GpclWarning`."""
        return examine(self.robot, demonstrations)

    @one_blas_thread()
    def fit(self, evidence: Evidence, rng: np.random.Generator, progress: bool = False) -> Fit:
        """Fit a constraint to the evidence. Raises NoContactsError if nothing pushed the demonstrations."""
        return self.fitter.fit(evidence, rng, progress)

    def learn(
        self, demonstrations: Sequence[Trajectory | Recording], rng: np.random.Generator, progress: bool = False
    ) -> Fit:
        """`examine`, then `fit`."""
        return self.fit(self.examine(demonstrations), rng, progress)
