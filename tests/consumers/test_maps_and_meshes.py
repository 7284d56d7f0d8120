from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import trimesh
import yaml
from analytic_constraints import PLANE, OneUnknown, disc
from PIL import Image
from scipy.stats import norm

import gpcl
from gpcl.constraint import Coverage
from gpcl.envs.tasks import ros_map
from gpcl.errors import GpclWarning, InputError
from gpcl.exports.mesh import write_mesh
from gpcl.exports.ros import write_ros_map
from gpcl.verdict import Verdict

FIXTURES = Path(__file__).parents[1] / "fixtures"
SPACE = Coverage(("x", "y", "z"), [[-2, -2, -2], [2, 2, 2]], 0.1)
CENTRE = np.array([0.5, -0.3, 0.2])


def ball(coverage=SPACE):
    return OneUnknown(coverage, lambda points: 1 - np.linalg.norm(points - CENTRE, axis=1), lambda points: 0.1)


def free_points(path, count):
    """Random points and corners of the free cells, and all the pixels, as the map server would place them."""
    document = yaml.safe_load(path.read_text())
    pixels = np.asarray(Image.open(path.parent / document["image"]))
    cells = np.argwhere(document["free_thresh"] > (255 - pixels[::-1].T) / 255)
    offsets = np.vstack([np.random.default_rng(0).random((count, 2)), [(0, 0), (0, 1), (1, 0), (1, 1)]])
    return (document["origin"][:2] + document["resolution"] * (cells[:, None] + offsets)).reshape(-1, 2), pixels


def winding_numbers(mesh, points):
    a, b, c = np.moveaxis(mesh.triangles - points[:, None, None], 2, 0)
    la, lb, lc = (np.linalg.norm(each, axis=2) for each in (a, b, c))
    below = la * lb * lc + (a * b).sum(2) * lc + (b * c).sum(2) * la + (c * a).sum(2) * lb
    return np.arctan2((a * np.cross(b, c)).sum(2), below).sum(1) / (2 * np.pi)


@pytest.mark.parametrize("name", ["format2_gp", "format2_shapes", "format1_boxes", "format1_nn"])
@pytest.mark.filterwarnings("ignore::gpcl.errors.GpclWarning")
def test_all_of_a_free_cell_is_safe(name, tmp_path):
    constraint, path = gpcl.load(FIXTURES / f"{name}.npz"), tmp_path / "mask.yaml"
    free = write_ros_map(constraint, path, delta=0.05, resolution=0.1)
    points, pixels = free_points(path, 10)
    mean, std = constraint.predict(points)
    assert len(points) > 500
    assert (mean + norm.isf(0.05) * std).max() <= 0
    # The filter would ignore an unknown cell, and all beyond the frame.
    assert set(np.unique(pixels)) == {0, 254}
    np.testing.assert_array_equal(pixels == 254, np.pad(free, 4))
    world = ros_map(path, radius=0).world
    assert not world.unsafe(points.reshape(-1, 14, 2)[:, -4:].mean(axis=1)).any()
    anywhere = np.random.default_rng(1).uniform(*world.window, (2000, 2))
    assert constraint.is_safe(anywhere[~world.unsafe(anywhere)], 0.05).all()


def test_little_more_than_the_unsafe_set_is_occupied(tmp_path):
    free = write_ros_map(disc(), tmp_path / "mask.yaml", 0.01, 0.05, [(-2, -2), (3, 2)])
    radius = np.sqrt((~free).sum() * 0.05**2 / np.pi)
    assert free.shape == (80, 100)
    assert 0 < radius - (1 + 0.1 * norm.isf(0.01)) < 0.06


@pytest.mark.parametrize("seed", range(6))
def test_an_obstacle_that_lies_between_all_samples_is_kept_out(seed, tmp_path):
    place = np.random.default_rng(seed).uniform(0, 1, 2)
    pin = OneUnknown(PLANE, lambda points: 1e-4 - np.linalg.norm(points - place, axis=1), lambda points: 0)
    free = write_ros_map(pin, tmp_path / "mask.yaml", resolution=0.1, window=[(0, 0), (1, 1)])
    assert not free[::-1].T[tuple((place / 0.1).astype(int))]
    assert (~free).sum() <= 4


