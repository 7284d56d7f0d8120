"""ROS bags, written by rosbags itself, against the same motions in a CSV file."""

import shutil
import sqlite3
import struct
import tracemalloc
import warnings
from contextlib import closing
from functools import cache

import numpy as np
import pytest
import yaml
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from gpcl.envs.files import DataFileError, read_recordings, sources
from gpcl.envs.files.formats.bags import packing
from gpcl.envs.files.recordings import read_point_recordings
from gpcl.envs.robots import Car, Point
from gpcl.envs.tables import size_limits
from gpcl.envs.tables.table import write_table
from gpcl.errors import GpclWarning
from gpcl.scripts.runtime.digests import by_content

pytestmark = pytest.mark.filterwarnings("error::gpcl.errors.GpclWarning")

KINDS = [
    "bag",
    "bag-bz2",
    "bag-lz4",
    "db3",
    "db3-file",
    "db3-message",
    "mcap",
    "mcap-file",
    "mcap-message",
    "mcap-storage",
]
STAMPED, JOINTS, IMAGE = "geometry_msgs/msg/PoseStamped", "sensor_msgs/msg/JointState", "sensor_msgs/msg/Image"
# Each type's position and orientation.
POSES = {
    "geometry_msgs/msg/Pose": ("position", "orientation"),
    STAMPED: ("pose.position", "pose.orientation"),
    "geometry_msgs/msg/PoseWithCovariance": ("pose.position", "pose.orientation"),
    "geometry_msgs/msg/PoseWithCovarianceStamped": ("pose.pose.position", "pose.pose.orientation"),
    "nav_msgs/msg/Odometry": ("pose.pose.position", "pose.pose.orientation"),
    "geometry_msgs/msg/TransformStamped": ("transform.translation", "transform.rotation"),
}
EPOCH, TICK = 1_700_000_000_123_456_789, 100_000_000
PLANE = Point(("x", "y"))
store_of = cache(lambda is_ros1: get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_JAZZY))


def build(store, type, values, prefix=""):
    """A message with these values, by their dotted paths, and zeros elsewhere."""
    fields = {}
    for name, (node, detail) in store.fielddefs[type][1]:
        if prefix + name in values:
            fields[name] = values[prefix + name]
        elif node == Nodetype.NAME:
            fields[name] = build(store, detail, values, f"{prefix}{name}.")
        elif node == Nodetype.BASE:
            fields[name] = "" if detail[0] == "string" else 0
        else:
            fields[name] = np.zeros(detail[1])
    return store.types[type](**fields)


