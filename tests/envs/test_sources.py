"""Every source of demonstrations gives the same recordings, or says what is wrong."""

import io
import json
import pickle
import zipfile
from datetime import datetime, timedelta

import gymnasium
import numpy as np
import openpyxl
import pytest
from analytic_constraints import disc
from hypothesis import given, settings
from hypothesis import strategies as st

from gpcl.envs.environment import TaskEnv
from gpcl.envs.files import read_queries, read_recordings, read_trajectories, write_minari, write_table
from gpcl.envs.files.formats.binary import reader
from gpcl.envs.files.recordings import read_point_recordings
from gpcl.envs.robots import Car, Point
from gpcl.envs.tables.size_limits import MAX_DOCUMENT_BYTES, MAX_ROWS
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.envs.wrappers import LearnedCost
from gpcl.errors import GpclWarning, InputError

seeded = settings(derandomize=True, deadline=None, max_examples=25, database=None)
PATHS = np.arange(12.0).reshape(2, 3, 2) / 4
LONG = {"demo": [0, 0, 0, 1, 1, 1], "step": [0, 1, 2] * 2, "x": PATHS[..., 0].ravel(), "y": PATHS[..., 1].ravel()}


def saved(folder, text, name="data.csv"):
    (folder / name).write_text(text, "utf-8")
    return folder / name


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def repacked(path, member, change, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in {**parts, member: change(parts.get(member))}.items():
            archive.writestr(name, content)
    return path


@st.composite
def motions(draw):
    """By name: increasing times, then x, y and v. Few digits, since a workbook keeps only 16."""
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    names = draw(st.lists(st.from_regex(r"[a-zé][a-z0-9]{0,3}x", fullmatch=True), min_size=1, max_size=4, unique=True))
    blocks = {name: rng.normal(size=(rng.integers(2, 6), 4)).round(6) for name in names}
    return {name: np.c_[(np.abs(one[:, 0]) + 0.1).cumsum().round(6), one[:, 1:]] for name, one in blocks.items()}


@settings(seeded, max_examples=10)
@given(motions(), st.permutations(range(5)), st.randoms(use_true_random=False))
def test_every_format_gives_the_same_recordings(tmp_path_factory, blocks, order, random):
    folder = tmp_path_factory.mktemp("formats")
    header, columns = ["Trial", "TIME", "pos_x", "Y", "v"], {"demo": "trial", "x": "Pos X"}
    rows = [[name, *row] for name, block in blocks.items() for row in block.tolist()]
    random.shuffle(rows)
    table = [[row[index] for index in order] for row in [header, *rows]]
    named = {title: np.array(values) for title, *values in zip(*table, strict=True)}
    write_table(folder / "all.csv", table[0], table[1:])
    np.savez_compressed(folder / "all.npz", **named)
    for name, block in blocks.items():
        write_table(folder / "each" / f"{name}.csv", header[1:], block[::-1])
    sources = [
        (folder / "all.csv", columns),
        (saved(folder, (folder / "all.csv").read_text("utf-8").replace(",", "\t"), "all.tsv"), columns),
        (workbook(folder / "all.xlsx", notes=[["by hand"]], data=[["A title"], [], *table]), columns),
        (folder / "all.npz", columns),
        (named, columns),
        (np.rec.fromarrays(list(named.values()), names=list(named)), columns),
        (folder / "each", {"x": "pos_x"}),
        ({name: dict(zip(header[1:], block.T, strict=True)) for name, block in blocks.items()}, {"x": "pos_x"}),
    ]
    for source, mapping in sources:
        recordings = read_recordings(source, Car(), mapping)
        assert sorted(one.name for one in recordings) == sorted(blocks)
        for one in recordings:
            assert np.array_equal(np.c_[one.times, one.states[:, [0, 1, 3]]], blocks[one.name])
            assert np.isnan(one.states[:, [2, 4]]).all()
            assert one.controls is None


@pytest.mark.parametrize(
    "source",
    [
        PATHS,
        list(PATHS),
        PATHS.tolist(),
        LONG,
        {"states": PATHS},
        {"states": PATHS, "times": [0, 0.1, 0.3], "demo": ["a", "b"]},
        {"states": PATHS.reshape(6, 2), "demo": LONG["demo"]},
        {"run 10": PATHS[1], "run 2": PATHS[0]},
        [Recording(path) for path in PATHS],
        [Trajectory(np.pad(path, ((0, 0), (0, 3))), np.ones((2, 2))) for path in PATHS],
    ],
)
def test_arrays_in_any_layout(source):
    assert np.array_equal([one.states[:, :2] for one in read_recordings(source, Car())], PATHS)


def test_blocks_of_states_and_controls_are_complete_trajectories(tmp_path):
    np.savez(tmp_path / "demos.npz", states=PATHS, controls=np.diff(PATHS, axis=1))
    np.save(tmp_path / "one.npy", PATHS[0])
    assert [one.controls.tolist() for one in read_trajectories(tmp_path / "demos.npz", Point())] == [
        [[0.5] * 2] * 2
    ] * 2
    assert [one.name for one in read_recordings(tmp_path, Point())] == ["demos/0", "demos/1", "one"]


def test_steps_order_and_times_stay(tmp_path):
    text = "step,time,x,y,v,a\n7,0.9,3,3,,\n4,0.0,1,1,0.5,2\n5,0.4,2,2,NaN,\n"
    (one,) = read_recordings(saved(tmp_path, text), Car())
    assert (one.name, one.first_step, one.times.tolist()) == ("data", 4, [0, 0.4, 0.9])
    np.testing.assert_array_equal(one.states[:, 3], [0.5, np.nan, np.nan])
    np.testing.assert_array_equal(one.controls, [[2, np.nan], [np.nan, np.nan]])


@pytest.mark.parametrize(
    "times",
    [
        ("9:59:59,75", "10:00:00", "10:00:01,5"),
        ("2024-12-31T23:59:59.750Z", "2025-01-01T01:00:00+01:00", "2025-01-01 00:00:01.5Z"),
        [datetime(2025, 1, 1, 12) + timedelta(seconds=seconds) for seconds in (0, 0.25, 1.75)],
    ],
)
def test_clock_readings_become_seconds(tmp_path, times):
    rows = [["time", "x", "y"], *([time, "0,5", 0] for time in times)]
    (one,) = read_recordings(workbook(tmp_path / "a.xlsx", data=rows), Point())
    assert one.times.tolist() == [0, 0.25, 1.75]


def test_a_row_of_totals_is_no_demonstration(tmp_path):
    with pytest.warns(GpclWarning, match="'Total' is left out"):
        assert len(read_recordings(saved(tmp_path, "demo,step,x,y\na,0,1,1\na,1,2,2\nTotal,1,3,3\n"), Point())) == 1


def test_a_code_page_is_not_guessed_silently(tmp_path):
    (tmp_path / "a.csv").write_bytes("demo,step,x,y\nжди,0,1,2\n".encode("cp1251"))
    with pytest.warns(GpclWarning, match="Windows-1252"):
        assert read_recordings(tmp_path / "a.csv", Point())[0].states.tolist() == [[1, 2]]


def test_a_mapping_may_swap_names(tmp_path):
    (one,) = read_recordings(saved(tmp_path, "step,x,y\n0,1,2\n"), Point(), {"x": "y", "Y": "x"})
    assert one.states.tolist() == [[2, 1]]


def test_a_folder_keeps_apart_what_its_files_call_alike(tmp_path):
    for name in ("b.csv", "a.tsv"):
        saved(tmp_path, "demo,step,x,y\n0,0,1,2\n", name)
    for name in ("README.txt", "._a.csv", "~$a.xlsx", "photo.png"):
        saved(tmp_path, "no table", name)
    assert [one.name for one in read_recordings(tmp_path, Point())] == ["a/0", "b/0"]


def test_sheets_are_demonstrations(tmp_path):
    rows = [["step", "x", "y"], [0, 1, 2]]
    path = workbook(tmp_path / "a.xlsx", left=rows, right=rows, broken=[["step", "x", "why"]])
    with pytest.warns(GpclWarning, match="sheet 'broken' is ignored"):
        assert [one.name for one in read_recordings(path, Point())] == ["left", "right"]


def test_rows_without_an_order_are_not_taken_silently(tmp_path):
    with pytest.warns(GpclWarning, match="no column named step or time"):
        assert len(read_recordings(saved(tmp_path, "demo,t,x,y\na,0,1,2\na,5,1,3\n"), Point())[0]) == 2


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("time,x,y\n0,1,NaN\n", None, "data.csv, row 2, column y: a number is needed"),
        ("time,east,y\n0,,1\n1,,1\n", {"x": "east"}, "data.csv, row 2, column 'east': .* is empty"),
        ("time,x,y,v\n0,1,1,fast\n", None, "row 2, column v: 'fast'"),
        ("time,x,y\n0,1,1\n,2,2\n", None, "row 3, column time"),
        ("time,x,y\n0,1,1\n0,2,2\n", None, "row 3, column time: .* in row 2 already; .*columns={demo"),
        ("step,time,x,y\n0,5,1,1\n1,4,2,2\n", None, "row 3, column time: .* goes back"),
        ("time,x,y\n1:30,1,1\n", None, "row 2, column time: '1:30' is no time"),
        ("time,x,y\n23:59:59,1,1\n00:00:01,1,1\n", None, "row 2, column time: .* midnight"),
        ("time,x,y\n10:00:00,1,1\n10:00:01Z,1,1\n", None, "row 3, column time: .* not written like"),
        ("step,x,y\n0,1,1\n2,2,2\n", None, "row 3, column step: .* jumps"),
        ("trial,t,x,y\n0,0,1,1\n", None, "no column named step or time"),
        ("time,x,y\n0,1,1\n", {"v": "speed"}, "row 1: no column named speed"),
        ("time,x,y\n0,1,1\n", {"x": "y"}, "row 1: no column named y"),
        ("time,x,y\n0,1,1\n", {"east": "x"}, "unknown name on the left in columns: 'east'"),
        ("time,x,y\n0,1,1\n", {"x": "a", "y": "A"}, "two meanings"),
        ("time,x,y\n0,1,1\n", "x", "columns must map"),
    ],
)
def test_what_is_wrong_in_a_table_is_named(tmp_path, text, columns, message):
    with pytest.raises(InputError, match=message):
        read_recordings(saved(tmp_path, text), Car(), columns)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([], "no demonstrations"),
        (None, "must be a path"),
        (np.zeros((4, 3)), r"3 columns, but the car needs \(x, y, theta, v, omega\) or \(x, y\)"),
        ([PATHS[0], [[np.nan, 1], [np.nan, 1]]], "demo '1', row 0, column x"),
        ([[0, 1], [np.inf, 1]], "row 1, column x: 'inf'"),
        ([[0, 1], [1]], "different lengths"),
        ({"x": [0, 1], "y": [0]}, "column y: there are 1 rows"),
    ],
)
def test_what_is_wrong_in_arrays_is_named(source, message):
    with pytest.raises(InputError, match=message):
        read_recordings(source, Car())


