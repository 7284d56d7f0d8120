import copy
import dataclasses

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.spatial.transform import Rotation

from gpcl.envs.environment import TaskEnv
from gpcl.envs.robots import Body, Point, Quadrotor, UrdfRobot
from gpcl.envs.tasks import Task, make_task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.envs.worlds import Boxes, Solid, Solids
from gpcl.envs.worlds.meshes import MeshScene
from gpcl.errors import InputError

TILT = Rotation.from_rotvec([0.4, -0.9, 0.3]).as_matrix()
SOLIDS = [
    Solid("box", (0.1, 0.2, 0), (0.1, 0.3, 0.2), rotation=TILT),
    Solid("cylinder", (0.1, 0, 0), (0.15, 0.15, 0.3), 0.5, TILT),
    Solid.capsule((0, -0.2, 0.1), (0.3, 0.1, -0.2), 0.1),
    Solid.capsule((0, 0.1, 0), (0, 0.1, 0), 0.2),
]
PROBE = """<robot name="probe"><link name="base"/>{}<link name="z"><collision>
<geometry><sphere radius="0.05"/></geometry></collision></link><link name="x"/><link name="y"/></robot>"""
SLIDE = """<joint name="{1}" type="prismatic"><parent link="{0}"/><child link="{1}"/><axis xyz="{2}"/>
<limit lower="-1" upper="1" effort="1" velocity="1"/></joint>"""


@pytest.fixture(scope="module")
def panda():
    pytest.importorskip("pybullet")
    return make_task("panda")


def straight(first, last):
    return Trajectory([first, last], [np.subtract(last, first)])


@pytest.mark.parametrize("solid", SOLIDS, ids=lambda solid: solid.kind)
def test_distances_to_tilted_solids_match_pybullet(solid, tmp_path, capfd):
    pytest.importorskip("pybullet")
    capfd.readouterr()
    joints = [("base", "x", "1 0 0"), ("x", "y", "0 1 0"), ("y", "z", "0 0 1")]
    (tmp_path / "probe.urdf").write_text(PROBE.format("".join(SLIDE.format(*joint) for joint in joints)))
    scene = MeshScene(UrdfRobot(tmp_path / "probe.urdf", "z"), [solid])
    points = np.random.default_rng(0).uniform(-0.6, 0.6, (1500, 3))
    gaps = -Solids(3, [solid]).value(points) - 0.05
    near = (gaps > -0.04) & (gaps < 0.09)
    assert near.sum() > 50
    # PyBullet rounds edges by 1 mm.
    np.testing.assert_allclose([scene.clearance(point) for point in points[near]], gaps[near], atol=1e-3)
    assert scene.collides(np.array([solid.centre - 0.6, solid.centre + 0.7]))
    assert capfd.readouterr() == ("", "")


def test_a_capsule_reaches_its_radius_beyond_both_ends():
    world = Solids(2, [Solid.capsule((1, 1), (4, 5), 0.5)])
    np.testing.assert_allclose(world.value([(1, 1), (7, 9), (-2, -3), (6.5, 0)]), [0.5, -4.5, -4.5, -4.5])


def test_the_pandas_spheres_cover_its_meshes(panda):
    rng = np.random.default_rng(0)
    for pose in rng.uniform(*panda.goal_window, (2, 7)):
        centres, radii = panda.robot.kinematics.centres(pose[None])[0], panda.lifted.radii
        directions = rng.normal(size=(len(radii), 150, 3))
        directions /= np.linalg.norm(directions, axis=2, keepdims=True)
        skin = (centres[:, None] + (radii[:, None, None] + 1e-3) * directions).reshape(-1, 3)
        skin = skin[(np.linalg.norm(skin[:, None] - centres, axis=2) > radii + 9e-4).all(axis=1)]
        beads = [Solid("ellipsoid", point, [5e-4] * 3) for point in skin]
        assert 0 < MeshScene(panda.robot, beads).clearance(pose) < 0.01


def test_the_meshes_collide_between_two_clear_poses(panda):
    left, right = ([turn, 0.3, 0, -2.2, 0, 2.5, 0.8] for turn in (0.7, -0.7))
    assert not panda.violated(straight(left, left))
    assert not panda.violated(straight(right, right))
    assert copy.deepcopy(panda).violated(straight(left, right))
    assert dataclasses.replace(panda, meshes=False).violated(straight(left, right))


def test_the_meshes_decide_and_not_the_spheres(panda):
    poses = np.random.default_rng(0).uniform(*panda.goal_window, (2000, 7))
    gaps = panda.lifted.clearance(poses)
    near = np.abs(gaps) < 0.05
    hits = np.array([panda.violated(straight(pose, pose)) for pose in poses[near]])
    assert not hits[gaps[near] > 0].any()
    assert 0.1 < hits[gaps[near] < 0].mean() < 0.9


def test_a_tool_collides_though_it_has_no_mesh(panda):
    arm, pose = panda.robot, [0, -0.2, 0, -1.8, 0, 1.6, 0.8]
    tip = arm.constraint_points(np.array([pose]), np.zeros((1, 7)))[0]
    task = dataclasses.replace(panda, world=Solids(3, [Solid("ellipsoid", tip - [0, 0, 0.3], [0.03] * 3)]))
    body, hold = arm.collision_body, {"panda_finger_joint1": 0}
    holding = UrdfRobot(arm.urdf_path, arm.tip_link, body, tool=[[0, 0, 0.25, 0.04]], hold=hold, self_collision=False)
    assert not task.violated(straight(pose, pose))
    assert dataclasses.replace(task, robot=holding).violated(straight(pose, pose))


def test_the_pandas_scene_matches_the_reference_labels(panda, shared):
    probe = np.loadtxt(shared / "reference" / "panda" / "probe.csv", delimiter=",", skiprows=1)
    values = panda.world.value(probe[:, :3])
    assert np.abs(values[(values > 0) != probe[:, 3]]).max(initial=0) < 1e-4


@pytest.mark.parametrize(("height", "cost"), [(1.249, 1), (1.251, 0)])
def test_a_disc_that_brushes_a_wall_in_mid_step_costs(height, cost):
    robot = Point().with_body(Body([(0, 0)], [0.25]))
    env = TaskEnv(Task("wall", robot, Boxes([(0, -1)], [(0.01, 1)]), [(-2, -2), (2, 2)], 1, 10))
    env.reset(options={"start": [-0.47, height], "goal": [2, 2]})
    assert env.step([1, 0])[4]["cost"] == cost


@pytest.mark.filterwarnings("error")
def test_a_quadrotor_with_a_ball_starts_clear_and_passes_check_env():
    task = dataclasses.replace(make_task("quad_box"), robot=Quadrotor().with_body(Body([(0, 0, 0)], [0.4])))
    env = TaskEnv(task, "rgb_array")
    check_env(env, skip_render_check=True)
    assert task.world.value([env.reset(seed=seed)[0][:3] for seed in range(30)]).max() < -0.4
    assert np.array_equal(env.render(), copy.deepcopy(env).render())
    with pytest.raises(InputError, match="not a place for the tip"):
        env.reset(options={"query": Query(np.zeros(12), np.ones(3), at_tip=True)})


def test_a_body_is_refused_where_distances_are_not_exact():
    with pytest.raises(InputError, match=r"exact distances.*Ellipsoids"):
        dataclasses.replace(make_task("quad"), robot=Quadrotor().with_body(Body([(0, 0, 0)], [0.4])))
    with pytest.raises(InputError, match="orthonormal"):
        Solid("box", (0, 0), (1, 1), rotation=[(1, 1), (0, 1)])
