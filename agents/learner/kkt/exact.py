"""Contacts of exactly optimal demonstrations, and the checks that they are exactly optimal."""

import warnings
from collections.abc import Sequence

import numpy as np

from gpcl.agents.learner.evidence import Contacts
from gpcl.agents.learner.kkt.elimination import Solution, eliminate
from gpcl.agents.learner.kkt.extraction import tight_steps, tight_steps_plain
from gpcl.agents.learner.kkt.stationarity import ACTIVE_SLACK, Lineariser, Stationarity
from gpcl.envs.robots import Robot
from gpcl.envs.robots.timing import seeks_shortest_path
from gpcl.envs.trajectory import Trajectory
from gpcl.errors import GpclWarning, InexactError, InputError

# How well a converged solver meets stationarity, as a share of the cost's gradient.
_SOLVER_TOLERANCE = 1e-8
# The largest miss of the dynamics that still counts as exact, as a share of the largest step.
_EXACT = 2e-6


def find_contacts(robot: Robot, demonstrations: Sequence[Trajectory], shortcut: bool = True) -> Contacts:
    """The steps where no multipliers of the known constraints can explain a demonstration, with their normals.

    At an optimum, grad cost + (known constraints' Jacobian)' multipliers + sum_t lambda_t grad g(p_t) = 0. Step t is
    a contact if no solution has lambda_t grad g = 0, and it is robust if all solutions agree on that force's direction.

    The first and last steps are never contacts, since the start and the goal hide their forces. Where two obstacles
    meet in a crease, the normal is a blend of both. A demonstration that exceeds a known limit is held to the most
    that it reaches, with a warning; that changes no other's limit.

    Args:
        robot: The dynamics, cost and known constraints.
        demonstrations: Local optima of its problem, with all states and controls, good to about six digits.
        shortcut: False solves every problem on a fresh SCIP model. It gives the same answer, far more slowly.

    Raises:
        InexactError: For a demonstration that is not an optimum of this robot's problem.

    Example:
        A point that turns at (1, 1) has an obstacle inside the turn:

        >>> from gpcl.envs.robots import Point
        >>> motion = Point().rollout(np.zeros(2), np.array([[0.5, 0.5]] * 2 + [[0.5, -0.5]] * 2))
        >>> contacts = find_contacts(Point(), [motion])
        >>> contacts.points, contacts.normals.round(3) + 0
        (array([[1., 1.]]), array([[ 0., -1.]]))
    """
    if not len(demonstrations):
        raise InputError("there are no demonstrations")
    for index, demonstration in enumerate(demonstrations):
        robot.check_trajectory(demonstration, f"demonstration {index}")
    linearise = Lineariser(robot)
    peaks = np.array([linearise.limits(demonstration).max(axis=0) for demonstration in demonstrations])
    if (peaks > ACTIVE_SLACK).any():
        warnings.warn(
            f"some demonstrations exceed the known limits of the {robot.name}: check the robot, the units, and "
            "any spheres that keep it clear of itself. The most that each of them reaches is taken as its limit",
            GpclWarning,
            stacklevel=2,
        )
    ceilings = np.where(peaks > ACTIVE_SLACK, peaks, 0.0)
    if seeks_shortest_path(robot):
        # Its whole motion is at its peak speed, and a speed limit would hide every normal without explaining any bend.
        ceilings[:, 0] = np.where(ceilings[:, 0] > 0, 2 * ceilings[:, 0] + 1, 0.0)

    rows = []
    for index, demonstration in enumerate(demonstrations):
        if len(demonstration) < 3:
            continue
        tolerance = row_tolerance(robot, demonstration, index)
        system = linearise(demonstration, ceilings[index])
        solution = eliminate(system, tolerance)
        _check_stationary(robot, system, solution, tolerance, index)
        points = robot.path(demonstration)
        found = tight_steps(system, solution, tolerance) if shortcut else tight_steps_plain(system, tolerance)
        rows += [(index, step, points[step], normal, robust) for step, normal, robust in found]

    demos, steps, points, normals, robust = (np.array([row[column] for row in rows]) for column in range(5))
    shape = len(rows), len(robot.axes)
    contacts = Contacts.exact(demos, steps, points.reshape(shape), normals.reshape(shape), robust)
    for index, demonstration in enumerate(demonstrations):
        _check_steady(contacts.select(contacts.demos == index), len(demonstration), index)
    return contacts


def row_tolerance(robot: Robot, demonstration: Trajectory, index: int) -> float:
    """The error to allow in stationarity. Rounding shows in the dynamics, and would otherwise pass for forces."""
    states = demonstration.states
    misses = np.abs(robot.step(states[:-1], demonstration.controls) - states[1:])
    relative = float(misses.max() / (np.abs(np.diff(states, axis=0)).max() or 1.0))
    if not relative <= _EXACT:
        step, column = np.unravel_index(misses.argmax(), misses.shape)
        raise InexactError(
            f"demonstration {index}",
            f"it does not obey the dynamics of the {robot.name}: "
            f"{robot.states[column]} is off by {misses.max():.2g} at step {step + 1}",
        )
    return max(_SOLVER_TOLERANCE, relative)


def _check_stationary(robot: Robot, system: Stationarity, solution: Solution, tolerance: float, index: int) -> None:
    pulling = -(solution.unknowns + solution.error_bound)[:, system.limits]
    misses = np.hstack([np.abs(system.residual(solution.unknowns)), pulling]).max(axis=1)
    if not misses.max() <= 1e3 * tolerance:
        raise InexactError(
            f"demonstration {index}", f"no force makes step {misses.argmax()} optimal for the cost of the {robot.name}"
        )


def _check_steady(contacts: Contacts, steps: int, index: int) -> None:
    """A surface pushes consecutive steps much the same way, and noise pushes them back and forth."""
    consecutive = np.diff(contacts.steps) == 1
    opposed = np.einsum("ij,ij->i", contacts.normals[1:], contacts.normals[:-1])[consecutive] < 0
    if opposed.sum() > max(4, 0.2 * len(opposed), 0.1 * steps):
        raise InexactError(
            f"demonstration {index}", f"it looks noisy or rounded: the force reverses {opposed.sum()} times"
        )
