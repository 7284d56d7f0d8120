"""Bodies on the built-in robots, and on a user's own."""

import casadi as ca
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gpcl.envs.robots import Arm, Body, Car, Point, Quadrotor
from gpcl.errors import InputError

DISC = Body([(0.5, 0)], [0.1])


def test_a_cars_body_turns_with_its_heading():
    car = Car().with_body(Body([(0.5, 0.1)], [0.2]))
    assert car.kinematics.centres(np.array([[1, 2, np.pi / 2, 3, 4]]))[0, 0] == pytest.approx([0.9, 2.5])
    assert car.in_configuration_space().axes == ("x", "y", "theta")


def test_a_quadrotors_body_has_its_attitude():
    states, rotor = np.random.default_rng(0).normal(size=(5, 12)), [0.2, -0.3, 0.1]
    centres = Quadrotor().with_body(Body([rotor], [0.1])).kinematics.centres(states)[:, 0]
    assert centres == pytest.approx(states[:, :3] + Rotation.from_euler("ZYX", states[:, 3:6]).apply(rotor))


def test_the_arms_discs_cover_its_capsules_by_their_excess():
    rng, arm = np.random.default_rng(0), Arm().with_body(Arm().covering_discs(6))
    angles, body = rng.uniform(-2, 2, 3), arm.collision_body
    joints = np.r_[0, np.cumsum(np.exp(1j * np.cumsum(angles)))]
    spine = np.linspace(joints[:-1], joints[1:], 200).ravel()
    points = rng.choice(spine, 4000) + rng.normal(0, 0.06, 4000) + 1j * rng.normal(0, 0.06, 4000)
    outside = np.abs(points[:, None] - spine).min(axis=1) - arm.link_radius
    centres = arm.kinematics.centres(angles[None])[0] @ [1, 1j]
    covered = (np.abs(points[:, None] - centres) <= body.radii).any(axis=1)
    assert covered[outside <= 0].all()
    assert outside[covered].max() == pytest.approx(body.excess.max(), abs=2e-3)
    assert arm.constraint_points(angles[None], np.zeros((1, 3)))[0] @ [1, 1j] == pytest.approx(joints[-1])
    assert (arm.axes, arm.with_body(None).axes) == (("x", "y"), arm.states)


def point(**members):
    return type("Mine", (Point,), {"collision_body": DISC, **members})()


@pytest.mark.parametrize(
    ("robot", "message"),
    [
        (point(collision_body=[(0, 0, 1)]), "must be a Body"),
        (point(collision_body=Body([(0, 0, 0)], [1])), "have 3 coordinates, but its axes are x, y"),
        (point(collision_body=Body([(0, 0)], [1], ["nose"])), "unknown link 'nose'; choose from base"),
        (point(constraint_point=lambda self, state, control: control), "takes the place of constraint_point"),
        (point(goal_axes=("x",)), "needs link_frames"),
        (point(link_frames=lambda self, state: state), "must return a dictionary"),
        (point(link_frames=lambda self, state: {"base": state}), "2 x 3, not 2 x 1"),
        (point(link_frames=lambda self, state: {"base": ca.horzcat(state, ca.DM.eye(2))}), "not orthonormal"),
        (point(link_frames=lambda self, state: {"base": ca.DM.eye(3)[:2, :]}), "no state moves"),
        (point(link_frames=lambda self, state: 1 / 0), "link_frames failed.*ZeroDivisionError"),
        (point(tip=lambda self, state: state[0]), "tip must return a column of 2"),
    ],
)
def test_a_slip_in_a_body_is_named(robot, message):
    with pytest.raises(InputError, match=message):
        robot.check()
