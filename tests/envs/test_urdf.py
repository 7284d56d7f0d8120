"""Arms from URDF files, held to PyBullet's kinematics and shapes."""

import copy
import pickle
import shutil
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from gpcl.envs.robots import Body, UrdfRobot
from gpcl.envs.robots.urdf.covering import cover
from gpcl.envs.robots.urdf.document import read_urdf
from gpcl.envs.robots.urdf.shapes import mesh_files, read_shapes
from gpcl.envs.symbolic import Batched, trace
from gpcl.envs.trajectory import Trajectory
from gpcl.errors import GpclWarning, InputError

CRANE = Path(__file__).parents[1] / "fixtures" / "crane"
URDF, SPHERES = CRANE / "crane.urdf", CRANE / "spheres.csv"
pytestmark = pytest.mark.filterwarnings("error::gpcl.errors.GpclWarning")


class Simulated:
    """The same file in PyBullet."""

    def __init__(self, robot):
        self.bullet = pytest.importorskip("pybullet_utils.bullet_client").BulletClient()
        self.robot, flags = robot, self.bullet.URDF_USE_IMPLICIT_CYLINDER
        self.arm = self.bullet.loadURDF(str(robot.urdf_path), useFixedBase=True, flags=flags)
        joints = [self.bullet.getJointInfo(self.arm, index) for index in range(self.bullet.getNumJoints(self.arm))]
        self.joints, self.links = ({joint[key].decode(): joint[0] for joint in joints} for key in (1, 12))
        self.limits = {joint[1].decode(): joint[8:10] for joint in joints}

    def pose(self, values):
        for name, value in values.items():
            self.bullet.resetJointState(self.arm, self.joints[name], value)

    def frame(self, link):
        origin, turn = self.bullet.getLinkState(self.arm, self.links[link], computeForwardKinematics=True)[4:6]
        return np.c_[Rotation.from_quat(turn).as_matrix(), origin]

    def nearest(self, point):
        """For each moving link: its nearest point, and the distance, which is negative inside."""
        shape = self.bullet.createCollisionShape(self.bullet.GEOM_SPHERE, radius=1e-3)
        found = self.bullet.getClosestPoints(self.arm, -1, 9, collisionShapeB=shape, collisionShapePositionB=point)
        return [(pair[5], pair[8] + 1e-3) for pair in found if pair[3] >= 0]


def bundled(name):
    return Path(pytest.importorskip("pybullet_data").getDataPath(), name)


def states(robot, count):
    return np.random.default_rng(0).uniform(*np.clip(robot.joint_limits, -7, 7), (count, len(robot.states)))


def overlaps(robot, poses):
    rows = Batched(trace("rows", robot.inequalities, *[len(robot.states)] * 2))(poses, poses)[0]
    return 0.1 * rows[:, np.isfinite(robot.joint_limits).sum() :]


@pytest.fixture(scope="module")
def panda():
    return UrdfRobot(bundled("franka_panda/panda.urdf"), "panda_link8")


@pytest.fixture(scope="module")
def crane():
    return UrdfRobot(URDF, "hand")


@pytest.fixture
def iiwa():
    with pytest.warns(GpclWarning, match="stick out"):
        return UrdfRobot(
            bundled("kuka_iiwa/model.urdf"), "lbr_iiwa_link_7", Body([(0, 0, 0)], [1e-2], ["lbr_iiwa_link_7"])
        )


@pytest.fixture
def edited(tmp_path):
    """`edited(old, new)` is a copy of the crane's file, beside its mesh."""

    def edit(old="", new=""):
        file = shutil.copytree(CRANE, tmp_path / "crane", dirs_exist_ok=True) / "crane.urdf"
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, new))
        return file

    return edit


@pytest.mark.parametrize("name", ["panda", "iiwa", "crane"])
def test_the_kinematics_are_pybullets(name, request):
    robot = request.getfixturevalue(name)
    twin = Simulated(robot)
    for state in states(robot, 5):
        twin.pose(robot.joint_values(state))
        frames = robot.link_frames(ca.SX(state))
        for link in twin.links:
            assert ca.evalf(frames[link]).full() == pytest.approx(twin.frame(link), abs=1e-6)
    limited = np.isfinite(robot.joint_limits[0])
    assert robot.joint_limits.T[limited] == pytest.approx(
        np.array([twin.limits[n] for n in robot.joint_names])[limited]
    )


