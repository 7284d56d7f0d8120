import copy
import subprocess
import sys

import numpy as np
import pytest

from gpcl.envs.robots import Arm
from gpcl.envs.tasks import make_task
from gpcl.envs.worlds import Boxes, Discs, Elevation, Ellipsoids, Hills, Ring
from gpcl.envs.worlds.bullet import BulletScene
from gpcl.errors import InputError, MissingDependencyError

UNIT_SQUARE = Boxes([(0, 0)], [(1, 1)])


@pytest.mark.parametrize(
    ("world", "points", "values"),
    [
        (Ring(1, 2), [(0, 0), (0, 1.25), (3, 4)], [-1, 0.25, -3]),
        (Ellipsoids([(1, 0, 0), (9, 0, 0)], [(2, 1, 4)] * 2), [(1, 0, 2), (1, 3, 0), (7, 0, 0)], [0.5, -2, 0]),
        (UNIT_SQUARE, [(0.5, 0.2), (4, 5), (0.5, -2)], [0.2, -5, -2]),
        (Boxes([[0] * 4], [[2] * 4]), [[1] * 4, [3] * 4], [1, -2]),
        (Hills([(0, 0)], [2], [(2**0.5, 0.5**0.5)], [np.pi / 4]), [(1, 1), (1, -1)], 2 * np.exp([-0.5, -2]) - 0.5),
        (Discs(Arm(), [(2.5, 1, 0.3)]), [(0, 0, 0), (0, 0, np.pi / 2)], [-0.65, -0.15]),
    ],
)
def test_values_match_closed_forms(world, points, values):
    np.testing.assert_allclose(world.value(points), values, atol=1e-12)
    assert world.value(np.empty((0, world.dimension))).shape == (0,)


@pytest.mark.parametrize("name", ["cup", "car", "quad", "quad_box", "arm", "terrain"])
def test_normals_match_finite_differences(name):
    task = make_task(name)
    points = np.random.default_rng(0).uniform(*task.window, (20_000, task.world.dimension))
    points = points[np.abs(task.world.value(points)).argsort()[:30]]
    nudges = 1e-6 * np.eye(task.world.dimension)
    gradients = np.transpose([task.world.value(points + h) - task.world.value(points - h) for h in nudges]) / 2e-6
    slopes = np.linalg.norm(gradients, axis=1)
    distances, normals = task.world.clearance(points)
    np.testing.assert_allclose(normals, gradients / slopes[:, None], atol=1e-5)
    np.testing.assert_allclose(distances, -task.world.value(points) / slopes, atol=1e-7)


def test_a_path_is_checked_between_its_points():
    wall = Ring(1, 1.01)
    assert not wall.unsafe([(0, 0), (3, 0)]).any()
    assert wall.violated([(0, 0.5), (0, 0), (3, 0)])
    assert wall.violated([(1.005, 0)])
    assert not wall.violated([(0, 0), (0, 0), (0.9, 0)])
    with pytest.raises(InputError, match="too long"):
        wall.violated([(0, 0), (1e9, 0)])


def test_boxes_catch_the_slightest_clipped_corner():
    assert UNIT_SQUARE.violated([(-1, 1 + 1e-6), (1.3, -1.3 + 1e-6)])
    assert not UNIT_SQUARE.violated([(-1, 1 - 1e-6), (1.3, -1.3 - 1e-6)])
    assert UNIT_SQUARE.violated([(-1, 0.5), (2, 0.5)])
    assert not UNIT_SQUARE.violated([(-1, 1), (2, 1)])


def test_the_seam_between_touching_boxes_is_unsafe():
    world = Boxes([(0, 0), (0.5, 0.1 + 0.2)], [(1, 0.3), (2, 1)])
    assert world.violated([(-1, 0.3), (3, 0.3)])
    assert world.unsafe([(0.7, 0.3), (0.4, 0.31), (1.1, 0.29)]).tolist() == [True, False, False]


def test_elevation_passes_through_its_grid_with_north_first():
    heights = np.random.default_rng(0).uniform(0, 10, (4, 6))
    world = Elevation(heights, [(0, 0), (5, 3)], limit=5)
    nodes = [(column, 3 - row) for row, column in np.ndindex(4, 6)]
    expected = (heights - 5) / np.ptp(heights)
    np.testing.assert_allclose(world.value(nodes), expected.ravel(), atol=1e-10)
    np.testing.assert_allclose(world.value([(-50, 50), (50, 1)]), [expected[0, 0], expected[2, 5]], atol=1e-10)


def test_the_arm_model_agrees_with_pybullet():
    pytest.importorskip("pybullet")
    world = make_task("arm").world
    poses = np.random.default_rng(0).uniform(-2, 2, (2000, 3))
    overlaps = BulletScene(world.arm, world.discs).overlaps(poses)
    # Farther off, the nearest link may be one that the model leaves out because it can never touch.
    near = overlaps > -0.04
    assert near.sum() > 200
    np.testing.assert_allclose(world.value(poses)[near], overlaps[near], atol=1e-5)
    np.testing.assert_array_equal(world.unsafe(poses), overlaps > 0)
    np.testing.assert_array_equal(copy.deepcopy(world).unsafe(poses), overlaps > 0)


def test_pybullet_loads_late_and_silently():
    pytest.importorskip("pybullet")
    code = (
        "import sys, gymnasium, gpcl.envs; env = gymnasium.make('gpcl/Arm-v0'); env.reset(seed=0)\n"
        "assert not {'pybullet', 'matplotlib'} & set(sys.modules)\n"
        "env.step([0, 0, 0]); assert 'pybullet' in sys.modules"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


def test_missing_pybullet_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pybullet", None)
    with pytest.raises(MissingDependencyError, match=r"gpcl\[arm\]"):
        make_task("arm").world.unsafe([(-1, 0, 0)])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Ring(2, 1), "outer"),
        (lambda: Boxes([(0, 0)], [(1, 0)]), "upper - lower must be positive"),
        (lambda: Ellipsoids(np.empty((0, 2)), np.empty((0, 2))), "at least one"),
        (lambda: Hills([(0, 0)], [1, 1], [(1, 1)], [0]), "heights must have shape"),
        (lambda: Elevation([(0, 1), (2, 3)], [(0, 0), (1, 1)], 7), "between the heights 0 and 3"),
        (lambda: UNIT_SQUARE.unsafe([(0, np.nan)]), "finite"),
        (lambda: UNIT_SQUARE.value([(0, 0, 0)]), "shape"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