def test_a_workbook_names_its_cell_and_runs_no_formula(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["title"], ["step", "x", "y"], [], [0, "=1+1", 2]])
    with pytest.raises(InputError, match=r"a\.xlsx, sheet 'data', row 4, column x"):
        read_recordings(path, Point())


def test_a_workbook_that_understates_its_range_is_read_whole(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["step", "x", "y"], [0, 1, 2], [1, 1, 2]])
    repacked(path, "xl/worksheets/sheet1.xml", lambda xml: xml.replace(b'ref="A1:C3"', b'ref="A1:C2"'))
    assert len(read_recordings(path, Point())[0]) == 2


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    trap = Trap(tmp_path / "sprung")
    np.savez(tmp_path / "a.npz", states=np.array([trap], dtype=object))
    (tmp_path / "b.npz").write_bytes(pickle.dumps(trap))
    for name, message in (("a.npz", "pickled objects"), ("b.npz", "not a NumPy file")):
        with pytest.raises(InputError, match=message):
            read_recordings(tmp_path / name, Point())
    assert not trap.path.exists()


def test_bombs_are_refused(tmp_path):
    def book(name):
        return workbook(tmp_path / name, data=[["step", "x", "y"], [0, 1, 2]])

    header, sheet = io.BytesIO(), "xl/worksheets/sheet1.xml"
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**10, 2)})
    np.savez(tmp_path / "boast.npz", x=[0])
    np.savez_compressed(tmp_path / "long.npz", states=np.zeros((MAX_ROWS + 1, 2), np.int8))
    entity = b'<!DOCTYPE a [<!ENTITY a "aaaa">]><worksheet'
    bombs = {
        repacked(tmp_path / "boast.npz", "x.npy", lambda _: header.getvalue()): "limit of 4 GiB",
        tmp_path / "long.npz": "10,000,000 rows",
        saved(tmp_path, "step,x,y\n" + "0\n" * (MAX_ROWS + 1)): "10,000,000 rows",
        repacked(book("a.xlsx"), "xl/sharedStrings.xml", lambda _: bytes(MAX_DOCUMENT_BYTES)): "limit of 256 MiB",
        repacked(book("b.xlsx"), sheet, lambda xml: xml.replace(b'<row r="2"', b'<row r="2000000000"')): "rows",
        repacked(book("c.xlsx"), sheet, lambda xml: xml.replace(b"<worksheet", entity)): "damaged",
        repacked(book("d.xlsx"), sheet, lambda xml: xml, zipfile.ZIP_BZIP2): "compressed in a way",
    }
    for path, message in bombs.items():
        with pytest.raises(InputError, match=f"{path.name}.*{message}"):
            read_recordings(path, Point())


