"""Whether the stated cost explains the demonstrations, and if not, which weights do."""

from collections.abc import Sequence

import numpy as np

from gpcl.agents.demonstrations import as_recording
from gpcl.agents.learner.cost.exact import fit_exact
from gpcl.agents.learner.cost.features import Features
from gpcl.agents.learner.cost.noisy import fit_noisy
from gpcl.agents.learner.evidence import CostEstimate
from gpcl.agents.learner.kkt.exact import row_tolerance
from gpcl.agents.threads import one_blas_thread
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.errors import InexactError

# These bound the time: how many recordings are looked at, and how many steps of exact ones.
_MOST_RECORDINGS, _MOST_EXACT_STEPS = 48, 1500
_LEAST_SAMPLES = 8


@one_blas_thread()
def infer_cost(robot: Robot, demonstrations: Sequence[Trajectory | Recording]) -> CostEstimate:
    """The weights of the robot's cost features under which the demonstrations are optimal, but for few contacts.

        sum_k weight_k grad feature_k + (known constraints' Jacobian)' multipliers + sum_t force_t = 0

    Most steps have no force, and an obstacle's force does no work. The robot's own weights are kept unless others
    fit those two facts clearly better. It looks at a bounded sample, always the same for the same input.

    From exact motions, the stretches without a contact give the weights. Those cannot show some ratios, such as those
    of an arm's joints, which are set less precisely so that the contacts' forces do least work. Noisy recordings count
    only if at least three bend, below the robot's limits. A feature that is a sum of earlier ones stays at 0 and is
    `undetermined`: a point's `control_dx` is its `path_x`. If the robot's own cost is a sum of other features,
    inferred weights are given for those. Weights are for one step, so they change with its length.

    Args:
        robot: Its `cost_features` are the candidates, and its `cost_weights` the stated cost.
        demonstrations: Exact ones, or noisy recordings of the position, without glitches.

    Example:
        A point that minds a step along y four times as much as one along x:

        >>> from gpcl.agents.demonstrator import Demonstrator
        >>> from gpcl.envs.robots import Point
        >>> from gpcl.envs.tasks import Task
        >>> from gpcl.envs.trajectory import Query
        >>> from gpcl.envs.worlds import Ellipsoids
        >>> robot, disc = Point().with_cost({"path_y": 4}), Ellipsoids([(0, 0)], [(1, 1)])
        >>> task = Task("disc", robot, disc, [(-2, -2), (2, 2)], demonstrations=1, steps=50)
        >>> motion = Demonstrator(task).solve(Query([-1.2, 0], [1.2, 0]), guess=[[0, 1.5]])
        >>> estimate = infer_cost(Point(), [motion])
        >>> estimate.inferred, round(estimate.weights["path_y"])
        (True, 4)
    """
    features = Features(robot)
    # Files are often sorted by kind.
    order = np.random.default_rng(0).permutation(len(demonstrations))
    sample = [as_recording(robot, demonstrations[index], index) for index in order[:_MOST_RECORDINGS]]
    sample = [
        each for each in sample if len(each) >= _LEAST_SAMPLES and np.nanmax(np.abs(each.states - each.states[0]))
    ]
    motions = [motion for each in sample if (motion := _exact(robot, each))]
    fitted = None
    if 2 * len(motions) > len(sample):
        within = int(np.searchsorted(np.cumsum(list(map(len, motions))), _MOST_EXACT_STEPS))
        fitted = fit_exact(features, motions[: max(within, 2)])
    fitted = fitted or fit_noisy(features, sample)
    return features.estimate(fitted) if fitted else CostEstimate.stated(robot)


def _exact(robot: Robot, recording: Recording) -> Trajectory | None:
    """Its motion, if it is complete and obeys the dynamics."""
    if recording.controls is None or np.isnan(recording.states).any() or np.isnan(recording.controls).any():
        return None
    motion = Trajectory(recording.states, recording.controls)
    try:
        row_tolerance(robot, motion, 0)
    except InexactError:
        return None
    return motion