def test_a_cell_must_be_safe_at_every_height(tmp_path):
    path = tmp_path / "mask.yaml"
    assert write_ros_map(ball(), path, resolution=0.2, heights=[1.7, 1.7]).all()
    assert not write_ros_map(ball(), path, resolution=0.2, heights=[-1.7, 1.7]).all()
    assert 0 < np.linalg.norm(free_points(path, 5)[0] - CENTRE[:2], axis=1).min() - 1 - 0.1 * norm.isf(1e-3) < 0.2


def test_axes_say_which_column_is_which(tmp_path):
    turned, path = ball(replace(SPACE, axes=("up", "east", "north"))), tmp_path / "ball.stl"
    mesh = write_mesh(turned, path, resolution=0.2, axes=["east", "north", "up"])
    np.testing.assert_allclose(mesh.center_mass, CENTRE[[1, 2, 0]], atol=0.05)


@pytest.mark.parametrize("suffix", ["stl", "ply", "obj"])
def test_a_mesh_is_closed_around_what_is_not_safe(suffix, tmp_path):
    def waves(points):
        return np.sin(points @ [[3, 1, 0], [0, 2, 3], [1, -2, 2]]).sum(axis=1) - 1.5

    constraint, window = OneUnknown(SPACE, waves, lambda points: 0.1), np.array([(-1, -1, 0), (1.4, 1, 1.6)])
    write_mesh(constraint, tmp_path / f"unsafe.{suffix}", 0.01, 0.2, window)
    mesh = trimesh.load_mesh(tmp_path / f"unsafe.{suffix}")
    assert mesh.is_volume
    points = np.random.default_rng(0).uniform(*window, (4000, 3))
    mean, std = constraint.predict(points)
    excess = mean + norm.isf(0.01) * std
    barely_unsafe = points[excess > 0][excess[excess > 0].argsort()[:80]]
    np.testing.assert_allclose(winding_numbers(mesh, barely_unsafe), 1, atol=1e-6)
    np.testing.assert_allclose(winding_numbers(mesh, points[excess.argsort()[:10]]), 0, atol=1e-6)


def test_a_poor_verdict_and_a_full_map_give_warnings(tmp_path):
    with pytest.warns(GpclWarning, match="verdict is poor. Check the units"):
        write_ros_map(disc().with_verdict(Verdict("poor", ("Check the units.",))), tmp_path / "mask.yaml")
    with pytest.warns(GpclWarning, match="no cell of the map is free"):
        write_ros_map(disc(std=10), tmp_path / "mask.yaml")


@pytest.mark.parametrize(
    ("write", "constraint", "name", "options", "cause"),
    [
        (write_mesh, ball(replace(SPACE, axes=("q1", "q2", "q3"))), "a.stl", {}, "not the position"),
        (write_ros_map, replace(disc(), coverage=replace(PLANE, axes=("x", "v"))), "a.yaml", {}, "not the position"),
        (write_ros_map, disc(), "a.yaml", {"axes": ["x", "x"]}, "each of the constraint's axes"),
        (write_ros_map, ball(), "a.yaml", {}, "needs heights"),
        (write_ros_map, disc(), "a.yaml", {"heights": [0, 1]}, "takes no heights"),
        (write_ros_map, disc(), "a.pgm", {}, "must end in"),
        (write_ros_map, disc(), "a.yaml", {"delta": 0.99}, "delta"),
        (write_ros_map, disc(), "a.yaml", {"resolution": 1e-9}, "smaller window"),
        (write_ros_map, disc(), "a.yaml", {"window": [(1, 1), (0, 2)]}, "lower and then"),
        (write_mesh, disc(), "a.stl", {}, "needs 3D"),
        (write_mesh, ball(), "a.stl", {"window": [(3, 3, 3), (4, 4, 4)], "resolution": 0.5}, "whole window is safe"),
    ],
)
def test_what_cannot_be_exported_is_refused(write, constraint, name, options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        write(constraint, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
