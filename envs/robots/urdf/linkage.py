"""A URDF's tree of links, moved by the joints between its root and one tip."""

import math
from collections.abc import Iterable, Mapping

import casadi as ca
import numpy as np

from gpcl.arguments import Array, number_between
from gpcl.envs.robots.urdf.document import Document
from gpcl.envs.robots.urdf.joints import Joint, read_joint
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.errors import InputError, UnknownNameError


class Linkage:
    """Each joint that can move is driven by a state, or held at a given value, or loose: anywhere in its range.

    Attributes:
        joints: All of them, by name.
        paths: For each link, the joints that lead to it from the root. Parents come before their children.
        driven: The joints that are states, from the root.
        loose: The loose ones. Poses have them at the middle of their range.
        limits: (2, driven).
        speeds: (driven,) the speeds at which neither they nor their mimics pass a limit.
    """

    def __init__(self, document: Document, tip: str, hold: Mapping[str, float]) -> None:
        self.joints = {name: read_joint(name, document.joints) for name in document.joints}
        self.paths = _paths(list(document.links), list(self.joints.values()))
        self.check_links("tip link", [tip])
        drivers = [name for name, joint in self.joints.items() if joint.driver == name]
        # Exporters lock a joint by giving it equal limits.
        self._values = {name: _middle(self.joints[name]) for name in drivers}
        held = {name for name in drivers if np.ptp(self.joints[name].limits) == 0} | set(hold)
        for name, value in hold.items():
            if name not in drivers:
                raise UnknownNameError.among("joint to hold", name, drivers)
            self._values[name] = number_between(f"the held {name}", value, *self.joints[name].limits, closed=True)
        chain = [joint.driver for joint in self.paths[tip] if joint.driver and joint.driver not in held]
        self.driven = tuple(dict.fromkeys(chain))
        if not self.driven:
            raise InputError(f"no joint moves the tip {tip!r}; choose a later link from {', '.join(self.paths)}")
        self.loose = tuple(name for name in drivers if name not in held and name not in self.driven)
        for joint in self.joints.values():
            before = [each.driver for each in self.paths[joint.parent] if self.play(each)]
            if before and joint.driver in self.driven:
                raise InputError(f"{joint.name!r} mimics the chain from beyond a joint off it: hold {before[0]!r}")
        self.limits = np.array([self.joints[name].limits for name in self.driven]).T
        moving = [joint for joint in self.joints.values() if joint.gain]
        speeds = [[joint.speed / abs(joint.gain) for joint in moving if joint.driver == name] for name in self.driven]
        self.speeds = np.array(list(map(min, speeds)))

    def check_links(self, kind: str, links: Iterable[object]) -> None:
        """Raise an `UnknownNameError` for a link that does not exist."""
        for link in links:
            if link not in list(self.paths):
                raise UnknownNameError.among(kind, link, self.paths)

    def value(self, joint: Joint, state: Expression) -> Expression:
        """A joint's value in this state, which may be numbers or symbols."""
        if joint.driver in self.driven:
            return joint.gain * state[self.driven.index(joint.driver)] + joint.offset
        return joint.gain * self._values.get(joint.driver or "", 0.0) + joint.offset

    def step(self, joint: Joint) -> Array:
        """(4, 4): the pose of a joint's child in its parent's frame, with all states zero."""
        return joint.origin @ joint.motion(ca.DM(self.value(joint, np.zeros(len(self.driven))))).full()

    def poses(self, state: Expression) -> dict[str, Expression]:
        """Each link's (4, 4) pose in the root's frame."""
        poses: dict[str, Expression] = {}
        for link, path in self.paths.items():
            if not path:
                poses[link] = ca.SX.eye(4)
                continue
            joint = path[-1]
            motion = joint.motion(ca.SX(self.value(joint, state)))
            poses[link] = poses[joint.parent] @ ca.sparsify(ca.DM(joint.origin)) @ motion
        return poses

    def sample_poses(self, count: int) -> dict[str, Array]:
        """Each link's (count, 4, 4) poses at states that are spread evenly within the limits."""
        lower, upper = np.nan_to_num(self.limits, neginf=-math.pi, posinf=math.pi)
        states = np.random.default_rng(0).uniform(lower, upper, (count, len(self.driven)))
        poses = trace("poses", lambda state: tuple(pose.T for pose in self.poses(state).values()), len(self.driven))
        return dict(zip(self.paths, Batched(poses)(states), strict=True))

    def moved_by(self, link: str) -> tuple[Joint, ...]:
        """The joints before a link that the states move. Links that share them are one rigid part."""
        return tuple(joint for joint in self.paths[link] if joint.driver in self.driven)

    def carrier(self, link: str) -> str:
        """The link itself, or if a loose joint moves it, the last link before any such joint."""
        return next((joint.parent for joint in self.paths[link] if self.play(joint)), link)

    def play(self, joint: Joint) -> float:
        """How far a joint may be to either side of its `value`: zero unless it is loose."""
        if joint.driver not in self.loose or not joint.gain:
            return 0.0
        half = abs(joint.gain) * float(np.ptp(self.joints[joint.driver].limits)) / 2
        if joint.kind == "prismatic" and math.isinf(half):
            raise InputError(f"the joint {joint.name!r} may slide without end: hold {joint.driver!r} at a value")
        return half if joint.kind == "prismatic" else min(half, math.pi)


def _middle(joint: Joint) -> float:
    return 0.0 if joint.kind == "continuous" else sum(joint.limits) / 2


def _paths(links: list[str], joints: list[Joint]) -> dict[str, tuple[Joint, ...]]:
    parents: dict[str, Joint] = {}
    for joint in joints:
        for link in (joint.parent, joint.child):
            if link not in links:
                raise InputError(f"the joint {joint.name!r} names the link {link!r}, which does not exist: add it")
        if (other := parents.setdefault(joint.child, joint)) is not joint:
            both = f"{other.name!r} and {joint.name!r}"
            raise InputError(f"the joints {both} both lead to {joint.child!r}. Closed loops are not supported: cut one")
    order = [link for link in links if link not in parents][:1]
    paths: dict[str, tuple[Joint, ...]] = dict.fromkeys(order, ())
    for link in order:
        children = {joint.child: (*paths[link], joint) for joint in joints if joint.parent == link}
        paths |= children
        order += children
    if apart := [link for link in links if link not in paths]:
        raise InputError(f"the links do not form one tree: join {apart[0]!r} to the others, or remove it")
    return paths