def test_a_sliding_axis_is_normalised_as_pybullets_is_not(crane, edited):
    robot, poses = UrdfRobot(edited('axis xyz="1 0 0"', 'axis xyz="4 0 0"'), "hand", SPHERES), states(crane, 3)
    assert robot.constraint_points(poses, poses) == pytest.approx(crane.constraint_points(poses, poses))


def test_the_chain_ends_at_the_tip_and_mimics_follow(crane):
    assert (crane.joint_names, crane.loose_joints, crane.wrapping) == (
        ("slew", "luff", "reach"),
        ("grip", "fold"),
        ("q1",),
    )
    values = {"slew": 9, "luff": 1, "reach": 0.1, "level": -0.4, "grip": 0.02, "fold": 0.6}
    assert crane.joint_values([9, 1, 0.1]) == pytest.approx(values)
    # The mimic's limit of 0.6 binds before the 2 of the joint that it follows.
    assert crane.speed_limits.tolist() == [1, 1.2, 0.25]
    rows = ca.evalf(crane.inequalities(ca.SX([9, 2, -0.1]), ca.SX.zeros(3))).full().ravel()
    assert rows[:4] == pytest.approx([-3, 0.1, 0.1, -0.4])
    assert "foot" not in crane.collision_body.links
    assert UrdfRobot(URDF, "hand", SPHERES, hold={"luff": 0.5}).joint_names == ("slew", "reach")


@pytest.mark.parametrize("name", ["panda", "crane"])
def test_fitted_spheres_cover_pybullets_shapes_wherever_the_loose_joints_are(name, request):
    robot, rng = request.getfixturevalue(name), np.random.default_rng(1)
    twin, body = Simulated(robot), robot.collision_body
    for state, end in zip(states(robot, 4), (0, 1, 0.3, 0.8), strict=True):
        loose = [joint for joint in twin.limits if joint.startswith(("grip", "fold", "panda_finger"))]
        twin.pose(robot.joint_values(state) | {joint: np.dot(twin.limits[joint], [1 - end, end]) for joint in loose})
        centres = robot.kinematics.centres(state[None])[0]
        # Far probes find corners, and near ones faces.
        probes = rng.choice(centres, 80) + rng.normal(size=(80, 3)) * rng.choice([0.05, 1], (80, 1))
        surface = [point for probe in probes for point, _ in twin.nearest(probe)]
        gaps = (cdist(surface, centres) - body.radii).min(axis=1)
        assert -0.002 < gaps.max() < 1e-5
        depths = np.array([-min(distance for _, distance in twin.nearest(centre)) for centre in centres])
        assert (body.radii - depths <= body.excess + 1e-4).all()
    assert len(body) <= 50
    assert np.median(body.excess) < 0.03


def test_a_cover_holds_the_whole_solid_and_repeats():
    rng = np.random.default_rng(0)
    solids = [rng.normal(size=(30, 3)), rng.uniform(size=(20, 3)) * [3, 2, 0], np.outer([0, 1], [1, 2, 3.0])]
    covers = cover(solids, 20, 0.0)
    for points, (centres, radii) in zip(solids, covers, strict=True):
        inside = rng.dirichlet(np.full(len(points), 0.05), 50_000) @ points
        assert -0.05 < (cdist(inside, centres) - radii).min(axis=1).max() <= 0
    centres, radii = covers[0]
    walls = ConvexHull(solids[0]).equations
    one_sphere = np.ptp(solids[0], axis=0).max() / 2 + walls[:, 3].max()
    assert (centres @ walls[:, :3].T + walls[:, 3] + radii[:, None]).max() < 0.7 * one_sphere
    assert np.array_equal(cover(solids[1:2], 3, 0.0)[0][0], cover(solids[1:2], 3, 0.0)[0][0])


def test_given_spheres_grow_for_loose_joints_unless_those_are_held():
    held = UrdfRobot(URDF, "hand", SPHERES, hold={"grip": 0.04, "fold": 0})
    assert held.collision_body.radii.tolist() == [0.16, 0.19, 0.07, 0.05, 0.065]
    assert (held.collision_body.links[-1], held.collision_body.excess.max()) == ("finger", 0)
    loose = UrdfRobot(URDF, "hand", SPHERES)
    assert (loose.collision_body.radii[-1], loose.collision_body.excess[-1]) == pytest.approx((0.085, 0.04))
    places = [robot.kinematics.centres(np.ones((1, 3)))[0, -1] for robot in (held, loose)]
    assert np.linalg.norm(np.subtract(*places)) == pytest.approx(0.02)
    assert loose.with_body(loose.collision_body).collision_body.radii.tolist() == loose.collision_body.radii.tolist()


