"""MATLAB, HDF5 and Parquet recordings, written with their own libraries."""

import struct
import subprocess
import sys
import warnings
import zlib
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pyarrow as pa
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from pyarrow import parquet

from gpcl.envs.files import DataFileError, read_recordings, read_trajectories
from gpcl.envs.files.formats.binary import reader
from gpcl.envs.files.formats.binary.formats import binary_format, binary_tables
from gpcl.envs.files.formats.selection import Selection
from gpcl.envs.robots import Car, Point
from gpcl.envs.tables.schema import Schema
from gpcl.errors import GpclWarning, InputError, MissingDependencyError

pytestmark = pytest.mark.filterwarnings("error::gpcl.errors.GpclWarning")
TIME = np.arange(6) / 10
A, B = np.random.default_rng(0).uniform(1, 2, (2, 6, 2))
XY = {"time": TIME, "x": A[:, 0], "y": A[:, 1]}


class Structs(list):
    """A struct array. A plain list is a cell array."""


def save_hdf5(path, tree, **options):
    def fill(group, members):
        for name, value in members.items() if isinstance(members, dict) else enumerate(members, 1):
            if isinstance(value, dict | list):
                fill(group.create_group(str(name)), value)
            elif isinstance(value, np.ndarray):
                group.create_dataset(
                    name=str(name), data=value.astype("S") if value.dtype.kind == "U" else value, **options
                )
            else:
                group[name] = value

    with h5py.File(path, "w") as file:
        fill(file, tree)


def save_matlab(path, tree, **options):
    def converted(value):
        if isinstance(value, dict):
            return {name: converted(member) for name, member in value.items()}
        if isinstance(value, Structs):
            return np.array([tuple(converted(one).values()) for one in value], [(name, object) for name in value[0]])
        return np.fromiter(map(converted, value), object) if isinstance(value, list) else value

    scipy.io.savemat(path, converted(tree), **options)


def save_v73(path, tree):
    """In the layout of MATLAB's `save -v7.3`."""

    def references(group, name, values):
        made = [put(file.require_group("#refs#"), f"r{next(count)}", value).ref for value in values]
        return group.create_dataset(name, data=np.array(made, h5py.ref_dtype)[:, None])

    def put(group, name, value):
        if isinstance(value, dict | Structs):
            item, kind = group.create_group(name), "struct"
            for field in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    put(item, field, value[field])
                else:
                    references(item, field, [one[field] for one in value])
        elif isinstance(value, list):
            item, kind = references(group, name, value), "cell"
        elif np.asarray(value).dtype.kind == "U":
            rows = np.atleast_1d(value)
            codes = [list(map(ord, row.ljust(max(map(len, rows))))) for row in rows]
            item, kind = group.create_dataset(name, data=np.array(codes, np.uint16).T), "char"
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    count = iter(range(10**6))
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in tree.items():
            put(file, name, value)
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_parquet(path, columns, **options):
    parquet.write_table(columns if isinstance(columns, pa.Table) else pa.table(columns), path, **options)


def save_compound(path, columns):
    columns = {name: one.astype("S") if one.dtype.kind == "U" else one for name, one in columns.items()}
    save_hdf5(path, {"log": np.rec.fromarrays(list(columns.values()), names=list(columns))})


WRITERS = {
    "v4.mat": lambda path, tree: save_matlab(path, tree, format="4"),
    "v6.mat": lambda path, tree: save_matlab(path, tree, oned_as="column"),
    "v7.mat": lambda path, tree: save_matlab(path, {"log": tree}, do_compression=True),
    "v73.mat": save_v73,
    "plain.h5": save_hdf5,
    "packed.hdf5": lambda path, tree: save_hdf5(path, {"log": tree}, compression="gzip"),
    "compound.h5": save_compound,
    "plain.parquet": lambda path, columns: save_parquet(path, columns, compression="none", use_dictionary=False),
    "groups.parquet": lambda path, columns: save_parquet(path, columns, row_group_size=5),
}
TREES = pytest.mark.parametrize("save", [save_matlab, save_v73, save_hdf5])
MATLABS = pytest.mark.parametrize("save", [save_matlab, save_v73])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def read(path, monkeypatch):
    """Reads `path` in this process, which saves starting another for each sound file."""
    monkeypatch.setattr(reader.BinaryReader, "read", lambda self, path, kind, job: job())
    return lambda columns=None, robot=None, **options: read_recordings(path, robot or Point(), columns, **options)


