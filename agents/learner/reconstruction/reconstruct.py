"""From one imperfect recording to the nearest motion that is optimal under few forces, and its contacts."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from gpcl.agents.learner.evidence import Contacts
from gpcl.agents.learner.kkt.stationarity import Lineariser
from gpcl.agents.learner.reconstruction.forces import Forces, force_blocks, infer_forces
from gpcl.agents.learner.reconstruction.horizon import Horizon, stacked
from gpcl.agents.learner.reconstruction.measurements import Measurements, control_lag, has_inertia, position_columns
from gpcl.arguments import Array, Mask
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Trajectory

# A reconstructed control is uncertain, so a limit within this much of binding may be what bent the motion.
_NEAR_LIMIT, _FAR_BEYOND = -0.3, 1.0


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """misfit: the samples' distance from the motion. beyond_limits: the share of steps far beyond a known limit."""

    trajectory: Trajectory
    contacts: Contacts
    noise: float
    misfit: float
    beyond_limits: float
    evidence: float


class Reconstructor:
    def __init__(self, robot: Robot) -> None:
        self._robot, self._columns, self._linearise = robot, position_columns(robot), Lineariser(robot)
        self._horizon = cache(lambda steps: Horizon(robot, steps))

    def __call__(self, samples: Measurements, noise: float, shape: bool = False) -> Reconstruction | None:
        """None if no motion follows the samples. `shape` says that their pace is made up."""
        horizon, rough = self._horizon(samples.steps), samples.at_steps()
        nominal = self._follow(horizon, rough, noise, self._guess(rough))
        if nominal is None:
            return None
        response = horizon.response(nominal, self._columns, force_blocks(samples.steps))
        # The same recording must always give the same contacts.
        rng, (design, values) = np.random.default_rng(0), samples.bridged(noise)
        forces = infer_forces(response, design, values, noise, rng)
        if (misfit := samples.misfit(forces.states)) > 1.5 * noise:
            # What is left over is then the model's error, which more samples of the same step do not average out.
            noise = misfit * max(1.0, len(samples.values) / samples.steps) ** 0.5
            forces = infer_forces(response, design, values, noise, rng)
        motion = self._follow(horizon, forces.states, 0.1 * noise, stacked(nominal)) or nominal
        limits = self._linearise.limits(nominal).max(axis=1, initial=-1.0)
        # Far beyond a limit, the motion has misread a manoeuvre such as reversing, and takes longer to recover.
        misread = np.convolve(limits > _FAR_BEYOND, np.ones(control_lag(self._robot) + 2))[: len(limits)] > 0
        contacts = self._contacts(motion, forces, (limits > _NEAR_LIMIT) | misread)
        if shape:  # whoever does not minimise the cost need not touch what they avoid
            contacts = replace(contacts, point_noise=contacts.point_noise + 3 * noise)
        return Reconstruction(
            motion,
            contacts,
            noise,
            samples.misfit(motion.states[:, self._columns]),
            float(np.mean(limits > _FAR_BEYOND)) * has_inertia(self._robot),
            forces.evidence,
        )

    def _guess(self, rough: Array) -> Array:
        robot = self._robot
        states = np.zeros((len(rough), len(robot.states)))
        states[:, self._columns] = rough
        if has_inertia(robot):
            points = robot.positions(states)
            headings = np.pad(points[2:] - points[:-2], ((1, 1), (0, 0)), mode="edge")
            states = np.unwrap([robot.rest_state(*pair) for pair in zip(points, headings, strict=True)], axis=0)
            states[:, self._columns] = rough
        return np.pad(states, ((0, 0), (0, len(robot.controls))))

    def _follow(self, horizon: Horizon, positions: Array, tolerance: float, guess: Array) -> Trajectory | None:
        """The motion that obeys the dynamics and keeps about `tolerance` from the positions, with little effort."""
        size = len(self._robot.states)
        target, weight = guess.copy(), np.full(guess.shape, 0.03 * has_inertia(self._robot))
        target[:, size:], weight[:, size:] = 0.0, (2.0 if has_inertia(self._robot) else 1e-6) / self._robot.max_control
        target[:, self._columns], weight[:, self._columns] = positions, 1 / tolerance
        return horizon.nearest(target, weight, guess)

    def _contacts(self, motion: Trajectory, forces: Forces, limited: Mask) -> Contacts:
        steps = np.flatnonzero(_likely(forces.probability) & ~self._explained_by_limits(forces.probability, limited))
        points, sizes = self._robot.path(motion), np.linalg.norm(forces.mean[steps], axis=1)
        normals, covariance = forces.mean[steps] / sizes[:, None], forces.covariance[steps] / sizes[:, None, None] ** 2
        identity = np.eye(normals.shape[1])
        covariance = covariance + 0.03**2 * identity

        # A motion that slides along a surface is tangent to it, and that fixes the normal far better than the force.
        before, after = points[steps] - points[steps - 1], points[steps + 1] - points[steps]
        length = np.maximum(np.linalg.norm(before + after, axis=1, keepdims=True), 1e-300)
        tangents, turn = (before + after) / length, np.linalg.norm(after - before, axis=1) / length[:, 0]
        along = np.einsum("ij,ij->i", normals, tangents)
        sliding = (np.abs(along) < 0.6) & (turn < 0.25)
        across = identity - sliding[:, None, None] * tangents[:, :, None] * tangents[:, None]
        normals = (across @ normals[..., None])[..., 0]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        covariance = across @ covariance @ across
        # Along the motion, a normal is known to within a part of the turn that the motion takes there.
        covariance += (
            (0.02**2 + (0.3 * np.minimum(turn, 1.0)) ** 2)[:, None, None] * tangents[:, :, None] * tangents[:, None]
        )

        # Neighbouring contacts share their errors, which a GP would wrongly average out.
        variance = forces.variance[steps] * self._magnification(motion, points) ** 2
        robust = np.trace(covariance, axis1=1, axis2=2) < 0.5
        return Contacts(
            np.zeros_like(steps), steps, points[steps], normals, robust, 1.5 * np.sqrt(variance), covariance
        )

    def _magnification(self, motion: Trajectory, points: Array) -> float:
        """How much further the motion goes in constraint space than in the measured states."""
        moved = [float(np.linalg.norm(np.diff(path, axis=0))) for path in (points, motion.states[:, self._columns])]
        return moved[0] / max(moved[1], 1e-300)

    def _explained_by_limits(self, probability: Array, limited: Mask) -> Mask:
        """Where a robot with inertia bends of its own accord: at a limit, and while it recovers from its start."""
        lag, explained = control_lag(self._robot), np.zeros(len(probability), dtype=bool)
        if lag:
            explained = np.convolve(limited, np.ones(lag + 3))[1 : 1 + len(probability)] > 0
            recovered = lag + 1
            while recovered <= 2 * lag + 1 and probability[recovered : recovered + 1].sum() > 0.3:
                recovered += 1
            explained[:recovered] = True
        return explained


def _likely(probability: Array) -> Mask:
    """Steps that more likely than not have a force, or are the likeliest place of one that is surely near."""
    padded = np.pad(probability, 1)
    near = padded[:-2] + probability + padded[2:]
    return (probability > 0.5) | ((near > 0.7) & (probability > padded[:-2]) & (probability >= padded[2:]))
