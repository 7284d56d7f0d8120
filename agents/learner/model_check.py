"""Whether the robot's model and cost fit the demonstrations, judged without any truth."""

from collections.abc import Sequence

import numpy as np

from gpcl.agents.learner.consistency import same_surface
from gpcl.agents.learner.evidence import Contacts, Review
from gpcl.arguments import Array, Mask
from gpcl.envs.robots import Robot
from gpcl.verdict import Verdict

# The cosine between a force and the motion, beyond its uncertainty, from which the force does work.
# A head-on force is no slide: a motion in discrete steps can meet the face of a box so.
OBLIQUE, _HEAD_ON = 0.1, 0.6
# The cost is wrong if this share of the sliding contacts do work, in many demonstrations.
WORKING_SHARE = 0.15
# The share of the demonstrations that may be left out for a verdict of good, and the share that counts as many.
_FEW, _MANY = 0.1, 0.2


def doing_work(path: Array, contacts: Contacts, obliquity: Array | None = None) -> Mask:
    """For each contact in the middle of a slide along a surface, whether its force has a part along the motion.

    A fixed surface does no work, so such a force stands for a term of the cost that the robot's model lacks.

    Args:
        path: (T, d) one demonstration's points in constraint space.
        contacts: Its contacts.
        obliquity: (contacts,) the cosine between each force and the motion. By default, the force is the normal.
    """
    chords = path[contacts.steps + 1] - path[contacts.steps - 1]
    lengths = np.maximum(np.linalg.norm(chords, axis=1), 1e-300)
    cosines = np.abs(np.einsum("ij,ij->i", chords, contacts.normals)) / lengths
    joined = np.r_[False, same_surface(contacts), False]
    sliding = (joined[:-1] & joined[1:])[: len(contacts)] & contacts.robust & (cosines < _HEAD_ON)
    return (cosines if obliquity is None else obliquity)[sliding] > OBLIQUE


def model_verdict(
    robot: Robot, reviews: Sequence[Review], unexplained: int, work: Sequence[Mask], units: str
) -> Verdict:
    """The verdict on the evidence.

    Args:
        reviews: Of all the demonstrations.
        unexplained: How many of them the model does not explain, or contradict another.
        work: `doing_work` of each one that has contacts.
        units: What is wrong with their units, if anything.
    """
    total, left_out = len(reviews), [review for review in reviews if not review.used]
    remedy = f"Give the robot the dynamics and the cost that the demonstrator had, in place of the {robot.name}'s."
    working = sum(map(np.sum, work)) / max(sum(map(len, work)), 1)
    poor = [f"{units[0].upper()}{units[1:]}."] if units else []
    if _many(unexplained, total):
        poor.append(
            f"Under the robot's cost, {unexplained} of the {total} demonstrations contradict the others or cannot be "
            f"explained, so their bends are not all obstacles. {remedy} If the world changed, learn from each part."
        )
    elif working >= WORKING_SHARE and _many(sum(map(np.any, work)), len(work)) and not robot.constrains_control:
        poor.append(
            f"The robot's cost does not explain the demonstrations: at {working:.0%} of the sliding contacts the "
            f"force acts along the motion, which no obstacle does. {remedy}"
        )
    verdicts = [Verdict("poor", (reason,)) for reason in poor]
    if len(left_out) > _FEW * total:
        reason = (
            f"{len(left_out)} of the {total} demonstrations {'was' if len(left_out) == 1 else 'were'} left out. "
            f"Of {left_out[0].name!r}: {left_out[0].doubt}. Look at the reviews, and mend or replace them."
        )
        verdicts.append(Verdict("limited", (reason,)))
    return Verdict.worst(verdicts)


def _many(count: int, total: int) -> bool:
    """One may always be an accident, and so may two, unless they are half of all."""
    return count >= max(_MANY * total, 3 if total > 4 else 2)
