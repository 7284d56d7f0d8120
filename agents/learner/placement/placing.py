"""Which sphere pressed, where and which way: the force in configuration space is J_k' w for the sphere k."""

from dataclasses import replace

import numpy as np

from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.agents.learner.placement.forces import Forces, unknown_forces
from gpcl.agents.learner.placement.hypotheses import Hypotheses, unique
from gpcl.agents.learner.placement.mismatch import Mismatch
from gpcl.agents.learner.placement.pairs import pair_hypotheses
from gpcl.agents.learner.placement.poses import Poses
from gpcl.agents.learner.placement.prior import PlacePrior
from gpcl.arguments import Array, Mask
from gpcl.envs.robots import Robot
from gpcl.verdict import Verdict

# In units of the poses' spread: the radius of curvature to expect of an obstacle, and by how much the hypotheses of a
# place may differ on its distance from that obstacle.
_CURVATURE_RADIUS, _MOST_AMBIGUITY = 0.3, 0.04
# The share of the steps with a force that may be left unplaced for a verdict of good, and of limited.
_UNPLACED = 0.3, 0.8
# These bound the memory and the time: forces times spheres at once, and the rounds of shrinking radii.
_BLOCK, _ROUNDS = 20_000, 8


def place(robot: Robot, evidence: Evidence) -> Evidence:
    """The evidence of `robot.in_configuration_space()`'s optimal demonstrations, as that of the robot with its body."""
    body, poses = robot.kinematics.body, Poses.of(robot, evidence)
    forces = unknown_forces(robot, evidence)
    prior, radii = PlacePrior(poses, body.radii), body.radii
    mismatch = Mismatch.of(body, forces, prior)
    contacts, placed = _contacts(forces, prior, mismatch)
    if mismatch.confirmed and (radii := _consistent_radii(contacts.select(placed), poses, radii)) is not body.radii:
        contacts, placed = _contacts(forces, PlacePrior(poses, radii), mismatch)
    verdicts = _unplaced(contacts, placed), _mismatched(mismatch, body.radii - radii)
    return replace(
        evidence,
        robot=robot.with_cost(evidence.robot.cost_weights),
        contacts=contacts.select(placed),
        unplaced=replace(contacts, robust=contacts.robust & placed).select(~placed),
        clear_radii=poses.clear(radii - mismatch.excess),
        verdict=Verdict.worst([evidence.verdict, *verdicts]),
    )


def _contacts(forces: Forces, prior: PlacePrior, mismatch: Mismatch) -> tuple[Contacts, Mask]:
    """In order of demonstration and step, and whether the place of each is sure."""
    poses, radii = prior.poses, prior.radii
    parts, sure = [], []

    def add(some: Forces, hypotheses: Hypotheses) -> None:
        # A place is put where the demonstrator surely reached, since one further out could lie in the obstacle.
        found = hypotheses.contacts(some, radii - mismatch.excess, _CURVATURE_RADIUS * poses.spread)
        deviations = mismatch.deviations[found.spheres]
        sure.append((hypotheses.odds >= 0) & (found.point_noise < _MOST_AMBIGUITY * poses.spread + deviations))
        parts.append(_with_all_errors(found, some, deviations))

    size = 1 + _BLOCK // len(radii)
    for first in range(0, max(len(forces), 1), size):
        block = forces.select(slice(first, first + size))
        singles = prior.hypotheses(block, mismatch.deviations)
        # With other spheres or with noise, some pair would explain any force.
        open_rows = np.flatnonzero((singles.odds < 0) & block.exact & mismatch.confirmed)
        rows, pairs = pair_hypotheses(block.select(open_rows), prior.swept, radii, poses.resolution)
        add(block.select(open_rows[rows]), pairs)
        rest = np.setdiff1d(np.arange(len(block)), open_rows[rows])
        add(block.select(rest), singles.select(rest))
    contacts = Contacts.joined(*parts)
    order = np.lexsort((contacts.steps, contacts.demos))
    return contacts.select(order), np.concatenate(sure)[order]


def _with_all_errors(contacts: Contacts, forces: Forces, deviations: Array) -> Contacts:
    """Add the errors of the pose and of the sphere's surface. With neither, only a unique normal is robust."""
    jacobians = forces.jacobians[np.arange(len(forces)), contacts.spheres]
    gaps = forces.gaps * np.linalg.norm(np.einsum("nd,ndm->nm", contacts.normals, jacobians), axis=1)
    exact = forces.exact & (deviations == 0)
    uncertain = ~(exact & unique(contacts))
    return replace(
        contacts,
        robust=np.where(exact, ~uncertain, contacts.robust),
        point_noise=uncertain * np.sqrt(contacts.point_noise**2 + gaps**2 + deviations**2),
        normal_noise=uncertain[:, None, None] * contacts.normal_noise,
    )


def _consistent_radii(contacts: Contacts, poses: Poses, radii: Array) -> Array:
    """The largest radii, up to these, with which no sphere passes through an exact contact. Forces show no radius."""
    exact = contacts.select(contacts.robust & (contacts.point_noise == 0))
    centres = exact.points - radii[exact.spheres, None] * exact.normals
    for _ in range(_ROUNDS):
        depths, spheres = poses.swept(radii).deepest(centres + radii[exact.spheres, None] * exact.normals)
        inside = (depths > poses.resolution) & (spheres != exact.spheres)
        if not inside.any():
            break
        cuts = np.zeros(len(radii))
        np.maximum.at(cuts, spheres[inside], depths[inside])
        radii = radii - cuts
    return radii


def _unplaced(contacts: Contacts, placed: Mask) -> Verdict:
    steps = len(np.unique(np.c_[contacts.demos, contacts.steps], axis=0))
    if (count := np.count_nonzero(~placed)) <= _UNPLACED[0] * steps:
        return Verdict()
    reason = (
        f"At {count} of the {steps} steps where something pushed the robot, nothing shows where on its body, so "
        "obstacles may be missing. Check the spheres and the cost, or record with less noise."
    )
    return Verdict("poor" if count > _UNPLACED[1] * steps else "limited", (reason,))


def _mismatched(mismatch: Mismatch, cuts: Array) -> Verdict:
    if mismatch.offset:
        reason = (
            f"The demonstrator's body is not these spheres: its forces miss their centres by {mismatch.offset:.2g}. "
            f"It is taken to be up to {mismatch.excess.max():.2g} smaller, so obstacles may seem that much larger. "
            "If it was smaller still, they are too small: give its own spheres."
        )
    elif cuts.any():
        reason = (
            f"Sphere {cuts.argmax()} passes {cuts.max():.2g} deep through places that other spheres touched, so the "
            "demonstrator's was smaller. Check the radii: if all are too large, every obstacle is learned too small."
        )
    else:
        return Verdict()
    return Verdict("limited", (reason,))