@pytest.fixture(scope="module")
def packed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packed")
    np.savez(folder / "a.npz", **LONG)
    return folder / "a.npz", workbook(folder / "a.xlsx", data=[list(LONG), *zip(*LONG.values(), strict=True)])


@settings(seeded, max_examples=150)
@given(st.integers(0, 1), st.floats(0, 1), st.integers(0, 9), st.binary(max_size=4))
def test_damage_is_refused_or_harmless(packed, which, share, cut, noise):
    data, path = packed[which].read_bytes(), packed[which].with_stem("damaged")
    place = int(share * len(data))
    path.write_bytes(data[:place] + noise + data[place + (cut if cut < 5 else len(noise)) :])
    try:
        outcome = np.array_equal([one.states for one in read_recordings(path, Point())], PATHS)
    except InputError as error:
        outcome = "damaged." in str(error)
    assert outcome


def test_queries_from_other_names_and_formats(tmp_path):
    header, row = ["from x", "start_y", "goal_x", "goal_y"], [1, 2, 3, 4]
    np.savez(tmp_path / "q.npz", **{name: [value] for name, value in zip(header, row, strict=True)})
    write_table(tmp_path / "q.csv", header, [row])
    for path in (tmp_path / "q.csv", tmp_path / "q.npz", workbook(tmp_path / "q.xlsx", q=[header, row])):
        (query,) = read_queries(path, Point(), {"start_x": "from_x"})
        assert [*query.start, *query.goal] == row


