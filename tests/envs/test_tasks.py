import dataclasses

import numpy as np
import pytest
import yaml
from scipy import ndimage

from gpcl.envs.robots import Car, Quadrotor
from gpcl.envs.tasks import box_map, car, make_task, random_task, terrain
from gpcl.errors import GpclWarning, InputError, UnknownNameError

UNSAFE_SHARES = {"cup": 0.53, "car": 0.18, "quad": 0.26, "quad_box": 0.13, "arm": 0.21, "terrain": 0.18}
REFERENCE_SETS = ["cup", "car", "quad", "quad_box", "arm"]
HEIGHTS = np.array([[0, 1, 2.5], [3, 4, 5]])
MAP = """# café
environment:
  min: [0, 0]
  max: [4, 3]
  obstacles:
    - {type: box, center: [2, 1], size: [0.25, 2]}
robots:
  - {start: [1, 1, 0.5], goal: [3, 1, 0, 0, 0]}
"""


def obstacle_sizes(task, side):
    grid = np.stack(np.meshgrid(*np.linspace(*task.window, side).T), axis=-1)
    unsafe = task.world.unsafe(grid.reshape(-1, task.world.dimension)).reshape(grid.shape[:-1])
    return np.bincount(ndimage.label(unsafe)[0].ravel())[1:] / unsafe.size


@pytest.mark.parametrize(("name", "share"), UNSAFE_SHARES.items())
def test_unsafe_share_of_the_window(name, share):
    task = make_task(name)
    points = np.random.default_rng(0).uniform(*task.window, (40_000, task.world.dimension))
    assert (task.world.value(points) > 0).mean() == pytest.approx(share, abs=0.012)


@pytest.mark.parametrize("name", REFERENCE_SETS)
def test_worlds_match_the_reference_labels(name, shared):
    if name == "arm":
        pytest.importorskip("pybullet")
    probe = np.loadtxt(shared / "reference" / name / "probe.csv", delimiter=",", skiprows=1)
    world = make_task(name).world
    wrong = world.unsafe(probe[:, :-1]) != probe[:, -1]
    # The file's coordinates are rounded to four decimals.
    assert np.abs(world.clearance(probe[:, :-1])[0][wrong]).max(initial=0) < 1e-4


@pytest.mark.parametrize("name", REFERENCE_SETS)
def test_robots_reproduce_the_reference_demonstrations(name, shared):
    task = make_task(name)
    table = np.genfromtxt(shared / "reference" / name / "demos.csv", delimiter=",", skip_header=1)
    states, controls = np.split(table[:, 2:], [len(task.robot.states)], axis=1)
    steps = np.flatnonzero(np.diff(table[:, 0]) == 0)
    assert len(table) == task.demonstrations * task.steps
    np.testing.assert_allclose(task.robot.step(states[steps], controls[steps]), states[steps + 1], atol=1e-8)


@pytest.mark.parametrize("name", ["bugtrap", "kink", "parallelpark"])
def test_the_car_reproduces_dynobench_solutions_in_their_maps(name, shared):
    folder = shared / "outside" / "dynobench"
    solution = yaml.safe_load((folder / f"{name}_solution.yaml").read_text())
    states, task = np.array(solution["states"]), box_map(folder / f"{name}.yaml")
    errors = Car(dt=0.1).step(states[:-1], np.array(solution["actions"])) - states[1:]
    errors[:, 2] = np.sin(errors[:, 2] / 2) * 2  # their headings wrap
    assert np.abs(errors).max() < 1e-4
    assert not task.world.violated(states[:, :2])
    np.testing.assert_allclose([task.queries[0].start[:2], task.queries[0].goal], states[[0, -1], :2], atol=0.01)


def test_default_terrain_is_a_few_sizeable_hills():
    sizes = obstacle_sizes(terrain(), 100)
    assert 3 <= len(sizes) <= 5
    assert sizes.min() > 0.005


@pytest.mark.parametrize("dimension", [2, 3])
def test_random_tasks_are_seeded_and_have_separate_obstacles(dimension):
    tasks = [random_task(dimension, np.random.default_rng(seed)) for seed in [*range(12), 0]]
    sizes = [obstacle_sizes(task, 40) for task in tasks]
    assert {task.name for task in tasks} == {"random_hills", "random_ellipsoids", "random_boxes"}
    assert all(3 <= len(one) <= 5 for one in sizes)
    assert sizes[0].tolist() == sizes[-1].tolist() != sizes[1].tolist()


