from pathlib import Path

import numpy as np
import pytest

from gpcl.envs.files.scenes import read_scene
from gpcl.envs.tasks import make_task
from gpcl.envs.trajectory import Trajectory
from gpcl.errors import GpclWarning, InputError

SCENES = """scene,name,type,x,y,z,qx,qy,qz,qw,size_x,size_y,size_z,radius
shelf,board,box,0.5,0,0.3,0,0,0.7071,0.7071,0.8,0.2,0.04,
shelf,pipe,Cylinder,0,0.6,0.5,0,0.7071,0,0.7071,0.1,0.1,0.6,
shelf,lamp,ball,0,-0.6,0.5,,,,,,,,0.1
Shelf ,post,capsule,-0.6,0,0.2,,,,,0.1,,0.4,
other,lamp,sphere,0.5,0,0.5,,,,,0.2,0.2,0.2,
"""
ENDS = "x1,y1,z1,x2,y2,z2,radius,type\n0,0,0,0,3,4,1,\n9,0,0,9,3,4,1,cylinder\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "scene.csv").write_text(text, encoding)
        return tmp_path / "scene.csv"

    return save


@pytest.mark.parametrize("text", [SCENES, "My lab\n\n" + SCENES.replace(",", ";").replace(".", ",")])
def test_each_shape_lies_where_its_row_says(text, saved):
    points = [(0.5, 0.45, 0.3), (0.35, 0.6, 0.5), (0, -0.6, 0.65), (-0.6, 0, 0.45)]
    np.testing.assert_allclose(read_scene(saved(text, "utf-16"), "shelf").piece_values(points).diagonal(), -0.05)
    assert len(read_scene(saved(text), "other").solids) == 1


def test_two_ends_give_a_capsule_or_a_flat_cylinder(saved):
    np.testing.assert_allclose(read_scene(saved(ENDS)).value([(0, 6, 8), (9, 6, 8), (11, 1.5, 2)]), [-4, -5, -1])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("box", "cone", "row 2, column type: 'cone' is not one of box"),
        ("0.8,0.2,0.04", "0.8,,0.04", "row 2, column size_y: a number is needed"),
        ("0.8,0.2,0.04", "0.8,0,0.04", "size_y: a length must be positive"),
        ("0.04,", "0.04,1", "a box has no radius"),
        ("0.1,0.1,0.6", "0.1,0.2,0.6", "row 3.*one diameter"),
        ("0,0,0.7071,0.7071", "0,0,90,1", "must have length 1"),
        ("0,0,0.7071,0.7071", "0,0,0.7071,", "column qw: a number is needed"),
        ("0.1,,0.4", "0.1,,0.05", "includes its caps"),
        ("shelf,lamp", ",lamp", "row 4, column scene"),
        ("type,x", "kind,x", "no column named type.*or else x1"),
        ("shelf", "desk", "'shelf'.*desk, other"),
    ],
)
def test_a_bad_scene_names_its_cause(old, new, cause, saved):
    with pytest.raises(InputError, match=cause):
        read_scene(saved(SCENES.replace("Shelf ", "shelf").replace(old, new)), "shelf")


def test_nothing_is_chosen_or_left_out_in_silence(saved):
    with pytest.raises(InputError, match=r"2 scenes.*helf, other"):
        read_scene(saved(SCENES))
    with pytest.warns(GpclWarning, match="'yaw' is ignored"):
        read_scene(saved("type,x,y,z,size_x,size_y,size_z,yaw\nbox,0,0,0,1,1,1,30"))


def test_the_public_scenes_are_read(shared):
    assert len(read_scene(shared / "outside" / "motion_bench" / "obstacles.csv", "bookshelf_thin_1").solids) == 21
    probe = np.loadtxt(shared / "reference" / "panda" / "probe.csv", delimiter=",", skiprows=1)
    assert (read_scene(shared / "reference" / "panda" / "obstacles.csv").unsafe(probe[:, :3]) != probe[:, 3]).sum() < 5


@pytest.mark.filterwarnings("ignore:plans keep only")
def test_another_arm_meets_a_scene_and_its_window_is_around_the_obstacle(saved, tmp_path):
    iiwa = Path(pytest.importorskip("pybullet_data").getDataPath(), "kuka_iiwa", "model.urdf")
    (spheres := tmp_path / "spheres.csv").write_text("link,x,y,z,radius\nlbr_iiwa_link_7,0,0,0,0.01")
    options = {
        "path": iiwa,
        "tip": "lbr_iiwa_link_7",
        "scene": saved(SCENES),
        "scene_name": "other",
        "spheres": spheres,
    }
    task = make_task("urdf", **options)
    np.testing.assert_allclose(task.window, [(0.28, -0.22, 0.28), (0.72, 0.22, 0.72)], atol=0.05)
    # The stretched arm swings through the ball with its elbow, and its one sphere passes beyond.
    swing = Trajectory([np.zeros(7), 2.0 * np.eye(7)[1]], np.zeros((1, 7)))
    assert task.violated(swing)
    assert not make_task("urdf", **options, meshes=False).violated(swing)
    with pytest.raises(InputError, match=r"out of reach.*metres"):
        make_task("panda", scene=saved("type,x,y,z,radius\nball,500,0,500,100"))