def header(stamp, frame="map"):
    return {"header.stamp.sec": stamp // 10**9, "header.stamp.nanosec": stamp % 10**9, "header.frame_id": frame}


def pose(stamp, x, y, theta=0.0, type=STAMPED, frame="map"):
    position, turn = POSES[type]
    quaternion = {f"{turn}.z": np.sin(theta / 2), f"{turn}.w": np.cos(theta / 2)}
    return {f"{position}.x": x, f"{position}.y": y, **quaternion, **header(stamp, frame)}


def joints(stamp, **positions):
    return {"name": list(positions), "position": np.array(list(positions.values()), float), **header(stamp)}


def line(count=6, topic="/pose", first=0):
    """Entries for `write_bag`: topic, type, time of arrival and values."""
    ticks = range(first, first + count)
    return [(topic, STAMPED, EPOCH + k * TICK, pose(EPOCH + k * TICK, 1 + k / 10, 2 - k / 20)) for k in ticks]


def picture(size, time=EPOCH):
    return "/camera", IMAGE, time, {"data": np.zeros(size, np.uint8)}


def write_bag(path, kind, entries, store=None, definitions=None):
    storage, _, method = kind.partition("-")
    store = store or store_of(storage == "bag")
    path.parent.mkdir(exist_ok=True, parents=True)
    if storage == "bag":
        writer, serialize = rosbag1.Writer(path := path.with_name(f"{path.name}.bag")), store.serialize_ros1
        writer.chunk_threshold = 2000
        if method:
            writer.set_compression(writer.CompressionFormat[method.upper()])
    else:
        plugin = rosbag2.StoragePlugin.MCAP if storage == "mcap" else rosbag2.StoragePlugin.SQLITE3
        writer, serialize = rosbag2.Writer(path, version=9, storage_plugin=plugin), store.serialize_cdr
        writer.set_compression(rosbag2.CompressionMode[method.upper() or "NONE"], rosbag2.CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for topic, type, time, values in entries:
            if topic not in connections:
                own = {"msgdef": definitions[type], "rihs01": "RIHS01_0"} if type in (definitions or {}) else {}
                connections[topic] = writer.add_connection(topic, type, typestore=store, **own)
            writer.write(connections[topic], time, serialize(build(store, type, values), type))
    return path


def data_file(bag):
    return bag if bag.is_file() else next(file for file in bag.iterdir() if file.name != "metadata.yaml")


def list_files(bag, names):
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())
    metadata["rosbag2_bagfile_information"]["relative_file_paths"] = names
    (bag / "metadata.yaml").write_text(yaml.safe_dump(metadata))


def assert_line(source, count=6, **options):
    [recording] = read_recordings(source, PLANE, **options)
    ticks = np.arange(count)
    np.testing.assert_array_equal(recording.states, np.c_[1 + ticks / 10, 2 - ticks / 20])
    np.testing.assert_array_equal(recording.times, ticks / 10)
    return recording


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_a_folder_of_bags_gives_the_recordings_of_the_csv(tmp_path, seed, kind):
    rng, rows = np.random.default_rng(seed), []
    for demo, type in enumerate(POSES):
        count = rng.integers(3, 30)
        ticks = np.r_[0, rng.integers(TICK // 2, TICK, count - 1).cumsum()].tolist()
        states = (rng.normal(size=3) + rng.normal(0, [0.02, 0.02, 0.4], (count, 3)).cumsum(axis=0)).tolist()
        # Stamped messages arrive late, by a time that varies.
        delays = rng.integers(0, TICK // 4, count) * (type.endswith(("Stamped", "Odometry")))
        entries = [
            (f"/robot/{demo}", type, EPOCH + tick + int(delay), pose(EPOCH + tick, *state, type))
            for tick, delay, state in zip(ticks, delays, states, strict=True)
        ]
        write_bag(tmp_path / "bags" / f"run.{demo}", kind, [picture(3000), *entries])
        rows += [(f"run.{demo}", tick / 1e9, *state) for tick, state in zip(ticks, states, strict=True)]
    write_table(tmp_path / "all.csv", ["demo", "time", "x", "y", "theta"], rows)

    found, expected = (read_recordings(tmp_path / name, Car()) for name in ("bags", "all.csv"))
    assert [one.name for one in found] == [one.name for one in expected]
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one.times, other.times)
        np.testing.assert_array_equal(one.states[:, :2], other.states[:, :2])
        turns = (one.states[:, 2] - other.states[:, 2]) / (2 * np.pi)
        np.testing.assert_allclose(turns, round(turns[0]), atol=1e-12)


@pytest.mark.parametrize("kind", KINDS[3:])
def test_a_ros2_bag_reads_whole_in_pieces_or_without_its_metadata(tmp_path, kind):
    write_bag(tmp_path / "a" / "run", kind, line())
    bag = (tmp_path / "a").rename(tmp_path / "day #1, 50%") / "run"
    assert assert_line(bag).name == assert_line(data_file(bag)).name == "run"
    names = [data_file(bag).name]
    for part in (2, 10):
        file = data_file(write_bag(tmp_path / f"run_{part}", kind, line(6, first=6 * len(names))))
        names.append(shutil.copy(file, bag) and file.name)
    list_files(bag, [f"run/{name}" for name in names])
    assert_line(bag, 18)


def test_points_and_planar_poses_are_read_and_units_apply(tmp_path):
    times = [EPOCH + k * TICK for k in range(3)]
    entries = [
        ("/p", "geometry_msgs/msg/PointStamped", t, {"point.x": 5.0 + k, "point.z": 1.0 * k})
        for k, t in enumerate(times)
    ]
    entries += [
        ("/q", "geometry_msgs/msg/Pose2D", t, {"x": 100.0 + k, "y": 50.0, "theta": 0.5}) for k, t in enumerate(times)
    ]
    bag = write_bag(tmp_path / "run", "bag", entries)
    # Only the points have a z.
    assert read_recordings(bag, Point(("x", "y", "z")))[0].states.tolist() == [[5, 0, 0], [6, 0, 1], [7, 0, 2]]
    with pytest.warns(GpclWarning, match="hardly move in y"):
        assert read_point_recordings(bag, topic="p")[0] == ("x", "z")
    with pytest.warns(GpclWarning, match="converted x, y from mm"):
        assert read_recordings(bag, Car(), topic="q", units="mm")[0].states[0, :3].tolist() == [0.1, 0.05, 0.5]


@pytest.mark.parametrize("kind", ["bag", "mcap"])
def test_joints_are_read_by_name_among_other_publishers(tmp_path, kind):
    rng, entries = np.random.default_rng(0), [picture(9), *line()]
    entries += [("/joint_states", JOINTS, EPOCH, joints(0, finger=0.04))] * 150
    for k, angles in enumerate(expected := rng.normal(size=(8, 2))):
        named = [("shoulder", angles[0]), ("elbow", angles[1]), ("head", 0.0)]
        for values in ({named[i][0]: named[i][1] for i in rng.permutation(3)}, {"finger": 0.04}):
            entries.append(("/joint_states", JOINTS, EPOCH + 2 * k * TICK, joints(EPOCH + k * TICK, **values)))
    bag, arm = write_bag(tmp_path / "run", kind, entries), Point(("q1", "q2"))
    with pytest.raises(DataFileError, match=r"no topic has q1, q2.*/joint_states has finger, elbow, head.*columns="):
        read_recordings(bag, arm)
    [mapped] = read_recordings(bag, arm, {"q1": "shoulder", "q2": "elbow"})
    arm.aliases = {"q1": "shoulder", "q2": "elbow"}
    for recording in (mapped, *read_recordings(bag, arm)):
        np.testing.assert_array_equal(recording.states, expected)
        np.testing.assert_array_equal(recording.times, np.arange(8) / 10)
    # The joints are no candidate for a robot on the ground.
    assert_line(bag)


def test_a_message_with_only_some_of_the_joints_is_a_dropped_frame(tmp_path):
    states = [{"x": 1, "y": 2}, {"x": 1.1}, {"y": 2.2, "x": 1.2}]
    entries = [("/joints", JOINTS, EPOCH + k * TICK, joints(0, **state)) for k, state in enumerate(states)]
    with pytest.warns(GpclWarning, match="1 without a position, first at .*topic /joints, row 2"):
        assert read_recordings(write_bag(tmp_path / "run", "db3", entries), PLANE)[0].times.tolist() == [0, 0.2]
    entries[1][3]["name"] = ["y", "x"]
    with pytest.raises(DataFileError, match="row 2: its joints' names and positions do not pair up"):
        read_recordings(write_bag(tmp_path / "odd", "db3", entries), PLANE)


def test_topics_are_listed_if_several_or_none_could_be_meant(tmp_path):
    bag = write_bag(tmp_path / "run", "db3", [picture(9), *line(), *line(4, "/goal")])
    listed = r"topic=NAME.* /goal \(PoseStamped, 4 messages\), /pose \(PoseStamped, 6 messages\)"
    with pytest.raises(DataFileError, match=f"several topics.*{listed}$") as error:
        read_recordings(bag, PLANE)
    assert error.value.path == bag
    for topic in ("/missing", "camera"):
        with pytest.raises(DataFileError, match=f"{listed}, /camera \\(sensor_msgs/Image"):
            read_recordings(bag, PLANE, topic=topic)
    assert_line(bag, topic="pose")
    assert_line(bag, 4, topic="/goal")
    with pytest.raises(DataFileError, match="no messages"):
        read_recordings(write_bag(tmp_path / "empty", "mcap", []), PLANE)


@pytest.mark.parametrize("stamps", [[0] * 6, [EPOCH] * 6, [0, *range(EPOCH, EPOCH + 5)], [5, 6, 0, 8, 9, 10]])
def test_the_time_is_the_bags_if_stamps_are_unset_or_constant(tmp_path, stamps):
    entries = [(*entry[:3], entry[3] | header(stamp)) for entry, stamp in zip(line(), stamps, strict=True)]
    assert_line(write_bag(tmp_path / "run", "bag", entries))


def test_a_simulations_stamps_start_at_zero_and_may_not_start_again(tmp_path):
    entries = [(*entry[:2], EPOCH + k, entry[3] | header(k % 20 * TICK)) for k, entry in enumerate(line(30))]
    assert_line(write_bag(tmp_path / "once", "bag", entries[:20]), 20)
    with pytest.raises(DataFileError, match=r"row 20: the clock goes back by 1\.8 s"):
        read_recordings(write_bag(tmp_path / "twice", "bag", entries[1:20] + entries[21:]), PLANE)


@pytest.mark.parametrize("key", ["header.frame_id", "child_frame_id"])
def test_a_topic_keeps_to_one_frame_and_one_body(tmp_path, key):
    type = "geometry_msgs/msg/TransformStamped"
    entries = [("/t", type, EPOCH + k, pose(0, 1, k, 0, type) | {key: name}) for k, name in enumerate(["a", "/a", "b"])]
    with pytest.raises(DataFileError, match=f"row 3: {key.removeprefix('header.')} changes from 'a' to 'b'"):
        read_recordings(write_bag(tmp_path / "run", "mcap", entries), PLANE)


def test_bags_in_different_frames_are_refused(tmp_path):
    write_bag(tmp_path / "a", "bag", line())
    write_bag(tmp_path / "b", "db3", [(*entry[:3], entry[3] | {"header.frame_id": "world"}) for entry in line()])
    with pytest.raises(DataFileError, match=r"in the frame 'map'.*'world'"):
        read_recordings(tmp_path, PLANE)


@pytest.mark.parametrize("kind", ["bag", "db3", "mcap"])
def test_a_type_with_another_definition_is_refused_and_never_compiled(tmp_path, kind, monkeypatch):
    store, type = get_typestore(Stores.EMPTY), "geometry_msgs/msg/Pose2D"
    store.register(get_types_from_msg("float64 y\nfloat64 x\nfloat64 theta", type))
    bag = write_bag(tmp_path / "run", kind, [("/pose", type, EPOCH, {})], store)
    monkeypatch.setattr(store.__class__, "register", lambda *_: pytest.fail("a bag's definition was compiled"))
    with pytest.raises(DataFileError, match="not defined as ROS defines it"):
        read_recordings(bag, PLANE)


def test_definitions_are_compared_by_their_fields_alone(tmp_path):
    type = "geometry_msgs/msg/Pose2D"
    struct = "module geometry_msgs { module msg { struct Pose2D { double x; double y; double theta; }; }; };"
    texts = ["# Deprecated\n\nfloat64 x 0\nfloat64 y  # m\nfloat64 theta", f"{'=' * 80}\nIDL: {type}\n{struct}"]
    entries = [("/pose", type, EPOCH + k * TICK, {"x": 1 + k / 10, "y": 2 - k / 20}) for k in range(6)]
    for number, text in enumerate(texts):
        assert_line(write_bag(tmp_path / str(number), "mcap", entries, definitions={type: text}))


def test_another_topics_unknown_definition_does_no_harm(tmp_path):
    file = data_file(write_bag(tmp_path / "run", "mcap", [picture(9), *line()]))
    file.write_bytes(file.read_bytes().replace(b"Image\7\0\0\0ros2msg", b"Image\7\0\0\0unknown"))
    assert b"unknown" in file.read_bytes()
    assert_line(file)


@pytest.mark.parametrize("kind", ["bag-lz4", "db3", "mcap-storage"])
def test_only_the_chosen_topic_counts_against_the_limits(tmp_path, kind, monkeypatch):
    monkeypatch.setattr(packing, "MAX_CHUNK_BYTES", 2**20)
    monkeypatch.setattr(size_limits.check_shape, "__defaults__", (6, 100))
    monkeypatch.setattr(sources, "unpacked_size", lambda path: pytest.fail("a bag's size was counted"))
    write_bag(tmp_path / "few" / "run", kind, [*[picture(2**21)] * 7, *line()])
    assert_line(tmp_path / "few")
    bag = write_bag(tmp_path / "many", kind, line(7))
    monkeypatch.setattr("gpcl.envs.files.formats.bags.bag.decoder", lambda *_: pytest.fail("a message was read"))
    with pytest.raises(DataFileError, match="limit of 6 rows"):
        read_recordings(bag, PLANE)


@pytest.mark.parametrize("kind", ["bag-bz2", "bag-lz4", "mcap-storage", "db3-message", "mcap-file"])
def test_what_would_unpack_beyond_a_limit_is_refused(tmp_path, kind, monkeypatch):
    monkeypatch.setattr(packing, "MAX_CHUNK_BYTES", 2**20)
    monkeypatch.setattr(packing, "MAX_BYTES", 2**20)
    bag = write_bag(tmp_path / "run", kind, [("/pose", STAMPED, EPOCH, pose(EPOCH, 1, 2, frame="m" * 2**21))])
    subject = {"message": "a message of", "file": "zstd"}.get(kind.partition("-")[2], "a chunk of")
    with pytest.raises(DataFileError, match=f"{subject} .*larger, unpacked.* than the limit of 1 MiB"):
        read_recordings(bag, PLANE)


@pytest.mark.parametrize("kind", ["bag-bz2", "bag-lz4", "mcap-storage"])
def test_a_chunk_is_unpacked_no_further_than_it_declares(tmp_path, kind):
    file = data_file(write_bag(tmp_path / "run", kind, [*line(1), picture(2**23)]))
    assert len(read_recordings(file, PLANE)) == 1
    data = file.read_bytes()
    # In MCAP, the chunk's entry in the index ends with its packed and unpacked sizes.
    place = data.rindex(b"\4\0\0\0zstd") + 16 if kind == "mcap-storage" else data.index(b"size=") + 5
    file.write_bytes(data[:place] + struct.pack("<I", 1000) + data[place + 4 :])
    tracemalloc.start()
    try:
        with pytest.raises(DataFileError, match="not the size that it declares"):
            read_recordings(file, PLANE)
        # bz2 itself takes 4 MB.
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


def test_metadata_cannot_lead_outside_its_folder(tmp_path):
    bag, other = (write_bag(tmp_path / name, "db3", line()) for name in ("run", "other"))
    (bag / "link.db3").symlink_to(data_file(other))
    for name in ("../other/other.db3", str(other / "other.db3"), "link.db3"):
        list_files(bag, [name])
        with pytest.raises(DataFileError, match="leads outside"):
            read_recordings(bag, PLANE)


@pytest.mark.parametrize(
    "script",
    [
        "ALTER TABLE messages RENAME TO kept; CREATE VIEW messages AS SELECT * FROM kept",
        "ALTER TABLE messages RENAME data TO kept; ALTER TABLE messages ADD data AS (kept)",
    ],
)
def test_a_databases_own_sql_is_not_run(tmp_path, script):
    file = data_file(write_bag(tmp_path / "run", "db3", line()))
    with closing(sqlite3.connect(file)) as database:
        database.executescript(script)
    with pytest.raises(DataFileError, match="no plain tables of topics and messages"):
        read_recordings(file, PLANE)


@pytest.mark.parametrize(
    ("kind", "remedy"), [("bag", "rosbag reindex"), ("mcap", "mcap recover"), ("db3", r"\.recover")]
)
def test_a_recording_that_was_cut_off_says_what_to_do(tmp_path, kind, remedy):
    file = data_file(write_bag(tmp_path / "run", kind, line(200)))
    data = file.read_bytes()
    damaged = [data[: len(data) // 2]]
    if kind == "bag":
        damaged.append(data.replace(b"index_pos=" + data.partition(b"index_pos=")[2][:8], b"index_pos=" + bytes(8)))
    if kind == "mcap":
        damaged.append(data[:-28] + bytes(8) + data[-20:])
    for content in damaged:
        file.write_bytes(content)
        with pytest.raises(DataFileError, match=remedy):
            read_recordings(file, PLANE)


def test_an_unfinished_ros2_bag_is_not_passed_over(tmp_path):
    write_bag(tmp_path / "a", "db3", line())
    bag = write_bag(tmp_path / "b", "db3", line())
    file = data_file(bag).rename(bag / "b_0.db3")
    (bag / "metadata.yaml").unlink()
    with pytest.raises(DataFileError, match="ros2 bag reindex"):
        read_recordings(tmp_path, PLANE)
    (bag / "b_0.db3-wal").write_bytes(b"more")
    with pytest.raises(DataFileError, match=r"still in b_0\.db3-wal"):
        read_recordings(file, PLANE)


def damage(data, rng):
    data, place = bytearray(data), rng.integers(len(data))
    match rng.integers(4):
        case 0:
            del data[place:]
        case 1:
            del data[place : place + rng.integers(1, 30)]
        case 2:
            data[place : place + 4] = rng.choice([b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\0\0\0\1"])
        case _:
            for place in rng.integers(len(data), size=rng.integers(1, 12)):
                data[place] = rng.integers(256)
    return bytes(data)


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_a_damaged_bag_is_read_or_gives_a_typed_error(tmp_path, seed, kind):
    rng, refused = np.random.default_rng(seed), 0
    bag = write_bag(tmp_path / "run", kind, [*line(20), ("/joints", JOINTS, EPOCH, joints(EPOCH, wheel=1.0))])
    for file in [bag] if bag.is_file() else sorted(bag.iterdir()):
        whole = file.read_bytes()
        for _ in range(8 if file.suffix == ".yaml" else 25):
            file.write_bytes(damage(whole, rng))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", GpclWarning)
                try:
                    assert np.isfinite(read_recordings(bag, PLANE)[0].states).all()
                except DataFileError as error:
                    refused += error.path is not None
        file.write_bytes(whole)
    assert refused >= 5


def test_a_folder_with_tables_is_read_for_those_alone(tmp_path):
    bag = write_bag(tmp_path / "one", "bag", line())
    shutil.copy(bag, tmp_path / "one.orig.bag")
    write_bag(tmp_path / "two", "mcap", line())
    (tmp_path / "three.tum").write_text("0 1 2 0 0 0 0 1\n0.1 1.1 2.1 0 0 0 0 1\n")
    (tmp_path / "README.txt").write_text("Three runs")
    assert [one.name for one in read_recordings(tmp_path, PLANE)] == ["one", "three", "two"]
    write_table(tmp_path / "old.csv", ["time", "x", "y"], [(0, 1, 2), (0.1, 1.1, 2)])
    with pytest.warns(GpclWarning, match=r"ignored: one\.bag, three\.tum, two\.") as caught:
        assert [one.name for one in read_recordings(tmp_path, PLANE)] == ["old"]
    assert len(caught) == 1


def test_a_sweep_sees_that_a_folders_ros2_bag_has_changed(tmp_path):
    keys = []
    for count in (5, 5, 6):
        bag = write_bag(tmp_path / "run", "mcap", line(count))
        keys.append(by_content({"demos": str(tmp_path)}))
        shutil.rmtree(bag)
    assert keys[0] == keys[1] != keys[2]


def test_a_topic_for_a_source_without_topics_gets_a_warning():
    with pytest.warns(GpclWarning, match="topic=pose is ignored for the data"):
        read_recordings({"time": [0, 0.1], "x": [1, 1.1], "y": [2, 2]}, PLANE, topic="pose")