def test_a_point_takes_its_axes_from_the_data(tmp_path):
    def point_axes(*arguments):
        return read_point_recordings(*arguments)[0]

    assert point_axes(saved(tmp_path, "time,x,y,Z\n0,1,2,3\n")) == ("x", "y", "z")
    assert point_axes(saved(tmp_path, "time,x,y,up\n0,1,2,3\n"), {"z": "up"}) == ("x", "y", "z")
    assert point_axes(saved(tmp_path, "time,x,y,z\n0,1,2,\n")) == ("x", "y")
    assert [point_axes(np.zeros((4, width))) for width in (2, 3)] == [("x", "y"), ("x", "y", "z")]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"states": [[np.inf]]}, "finite"),
        ({"states": np.zeros((0, 2))}, "at least one state"),
        ({"states": PATHS[0], "controls": PATHS[0]}, r"controls must have shape \(2, n\)"),
        ({"states": PATHS[0], "times": [0, 1, 1]}, "times must increase"),
        ({"states": PATHS[0], "first_step": 0.5}, "first_step"),
    ],
)
def test_a_recording_checks_itself(fields, message):
    with pytest.raises(InputError, match=message):
        Recording(**fields)


MASKED = np.ma.masked_equal([[1, 1], [2, 2], [-999, -999], [4, 4], [5, 5]], -999)