def test_a_link_that_is_known_clear_counts_only_for_self_collision():
    robot = UrdfRobot(URDF, "hand", SPHERES, known_clear=["mast"])
    assert "mast" not in robot.collision_body.links
    assert any("mast" in pair.links for pair in robot.self_collision.pairs)


def test_a_collada_mesh_is_read_in_its_own_unit(edited):
    file = edited('wedge.obj" scale="0.001 0.002 0.001"', 'box.dae"')
    text = pytest.importorskip("trimesh").creation.box([10, 20, 20]).export(file_type="dae").decode()
    (file.parent / "meshes" / "box.dae").write_text(text.replace("<up_axis", '<unit meter="0.001"/><up_axis'))
    (box,) = (shape for shape in read_shapes(read_urdf(file)) if shape.link == "hand")
    assert cdist(box.points, box.points).max() == pytest.approx(0.03)


def test_a_tool_is_more_spheres_on_the_tip(tmp_path):
    (tmp_path / "tool.csv").write_text("Radius;X;Y;Z\n0,02;0,2;0;0\n")
    for tool in ([[0.2, 0, 0, 0.02]], Body([(0.2, 0, 0)], [0.02]), tmp_path / "tool.csv"):
        body = UrdfRobot(URDF, "hand", SPHERES, tool=tool, self_collision=False).collision_body
        assert (len(body), body.links[-1], *body.centres[-1], body.radii[-1]) == (6, "hand", 0.2, 0, 0, 0.02)


def test_what_nothing_keeps_clear_is_said(edited):
    file = edited('<link name="wrist"/>', '<link name="wrist"><visual/></link>')
    (file.parent / "spheres.csv").write_text(SPHERES.read_text().replace("0.19", "0.1").replace("slider", "mast"))
    with pytest.warns(GpclWarning, match=r"stick out of those: boom by \d+ mm, slider by"):
        robot = UrdfRobot(file, "hand", file.parent / "spheres.csv")
    assert 0.06 < robot.uncovered["boom"] <= 0.08
    with pytest.raises(GpclWarning, match="nothing keeps wrist clear"):
        UrdfRobot(file, "hand")


def test_a_missing_mesh_hides_no_link_that_lacks_spheres(edited):
    file = edited("wedge.obj", "lost.obj")
    with pytest.warns(GpclWarning) as caught:
        robot = UrdfRobot(file, "hand", Body([(0.2, 0, 0)], [0.19], ["boom"]))
    assert "no sphere moves with hand" in str(caught[0].message)
    assert robot.uncovered["mast"] > 0.05
    assert UrdfRobot(file, "hand", SPHERES).uncovered == {}


def test_spheres_in_millimetres_are_refused():
    with pytest.raises(InputError, match="'boom' has a radius of 190 m"):
        UrdfRobot(URDF, "hand", Body([(200, 0, 0)], [190], ["boom"]))


def test_a_tools_misnamed_link_column_is_said(tmp_path):
    (tmp_path / "tool.csv").write_text("frame,x,y,z,radius\nboom,0,0,0,0.1\n")
    with pytest.raises(GpclWarning, match=r"'frame' is ignored.* on hand"):
        UrdfRobot(URDF, "hand", SPHERES, tool=tmp_path / "tool.csv")


def test_self_collision_is_pybullets_but_for_the_spheres_excess(panda):
    twin, poses = Simulated(panda), states(panda, 400)
    # The lower links against the forearm and the hand; then the forearm against the hand.
    far, wrist = [(a, b) for a in (-1, 0, 1) for b in (4, 5, 6, 8, 9, 10)], [(4, b) for b in (6, 8, 9, 10)]
    gaps = np.empty((len(poses), 2))
    for row, state in enumerate(poses):
        twin.pose(panda.joint_values(state))
        for column, pairs in enumerate((far, wrist)):
            found = (each for pair in pairs for each in twin.bullet.getClosestPoints(twin.arm, twin.arm, 0.06, *pair))
            gaps[row, column] = min((each[8] for each in found), default=1)
    refused = overlaps(panda, poses).max(axis=1) > 0
    assert (gaps[:, 0] < 0).sum() > 5
    assert refused[gaps[:, 0] < 0].all()
    assert gaps[~refused, 1].min() > -0.02
    assert refused[gaps.min(axis=1) > 0].mean() < 0.08
    assert panda.self_collision.approximate == (("panda_link5", "panda_link7"),)
    assert len(panda.self_collision.pairs) < 15


