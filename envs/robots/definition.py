"""What can be wrong with a user's robot, said before anything is computed with it."""

import traceback
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from gpcl.arguments import finite_array, number_between
from gpcl.envs.robots.body import Body
from gpcl.envs.robots.costs import full_weights, step_symbols
from gpcl.envs.symbolic import Expression
from gpcl.errors import InputError, UnknownNameError

if TYPE_CHECKING:
    from gpcl.envs.robots.base import Robot

_FILE_COLUMNS = ("demo", "step", "time")
_SYMBOLS = "Formulas get CasADi symbols: use ca.sin for math.sin, ca.if_else for if, and ca.vertcat for a list"


def check_definition(robot: "Robot") -> None:
    try:
        _check_attributes(robot)
        if robot.collision_body is not None:
            _check_body(robot, robot.collision_body)
        _check_formulas(robot)
        _check_features(robot)
    except InputError as error:
        raise InputError(f"the robot {type(robot).__name__} is not well defined: {error}") from error


def _check_attributes(robot: "Robot") -> None:
    for attribute in ("states", "controls", "axes", "goal_axes"):
        names = getattr(robot, attribute, None)
        if not isinstance(names, tuple) or not names or not all(isinstance(name, str) and name for name in names):
            raise InputError(f'{attribute} must be a tuple of names, such as ("x", "y") or ("x",), not {names!r}')
    for group in ((*_FILE_COLUMNS, *robot.states, *robot.controls), robot.axes, robot.goal_axes):
        keys = [name.casefold() for name in group]
        if repeated := [name for name, key in zip(group, keys, strict=True) if keys.count(key) > 1]:
            raise InputError(
                f"the name {repeated[-1]!r} is taken: files ignore letter case, and have {', '.join(_FILE_COLUMNS)}"
            )
    for attribute in ("max_control", "dt", "goal_tolerance"):
        number_between(attribute, getattr(robot, attribute, None))
    if robot.integrator not in ("euler", "rk4"):
        raise UnknownNameError.among("integrator", robot.integrator, ("euler", "rk4"))
    for attribute, known in (("wrapping", robot.states), ("aliases", (*robot.states, *robot.controls))):
        if unknown := [name for name in getattr(robot, attribute) if name not in known]:
            raise InputError(f"{attribute} names {unknown[0]!r}, which is not among {', '.join(known)}")
    if robot.home is not None:
        finite_array("home", robot.home, (len(robot.states),))


def _check_body(robot: "Robot", body: Body) -> None:
    if not isinstance(body, Body):
        raise InputError(f"collision_body must be a Body or None, not a {type(body).__name__}")
    if robot.defines("constraint_point"):
        raise InputError("a collision_body takes the place of constraint_point: remove one of the two")
    size, axes = len(robot.axes), ", ".join(robot.axes)
    if body.centres.shape[1] != size:
        raise InputError(f"the spheres' centres have {body.centres.shape[1]} coordinates, but its axes are {axes}")
    if not robot.defines("link_frames") and robot.goal_axes != robot.axes:
        raise InputError(f"its position is not on the axes {axes}, so its body needs link_frames(state)")
    state = ca.SX.sym("state", len(robot.states))
    frames = _called(robot, "link_frames", [state])
    if not isinstance(frames, Mapping) or not frames or not all(isinstance(link, str) for link in frames):
        raise InputError(f"link_frames must return a dictionary of names and poses, not a {type(frames).__name__}")
    if unknown := [link for link in body.links if link not in frames]:
        raise InputError(f"a sphere is on the unknown link {unknown[0]!r}; choose from {', '.join(frames)}")
    # Known equalities may be what makes a rotation one, as for a quaternion, and then no arbitrary state will do.
    probe = robot.home if robot.defines("equalities") else np.linspace(0.3, 0.7, len(robot.states))
    poses = [_checked_pose(link, frames[link], state, size, probe) for link in dict.fromkeys(body.links)]
    if not ca.depends_on(ca.horzcat(*poses), state):
        raise InputError("no state moves the links that have spheres")
    _checked_function("tip", [state], _called(robot, "tip", [state]), size)


