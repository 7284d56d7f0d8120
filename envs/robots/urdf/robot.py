"""A serial arm from its URDF file."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from gpcl.arguments import Array, Mask, finite_array, number_between
from gpcl.atomic import PathLike
from gpcl.envs.robots.base import Robot
from gpcl.envs.robots.body import Body
from gpcl.envs.robots.urdf.bodies import fitted_body, steady_body, uncovered
from gpcl.envs.robots.urdf.document import Document, read_urdf
from gpcl.envs.robots.urdf.linkage import Linkage
from gpcl.envs.robots.urdf.self_collision import LinkPairs, SelfCollision, find_pairs, read_srdf
from gpcl.envs.robots.urdf.shapes import read_shapes
from gpcl.envs.robots.urdf.sphere_files import given_spheres, tool_spheres
from gpcl.envs.symbolic import Expression, shorten
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import GpclWarning, InputError

# Metres by which a link may stick out of given spheres without a warning: a mesh is no truer than that.
_SLIGHT = 0.002
# A radius of this many metres, which is also longer than the arm, is taken to be in other units.
_HUGE = 2.0
# The seconds of a step that moves nothing, since times must increase.
_PAUSE = 1e-3


class UrdfRobot(Robot):
    """A serial chain, moved in joint space: q_t+1 = q_t + u_t, with |u| <= max_control.

    It keeps within its joints' limits and clear of itself. Its states `q1` to `qn` are the joints from the root to the
    tip, in radians or metres, and its axes are x, y and z in the root link's frame. Its body is the spheres of every
    link that those joints move, beyond the tip and on side branches too. Links that they do not move, such as the
    base, count only for self-collision: no plan can move them out of anything.

    A mesh counts as its convex hull. A `package://` is sought round the file, in `ROS_PACKAGE_PATH` and in
    `AMENT_PREFIX_PATH`. Closed loops and xacro templates are refused. A recording of a continuous joint may wrap, but
    a goal for one is taken as written. `max_control` and the cost add radians and metres alike.

    To use a constraint that was learned on an arm with another mount, add a root link and a fixed joint to the URDF.

    Args:
        path: The URDF file. Its joints may be revolute, continuous, prismatic or fixed, and may mimic others.
        tip: The link that ends the chain. Its origin is what a goal for the tip places.
        spheres: A file of `link,x,y,z,radius`, or a `Body`. By default, the URDF's own spheres, and spheres that are
            fitted to cover the rest of its collision geometry.
        max_control: The longest step, by default 0.2.
        tool: More spheres, as for `spheres` or as rows of x, y, z and radius. By default they are on the tip.
        hold: Values of joints that stay put, by name. Other joints off the chain are covered over their whole range.
        self_collision: True, False, or an SRDF file that names the pairs of links that may touch.
        dt: Seconds per step, by default 1.
        goal_tolerance: How near counts as arrived, in joint space or for the tip.
        known_clear: Links that can hit nothing, on your word, such as one that only turns on the base. Like the
            base, they count only for self-collision.

    Attributes:
        urdf_path, tip_link, known_clear: As given.
        tool: Its spheres as a `Body`, or None.
        joint_names: The URDF's names of the states. Files may use them.
        joint_limits: (2, n) lower and upper, infinite for a continuous joint.
        speed_limits: (n,) per second, infinite where the URDF has none.
        loose_joints: The joints off the chain that the body covers over their whole range.
        uncovered: For each link that sticks out of given spheres, at least how far, in metres.
        self_collision: Its `pairs` of links are the rows of `inequalities` after the joints' limits.
    """

    axes = ("x", "y", "z")

    def __init__(
        self,
        path: PathLike,
        tip: str,
        spheres: PathLike | Body | None = None,
        max_control: float | None = None,
        tool: PathLike | Body | ArrayLike | None = None,
        hold: Mapping[str, float] | None = None,
        self_collision: bool | PathLike = True,
        dt: float | None = None,
        goal_tolerance: float = 0.01,
        known_clear: Sequence[str] | None = None,
    ) -> None:
        self.max_control = number_between("max_control", 0.2 if max_control is None else max_control)
        self.dt = number_between("dt", 1.0 if dt is None else dt)
        self.goal_tolerance = number_between("goal_tolerance", goal_tolerance)
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must be that of a URDF file, not {path!r}")
        if not isinstance(hold, Mapping | None):
            raise InputError(f"hold must give joints by name, as in {{finger_joint: 0.02}}, not {hold!r}")
        if not isinstance(self_collision, bool | str | os.PathLike):
            raise InputError(f"self_collision must be true, false or an SRDF file, not {self_collision!r}")

        self.urdf_path, self.tip_link = Path(path).expanduser().absolute(), str(tip)
        document = read_urdf(self.urdf_path)
        linkage = self._linkage = Linkage(document, self.tip_link, hold or {})
        self.name, self.joint_names, self.loose_joints = document.name, linkage.driven, linkage.loose
        self.joint_limits, self.speed_limits = linkage.limits, linkage.speeds
        self.states = self.goal_axes = tuple(f"q{index + 1}" for index in range(len(self.joint_names)))
        self.controls = tuple(f"d{name}" for name in self.states)
        own_names = (*self.joint_names, *(f"d{name}" for name in self.joint_names))
        self.aliases = dict(zip((*self.states, *self.controls), own_names, strict=True))
        kinds = [linkage.joints[name].kind for name in self.joint_names]
        self.wrapping = tuple(name for name, kind in zip(self.states, kinds, strict=True) if kind == "continuous")
        measures = ["length" if kind == "prismatic" else "angle" for kind in kinds]
        self.quantities = dict(zip(self.states + self.controls, measures * 2, strict=True))
        self.home = np.nan_to_num(self.joint_limits, posinf=0, neginf=0).mean(axis=0).tolist()

        self.known_clear = (known_clear,) if isinstance(known_clear, str) else tuple(known_clear or ())
        linkage.check_links("link in known_clear", self.known_clear)
        for link in linkage.paths:
            if linkage.carrier(link) in self.known_clear and link not in self.known_clear:
                raise InputError(f"{linkage.carrier(link)!r} carries the spheres of {link!r}: put both in known_clear")
        self._keeps_apart, self._allowed = bool(self_collision), LinkPairs()
        if not isinstance(self_collision, bool):
            self._allowed = read_srdf(Path(self_collision).expanduser(), linkage)
        body = self._fit(document) if spheres is None else given_spheres(spheres, linkage.paths)
        self.tool = None if tool is None else tool_spheres(tool, linkage.paths, self.tip_link)
        self._fixed_spheres: Body | None = None
        self._take(body if self.tool is None else body + self.tool)
        self.uncovered = {} if spheres is None else self._compare(document)

    def dynamics(self, state: Expression, control: Expression) -> Expression:
        return state + control

    def inequalities(self, state: Expression, control: Expression) -> Expression:
        limited = np.flatnonzero(np.isfinite(self.joint_limits[0])).tolist()
        lower, upper, frames = *self.joint_limits[:, limited], self.link_frames(state)
        overlaps = (pair.overlap(frames) for pair in self.self_collision.pairs)
        return ca.vertcat(ca.DM(lower) - state[limited, 0], state[limited, 0] - ca.DM(upper), *overlaps)

    def link_frames(self, state: Expression) -> dict[str, Expression]:
        return {link: pose[:3, :] for link, pose in self._linkage.poses(state).items()}

    def tip(self, state: Expression) -> Expression:
        return self.link_frames(state)[self.tip_link][:, 3]

    def steer(self, state: Expression, target: Expression) -> Expression:
        return shorten(target - state, self.max_control)

    def rest_state(self, position: Array, heading: Array) -> Array:
        return np.clip(position, *self.joint_limits)

    def check_trajectory(self, trajectory: Trajectory, label: str) -> None:
        super().check_trajectory(trajectory, label)
        self._check_units(np.median(trajectory.states, axis=0), label)

    def check_query(self, query: Query) -> None:
        super().check_query(query)
        self._check_units(query.start, "the start")

    def _check_units(self, typical: Array, label: str) -> None:
        """Other units would put every link in the wrong place, and call that place safe."""
        lower, upper = self.joint_limits
        for joint in np.flatnonzero(np.maximum(lower - typical, typical - upper) > (upper - lower) / 4):
            raise InputError(
                f"{label} has {self.states[joint]} at about {typical[joint]:.3g}, but {self.joint_names[joint]} goes "
                f"from {lower[joint]:.3g} to {upper[joint]:.3g}. Give radians and metres, in order from the base"
            )

    def with_body(self, body: Body | None) -> "UrdfRobot":
        if not isinstance(body, Body):
            raise InputError(f"the {self.name} needs a Body, not {body!r}; in_configuration_space() is it without one")
        robot = self._changed(uncovered={})
        robot._take(body)
        return robot

    def with_scales(self, max_control: float | None = None, dt: float | None = None) -> "UrdfRobot":
        """A copy with another longest step or other seconds per step, without reading or fitting anything again."""
        scales = {"max_control": max_control, "dt": dt}
        return self._changed(**{name: number_between(name, each) for name, each in scales.items() if each is not None})

    def joint_values(self, state: ArrayLike) -> dict[str, float]:
        """Every joint of the URDF that is not fixed, for a simulator. Loose joints are at the middle of their range."""
        values, joints = finite_array("state", state, (len(self.states),)), self._linkage.joints
        return {name: float(self._linkage.value(each, values)) for name, each in joints.items() if each.kind != "fixed"}

    def times(self, trajectory: Trajectory, speed: float = 1.0) -> Array:
        """(T,) seconds from 0, so that in each step the busiest joint moves at this share of its speed limit.

        The path is unchanged. A URDF has no limits on acceleration, and the times keep none.
        """
        self.check_trajectory(trajectory, "the trajectory")
        if number_between("speed", speed) > 1:
            raise InputError(f"speed is a share of the joints' speed limits, so it must be at most 1, not {speed!r}")
        if len(free := np.flatnonzero(~np.isfinite(self.speed_limits))):
            raise InputError(f'times need speed limits: give {self.joint_names[free[0]]!r} a <limit velocity="..."/>')
        seconds = (np.abs(np.diff(trajectory.states, axis=0)) / (speed * self.speed_limits)).max(axis=1)
        return np.r_[0.0, np.cumsum(np.maximum(seconds, _PAUSE))]

    def _is_guarded(self, link: str) -> bool:
        """Whether plans must keep a link clear."""
        return bool(self._linkage.moved_by(link)) and link not in self.known_clear

    def _fit(self, document: Document) -> Body:
        shapes = read_shapes(document)
        if not any(self._linkage.moved_by(shape.link) for shape in shapes):
            raise InputError(f"no moving link of {document.path} has a <collision>: give robot.spheres=FILE")
        if bare := [link for link in document.only_drawn if self._is_guarded(link)]:
            message = f"nothing keeps {', '.join(bare)} clear, for want of a <collision>: add one, or give robot.tool"
            warnings.warn(message, GpclWarning, stacklevel=3)
        return fitted_body(self._linkage, shapes)

    def _take(self, body: Body) -> None:
        finite_array("the spheres' centres", body.centres, (None, 3))
        self._linkage.check_links("link of a sphere", body.links)
        self._check_size(body)
        body = steady_body(self._linkage, body)
        moves = np.array(list(map(self._is_guarded, body.links)))
        if not moves.any():
            raise InputError(f"no joint up to {self.tip_link!r} moves any sphere: add some on the moving links")
        self.collision_body = _part(body, moves)
        self._fixed_spheres = self._fixed_spheres if moves.all() else _part(body, ~moves)
        whole = self.collision_body + self._fixed_spheres if self._fixed_spheres else self.collision_body
        self.self_collision = find_pairs(self._linkage, whole, self._allowed) if self._keeps_apart else SelfCollision()

    def _check_size(self, body: Body) -> None:
        """Spheres in other units would sweep the whole workspace, and so have all of it learned as safe."""
        length = sum(float(np.linalg.norm(joint.origin[:3, 3])) for joint in self._linkage.joints.values())
        if (radius := body.radii.max()) > max(length, _HUGE):
            raise InputError(
                f"a sphere of {body.links[body.radii.argmax()]!r} has a radius of {radius:.3g} m, but the joints span "
                f'{length:.3g} m. Give spheres in metres, and a mesh in millimetres scale="0.001 0.001 0.001"'
            )

    def _compare(self, document: Document) -> dict[str, float]:
        shapes, unread = [], []
        for link in filter(self._is_guarded, document.links):
            try:
                shapes += read_shapes(document, [link])
            # Given spheres need no meshes.
            except InputError:
                unread.append(link)
        parts = set(map(self._linkage.moved_by, self.kinematics.body.links))
        if bare := [link for link in unread if self._linkage.moved_by(link) not in parts]:
            message = f"no sphere moves with {', '.join(bare)}, and no mesh shows that others cover it: add spheres"
            warnings.warn(message, GpclWarning, stacklevel=3)
        distances = uncovered(self._linkage, shapes, self.kinematics.body)
        if distances := {link: distance for link, distance in distances.items() if distance > _SLIGHT}:
            amounts = ", ".join(f"{link} by {1e3 * distance:.0f} mm" for link, distance in distances.items())
            remedy = "Without robot.spheres, spheres are fitted to cover them"
            message = f"plans keep only the given spheres clear, and links stick out of those: {amounts}. {remedy}"
            warnings.warn(message, GpclWarning, stacklevel=3)
        return distances


def _part(body: Body, chosen: Mask) -> Body:
    return Body(body.centres[chosen], body.radii[chosen], np.array(body.links)[chosen].tolist(), body.excess[chosen])
