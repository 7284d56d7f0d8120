"""Whether the demonstrator minimises the robot's cost, judged on a bounded sample of the demonstrations.

Any polyline passes the KKT test, and any smooth path at an even pace is optimal for some obstacle. So the test is
not whether forces explain a motion, but whether fixed surfaces could have exerted them. A motion is at
fault if any of these holds:

- It speeds up, slows down or stops, which takes forces that do work.
- It weaves, or lies far from the nearest optimum, or no motion within the robot's limits follows it.
- It runs through what others slid along, or bends beside their bend at another depth.
- Its force changes sides with no straight stretch between.
- Under inferred weights, most of its reconstructed contacts have no robust normal.
- It is a shortest path that needs a force nearly all the way, from a surface that no other motion touches.

If too few are at fault to make the demonstrator suboptimal, those of the first two kinds are left out, and so are
those that surely run through an obstacle.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gpcl.agents.learner.consistency import suspects
from gpcl.agents.learner.cost import infer_cost
from gpcl.agents.learner.evidence import Contacts, CostEstimate
from gpcl.agents.learner.placement import has_joint_weights, infer_joint_weights
from gpcl.agents.learner.routes.reading import Reader, Reading, assemble
from gpcl.arguments import Array
from gpcl.envs.robots import Robot
from gpcl.envs.robots.timing import has_inertia, seeks_shortest_path
from gpcl.envs.trajectory import Recording

# The sample grows through these sizes, until it shows that the demonstrator is not optimal.
_SAMPLES = (12, 24, 48, 96)
# Of the motions that bend or are at fault, the share at fault that is too many for accidents; and the share
# if the stated cost does not fit the set as a whole.
_TOO_MANY, _TOO_MANY_FOR_A_COST = 0.4, 0.15
# While a sample can still grow, it takes this many faults in a row to end it; or this many, if they are half.
_UNANIMOUS, _CONCLUSIVE = 3, 5
# A stretch is surely straight if the curvature beside it, times its length squared, is this many times the noise.
_STRAIGHT = 50.0
# The share of a motion's sliding contacts that may do work, and of its steps that may need an unconfirmed force.
_MOST_WORK, _MOST_FORCED = 0.15, 0.7
# With a body: how many demonstrations the joints' weights are found from, and how often at most.
_WEIGHT_SAMPLE, _WEIGHT_ROUNDS = 24, 2
_FEW_CONTROLS = "more states move its body than it has controls"


class Decision(NamedTuple):
    """Whether the demonstrator is optimal, a clause that says why, and the cost and the reader that it rests on."""

    optimal: bool
    reason: str
    cost: CostEstimate
    reader: Reader


def decide(robot: Robot, recordings: Sequence[Recording], infer: bool, whole: Robot | None = None) -> Decision:
    """Under the robot's own cost; or, if `infer`, under other weights that fit clearly better.

    Weights that are slightly wrong leave few faults, so they are tested first. The same input gives the same decision.

    Args:
        whole: The robot with a body, if this is it in configuration space.
    """
    # A long arm's forces show its weights better than their work does, so a few motions serve for the other features.
    some = recordings[:: 1 + len(recordings) // _SAMPLES[0]] if whole and has_joint_weights(robot) else recordings
    cost = infer_cost(robot, some) if infer else CostEstimate.stated(robot)
    # Each control shows one component of a step's force. Only a reconstruction's few forces then settle the rest.
    inexact = _FEW_CONTROLS if whole is not None and len(robot.axes) > len(robot.controls) else ""
    reader = Reader(robot.with_cost(cost.weights) if cost.inferred else robot, recordings, inexact)
    for _ in range(_WEIGHT_ROUNDS if infer else 0):
        if whole is None or (better := _by_lines_of_action(whole, reader, cost)) is None:
            break
        cost, reader = better, Reader(robot.with_cost(better.weights), recordings, inexact)
    if whole is None and not robot.constrains_position:
        reason = "nothing speaks against the cost" if cost.explains else f"no weights of its cost fit: {cost.why}"
        return Decision(cost.explains, reason, cost, reader)
    return _judge(reader, cost)


def _by_lines_of_action(whole: Robot, reader: Reader, cost: CostEstimate) -> CostEstimate | None:
    if not has_joint_weights(reader.robot):
        return None
    readings = []
    for reading in reader.read(_shuffled(reader)[:_WEIGHT_SAMPLE]):
        readings.append(reading)
        # Other weights move no force to another step, and motions with forces throughout are slow to read.
        if len(readings) == _UNANIMOUS and all(map(_forced_throughout, readings)):
            return None
    sample = assemble(reader.robot, readings)
    return None if sample is None else infer_joint_weights(whole, sample, cost)


def _forced_throughout(reading: Reading) -> bool:
    return reading.motion is not None and len(reading.contacts or ()) > _MOST_FORCED * len(reading.motion)


def _shuffled(reader: Reader) -> list[int]:
    """Files are often sorted by kind."""
    return [*np.random.default_rng(0).permutation(len(reader.recordings)).tolist()]


def _judge(reader: Reader, cost: CostEstimate) -> Decision:
    """Read as few demonstrations as it takes."""

    def suboptimal(faults: dict[int, str]) -> Decision:
        found = [fault for fault in faults.values() if fault]
        commonest = Counter(found).most_common(1)[0][0]
        checked = f"{len(found)} of the {len(faults)} bent motions that were checked"
        return Decision(False, f"fixed obstacles cannot explain {checked}; of one, {commonest}", cost, reader)

    order = _shuffled(reader)
    readings: list[Reading] = []
    for size in _SAMPLES:
        for reading in reader.read(order[len(readings) : size]):
            readings.append(reading)
            if len(readings) == size or _UNANIMOUS <= len(readings) < _SAMPLES[0]:
                faults = _faults(reader.robot, readings, cost.inferred)
                count = sum(map(bool, faults.values()))
                if count == len(readings) >= _UNANIMOUS or count >= max(_CONCLUSIVE, len(faults) / 2):
                    return suboptimal(faults)
    faults = _faults(reader.robot, readings, cost.inferred)
    count = sum(map(bool, faults.values()))
    # One may always be an accident, if another speaks for the demonstrator.
    too_many = count >= max(_TOO_MANY * len(faults), min(len(faults), 2), 1)
    if too_many or _doubtful_cost(cost, readings, faults):
        return suboptimal(faults)
    # Only inertia bends a motion that nothing pushes.
    if not faults and cost.inferred and not has_inertia(reader.robot):
        return Decision(False, "other weights explain its bends with no obstacle at all", cost, reader)
    if not faults:
        return Decision(True, "none of the motions that were checked needs a force", cost, reader)
    checked = f"{len(faults) - count} of the {len(faults)} bent motions that were checked"
    which = "an inferred" if cost.inferred else "the stated"
    return Decision(True, f"{which} cost and fixed obstacles explain {checked}", cost, reader)


def _doubtful_cost(cost: CostEstimate, readings: Sequence[Reading], faults: dict[int, str]) -> bool:
    """Whether a cost that does not fit, or that was made to fit, leaves faults in motions that would be used."""
    if cost.explains and not cost.inferred:
        return False
    routes = [readings[place].review.route for place in faults if faults[place] and readings[place].review.used]
    # Within noise, a stiff enough cost follows any smooth path, so there even one fault counts.
    least = 1 if cost.inferred and "reconstructed" in routes else 2
    return len(routes) >= max(_TOO_MANY_FOR_A_COST * len(faults), least)


def _faults(robot: Robot, readings: Sequence[Reading], inferred: bool) -> dict[int, str]:
    """For each reading that says anything of the demonstrator, by its place: why it is not optimal, or nothing."""
    faults = {
        place: each.review.doubt for place, each in enumerate(readings) if each.review.doubt and not each.too_brief
    }
    if (evidence := assemble(robot, readings)) is None:
        return faults
    contradicting, is_shortest = suspects(evidence), seeks_shortest_path(robot)
    used = [(place, each) for place, each in enumerate(readings) if each.review.used]
    for demo, (place, reading) in enumerate(used):
        path, mine = evidence.paths[demo], evidence.contacts.demos == demo
        own, others = evidence.contacts.select(mine), evidence.contacts.select(~mine)
        if demo in contradicting:
            faults[place] = "it disagrees with the others on where the obstacles are"
        # A force beside the start or the goal may only stand in for a pace that the cost does not fix there.
        elif not (np.minimum(own.steps, len(path) - 1 - own.steps) > inferred).any():
            continue
        elif reading.work.sum() > max(_MOST_WORK * len(reading.work), 1):
            faults[place] = "it changes its pace in a bend, which the cost does not explain"
        # Extreme weights can turn any force along the motion, where no other test sees it.
        elif inferred and reading.review.route == "reconstructed" and np.mean(own.robust) < 0.5:
            faults[place] = "the weights that fit best leave its forces with no clear direction"
        elif _swerves(path, own, reading.review.noise):
            faults[place] = "it swerves from one side to the other with no free stretch between"
        elif is_shortest and len(own) > _MOST_FORCED * len(path) and not _confirmed(path, own, others):
            faults[place] = "it curves nearly all the way, along a surface that no other touches"
        else:
            faults[place] = ""
    return faults


def _swerves(path: Array, contacts: Contacts, noise: float) -> bool:
    """Whether the force changes sides across a gap that noise could hide a curve in.

    An optimum runs free from an obstacle on one side to one on the other, unless the two all but meet. Forces that
    face each other along the motion are no swerve: it steps over a tip.
    """
    turns = np.einsum("ij,ij->i", contacts.normals[1:], contacts.normals[:-1])
    gaps, ways = np.diff(contacts.steps) - 1, np.diff(contacts.points, axis=0)
    along = np.einsum("ij,ij->i", contacts.normals[:-1] - contacts.normals[1:], ways)
    turns[along > np.linalg.norm(ways, axis=1)] = 0.0
    breaks = np.flatnonzero((gaps > 0) | (turns <= 0))
    runs = np.split(np.linalg.norm(np.diff(path, 2, axis=0), axis=1)[contacts.steps - 1], breaks + 1)
    for before, after, gap, turn in zip(runs, runs[1:], gaps[breaks], turns[breaks], strict=False):
        curvature = min(before.mean(), after.mean())
        if turn < -0.5 and gap < len(before) + len(after) and curvature * gap**2 <= _STRAIGHT * noise:
            return True
    return False


def _confirmed(path: Array, own: Contacts, others: Contacts) -> bool:
    """Whether other motions press on the same surface, within a step of a tenth of these contacts."""
    if not len(others):
        return False
    step = np.linalg.norm(np.diff(path, axis=0), axis=1).mean()
    distances, nearest = KDTree(others.points).query(own.points)
    heights = np.einsum("ij,ij->i", others.points[nearest] - own.points, own.normals)
    alike = np.einsum("ij,ij->i", others.normals[nearest], own.normals) > 0.95
    level = np.abs(heights) < 0.1 * step + 2 * np.hypot(own.point_noise, others.point_noise[nearest])
    return bool(np.mean((distances < step) & alike & level) >= 0.1)