def _checked_pose(link: str, pose: Any, state: Expression, size: int, probe: Any) -> Expression:
    name = f"the pose of {link!r} in link_frames"
    if not isinstance(pose, ca.SX | ca.DM) or pose.shape != (size, size + 1):
        got = "{} x {}".format(*pose.shape) if isinstance(pose, ca.SX | ca.DM) else f"a {type(pose).__name__}"
        raise InputError(f"{name} must be ca.horzcat(rotation, origin), {size} x {size + 1}, not {got}")
    function = _checked_function(name, [state], ca.vec(pose), None)
    if probe is not None:
        turned = function(probe).full().reshape(size + 1, size)[:size]
        if not np.allclose(turned @ turned.T, np.eye(size), atol=1e-3):
            raise InputError(f"{name} does not begin with a rotation: its columns are not orthonormal")
    return ca.SX(pose)


def _check_formulas(robot: "Robot") -> None:
    size, inputs = len(robot.states), len(robot.controls)
    # Each formula's arguments, and its rows. Those that others build on come first.
    formulas = {
        **({"rate": ((size, inputs), size)} if robot.defines("rate") else {}),
        "dynamics": ((size, inputs), size),
        "position": ((size,), len(robot.goal_axes)),
        "constraint_point": ((size, inputs), len(robot.axes)),
        "stage_cost": ((size, inputs, size), 1),
        "final_cost": ((size,), 1),
        "equalities": ((size, inputs), None),
        "inequalities": ((size, inputs), None),
        "limits": ((size, inputs), None),
        "comfort": ((size,), None),
        **({"steer": ((size, len(robot.goal_axes)), inputs)} if robot.defines("steer") else {}),
    }
    for name, (sizes, rows) in formulas.items():
        symbols = [ca.SX.sym("symbol", size) for size in sizes]
        function = _checked_function(name, symbols, _called(robot, name, symbols), rows)
        # With a body, the constraint's point is only the tip, which may turn on the spot.
        if name in ("dynamics", "position", "stage_cost", *["constraint_point"] * (robot.collision_body is None)):
            used = [function.jac_sparsity(0, index).nnz() for index in range(len(sizes))]
            if not (used[1] if name == "dynamics" else any(used)):
                raise InputError(f"{name} does not depend on {'the control' if name == 'dynamics' else 'anything'}")


def _check_features(robot: "Robot") -> None:
    symbols = step_symbols(robot)
    features = _called(robot, "cost_features", symbols)
    if not isinstance(features, Mapping) or not all(isinstance(name, str) and name for name in features):
        raise InputError(f"cost_features must return a dictionary of names and formulas, not {features!r}")
    for name, feature in features.items():
        _checked_function(f"the feature {name!r} of cost_features", symbols, feature, 1)
    full_weights(robot)


def _called(robot: "Robot", name: str, symbols: list[Expression]) -> Any:
    try:
        return getattr(robot, name)(*symbols)
    except InputError:
        raise
    # It is the user's code, which may raise anything.
    except Exception as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == name]
        place = f" at {frames[0].filename}, line {frames[0].lineno}" if frames else ""
        cause = (str(error).strip().splitlines() or [""])[-1].rstrip(".")
        raise InputError(f"{name} failed{place}: {type(error).__name__}: {cause}. {_SYMBOLS}") from error


def _checked_function(name: str, symbols: list[Expression], result: Any, rows: int | None) -> ca.Function:
    if not isinstance(result, ca.SX | ca.DM | int | float):
        raise InputError(f"{name} must return a CasADi column, as from ca.vertcat, not a {type(result).__name__}")
    try:
        function = ca.Function("formula", symbols, [ca.SX(result)])
    except RuntimeError:
        raise InputError(f"{name} uses CasADi symbols other than its arguments") from None
    got, columns = function.size_out(0)
    if (columns != 1 and got * columns) or rows not in (None, got):
        wanted = "a column" if rows is None else f"a column of {rows}"
        raise InputError(f"{name} must return {wanted}, not {got} x {columns}")
    # Python's own functions turn a symbol into NaN without a word.
    steps = range(function.n_instructions())
    if any(function.instruction_id(k) == ca.OP_CONST and np.isnan(function.instruction_constant(k)) for k in steps):
        raise InputError(f"{name} gives NaN. {_SYMBOLS}")
    return function