def assert_paths(recordings, *expected):
    assert len(recordings) == len(expected)
    for recording, positions in zip(recordings, expected, strict=True):
        assert_array_equal(recording.states[:, :2], positions)


def test_every_format_round_trips_in_one_child_process(tmp_path, monkeypatch):
    rng, expected, starts, popen = np.random.default_rng(1), {}, [], subprocess.Popen
    for trial in range(5):
        for suffix, save in WRITERS.items():
            lengths = rng.integers(2, 12, rng.integers(1, 4))
            names = [f"{trial} {suffix} {'n' * (index + 1)}" for index in range(len(lengths))]
            rows = np.column_stack([np.cumsum(rng.uniform(0.01, 1, sum(lengths))), rng.normal(size=(sum(lengths), 3))])
            columns = {"demo": np.repeat(names, lengths), **dict(zip(["time", "x", "y", "other"], rows.T, strict=True))}
            save(
                tmp_path / f"{trial}{suffix}",
                {name: columns[name] for name in map(str, rng.permutation(list(columns)))},
            )
            expected |= zip(names, np.split(rows, np.cumsum(lengths)[:-1]), strict=True)
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: starts.append(popen(*a, **k)) or starts[-1])
    recordings = read_recordings(tmp_path, Point())
    assert {one.name for one in recordings} == set(expected)
    for one in recordings:
        assert_array_equal(np.column_stack([one.times, one.states]), expected[one.name][:, :3])
    [child] = starts
    assert child.returncode is not None


def test_damaged_files_give_a_typed_error(tmp_path):
    rng, selection = np.random.default_rng(2), Selection(Point(), Schema.of(["x", "y"], ["time"], None))
    with closing(reader.BinaryReader()) as binary, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name, save in WRITERS.items():
            save(path := tmp_path / name, XY)
            whole, kind = path.read_bytes(), binary_format(path)
            job = partial(binary_tables, path, kind, selection)
            for _ in range(8):
                changed = np.frombuffer(whole, np.uint8).copy()
                changed[rng.integers(len(whole), size=2)] = rng.integers(256, size=2)
                path.write_bytes(changed.tobytes())
                with suppress(InputError):
                    assert binary.read(path, kind, job)
            path.write_bytes(whole[:-9])
            with pytest.raises(InputError, match="is damaged"):
                binary.read(path, kind, job)


def test_packed_and_missing_numbers_are_read_as_netcdf_means_them(path, read):
    with h5py.File(path, "w") as file:
        file["time"], file["x"], file["y"] = TIME[:4], np.int16([100, 200, -9999, 400]), [1.0, 2.0, 3.0, 1e20]
        file["x"].attrs.update({"scale_factor": [0.01], "add_offset": 5.0, "_FillValue": np.int16([-9999])})
        file["y"].attrs["missing_value"] = 1e20
    with pytest.warns(GpclWarning, match="2 without a position"):
        assert_paths(read(), [[6, 1], [7, 2]])


def test_a_crash_of_the_library_is_an_error(path):
    save_matlab(path, {"x": A[:, 0], "y": A[:, 1]})
    whole = bytearray(path.read_bytes())
    # SciPy looks the type of x's numbers up in a table, without checking that it is there.
    whole[176] = 0
    path.write_bytes(whole)
    with pytest.raises(DataFileError, match="is damaged, or not in MATLAB format") as caught:
        read_recordings(path, Point())
    assert caught.value.path == path


