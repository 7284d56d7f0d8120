import os
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from PIL import Image

from gpcl.envs.maps import read_ros_map
from gpcl.envs.tables.file_error import DataFileError
from gpcl.envs.tasks import make_task, ros_map
from gpcl.envs.worlds import Occupancy, splines
from gpcl.errors import GpclWarning
from gpcl.scripts.runtime.digests import digest
from gpcl.scripts.stages.demonstrating import task_key

KEYS = {"resolution": 0.5, "origin": [1, 2, 0], "negate": 0, "occupied_thresh": 0.65, "free_thresh": 0.196}
GREYS = np.array([[0, 10, 30, 100, 205, 206, 254]], np.uint8)


@pytest.fixture
def write(tmp_path):
    def write(pixels=GREYS, name="map.pgm", **keys):
        Image.fromarray(pixels).save(tmp_path / name)
        (tmp_path / "map.yaml").write_text(yaml.safe_dump({"image": name} | KEYS | keys))
        return tmp_path / "map.yaml"

    return write


@pytest.mark.parametrize(
    ("keys", "free"),
    [
        ({}, [206, 254]),
        ({"negate": True}, [0, 10, 30]),
        ({"free_thresh": "1e-2"}, [254]),
        ({"mode": "scale", "free_thresh": 0.25}, [205, 206, 254]),
        ({"mode": "Raw"}, [0, 10]),
    ],
)
def test_only_cells_that_are_known_to_be_free_are(keys, free, write):
    assert GREYS[read_ros_map(write(**keys)).free].tolist() == free


def test_the_grey_of_unknown_cells_is_never_free(write):
    with pytest.warns(GpclWarning, match="1 cells have the grey 205"):
        assert GREYS[read_ros_map(write(free_thresh=0.25)).free].tolist() == [206, 254]


@pytest.mark.parametrize("mode", ["trinary", "scale"])
@pytest.mark.parametrize("name", ["a.pgm", "a.png", "a.bmp", "deep.pgm", "deep.png", "alpha.png", "colour.png"])
def test_each_image_round_trips(name, mode, write):
    free = np.random.default_rng(0).random((9, 14)) < 0.6
    grey = np.where(free, 254, 0).astype(np.uint8)
    white = np.full_like(grey, 255)
    forms = {
        "a": grey,
        "deep": grey.astype(np.uint16) * 257,
        "alpha": np.dstack([white, np.where(free, white, 200)]),
        "colour": np.dstack([white, grey, white, white]),
    }
    np.testing.assert_array_equal(read_ros_map(write(forms[name[:-4]], name, mode=mode)).free, free)


@pytest.mark.parametrize("parts", [1, 3])
@pytest.mark.parametrize("yaw", [0, 2.0])
def test_all_of_every_other_cell_and_of_the_outside_is_unsafe(yaw, parts, write, monkeypatch):
    monkeypatch.setattr(splines, "_MOST_PARTS", parts)
    rng = np.random.default_rng(0)
    free = rng.random((12, 17)) < 0.9
    task = make_task("ros_map", path=write(254 * free.astype(np.uint8), origin=[1, 2, yaw]), radius=0)
    # In cells, as complex numbers: anywhere, and just inside the cells' corners.
    places = np.vstack([rng.uniform(-6, 22, (3000, 2)), np.argwhere(~free[::-1].T) + 1e-9]) @ [1, 1j]
    blocked = np.argwhere(~np.pad(free[::-1].T, 2)) - 1.5
    gaps = np.abs(np.column_stack([places.real, places.imag])[:, None] - blocked).max(axis=2).min(axis=1) - 0.5
    gaps[(places.real < 0) | (places.real > 17) | (places.imag < 0) | (places.imag > 12)] = 0
    metres = 1 + 2j + 0.5 * places * np.exp(1j * yaw)
    points = np.column_stack([metres.real, metres.imag])
    unsafe = task.world.unsafe(points)
    assert unsafe[gaps <= 0].all()
    assert not unsafe[gaps > 1 / parts].any()
    assert ((task.window[0] < points[~unsafe]) & (points[~unsafe] < task.window[1])).all()


