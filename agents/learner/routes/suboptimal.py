"""The route for people and other controllers: only the ways that they took count, and no solver runs."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpcl.agents.learner.detours import find_detours
from gpcl.agents.learner.evidence import Evidence, Review
from gpcl.agents.learner.model_check import model_verdict
from gpcl.agents.learner.point_sets import length_unit, tracked, waiting
from gpcl.agents.learner.routes.cleaning import GAP, listed, unusable
from gpcl.agents.learner.routes.smoothing import MOST_SAMPLES, smooth, spaced
from gpcl.arguments import Array, Mask
from gpcl.envs.robots import Point, Robot
from gpcl.envs.samples import position_columns
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.errors import GpclWarning, InputError
from gpcl.verdict import Verdict

_MEANING = (
    "The demonstrator is taken as suboptimal, so nothing shows where it touched an obstacle. Safe means near where "
    "motions went, and unsafe means a shortcut that none took, whatever kept them from it."
)
_MARGIN = " The boundary rests on a margin of {:.2g}: set margin if you know better, and plan with room to spare."
# Within this many deviations of the noise from its start or its end, a motion is still waiting.
_WAITING = 3.0


def by_detours(
    robot: Robot, recordings: Sequence[Recording], margin: float | None, units: str, reason: str, size: float = 0.0
) -> Evidence:
    """Leaves out the strays. The motions keep their own samples, and need not obey the robot's dynamics.

    Args:
        margin: How far the demonstrator kept from obstacles, or None to estimate it.
        units: What is wrong with the recordings' units, if anything.
        reason: Why the demonstrator is not trusted as optimal.
        size: The radius round the position that the robot's body fills.
    """
    reviews, motions, gaps = follow(robot, recordings, units)
    paths = [robot.path(motion) for motion in motions]
    detours = find_detours(paths, margin, size=size, gaps=gaps)
    if margin and len(detours.radii) and margin >= detours.clearances.max():
        raise InputError(
            f"margin={margin} leaves no room for an obstacle: the motions come within {detours.clearances.max():.3g} "
            "of the middle of the largest. It is the distance that the demonstrator kept, in the recordings' units"
        )
    used = [index for index, review in enumerate(reviews) if review.used]
    scale = length_unit(paths)
    whole = [tracked(path, scale, each) == [slice(0, len(path))] for path, each in zip(paths, gaps, strict=True)]
    if broken := [repr(reviews[index].name) for index, is_whole in zip(used, whole, strict=True) if not is_whole]:
        message = f"the tracking jumps in demonstration {listed(broken)}; the way across a jump is not taken as safe"
        warnings.warn(message, GpclWarning, stacklevel=4)
    for demo, doubt in detours.strays.items():
        reviews[used[demo]] = replace(reviews[used[demo]], doubt=doubt, used=False)
    meaning = Verdict("limited", (_MEANING + _MARGIN.format(detours.margin) * bool(len(detours.contacts)),))
    verdict = Verdict.worst([meaning, model_verdict(robot, reviews, 0, [], units)])
    evidence = Evidence(robot, motions, detours.contacts, verdict=verdict, detours=detours, bridged=gaps)
    return replace(evidence.without(detours.strays), reviews=reviews, trust="suboptimal", trust_reason=reason)


def follow(
    robot: Robot, recordings: Sequence[Recording], units: str
) -> tuple[list[Review], list[Trajectory], list[Mask]]:
    """A review of each recording; and of each that moves, the smoothed motion and its steps that follow a gap."""
    columns = position_columns(robot)
    extents = [float(np.linalg.norm(np.ptp(each.states[:, columns], axis=0))) for each in recordings]
    spacing = float(np.median([extent for extent in extents if extent] or [0.0])) / MOST_SAMPLES
    reviews, motions, gaps = [], [], []
    for recording, extent in zip(recordings, extents, strict=True):
        review = Review(recording.name, recording.first_step, "detours")
        if extent:
            review, motion, after_gap = _follow(robot, recording, review, spacing)
            motions.append(motion)
            gaps.append(after_gap)
        reviews.append(review if extent else replace(review, doubt="it does not move", used=False))
    if not motions:
        raise unusable(reviews, units)
    return reviews, motions, gaps


def _follow(robot: Robot, recording: Recording, review: Review, spacing: float) -> tuple[Review, Trajectory, Mask]:
    """The smoothed motion while it moves. States and controls that were not recorded are zero."""
    columns = position_columns(robot)
    samples = recording.states[:, columns]
    positions, noise = smooth(samples)
    first, last = waiting(positions, _WAITING * noise)
    rows = np.arange(len(positions))
    if first + last < len(rows) - 1:
        rows = rows[first : len(rows) - last]
    if len(rows) > MOST_SAMPLES:
        rows = rows[spaced(positions[rows], spacing)]

    states = np.nan_to_num(recording.states[rows])
    states[:, columns] = positions[rows]
    if type(robot).dynamics is Point.dynamics:
        controls = np.diff(states, axis=0)
    elif recording.controls is not None:
        controls = np.nan_to_num(recording.controls[rows[:-1]])
    else:
        controls = np.zeros((len(rows) - 1, len(robot.controls)))
    misfit = float(np.sqrt(np.mean((positions - samples) ** 2)))
    review = replace(review, first_step=review.first_step + int(rows[0]), noise=noise, misfit=misfit)
    gaps_so_far = np.r_[0, np.cumsum(_gaps(recording.times, positions, spacing))][rows]
    return review, Trajectory(states, controls), np.diff(gaps_so_far, prepend=gaps_so_far[0]) > 0


def _gaps(times: Array | None, positions: Array, spacing: float) -> Mask:
    """(n - 1,): the intervals in which a motion could have gone round something unseen, however near it reappears.

    Samples that arrive in bursts have long intervals too, but the motion covers little in those.
    """
    if times is None:
        return np.zeros(len(positions) - 1, dtype=bool)
    intervals = np.diff(times)
    speed = np.linalg.norm(np.diff(positions, axis=0), axis=1).sum() / intervals.sum()
    return (intervals > GAP * np.median(intervals)) & (speed * intervals > GAP * spacing)