def test_a_file_that_takes_too_long_is_given_up(path, monkeypatch):
    save_hdf5(path, XY)
    monkeypatch.setattr(reader, "_CPU_SECONDS", 1e-3 - reader._CPU_SECONDS_PER_BYTE * path.stat().st_size)
    with pytest.raises(DataFileError, match="did not finish"):
        read_recordings(path, Point())


def test_warnings_and_errors_reach_the_caller_with_their_places(tmp_path):
    save_hdf5(tmp_path / "a.h5", {"robot": XY, "wall": XY})
    save_hdf5(tmp_path / "b.h5", {**XY, "y": TIME[:3]})
    with pytest.warns(GpclWarning, match="each of 'robot', 'wall'"), pytest.raises(DataFileError) as caught:
        read_recordings(tmp_path, Point())
    assert (caught.value.path.name, caught.value.column) == ("b.h5", "y")


@pytest.mark.parametrize(
    ("save", "library", "extra"), [(save_v73, "h5py", "hdf5"), (save_parquet, "pyarrow", "parquet")]
)
def test_a_missing_library_names_its_extra(path, monkeypatch, save, library, extra):
    save(path, XY)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(MissingDependencyError, match=rf"pip install 'gpcl\[{extra}\]'"):
        read_recordings(path, Point())


def test_text_stays_text_and_a_folder_of_it_keeps_its_meaning(tmp_path):
    for name in ("a.csv", "b.mat"):
        (tmp_path / name).write_text("PAR1,time,x,y\n0,0,1,2\n0,1,3,4\n")
        assert_paths(read_recordings(tmp_path / name, Point()), [[1, 2], [3, 4]])
    with pytest.warns(GpclWarning, match=r"ignored: b\.mat"):
        assert [one.name for one in read_recordings(tmp_path, Point())] == ["a"]


@TREES
@pytest.mark.parametrize(
    "tree",
    [
        {"demos": Structs([XY, {"time": TIME, "x": B[:, 0], "y": B[:, 1]}]), "gain": np.eye(2)},
        {"demos": [{"states": A, "times": TIME}, {"states": B, "times": TIME}], "note": "two runs"},
        {"states": np.stack([A, B]), "times": TIME},
        {"states": np.stack([A, B]), "times": np.stack([TIME, TIME]), "demo": np.array([3, 4])},
        {"time": TIME, "lab": {"run1": {"states": A}, "run2": {"states": B}}},
        {"states": np.vstack([A, B]), "time": np.tile(TIME, 2), "demo": np.repeat([1.0, 2.0], 6)},
    ],
)
def test_layouts_with_a_clock(path, read, save, tree):
    save(path, tree)
    assert_paths(recordings := read(), A, B)
    assert_array_equal(recordings[1].times, TIME)


@TREES
@pytest.mark.parametrize("tree", [{"demos": [A, B]}, {"run1": A, "run2": B, "rate": 10}, {"all": np.stack([A, B])}])
def test_matrices_alone(path, read, save, tree):
    save(path, tree)
    assert_paths(read(), A, B)


@MATLABS
def test_cells_of_columns_and_of_names(path, read, save):
    save(path, {"x": [A[:, 0], B[:4, 0]], "y": [A[:, 1], B[:4, 1]], "demo": ["left", "right"]})
    assert_paths(recordings := read(), A, B[:4])
    assert [one.name for one in recordings] == ["left", "right"]
    save(path, {**XY, "demo": ["a"] * 3 + ["bé"] * 3, "states": ["x", "y"]})
    assert [one.name for one in read()] == ["a", "bé"]
    save(path, {"pos": [np.hstack([B, A]), np.hstack([A, B])[:4]]})
    assert_paths(read({"x": "pos.2", "y": "pos.3"}), A, B[:4])


@TREES
def test_places_in_a_lone_matrix(path, read, save):
    save(path, {"log": np.column_stack([TIME, B, A]), "gains": np.ones(3), "rate": 10})
    assert_paths(recordings := read(["time", "_", "_", "x", "y"]), A)
    assert recordings[0].name == "run"
    with pytest.raises(DataFileError, match=r"The file has .*'log' \(6, 5\)"):
        read()


