"""The forces in configuration space that are left to the unknown constraint, and how the body lay as they acted."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.ndimage import maximum_filter1d

from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.agents.learner.kkt.stationarity import ACTIVE_SLACK
from gpcl.agents.learner.placement.poses import noises
from gpcl.arguments import Array, Indices, Mask
from gpcl.envs.robots import Robot
from gpcl.envs.robots.known import uses_control
from gpcl.envs.robots.timing import seeks_shortest_path
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.envs.trajectory import Trajectory

# How well the direction of an exact force is known, in radians.
EXACT_ANGLE = 1e-4
# A noisy motion may be at a limit if it comes within this many deviations, within this many steps.
_DEVIATIONS, _STEPS = 3.0, 2
# A force that misses the limits' normals by no more than this many deviations on each axis is theirs.
_LIMITS_ALONE = 2.0


@dataclass(frozen=True, eq=False)
class Forces:
    """n unit forces on the m states of the configuration, with k spheres in d dimensions.

    demos, steps: (n,) as in `Contacts`.
    directions, covariances: (n, m) and (n, m, m). Along the normal of a known limit that binds, nothing is known.
    exact: (n,) whether the demonstration is exact.
    gaps: (n,) the standard deviation of the distance from the obstacle, in configuration space.
    centres, jacobians: (n, k, d) and (n, k, d, m).
    spins: (n, k, m, d, d) how each state turns each sphere's link: dR/dq R'.
    """

    demos: Indices
    steps: Indices
    directions: Array
    covariances: Array
    exact: Mask
    gaps: Array
    centres: Array
    jacobians: Array
    spins: Array

    def __len__(self) -> int:
        return len(self.steps)

    def select(self, which: Mask | Indices | slice) -> "Forces":
        return Forces(*(column[which] for column in vars(self).values()))


def unknown_forces(robot: Robot, evidence: Evidence) -> Forces:
    """From the contacts of `robot.in_configuration_space()`, without those that its known limits explain."""
    contacts, kinematics = evidence.contacts, robot.kinematics
    columns = [robot.states.index(name) for name in kinematics.configuration]
    covariances, limited = _covariances(evidence, columns)
    squares = np.einsum("ni,nij,nj->n", contacts.normals, np.linalg.inv(covariances), contacts.normals)
    kept = ~(limited & (squares < _LIMITS_ALONE**2 * len(columns)))
    contacts = contacts.select(kept)
    states = _states(evidence, contacts)
    return Forces(
        contacts.demos,
        contacts.steps,
        contacts.normals,
        covariances[kept],
        noises(evidence)[contacts.demos] == 0,
        contacts.point_noise,
        kinematics.centres(states),
        kinematics.jacobians(states)[..., columns],
        _spins(robot, states)[:, :, columns],
    )


def _states(evidence: Evidence, contacts: Contacts) -> Array:
    firsts = np.cumsum([0, *map(len, evidence.demonstrations)])
    return np.concatenate([each.states for each in evidence.demonstrations])[firsts[contacts.demos] + contacts.steps]


def _covariances(evidence: Evidence, columns: list[int]) -> tuple[Array, Mask]:
    """(n, m, m) of the contacts' normals, and (n,) whether a limit on the state may have pushed there."""
    contacts, limits, identity = evidence.contacts, _Limits(evidence.robot), np.eye(len(columns))
    covariances, limited = contacts.normal_noise + EXACT_ANGLE**2 * identity, np.zeros(len(contacts), dtype=bool)
    for demo, (motion, noise) in enumerate(zip(evidence.demonstrations, noises(evidence), strict=True)):
        own = np.flatnonzero(contacts.demos == demo)
        normals, saturated = limits(motion, noise)
        normals, saturated = normals[contacts.steps[own]][..., columns], saturated[contacts.steps[own]]
        limited[own] = normals.any(axis=(1, 2))
        # The KKT step has weighed the limits of an exact motion, and a reconstruction has not.
        if noise:
            unknown = saturated
        else:
            normals[contacts.robust[own]] = 0.0
            unknown = ~contacts.robust[own] & (saturated | ~limited[own])
        covariances[own] += normals.swapaxes(1, 2) @ normals + unknown[:, None, None] * identity
        limited[own] &= ~unknown
    return covariances, limited


class _Limits:
    """Which of a robot's known limits may bind along a motion."""

    def __init__(self, robot: Robot) -> None:
        def linearised(state: Expression, control: Expression) -> tuple[Expression, Expression]:
            limits = robot.limits(state, control)
            return limits, ca.vec(ca.jacobian(limits, ca.vertcat(state, control)).T)

        self._linearised = Batched(trace("limits", linearised, len(robot.states), len(robot.controls)))
        self._on_control = uses_control(robot, robot.limits)
        self._bending = self._on_control.copy()
        self._bending[0] = not seeks_shortest_path(robot)

    def __call__(self, motion: Trajectory, noise: float) -> tuple[Array, Mask]:
        """(T, limits, states) the unit normals of those on the state, and (T,) whether one on the control does."""
        values, gradients = self._linearised(motion.states, np.pad(motion.controls, ((0, 1), (0, 0))))
        gradients = gradients.reshape(*values.shape, -1)
        sizes = np.maximum(np.linalg.norm(gradients, axis=2), 1e-300)
        binding = values > -ACTIVE_SLACK - _DEVIATIONS * noise * sizes
        binding = maximum_filter1d(binding, 1 + 2 * _STEPS * bool(noise), axis=0)
        normals = gradients[..., : motion.states.shape[1]] * ((binding & ~self._on_control) / sizes)[..., None]
        return normals, maximum_filter1d((binding & self._bending).any(axis=1), 3)


def _spins(robot: Robot, states: Array) -> Array:
    """(n, k, states, d, d)."""
    links, size = robot.kinematics.body.links, len(robot.axes)
    names = list(dict.fromkeys(links))

    def formula(state: Expression) -> Expression:
        frames, spins = robot.link_frames(state), []
        for name in names:
            rotation = ca.SX(frames[name])[:, :size]
            rates = ca.horzsplit(ca.jacobian(ca.vec(rotation), state))
            # Transposed, since CasADi stores by column.
            spins += [rotation @ ca.reshape(rate, size, size).T for rate in rates]
        return ca.vec(ca.horzcat(*spins))

    shape = len(states), len(names), len(robot.states), size, size
    spins = Batched(trace("spins", formula, len(robot.states)))(states)[0].reshape(shape)
    return spins[:, [names.index(link) for link in links]]
