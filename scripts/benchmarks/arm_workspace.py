"""The three-link arm, learned in its joint space and in its workspace from the same demonstrations."""

import numpy as np
from scipy import ndimage

from gpcl.agents.learner import ConstraintLearner
from gpcl.arguments import Array, Mask
from gpcl.constraint import Constraint
from gpcl.envs.robots import Arm
from gpcl.envs.scoring import SURE
from gpcl.scripts.benchmarks.bench import ERROR_COLUMNS, Bench, Row, error_columns, isolated, quietly

_COUNTS = (10, 25, 50)
# The side of a cell of the workspace, in metres.
_CELL = 0.0125


def arm_workspace(bench: Bench) -> list[Row]:
    """Both are scored on the same poses. Each row has the first so many demonstrations."""
    return [row for rows in isolated(_compare, [(bench, count) for count in _COUNTS], workers=2) for row in rows]


def called_safe(constraint: Constraint, poses: Array, taus: tuple[float, ...]) -> list[Mask]:
    """For each tau, the (n, 3) poses whose links lie wholly where mean + tau std <= 0 in the workspace."""
    arm = Arm().with_body(Arm().covering_discs(round(Arm.link_length / _CELL)))
    axes = arm.kinematics.centres(poses)
    lower = axes.min(axis=(0, 1)) - 2 * arm.link_radius
    shape = np.ceil((axes.max(axis=(0, 1)) + 2 * arm.link_radius - lower) / _CELL).astype(int)
    mean, std = constraint.predict(lower + _CELL * np.indices(shape).reshape(2, -1).T)
    cells = np.moveaxis((axes - lower) / _CELL, 2, 0)
    rooms = (_CELL * (ndimage.distance_transform_edt((mean + tau * std <= 0).reshape(shape)) - 0.5) for tau in taus)
    return [ndimage.map_coordinates(room, cells, order=1).min(axis=1) >= arm.link_radius for room in rooms]


@quietly()
def _compare(bench: Bench, count: int) -> list[Row]:
    task, demonstrations = bench.demonstrations("arm")
    in_joints, in_workspace = (
        ConstraintLearner(robot).learn(demonstrations[:count], np.random.default_rng(0)).constraint
        for robot in (task.robot, Arm().with_body(Arm().covering_discs()))
    )
    truth = bench.score("arm", task, in_joints)
    likely, sure = called_safe(in_workspace, truth.points, (0.0, SURE))
    errors = likely == truth.unsafe, sure & truth.unsafe, ~sure & ~truth.unsafe
    columns = {name: 100 * float(each.mean()) for name, each in zip(ERROR_COLUMNS, errors, strict=True)}
    return [
        {"demonstrations": count, "learned in": "joint space", **error_columns(truth)},
        {"demonstrations": count, "learned in": "workspace", **columns},
    ]