@TREES
def test_controls_may_lack_the_last_row(path, read, save):
    save(path, {"states": A, "controls": np.diff(A, axis=0)})
    [trajectory] = read_trajectories(path, Point())
    assert_array_equal(trajectory.controls, np.diff(A, axis=0))


@TREES
@pytest.mark.parametrize(
    ("tree", "columns", "message"),
    [
        ({"px": TIME, "calibration": np.eye(2)}, None, r"no columns named x, y.*'px' \((1, )?6"),
        ({"run1": XY, "run2": {"x": TIME}}, None, "'run2' lacks columns"),
        ({"runs": {"run1": XY}, "wall": XY}, None, r"several places: 'runs/run\*', 'wall'"),
        ({"log": np.ones((3, 100))}, ["time", "x", "y"], "transpose it"),
        ({"pos": np.ones((3, 100))}, {"x": "pos.0", "y": "pos.1"}, "transpose it"),
        ({"states": np.ones((100, 2, 2))}, None, r"must be \(demonstrations, steps, states\)"),
        ({"states": np.ones((6, 7))}, None, "states has 7 columns"),
        ({**XY, "time": A}, None, "'time' has the shape"),
        ({**XY, "X": TIME}, None, "both named x"),
        ({**XY, "y": TIME[:4]}, None, "there are . rows"),
        ({"obs": {"pos": A, "time": TIME * 0}}, {"x": "obs/pos.0", "y": "obs/pos.1"}, "has time 0 in row"),
        ({"pos": A}, {"x": "pos.0", "y": "pos.2"}, r"no columns named pos\.0, pos\.2"),
    ],
)
def test_what_could_be_misread_is_refused(path, read, save, tree, columns, message):
    save(path, tree)
    with pytest.raises(DataFileError, match=message):
        read(columns)


@TREES
def test_topic_chooses_among_groups(path, read, save):
    save(path, {"runs": {"run1": {"states": A}, "run2": {"states": B}}, "wall": XY})
    assert_paths(read(topic="runs"), A, B)
    assert_paths(read(topic="runs/*2"), B)


def test_robomimic_with_images_that_are_not_counted(path, read):
    def demo(positions):
        return {"obs": {"eef_pos": positions}, "next_obs": {"eef_pos": positions + 1}, "states": np.ones((6, 45))}

    save_hdf5(path, {"data": {"demo_2": demo(A), "demo_10": demo(B)}, "mask": {"train": np.array(["demo_2"])}})
    with h5py.File(path, "a") as file:
        file.create_dataset("data/demo_2/obs/image", (10**6, 480, 640, 3), "u1", chunks=True)
    assert_paths(recordings := read({"x": "obs/eef_pos.0", "y": "obs.eef_pos.1"}), A, B)
    assert [one.name for one in recordings] == ["demo_2", "demo_10"]
    with pytest.raises(DataFileError, match="several places"):
        read({"x": "eef_pos.0", "y": "eef_pos.1"})
    with pytest.raises(DataFileError, match=r"'data/demo_10/obs/eef_pos' \(6, 2\)"):
        read()


def test_aloha_with_a_file_for_each_episode(path, read):
    path.mkdir()
    for index, positions in enumerate([A, B]):
        save_hdf5(path / f"episode_{index}.hdf5", {"action": A + B, "observations": {"qpos": positions, "qvel": A}})
    assert_paths(recordings := read({"x": "/observations/qpos.0", "y": "/observations/qpos.1"}), A, B)
    assert [one.name for one in recordings] == ["episode_0", "episode_1"]