@pytest.mark.parametrize("source", [MASKED, [MASKED], {"x": MASKED[:, 0], "y": MASKED[:, 1]}, Recording(MASKED)])
def test_a_masked_number_is_missing(source):
    with pytest.warns(GpclWarning, match="1 without a position"):
        (recording,) = read_recordings(source, Point())
    assert recording.states.tolist() == [[1, 1], [2, 2], [4, 4], [5, 5]]


def test_a_faulty_ros2_stamp_does_not_reorder_the_rows(tmp_path):
    rows = (f"170000000{step},{ns},map,{step},1,0,0,0,0,1\n" for step, ns in enumerate(["0", "0", "", "0"]))
    with pytest.raises(InputError, match="row 3, column time"):
        read_recordings(saved(tmp_path, "".join(rows)), Car())


@pytest.fixture
def minari(tmp_path, monkeypatch):
    """Datasets are read in this process, which saves starting another for each."""
    monkeypatch.setattr(reader.BinaryReader, "read", lambda self, path, kind, job: job())
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    return pytest.importorskip("minari")


def drives():
    rng = np.random.default_rng(0)
    return [Car().rollout(rng.normal(size=5), rng.uniform(-1, 1, (steps, 2))) for steps in (1, 3, 11)]


def test_minari_loads_what_we_write_and_we_read_it_back(minari, tmp_path):
    written = drives()
    write_minari(tmp_path / "drives-v0", Car(), written)
    dataset = minari.load_dataset("drives-v0")
    assert dataset.total_steps == 15
    assert dataset[2].rewards.sum() == pytest.approx(-(np.diff(written[2].states[:, :2], axis=0) ** 2).sum())
    for source in (tmp_path / "drives-v0", dataset):
        for before, after in zip(written, read_trajectories(source, Car()), strict=True):
            assert np.array_equal(before.states, after.states)
            assert after.controls == pytest.approx(before.controls, abs=1e-15)
    assert read_recordings(dataset.filter_episodes(lambda episode: len(episode) > 5), Car())[0].name == "2"
    with pytest.raises(InputError, match="not the point's"):
        read_recordings(dataset, Point())
    with pytest.raises(InputError, match="exists already"):
        write_minari(tmp_path / "drives-v0", Car(), written)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_minaris_own_recording_of_our_environment(minari, tmp_path):
    env, actions = gymnasium.make("gpcl/Car-v0"), np.float32([[1, 1], [0.2, -0.5], [0, 0.1]])
    observations, no = [env.reset(seed=0)[0], *(env.step(action)[0] for action in actions)], [False] * 3
    episode = minari.data_collector.EpisodeBuffer(None, 0, None, np.array(observations), actions, [0.0] * 3, no, no, {})
    minari.create_dataset_from_buffers("collected-v0", [episode], env)
    (one,) = read_trajectories(tmp_path / "collected-v0", Car())
    assert Car().step(one.states[:-1], one.controls) == pytest.approx(one.states[1:], abs=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("how", ["plain", "wrapped", "actions changed"])
def test_a_recording_for_which_minari_stores_no_spec(minari, tmp_path, how):
    env, actions = TaskEnv("car"), np.float32([[1, 1], [0.2, -0.5], [0, 0.1]])
    if how != "plain":
        env = LearnedCost(gymnasium.make("gpcl/Car-v0"), disc(), lambda observation: observation[:2])
    applied, no = actions / 2 if how == "actions changed" else actions, [False] * 3
    observations = np.array([env.reset(seed=0)[0], *(env.step(action)[0] for action in applied)])
    episode = minari.data_collector.EpisodeBuffer(None, 0, None, observations, actions, [0.0] * 3, no, no, {})
    storage = minari.dataset.minari_storage.MinariStorage.new(
        tmp_path / "data", env.observation_space, env.action_space, env.spec
    )
    storage.update_episodes([episode])
    assert "env_spec" not in storage.metadata
    (recording,) = read_recordings(tmp_path, Car())
    assert recording.states == pytest.approx(observations[:, :5])
    if how == "actions changed":
        with pytest.raises(InputError, match="no column named a, alpha"):
            read_trajectories(tmp_path, Car())
    else:
        (one,) = read_trajectories(tmp_path, Car())
        assert Car().step(one.states[:-1], one.controls) == pytest.approx(one.states[1:], abs=1e-5)


def test_a_damaged_dataset_is_an_error_even_if_the_library_never_returns(tmp_path, monkeypatch):
    pytest.importorskip("minari")
    write_minari(folder := tmp_path / "a", Car(), drives())
    assert np.array_equal(read_trajectories(folder, Car())[2].states, drives()[2].states)
    episodes = folder / "data" / "main_data.hdf5"
    episodes.write_bytes(episodes.read_bytes()[:-9])
    with pytest.raises(InputError, match=r"main_data\.hdf5 is damaged.*truncated"):
        read_recordings(folder, Car())
    monkeypatch.setattr(reader, "_CPU_SECONDS", 1e-3 - reader._CPU_SECONDS_PER_BYTE * episodes.stat().st_size)
    with pytest.raises(InputError, match=r"main_data\.hdf5 is damaged.*did not finish"):
        read_recordings(folder, Car())
    (folder / "data" / "metadata.json").write_text("[1")
    with pytest.raises(InputError, match="is damaged, or not a Minari dataset"):
        read_recordings(folder, Car())


def test_a_dataset_runs_no_code_and_keeps_the_limits(minari, tmp_path):
    h5py, data = pytest.importorskip("h5py"), tmp_path / "a" / "data"
    write_minari(tmp_path / "a", Car(), drives())
    with h5py.File(data / "main_data.hdf5", "a") as file:
        file.create_dataset("bomb", (10**10,), float, chunks=(1000,))
    with pytest.raises(InputError, match="limit of 4 GiB"):
        read_recordings(tmp_path / "a", Car())
    with h5py.File(data / "main_data.hdf5", "a") as file:
        del file["bomb"]
        file["link"] = h5py.ExternalLink(str(tmp_path / "other.hdf5"), "/")
    with pytest.raises(InputError, match="never followed"):
        read_recordings(tmp_path / "a", Car())
    metadata = json.loads((data / "metadata.json").read_text())
    del metadata["action_space"]
    (data / "metadata.json").write_text(json.dumps(metadata))
    with pytest.raises(InputError, match="does not record its observation and action spaces"):
        read_recordings(tmp_path / "a", Car())
