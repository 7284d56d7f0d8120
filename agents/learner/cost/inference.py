"""Whether the stated cost explains the demonstrations, and if not, which weights do."""

from collections.abc import Sequence

import numpy as np

from gpcl.agents.learner.cost.exact import weigh_exact
from gpcl.agents.learner.cost.features import Features
from gpcl.agents.learner.evidence import CostEstimate
from gpcl.agents.learner.kkt.exact import row_tolerance
from gpcl.agents.threads import one_blas_thread
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.errors import InexactError

# These bound the time.
_MOST_DEMONSTRATIONS, _MOST_STEPS = 24, 3000
_LEAST_SAMPLES = 8


@one_blas_thread()
def infer_cost(robot: Robot, recordings: Sequence[Recording]) -> CostEstimate:
    """The weights of the robot's cost features under which the recordings are optimal, but for a few contacts.

    The robot's own weights are kept unless others explain the recordings clearly better.
    """
    usable = [each for each in recordings if len(each) >= _LEAST_SAMPLES]
    sample = _spread(usable, _MOST_DEMONSTRATIONS)
    motions = [motion for each in sample if (motion := _exact(robot, each))]
    if not motions or 2 * len(motions) < len(sample):
        return CostEstimate.stated(robot)
    features = Features(robot)
    within = np.cumsum(list(map(len, motions))) <= _MOST_STEPS
    return features.estimate(weigh_exact(features, motions[: max(within.sum(), 1)]))


def _spread(recordings: Sequence[Recording], count: int) -> list[Recording]:
    """At most `count`, from all through the list."""
    return [recordings[index] for index in np.linspace(0, len(recordings) - 1, min(count, len(recordings)), dtype=int)]


def _exact(robot: Robot, recording: Recording) -> Trajectory | None:
    """Its motion, if it is complete and obeys the dynamics."""
    if recording.controls is None or np.isnan(recording.states).any() or np.isnan(recording.controls).any():
        return None
    motion = Trajectory(recording.states, recording.controls)
    try:
        row_tolerance(robot, motion, 0)
    except InexactError:
        return None
    return motion if robot.path_length(motion) else None