def test_units_in_attributes_and_array_fields_of_a_compound_table(path, read):
    table = np.zeros(6, [("time", "i8"), ("pos", "f8", 2)])
    table["time"], table["pos"] = np.arange(6) * 100, A * 1000
    save_hdf5(path, {"log": table, "theta": np.full(6, 90.0)})
    with h5py.File(path, "a") as file:
        file["log"].attrs["units"], file["theta"].attrs["Unit"] = ["ms", "mm"], np.bytes_("deg")
    with pytest.warns(GpclWarning, match="from mm to m"):
        [one] = read({"time": "log/time", "x": "log/pos.0", "y": "log/pos.1"}, Car())
    assert_allclose(np.column_stack([one.times, one.states[:, :3]]), np.column_stack([TIME, A, [np.pi / 2] * 6]))


@pytest.mark.parametrize("kind", ["link", "soft", "storage", "virtual", "demo"])
def test_hdf5_follows_nothing_out_of_the_file(path, read, kind):
    save_hdf5(other := path.with_name("other.h5"), XY)
    TIME.tofile(raw := path.with_name("raw"))
    save_hdf5(path, {"run1": {"y": TIME}, "out": h5py.ExternalLink(other, "/")})
    with h5py.File(path, "a") as file:
        group = file["run1"]
        if kind == "storage":
            group.create_dataset("x", (6,), float, external=[(raw, 0, 48)])
        elif kind == "virtual":
            layout = h5py.VirtualLayout((6,), float)
            layout[:] = h5py.VirtualSource(other, "x", (6,))
            group.create_virtual_dataset("x", layout)
        elif kind == "demo":
            group["x"], file["run2"] = TIME, h5py.ExternalLink(other, "/")
        else:
            group["x"] = h5py.SoftLink("/out/x") if kind == "soft" else h5py.ExternalLink(other, "x")
    with pytest.raises(DataFileError, match=r"'(x|run2)' is a link to other data"):
        read()


def test_a_loop_of_groups_ends_and_a_pandas_store_is_refused(path, read):
    save_hdf5(path, {"df": {"block0_values": A}, "loop": {}})
    with h5py.File(path, "a") as file:
        file["loop/a"] = file["loop/b"] = file["loop"]
        file["df"].attrs["pandas_type"] = "frame"
    with pytest.raises(DataFileError, match=r"pandas store.*to_parquet"):
        read()


def test_limits_hold_before_anything_is_unpacked(path, read):
    with h5py.File(path, "w") as file:
        for name in "xy":
            file.create_dataset(name, (10**12,), float, chunks=True)
    with pytest.raises(DataFileError, match="limit of 10,000,000 rows"):
        read()
    with h5py.File(path, "w") as file:
        for name in "xy":
            file.create_dataset(name, (10**6,), "S100000", chunks=True)
    with pytest.raises(DataFileError, match="unpacked, than the limit"):
        read()
    save_parquet(path, {name: pa.nulls(10**7 + 1, pa.int8()) for name in "xy"})
    with pytest.raises(DataFileError, match="limit of 10,000,000 rows"):
        read()


def test_a_matlab_variable_counts_only_if_it_is_wanted(path, read):
    def declared_huge(name):
        save_matlab(path, {name: TIME})
        packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + path.read_bytes()[136:])
        return struct.pack("<II", 15, len(packed)) + packed

    image, wanted = declared_huge("image"), declared_huge("step")
    save_matlab(path, XY)
    path.write_bytes(path.read_bytes() + image)
    assert_paths(read(), A)
    path.write_bytes(path.read_bytes() + wanted)
    with pytest.raises(DataFileError, match="unpacked, than the limit"):
        read()


def test_a_matlab_table_says_how_to_save_it(path, read):
    def text(letters):
        return struct.pack("<II", 1, len(letters)) + letters.ljust(8, b"\0")

    save_matlab(path, {"rate": 10})
    opaque = struct.pack("<4I", 6, 8, 17, 0) + text(b"T") + text(b"MCOS") + text(b"table") + path.read_bytes()[128:]
    path.write_bytes(path.read_bytes() + struct.pack("<II", 14, len(opaque)) + opaque)
    with pytest.raises(DataFileError, match=r"'T' is a MATLAB object.*table2struct"):
        read()
    save_v73(path, {"T": np.ones(6, np.uint32), "calibration": np.eye(2)})
    with h5py.File(path, "a") as file:
        file["T"].attrs["MATLAB_object_decode"] = 3
    with pytest.raises(DataFileError, match=r"'T' is a MATLAB object.*table2struct"):
        read()


