"""From one imperfect recording to the nearest motion that is optimal under few forces, and its contacts."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from gpcl.agents.learner.evidence import Contacts
from gpcl.agents.learner.kkt.stationarity import Lineariser
from gpcl.agents.learner.reconstruction.contact_estimates import likely_contacts
from gpcl.agents.learner.reconstruction.forces import draw_forces, force_blocks
from gpcl.agents.learner.reconstruction.horizon import Horizon, stacked
from gpcl.agents.learner.reconstruction.measurements import Measurements
from gpcl.arguments import Array, Mask
from gpcl.envs.robots import Robot
from gpcl.envs.robots.timing import control_lag, has_inertia
from gpcl.envs.samples import position_columns
from gpcl.envs.trajectory import Trajectory

# A reconstructed control is uncertain, so a limit within this much of binding may be what bent the motion.
_NEAR_LIMIT, _FAR_BEYOND = -0.3, 1.0
# Residuals this many times their stated error show that it was too small.
_MOST_EXCESS = 1.3


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The motion that a recording most likely shows.

    Attributes:
        obliquity: (contacts,) the least cosine between each force and the motion that the samples allow.
        noise: The standard deviation of one sample, in the measured states' units.
        misfit: The samples' root mean square distance from the motion, likewise.
        beyond_limits: The share of its steps that are far beyond a known limit.
    """

    trajectory: Trajectory
    contacts: Contacts
    obliquity: Array
    noise: float
    misfit: float
    beyond_limits: float


class Reconstructor:
    """Reconstructs one robot's recordings, and keeps its solver for each number of steps."""

    def __init__(self, robot: Robot) -> None:
        self._robot, self._columns, self._linearise = robot, position_columns(robot), Lineariser(robot)
        self._horizon = cache(lambda steps: Horizon(robot, steps))

    def __call__(self, samples: Measurements, noise: float) -> Reconstruction | None:
        """None if no motion follows the samples. `noise` is that of their `differences`."""
        horizon, error = self._horizon(samples.steps), samples.sample_noise(noise)
        if (nominal := self.nominal(samples, error)) is None:
            return None
        response = horizon.response(nominal, self._columns, force_blocks(samples.steps, self._robot.constrains_control))
        # The same recording must always give the same contacts.
        rng, (design, values) = np.random.default_rng(0), samples.whitened(noise)
        draws = draw_forces(response, design, values, rng)
        excess = float(np.sqrt(np.mean((design @ draws.states.mean(axis=0) - values) ** 2)))
        if excess > _MOST_EXCESS:
            error *= excess
            draws = draw_forces(response, design / excess, values / excess, rng)
        motion = self._follow(horizon, draws.states.mean(axis=0), 0.1 * error, stacked(nominal)) or nominal

        # The nominal motion spares its controls, and the final one does not, so either may show a limit.
        limits, final_limits = (self._linearise.limits(each).max(axis=1) for each in (nominal, motion))
        # Far beyond a limit, the motion has misread a manoeuvre such as reversing, and takes longer to recover.
        misread = np.convolve(limits > _FAR_BEYOND, np.ones(control_lag(self._robot) + 2))[: len(limits)] > 0
        limited = misread | (np.maximum(limits, final_limits) > _NEAR_LIMIT)
        explained = self._explained_by_limits(draws.forces.any(axis=2).mean(axis=0), limited)
        contacts, obliquity = likely_contacts(draws, self._robot.path(motion), ~explained, samples.own_steps)
        misfit = samples.misfit(motion.states[:, self._columns])
        beyond_limits = float(np.mean(limits > _FAR_BEYOND)) * has_inertia(self._robot)
        return Reconstruction(motion, contacts, obliquity, error, misfit, beyond_limits)

    def nominal(self, samples: Measurements, error: float) -> Trajectory | None:
        """A motion that obeys the dynamics and keeps within about `error` of the samples, whatever its cost."""
        follow = partial(self._follow, self._horizon(samples.steps), samples.at_steps)
        guess = self._guess(samples.at_steps)
        # Very precise samples make a stiff problem, on which IPOPT can fail.
        return follow(error, guess) or follow(10 * error, guess)

    def moved(self, motion: Trajectory, offsets: Array, error: float) -> Trajectory | None:
        """The motion that obeys the dynamics nearest to this one plus (T, states + controls) `offsets`."""
        target = stacked(motion) + offsets
        weight = np.ones(target.shape)
        weight[:, self._columns] = 1 / error
        return self._horizon(len(motion)).nearest(target, weight, stacked(motion))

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

    def _explained_by_limits(self, probability: Array, limited: Mask) -> Mask:
        """Where a robot with inertia bends of its own accord: at a limit, and while it recovers from its start."""
        lag, explained = control_lag(self._robot), np.zeros(len(probability), dtype=bool)
        if lag:
            explained = np.convolve(limited, np.ones(lag + 3))[1 : 1 + len(probability)] > 0
            # The noise hides a limit that binds as it sets off, but not the forces that stand in for it.
            acting, recovered = probability > 0.3, lag + 1
            if acting[: lag + 2].any():
                recovered *= 2
                # Forces that last beyond the first tenth of the motion are an obstacle's.
                if not (early := acting[recovered : len(acting) // 10]).all():
                    recovered += int(np.argmin(early))
            explained[:recovered] = True
        return explained