@pytest.mark.parametrize(
    "write",
    [
        lambda file: np.save(file, HEIGHTS),
        lambda file: np.savez(file, anything=HEIGHTS, spacing=30),
        lambda file: np.savez(file, elevation=HEIGHTS, slope=-HEIGHTS),
        lambda file: np.savetxt(file, HEIGHTS, header="metres"),
        lambda file: file.write("0, 1, 2.5,\r\n\r\n3, 4, 5,\r\n".encode("utf-8-sig")),
        lambda file: file.write("0;1;2,5\n3;4;5".encode("utf-16")),
    ],
)
@pytest.mark.filterwarnings("ignore:.*ends in empty cells")
def test_terrain_reads_a_grid_however_it_was_saved(write, tmp_path):
    with (tmp_path / "grid").open("wb") as file:
        write(file)
    task = terrain(tmp_path / "grid", limit=4.5, size=8)
    np.testing.assert_array_equal(task.world.heights, HEIGHTS)
    np.testing.assert_array_equal(task.window, [(-4, -2), (4, 2)])
    assert task.world.unsafe([(4, -2), (4, 2)]).tolist() == [True, False]


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda file: np.save(file, np.array([{}])), "allow_pickle"),
        (lambda file: np.save(file, HEIGHTS * np.nan), "finite"),
        (lambda file: np.savez(file, a=HEIGHTS, b=HEIGHTS), "one 2D array"),
        (lambda file: file.write(b"PK\x03\x04 cut short"), "zip"),
        (lambda file: file.write(b"1 2\n3 x"), "line 2, column 2"),
        (lambda file: file.write(b"1 2\n3"), "line 2 has 1 values"),
        (lambda file: file.write(b"1,234;2\n3;4"), "decimals or thousands"),
        (lambda file: file.write(b"0,5 1,5\n2,5 3,5"), "not a number"),
        (lambda file: file.write(b"#REF!,1\n2,3\n4,5"), "line 1, column 1"),
        (lambda file: None, "no numbers"),
    ],
)
def test_a_bad_grid_names_its_cause(write, cause, tmp_path):
    with (tmp_path / "grid").open("wb") as file:
        write(file)
    with pytest.raises(InputError, match=cause):
        terrain(tmp_path / "grid")


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_box_map_reads_its_boxes_and_query(encoding, tmp_path):
    (tmp_path / "wall.yaml").write_text(MAP, encoding)
    task = make_task("box_map", path=tmp_path / "wall.yaml")
    assert task.name == "wall"
    assert (task.world.lower.tolist(), task.world.upper.tolist()) == ([[1.875, 0]], [[2.125, 2]])
    assert (task.queries[0].start.tolist(), task.queries[0].goal.tolist()) == ([1, 1, 0.5, 0, 0], [3, 1])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("type: box", "type: sphere", "only 'box'"),
        ("center", "middle", r"obstacles\[0\] has no 'center'"),
        ("[0.25, 2]", "[0, 2]", "size must be positive"),
        ("[4, 3]", "[4, 3, 1]", "environment.max must have shape"),
        ("[4, 3]", "[4, 3", "line"),
        ("[4, 3]", "!!python/tuple [4, 3]", "constructor"),
        ("[0, 0]\n  max: [4, 3]", "&a [0, 0]\n  max: *a", "aliases"),
        ("robots:", "  obstacles: []\nrobots:", "'obstacles' twice"),
        ("[1, 1, 0.5]", "[2, 1]", "start lies inside a box"),
        ("{start: [1, 1, 0.5]", "{type: car1_v0, start: [1, 1, 0.5, 3.14]", "states are not the car's"),
        ("{start: [1, 1, 0.5]", "{type: integrator2_2d_v0, start: [1, 1, 0, 0]", "states are not the car's"),
        ("{start: [1, 1, 0.5]", "{type: unicycle1_v0, start: [1, 1, 0.5, 3.14]", "2 to 3 numbers"),
        (MAP, "", "no 'environment'"),
    ],
)
@pytest.mark.filterwarnings("ignore::gpcl.errors.GpclWarning")
def test_a_bad_map_names_its_cause(old, new, cause, tmp_path):
    (tmp_path / "map.yaml").write_text(MAP.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=rf"map\.yaml: .*{cause}"):
        box_map(tmp_path / "map.yaml")


def test_a_unicycles_states_are_the_cars(tmp_path):
    path = tmp_path / "map.yaml"
    path.write_text(MAP.replace("{start: [1, 1, 0.5]", "{type: unicycle2_v0, start: [1, 1, 0.5, 0.2, 0.1]"), "utf-8")
    assert box_map(path).queries[0].start.tolist() == [1, 1, 0.5, 0.2, 0.1]
    path.write_text(MAP.replace("{start", "{type: unicycle1_v0, start").replace(", 0, 0]}", "]}"), "utf-8")
    with pytest.warns(GpclWarning, match="first-order"):
        assert box_map(path).queries[0].start.tolist() == [1, 1, 0.5, 0, 0]


def test_bad_names_and_options(tmp_path):
    with pytest.raises(UnknownNameError, match=r"'boat'.*quad_box"):
        make_task("boat")
    with pytest.raises(UnknownNameError, match=r"'height'.*limit"):
        make_task("terrain", height=3)
    with pytest.raises(InputError, match="needs the option 'path'"):
        make_task("box_map")
    with pytest.raises(InputError, match="No such file"):
        box_map(tmp_path / "absent.yaml")
    with pytest.raises(InputError, match="3 dimensions"):
        dataclasses.replace(car(), robot=Quadrotor())