def test_a_radius_keeps_the_centre_from_ragged_walls_and_smooths_their_normals():
    free, rng = np.ones((60, 80), bool), np.random.default_rng(0)
    free[-1], free[25, 40] = rng.random(80) < 0.8, False
    world, points = Occupancy(free, 0.05, radius=0.2), rng.uniform((0.8, 0), (3.2, 2.4), (8000, 2))
    cells = 0.05 * (np.argwhere(~free[::-1].T) + 0.5)
    gaps = np.linalg.norm(np.maximum(np.abs(points[:, None] - cells) - 0.025, 0), axis=2).min(axis=1)
    gaps, (distances, normals) = np.minimum(gaps, points[:, 1]) - 0.2, world.clearance(points)
    assert (distances[gaps < 0] < 0).all()
    assert (distances[gaps > 0.1] > 0).all()
    assert np.abs(normals[(np.abs(distances) < 0.01) & (points[:, 1] < 1), 0]).max() < 0.15


def test_an_image_that_moved_with_its_map_is_found(write):
    with pytest.warns(GpclWarning, match="which is not there"):
        assert read_ros_map(write(image="/no/such/folder/map.pgm")).free.any()


def test_the_cache_sees_one_changed_pixel(write):
    pixels, run, keys = np.full((60, 60), 254, np.uint8), SimpleNamespace(settings={"env": {}}), []
    for grey in (254, 254, 0):
        pixels[0, 0] = grey
        keys.append(digest(task_key(run, ros_map(write(pixels)))))
    assert keys[0] == keys[1] != keys[2]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"image": "map.yaml"}, "must name a PGM"),
        ({"image": "notes.png"}, "not a PGM, PNG or BMP image$"),
        ({"image": "pipe.pgm"}, "no such file"),
        ({"image": "huge.pgm"}, "limit"),
        ({"mode": "binary"}, "trinary, scale, raw"),
        ({"mode": "raw", "negate": 1}, "disagree"),
        ({"negate": 2}, "0 or 1"),
        ({"resolution": 0}, "resolution"),
        ({"resolution": True}, "resolution"),
        ({"origin": [0, 0]}, "origin"),
        ({"origin": [0, 0, 10**400]}, "origin"),
        ({"free_thresh": 0.7}, "above occupied_thresh"),
        ({"occupied_thresh": 65}, "at most 1"),
    ],
)
def test_a_refusal_names_its_cause(keys, cause, write, tmp_path):
    (tmp_path / "notes.png").write_text("%!PS-Adobe-3.0\nprivate")
    (tmp_path / "huge.pgm").write_text("P5 9000 9000 255\n")
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe.pgm")
    with pytest.raises(DataFileError, match=cause):
        read_ros_map(write(**keys))


def test_no_tag_runs(write, tmp_path):
    path = write()
    path.write_text(path.read_text() + f"note: !!python/object/apply:os.mkdir ['{tmp_path / 'made'}']\n")
    with pytest.raises(DataFileError, match="constructor"):
        read_ros_map(path)
    assert not (tmp_path / "made").exists()


@pytest.mark.filterwarnings("ignore::gpcl.errors.GpclWarning")
@pytest.mark.parametrize("name", ["map.yaml", "map.pgm", "map.png", "map.bmp"])
def test_damage_gives_a_typed_error_or_a_map(name, write, tmp_path):
    path, rng, refused = write(name=name.replace("yaml", "pgm")), np.random.default_rng(0), 0
    whole = np.fromfile(tmp_path / name, np.uint8)
    for trial in range(60):
        data = whole.copy()
        data[rng.integers(min(len(data), 120))] = rng.integers(32, 127)
        data[: None if trial % 3 else rng.integers(len(data))].tofile(tmp_path / name)
        try:
            read_ros_map(path)
        except DataFileError:
            refused += 1
    assert refused > 15
