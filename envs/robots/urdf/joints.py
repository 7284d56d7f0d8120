"""One joint of a URDF, checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from gpcl.arguments import Array, finite_array
from gpcl.envs.robots.frames import rotation
from gpcl.envs.symbolic import Expression
from gpcl.errors import InputError

_KINDS = ("revolute", "continuous", "prismatic", "fixed")


@dataclass(frozen=True, eq=False)
class Joint:
    """Its value is `gain` times that of the joint `driver`, plus `offset`. Only a mimic joint has another's.

    origin: (4, 4) in the parent link's frame. axis: a unit vector. limits, speed: infinite where there are none.
    driver: None if it cannot move.
    """

    name: str
    kind: str
    parent: str
    child: str
    origin: Array
    axis: Array
    limits: tuple[float, float]
    speed: float
    driver: str | None
    gain: float
    offset: float

    def motion(self, value: Expression) -> Expression:
        """(4, 4): the child's pose relative to `origin`, at a value in radians or metres."""
        pose = type(value).eye(4)
        if self.kind == "prismatic":
            pose[:3, 3] = ca.sparsify(ca.DM(self.axis)) * value
        elif self.kind != "fixed":
            pose[:3, :3] = rotation(self.axis, value)
        return pose


def read_joint(name: str, records: Mapping[str, Any]) -> Joint:
    """From yourdfpy's records of all joints."""
    record = records[name]
    if record.type not in _KINDS:
        raise InputError(
            f"the joint {name!r} is of type {record.type!r}, but only {', '.join(_KINDS)} are supported. "
            "Make it fixed, or replace it by a prismatic or revolute joint for each direction in which it moves"
        )
    origin = finite_array(f"the origin of {name!r}", np.eye(4) if record.origin is None else record.origin, (4, 4))
    # A right angle written with 12 digits leaves traces, which would triple the size of every formula.
    origin = np.where(np.abs(origin) < 1e-10, 0.0, origin)
    axis = np.eye(3)[0] if record.type == "fixed" else finite_array(f"the axis of {name!r}", record.axis, (3,))
    if not axis.any():
        raise InputError(f"the axis of {name!r} is zero: give its direction, or make the joint fixed")
    # Exporters write a velocity of 0 for one that is unknown.
    speed = abs(getattr(record.limit, "velocity", None) or math.inf)
    placed = name, record.type, record.parent, record.child, origin, axis / np.linalg.norm(axis)
    return Joint(*placed, _limits(record), speed, *_drive(name, records))


def _limits(record: Any) -> tuple[float, float]:
    if record.type in ("continuous", "fixed") or record.mimic is not None:
        return -math.inf, math.inf
    given = [getattr(record.limit, end, None) for end in ("lower", "upper")]
    lower, upper = (value or 0.0 for value in given)
    if given == [None, None] or not (lower <= upper and math.isfinite(upper - lower)):
        raise InputError(
            f'the {record.type} joint {record.name!r} needs <limit lower="..." upper="..."/>, with the lower one '
            "first. If it turns without end, make it continuous"
        )
    return lower, upper


def _drive(name: str, records: Mapping[str, Any]) -> tuple[str | None, float, float]:
    gain, offset, seen = 1.0, 0.0, [name]
    while (record := records[seen[-1]]).type != "fixed":
        if (mimic := record.mimic) is None:
            return record.name, gain, offset
        if mimic.joint not in records or mimic.joint in seen:
            problem = "follows it in turn" if mimic.joint in seen else "does not exist"
            raise InputError(f"the joint {record.name!r} mimics {mimic.joint!r}, which {problem}: correct its <mimic>")
        factor, shift = finite_array(f"the mimic of {record.name!r}", [mimic.multiplier, mimic.offset], (2,)).tolist()
        gain, offset = gain * factor, offset + gain * shift
        seen.append(mimic.joint)
    return None, 0.0, offset