def test_coarse_spheres_at_a_wrist_do_not_refuse_ordinary_poses(panda):
    body = Body([(0, 0.04, 0), (0.045, 0.045, 0.135)], [0.11, 0.06], ["panda_link5", "panda_link7"])
    coarse = panda.with_body(body).self_collision
    assert coarse.approximate == (("panda_link5", "panda_link7"),)
    assert {pair.links for pair in coarse.pairs} == {("panda_link0", "panda_link5"), ("panda_link0", "panda_link7")}


def test_an_overlaps_value_and_gradient_are_those_of_the_deepest_spheres():
    robot = UrdfRobot(URDF, "hand", SPHERES, hold={"grip": 0, "fold": 0})
    poses, row = states(robot, 200), [pair.links for pair in robot.self_collision.pairs].index(("foot", "wrist"))
    centres = robot.kinematics.centres(poses)[:, 3:]
    deepest = (0.12 + np.array([0.05, 0.065]) - np.linalg.norm(centres - [0, 0, 0.05], axis=2)).max(axis=1)
    assert overlaps(robot, poses)[:, row] == pytest.approx(deepest)
    slopes = Batched(trace("slopes", lambda state: ca.gradient(robot.inequalities(state, state)[4 + row], state), 3))
    steps = [overlaps(robot, poses + 1e-7 * axis)[:, row] - deepest for axis in np.eye(3)]
    assert 0.1 * slopes(poses)[0] == pytest.approx(np.transpose(steps) / 1e-7, abs=1e-5)


def test_self_collision_can_be_narrowed_or_turned_off(tmp_path):
    def pairs(self_collision, *allowed):
        entries = "".join(f'<disable_collisions link1="{link}" link2="foot"/>' for link in allowed)
        (tmp_path / "crane.srdf").write_text(f"<robot>{entries}</robot>")
        return [
            pair.links for pair in UrdfRobot(URDF, "hand", SPHERES, self_collision=self_collision).self_collision.pairs
        ]

    assert pairs(False) == []
    assert ("foot", "wrist") in pairs(tmp_path / "crane.srdf", "hand")
    assert set(pairs(True)) - set(pairs(tmp_path / "crane.srdf", "hand", "finger", "flap")) == {("foot", "wrist")}
    with pytest.raises(InputError, match="no <disable_collisions> for this robot"):
        pairs(tmp_path / "crane.srdf", "paw")


def test_no_reference_pose_is_refused(panda, shared):
    folder = shared / "reference" / "panda"
    tables = [np.genfromtxt(folder / name, delimiter=",", skip_header=1) for name in ("demos.csv", "queries.csv")]
    poses = np.vstack([tables[0][:, 2:9], tables[1].reshape(-1, 7)])
    with pytest.warns(GpclWarning, match="panda_link1 by"):
        given = UrdfRobot(panda.urdf_path, "panda_link8", folder / "spheres.csv")
    spherized = UrdfRobot(shared / "outside" / "motion_bench" / "panda_spherized.urdf", "panda_link8")
    assert (len(spherized.collision_body), spherized.collision_body.excess.max()) == (58, 0)
    assert max(overlaps(robot, poses).max() for robot in (panda, given, spherized)) < -0.002


def test_times_keep_the_speed_limits(crane):
    motion = crane.rollout(np.zeros(3), np.array([[0.2, 0.1, 0], [0, 0.12, 0.01], [0, 0, 0], [0.1, 0, 0.1]]))
    assert np.diff(crane.times(motion, 0.5)) == pytest.approx([0.4, 0.2, 0.001, 0.8])
    with pytest.raises(InputError, match="at most 1"):
        crane.times(motion, 2)
    with pytest.raises(InputError, match=r"q2 at about 57, but luff goes from -1 to 1.9\. Give radians"):
        crane.check_trajectory(Trajectory([[0, 57, 0]], np.empty((0, 3))), "demo")


def test_a_copy_needs_no_file_and_keeps_its_known_constraints(edited):
    robot = UrdfRobot(file := edited(), "hand", SPHERES)
    poses = states(robot, 3)
    file.unlink()
    for other in (pickle.loads(pickle.dumps(robot)), copy.deepcopy(robot), robot.with_scales(0.1)):
        assert np.array_equal(other.kinematics.centres(poses), robot.kinematics.centres(poses))
    for other in (robot.in_configuration_space(), robot.with_body(robot.collision_body)):
        assert overlaps(other, poses) == pytest.approx(overlaps(robot, poses))


