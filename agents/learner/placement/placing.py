"""Which sphere pressed, where and which way: the force in configuration space is J_k' w for the sphere k."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.agents.learner.placement.swept import SweptVolume
from gpcl.arguments import Array, Indices
from gpcl.envs.robots import Robot
from gpcl.errors import InputError

# How well an exact force's direction is known, in radians, and a place on the boundary, in radii.
_ANGLE, _DEPTH = 1e-4, 1e-3


def place(robot: Robot, evidence: Evidence) -> Evidence:
    """The evidence of `robot.in_configuration_space()`, as that of the robot with its body."""
    if evidence.detours is not None:
        raise InputError(f"the {robot.name} has a body, which needs optimal demonstrations: {evidence.trust_reason}")
    kinematics, forces = robot.kinematics, evidence.contacts
    body, columns = kinematics.body, [robot.states.index(name) for name in kinematics.configuration]
    radii = np.maximum(body.radii - body.excess, 0.0)
    swept = SweptVolume(kinematics.centres(np.concatenate([each.states for each in evidence.demonstrations])), radii)
    singles = np.arange(len(body))[:, None]
    pairs = np.array([*combinations(range(len(body)), 2)], dtype=np.intp).reshape(-1, 2)
    rows = []
    for demo, step, force, robust in zip(forces.demos, forces.steps, forces.normals, forces.robust, strict=True):
        state = evidence.demonstrations[demo].states[step][None]
        centres, jacobians = kinematics.centres(state)[0], kinematics.jacobians(state)[0][..., columns]
        for groups in (singles, pairs):
            normals, misses, unique = _solve(jacobians, groups, force)
            points = centres[groups] + body.radii[groups, None] * normals
            fits = (misses < _ANGLE) & (swept.depth(points) < _DEPTH * body.radii[groups]).all(axis=1)
            if groups is singles:
                best = int(np.argmin(misses - fits))
                found = [(demo, step, points[best, 0], normals[best, 0], False, best)]
            if robust and fits.sum() == 1 and unique[fits].all():
                each = zip(points[fits][0], normals[fits][0], groups[fits][0], strict=True)
                found = [(demo, step, point, normal, True, sphere) for point, normal, sphere in each]
            if fits.any() or len(pairs) == 0:
                break
        rows += found
    demos, steps, points, normals, placed, spheres = (np.array([row[column] for row in rows]) for column in range(6))
    shape = len(rows), len(robot.axes)
    contacts = replace(
        Contacts.exact(demos, steps, points.reshape(shape), normals.reshape(shape), placed), spheres=spheres
    )
    return replace(
        evidence,
        robot=robot.with_cost(evidence.robot.cost_weights),
        contacts=contacts.select(contacts.robust),
        unplaced=contacts.select(~contacts.robust),
        clear_radii=radii,
    )


def _solve(jacobians: Array, groups: Indices, force: Array) -> tuple[Array, Array, Array]:
    """For h groups of g spheres: the (h, g, d) normals that fit best, the residuals, and whether no others fit."""
    matrices = jacobians[groups].reshape(len(groups), -1, len(force)).swapaxes(1, 2)
    solutions = np.linalg.pinv(matrices, _ANGLE) @ force
    misses = np.linalg.norm(np.einsum("hmi,hi->hm", matrices, solutions) - force, axis=1)
    each = solutions.reshape(*groups.shape, -1)
    normals = each / np.maximum(np.linalg.norm(each, axis=2, keepdims=True), 1e-300)
    return normals, misses, np.linalg.matrix_rank(matrices, _ANGLE) == matrices.shape[2]