@pytest.mark.parametrize("kind", [pa.list_(pa.float64()), pa.list_(pa.float64(), 2), pa.large_list(pa.float64())])
def test_lerobot(path, read, kind):
    images = pa.array([{"bytes": b"\0" * 9, "sizes": [[1], [2]]}] * 12)
    columns = {"observation.image": images, "observation.state": pa.array(np.vstack([A, B]).tolist(), kind)}
    save_parquet(
        path, {**columns, "timestamp": np.tile(TIME, 2), "episode_index": np.repeat([0, 1], 6)}, row_group_size=5
    )
    assert_paths(recordings := read({"x": "observation.state.0", "y": "observation.state.1"}), A, B)
    assert_array_equal(recordings[1].times, TIME)
    with pytest.raises(DataFileError, match=r"'observation\.state' \(12, 2\)"):
        read()


@pytest.mark.parametrize(
    "kind", [pa.timestamp("ms", "Asia/Tokyo"), pa.timestamp("ns"), pa.duration("us"), pa.time64("us")]
)
def test_parquet_clocks_become_seconds(path, read, kind):
    tick, start = {"ms": 10**2, "us": 10**5, "ns": 10**8}[kind.unit], 17 * 10**9 * pa.types.is_timestamp(kind)
    save_parquet(path, {**XY, "time": pa.array((start + np.arange(6)) * tick, kind)})
    assert_array_equal(read()[0].times, TIME)


def test_parquet_names_nulls_structs_and_units(path, read):
    poses = [{"x": x * 1000, "rest": {"y (cm)": y * 100}} for x, y in A]
    fields = [pa.field("x", pa.float64(), metadata={"unit": "mm"}), ("rest", pa.struct([("y (cm)", pa.float64())]))]
    pose = pa.array([None, *poses[1:]], pa.struct(fields))
    save_parquet(path, {"demo": pa.array(list("aaabbb")).dictionary_encode(), "time": TIME, "pose": pose})
    with pytest.warns(GpclWarning) as caught:
        first, second = read({"x": "pose.x", "y": "pose.rest.y"})
    assert (first.name, second.name, len(caught)) == ("a", "b", 2)
    assert_allclose(np.vstack([first.states, second.states]), A[1:])
    save_parquet(path, {**XY, "demo": ["a"] * 5 + [None]})
    with pytest.raises(DataFileError, match="row 5, column demo"):
        read()


def test_an_empty_table_says_so(path, read):
    save_parquet(path, {name: column[:0] for name, column in XY.items()})
    with pytest.raises(DataFileError, match="has no rows"):
        read()


def test_parquet_lists_with_nulls_and_places(path, read):
    save_parquet(path, {"time": TIME, "states": [None, [], *A[2:].tolist()]})
    for columns in (None, ["time", "x", "y"]):
        with pytest.warns(GpclWarning, match="left out"):
            assert_paths(read(columns), A[2:])


def test_parquet_extension_types_are_their_plain_values(path, read):
    tensors = pa.FixedShapeTensorArray.from_numpy_ndarray(A)
    pickled = {"ARROW:extension:name": "arrow.py_extension_type", "ARROW:extension:metadata": "cno_such_module\nf\n."}
    schema = pa.schema([pa.field("time", pa.float64(), metadata=pickled), ("states", tensors.type)])
    save_parquet(path, pa.table([TIME, tensors], schema=schema))
    assert_paths(read(), A)


def test_parquet_follows_no_file_path(path, read):
    save_parquet(other := path.with_name("other.parquet"), XY)
    metadata = parquet.read_metadata(other)
    metadata.set_file_path(other.name)
    metadata.write_metadata_file(path)
    with pytest.raises(DataFileError, match="other files, which is never followed"):
        read()