def test_a_mesh_is_found_by_each_kind_of_path(edited, tmp_path, monkeypatch):
    mesh = tmp_path / "crane" / "meshes" / "wedge.obj"
    for start in ("", "package://", "package://renamed/", "../crane/", f"file://{mesh.parents[1]}/"):
        assert mesh_files(read_urdf(edited("package://crane/", start)))[0].samefile(mesh)
    monkeypatch.setenv("ROS_PACKAGE_PATH", str(CRANE.parents[1]))
    file = edited("package://crane/", "package://fixtures/crane/")
    mesh.unlink()
    assert mesh_files(read_urdf(file)) == [CRANE / "meshes" / "wedge.obj"]
    monkeypatch.delenv("ROS_PACKAGE_PATH")
    assert UrdfRobot(file, "hand", SPHERES).uncovered == {}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "wedge.obj",
            "lost.stl",
            r"crane/meshes/lost.stl' of the link 'hand' is missing.*robot.spheres",
        ),
        ("meshes/wedge.obj", "spheres.csv", "spheres.csv cannot be read.*STL or OBJ"),
        ('upper="1.9"', 'upper="${pi}"', "xacro template. Expand it"),
        ('<link name="wrist"/>', '<xacro:include filename="more"/>', "xacro template"),
        ('name="crane">', 'xmlns:x="http://www.ros.org/wiki/xacro"><x:macro/>', "xacro template"),
        ("<robot ", '<!DOCTYPE robot [<!ENTITY a "1">]><robot ', "XML entities"),
        ("</robot>", "", "not well-formed XML: .*line"),
        ("robot", "sdf", "begins with <sdf>"),
        ("continuous", "floating", "'slew' is of type 'floating'.*Make it fixed"),
        ('lower="-1" upper="1.9"', "", "'luff' needs <limit lower"),
        ('xyz="0 3 1"', 'xyz="0 0 0"', "axis of 'luff' is zero"),
        ('xyz="0 3 1"', 'xyz="0 three 1"', "joint 'luff' cannot be read"),
        ('<sphere radius="0.01"/>', "<cone/>", "link 'finger' cannot be read.*cone"),
        ('radius="0.01"', 'radius="-1"', "<collision> of 'finger', the radius must be"),
        ('mimic joint="luff"', 'mimic joint="level"', "follows it in turn"),
        ('<child link="flap"/>', '<child link="boom"/>', "Closed loops"),
        ('<link name="wrist"/>', "", "link 'wrist', which does not exist"),
        ('<link name="wrist"/>', '<link name="wrist"/><link name="lamp"/>', "join 'lamp'"),
        ('name="fold"', 'name="grip"', "two joints named 'grip'"),
        ("collision>", "visual>", "has a <collision>: give robot.spheres"),
    ],
)
def test_a_fault_in_the_file_says_what_to_do(edited, old, new, message):
    with pytest.raises(InputError, match=message):
        UrdfRobot(edited(old, new), "hand")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"path": CRANE / "lost.urdf"}, "cannot read"),
        ({"tip": "paw"}, "unknown tip link 'paw'; choose from foot, mast, boom"),
        ({"tip": "foot"}, "no joint moves the tip"),
        ({"hold": {"level": 0}}, "unknown joint to hold 'level'; choose from slew"),
        ({"hold": {"grip": 1}}, "held grip must be .* at most 0.04"),
        ({"known_clear": ["paw"]}, "unknown link in known_clear 'paw'"),
        ({"known_clear": ["hand"]}, "'hand' carries the spheres of 'finger'"),
        ({"tool": [[0, 0, 0]]}, "rows of x, y, z and radius"),
        ({"spheres": Body([(0, 0, 0)], [1], ["foot"])}, "moves any sphere"),
        ({"spheres": Body([(0, 0, 0)], [1])}, "unknown link of a sphere 'base'"),
        ({"spheres": "hand,0,0,0,0.1\npaw,0,0,0,0.1"}, "row 3, column link: the URDF has no link 'paw'"),
        ({"spheres": "hand,0,0,0,0"}, "row 2, column radius: it must be positive"),
        ({"spheres": "hand,0,,0,1"}, "row 2, column y: a number is needed"),
    ],
)
def test_a_wrong_argument_says_what_to_do(arguments, message, tmp_path):
    if isinstance(rows := arguments.get("spheres"), str):
        (tmp_path / "spheres.csv").write_text(f"link,x,y,z,radius\n{rows}")
        arguments = {"spheres": tmp_path / "spheres.csv"}
    with pytest.raises(InputError, match=message):
        UrdfRobot(**{"path": URDF, "tip": "hand", "spheres": SPHERES} | arguments)
