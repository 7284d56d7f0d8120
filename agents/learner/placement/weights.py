"""The weights of the joints' squared steps, from the lines of action of the forces.

A weight scales its joint's part of every force. Only under the true ones is each force that of one push on one link.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpcl.agents.learner.evidence import CostEstimate, Evidence
from gpcl.agents.learner.placement.forces import Forces, unknown_forces
from gpcl.agents.learner.placement.likelihood import Likelihood
from gpcl.agents.vectors import unit
from gpcl.arguments import Array
from gpcl.envs.robots import Robot
from gpcl.envs.robots.timing import has_inertia

# The forces are first taken as this much less certain, in radians, so that the search can start far from the answer.
_BLURS, _EXACT_BLURS = (0.2, 0.14, 0.1, 0.07, 0.05, 0.03, 0.02), (1e-2, 3e-3, 1e-3, 3e-4, 0.0, 0.0)
# The weights that are tried for the joint that is least determined, against the median one.
_FACTORS = 2.0 ** np.arange(-5, 2)
# The lines of action may miss the centres by this many median radii, so the spheres need not be the demonstrator's.
_OFFSET = 0.2
_MOST_FORCES = 120
# A reconstructed normal's usual variance, as a share of the stated one. Too large a one makes the wrist seem stiff.
_TYPICAL_VARIANCE = 0.25
# The prior's deviation for a weight's logarithm. Without it, a wrist that is hardly pushed would seem rigid.
_PRIOR = 0.4
# The nats that other weights must gain: in all, and for each force, since neighbours share their errors.
_LEAST_NATS, _LEAST_NATS_EACH = 15.0, 0.3
# The longest step in the weights' logarithms, and the factor by which their errors are larger than they seem.
_LONGEST_STEP, _INFLATION = 0.5, 2.0


def has_joint_weights(robot: Robot) -> bool:
    """Whether a robot in configuration space pays only for its joints' steps, and has more than one force can fill."""
    names = {name for name, weight in robot.cost_weights.items() if weight}
    joints = robot.constrains_position and not has_inertia(robot) and len(robot.axes) > 3
    return joints and names == {f"path_{axis}" for axis in robot.axes}


def infer_joint_weights(robot: Robot, evidence: Evidence, cost: CostEstimate) -> CostEstimate | None:
    """Other weights, if they are clearly likelier than `cost`, which the evidence of the joints was read with."""
    contacts = replace(evidence.contacts, normal_noise=_TYPICAL_VARIANCE * evidence.contacts.normal_noise)
    forces = unknown_forces(robot, replace(evidence, contacts=contacts))
    forces = forces.select(slice(None, None, 1 + len(forces) // _MOST_FORCES))
    if not len(forces):
        return None
    # A reconstruction makes each force square to the motion, which under wrong weights it is not.
    paths = zip((evidence.paths[demo] for demo in forces.demos), forces.steps, strict=True)
    tangents = unit(np.array([path[step + 1] - path[step - 1] for path, step in paths])) * ~forces.exact[:, None]
    forces = replace(forces, covariances=forces.covariances + tangents[:, :, None] * tangents[:, None])
    radii, size = robot.kinematics.body.radii, forces.directions.shape[1]
    offsets = np.full(len(radii), _OFFSET * np.median(radii))
    logs, precision = _likeliest(forces, offsets)
    before, after = (_total(forces, offsets, each) for each in (0 * logs, logs))
    if after - before < _LEAST_NATS + _LEAST_NATS_EACH * len(forces):
        return None
    names, ratios = [f"path_{axis}" for axis in evidence.robot.axes], np.eye(size) - np.eye(size)[0]
    weights = np.array([cost.weights[name] for name in names]) * np.exp(ratios @ logs)
    errors = _INFLATION * weights * np.sqrt(np.diag(ratios @ np.linalg.inv(precision) @ ratios.T))
    named, named_errors = (dict(zip(names, each.tolist(), strict=True)) for each in (weights, errors))
    return CostEstimate({**cost.weights, **named}, {**cost.errors, **named_errors}, inferred=True)


def _likeliest(forces: Forces, offsets: Array) -> tuple[Array, Array]:
    """The logarithms of the factors on the weights, and their precision."""
    identity = np.eye(forces.directions.shape[1])

    def descend(logs: Array, blurs: Sequence[float]) -> tuple[Array, Array]:
        for blur in blurs:
            blurred = replace(forces, covariances=forces.covariances + blur**2 * identity)
            step, precision = _newton_step(blurred, offsets, logs)
            logs = logs + step / max(np.abs(step).max() / _LONGEST_STEP, 1.0)
        return logs, precision

    logs, precision = descend(np.zeros(len(identity)), _BLURS)
    # Above its true weight, the likelihood of a joint that is hardly pushed is too flat for any slope to lead back.
    loosest = identity[np.argmin(np.diag(precision))]
    trials = [logs + (np.median(logs) - logs + np.log(factor)) * loosest for factor in _FACTORS]
    logs = max([logs, *trials], key=lambda each: _total(forces, offsets, each))
    return descend(logs, _EXACT_BLURS if forces.exact.any() else _EXACT_BLURS[-2:])


def _total(forces: Forces, offsets: Array, logs: Array) -> float:
    return Likelihood.of(_reweighted(forces, logs), offsets).total


def _reweighted(forces: Forces, logs: Array) -> Forces:
    """With the weights exp(logs) times as large, a push bends each joint that much less."""
    scales = np.exp(-logs)
    return replace(forces, jacobians=forces.jacobians * scales, spins=forces.spins * scales[:, None, None])


def _newton_step(forces: Forces, offsets: Array, logs: Array) -> tuple[Array, Array]:
    """Gauss and Newton's for the logarithms, with each sphere counting by its chance; and the step's precision."""
    fit = Likelihood.of(_reweighted(forces, logs), offsets)
    chances = np.exp(fit.scores - np.logaddexp(np.logaddexp.reduce(fit.scores, axis=1), 0.0)[:, None])
    factor = np.linalg.cholesky(forces.covariances)[:, None]
    whitener, fitted = np.linalg.inv(factor), fit.design @ fit.means[..., None]
    slopes = -whitener * (factor @ fitted).swapaxes(2, 3)
    misses = whitener @ forces.directions[:, None, :, None] - fitted
    # The push and its offset follow the weights, and take up part of each change.
    taken = (fit.design @ fit.factors).swapaxes(2, 3) @ slopes
    precision = np.einsum("nk,nkij->ij", chances, slopes.swapaxes(2, 3) @ slopes - taken.swapaxes(2, 3) @ taken)
    precision += np.eye(len(logs)) / _PRIOR**2
    pull = np.einsum("nk,nkmi,nkm->i", chances, slopes, misses[..., 0]) - (logs - np.median(logs)) / _PRIOR**2
    step = np.linalg.solve(precision, pull)
    return step - step.mean(), precision
