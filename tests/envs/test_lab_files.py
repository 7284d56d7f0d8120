"""Text files as robotics tools save them give the motion that was saved, or say what is wrong."""

import io
import warnings
from contextlib import suppress
from itertools import pairwise

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from gpcl.envs.files import DataFileError, read_recordings
from gpcl.envs.files.recordings import read_point_recordings
from gpcl.envs.robots import Arm, Car, Point, Quadrotor
from gpcl.errors import GpclWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::gpcl.errors.GpclWarning")
seeded = settings(derandomize=True, deadline=None, max_examples=5, database=None)
SPACE, EPOCH = Point(("x", "y", "z")), 1_734_761_237_123_456_789
POSE = ",".join([f"field.pose.position.{a}" for a in "xyz"] + [f"field.pose.orientation.{a}" for a in "xyzw"])
ROS = "%time,field.header.seq,field.header.stamp,field.header.frame_id,"


def saved(folder, text, name="log.txt"):
    (folder / name).write_text(text, "utf-8")
    return folder / name


def numbers(*blocks, **options):
    np.savetxt(text := io.StringIO(), np.column_stack(blocks), **{"fmt": "%.17g", **options})
    return text.getvalue()


def motion(seed, count=12):
    """Times at 100 Hz, positions and attitudes."""
    rng = np.random.default_rng(seed)
    angles = rng.uniform(-0.4, 0.4, 3) + np.outer(np.arange(count), [0.6, 0.02, -0.03])
    return np.arange(count) / 100, 1 + rng.normal(0.1, 0.02, (count, 3)).cumsum(axis=0), angles


def quaternions(angles):
    return Rotation.from_euler("ZYX", angles).as_quat()


def rostopic(times, rows, titles=POSE, frame="map", stamped=True):
    stamps = [EPOCH + round(1e9 * time) for time in times]
    lines = [
        f"{stamp + (7 * seq % 5) * 10**6 * stamped},{seq},{stamp * stamped},{frame},{row}"
        for seq, (stamp, row) in enumerate(zip(stamps, rows, strict=True))
    ]
    return "\n".join([ROS + titles, *lines]) + "\n"


def vicon(times, positions, angles, names=("robot",)):
    labels = "".join(f"Global Angle {name}:{name},,,,,," for name in names)
    head = f"Objects\n100\n,,{labels}\nFrame,Sub Frame{',RX,RY,RZ,TX,TY,TZ' * len(names)}\n"
    blocks = [np.c_[angles, 1000 * (positions + shift)] for shift in range(len(names))]
    units = f",{',rad,rad,rad,mm,mm,mm' * len(names)}\n"
    return head + units + numbers(np.round(100 * times) + 41, 0 * times, *blocks, delimiter=",")


def motive(times, positions, angles):
    head = [
        "Format Version,1.23,Take Name,take,Capture Frame Rate,100.000000,Length Units,Millimeters\n",
        ",Type" + ",Rigid Body Marker" * 3 + ",Rigid Body" * 8,
        ",Name" + ",bot:Marker1" * 3 + ",bot" * 8,
        ",ID" + ",1" * 11,
        "," + ",Position" * 3 + ",Rotation" * 4 + ",Position" * 3 + ",Mean Marker Error",
        "Frame,Time (Seconds),X,Y,Z,X,Y,Z,W,X,Y,Z,\n",
    ]
    blocks = np.arange(len(times)), times, 1000 * positions + 50, quaternions(angles), 1000 * positions, 0 * times
    return "\n".join(head) + numbers(*blocks, delimiter=",")


def layouts(t, p, angles):
    """By name: a file's text, and the settings that it needs."""
    q, commas = quaternions(angles), {"delimiter": ","}
    poses = numbers(p, q, **commas).splitlines()
    odometry = POSE.replace("field.pose.", "field.pose.pose.") + ",field.twist.twist.linear.x"
    stamps = [divmod(EPOCH // 10**9 * 10**9 + 950_000_000 + round(1e9 * time), 10**9) for time in t]
    ros2 = "".join(f"{whole},{part},FRAMES,{pose}REST\n" for (whole, part), pose in zip(stamps, poses, strict=True))
    indexed = ",0,1,2,3,4\n" + numbers(np.arange(len(t)), t, p, 0 * t, **commas)
    return {
        "ROS 2": (ros2.replace("FRAMES", "map").replace("REST", ""), {}),
        "ROS 2 odometry": (ros2.replace("FRAMES", "odom,base_link").replace("REST", ",0.0" * 78), {}),
        "Vicon by its titles": (vicon(t, p, angles), {"columns": {"x": "TX", "y": "TY"}}),
        "pandas' numbers, listed": (indexed, {"columns": ["_", "time", "x", "y", "z"]}),
        "pandas' numbers, mapped": (indexed, {"columns": {"time": 0, "x": 1, "y": 2, "z": 3}}),
        "numbers from 1, listed": (indexed.replace(",0,1,2,3,4", "1,2,3,4,5,6", 1), {"columns": ["_", "time", *"xyz"]}),
        "spaces": ("time  x y\tz\n" + numbers(t, p, fmt="%25.17g"), {}),
        "savetxt": (numbers(t, p, header="saved by NumPy\ntime x y z", footer="the end"), {}),
        "savetxt with commas in the header": (numbers(t, p, header="time,x,y,z"), {}),
        "savetxt with commas in the data": (numbers(t, p, header="time x y z", **commas), {}),
        "decimal commas": ("time x y z\n" + numbers(t, p).replace(".", ","), {}),
        "listed": (numbers(p[:, 2], t, 0 * t, p[:, :2]), {"columns": ["z", "time", "_", "x", "y"]}),
        "by place": (numbers(t, p, **commas), {"columns": {"time": 0, "x": 1, "y": 2, "z": 3}}),
        "by place under titles": ("a;b;b;b\n" + numbers(t, p, delimiter=";"), {"columns": ["time", "x", "y", "z"]}),
        "TUM": (numbers(t, p, q, header="ground truth\ntimestamp tx ty tz qx qy qz qw"), {}),
        "TUM without a header": (numbers(t, p, q), {}),
        "rostopic": (rostopic(t, poses), {}),
        "rostopic without stamps": (rostopic(t, poses, stamped=False), {}),
        "odometry": (rostopic(t, [f"{pose},9" for pose in poses], odometry), {}),
        "Vicon": (vicon(t, p, angles), {}),
        "Vicon among sections": (
            "Devices\n1000\n,,Plate\nFrame,Sub Frame,X,Y\n,,N,N\n1,0,5,5\n\n" + vicon(t, p, angles) + "\nJoints\n100\n",
            {},
        ),
        "Vicon with two objects": (vicon(t, p - 1, angles, ("wand", "robot")), {"topic": "robot"}),
        "Motive": (motive(t, p, angles), {}),
        "titles with units": (
            "Time (ms),X [cm],y_mm,z (in)\n" + numbers(1e3 * t, p * [100, 1e3, 1 / 0.0254], **commas),
            {},
        ),
        "spaced titles with units": (numbers(t, 1e3 * p, header="time [s] x [mm] y [mm] z [mm]"), {}),
        "a row of units": ("time,x,y,z\n[s],[mm],[mm],[mm]\n" + numbers(t, 1e3 * p, **commas), {}),
        "a comment of units": (numbers(t, 1e3 * p, header="time x y z\ns mm mm mm"), {}),
        "given units": ("time,x,y,z\n" + numbers(1e3 * t, 1e3 * p, **commas), {"units": ["mm", "ms"]}),
        "given by column": (
            "time,x,y,z\n" + numbers(100 * t, p * [100, 100, 1], **commas),
            {"units": {"length": "cm", "z": "m", "time": "1/100 s"}},
        ),
        "ms since 1970": ("time,x,y,z\n" + numbers(EPOCH // 10**6 + np.round(1e3 * t), p, **commas), {}),
    }


@seeded
@given(st.integers(0, 999))
def test_every_layout_gives_the_motion(tmp_path_factory, seed):
    folder, (times, positions, _) = tmp_path_factory.mktemp("layouts"), motion(seed)
    for name, (text, options) in layouts(*motion(seed)).items():
        (one,) = read_recordings(saved(folder, text), SPACE, **options)
        np.testing.assert_allclose(np.c_[one.times, one.states], np.c_[times, positions], 1e-14, 1e-14, err_msg=name)


@settings(seeded, max_examples=300)
@given(
    st.sampled_from(sorted(layouts(*motion(0)))),
    st.floats(0, 1),
    st.integers(0, 40),
    st.text(' ,\n"#0e-x\t', max_size=3),
)
def test_damage_raises_nothing_but_input_errors(tmp_path_factory, name, share, cut, noise):
    text, options = layouts(*motion(0, 4))[name]
    place = int(share**2 * len(text))
    path = saved(tmp_path_factory.getbasetemp(), text[:place] + noise + text[place + cut :], "damaged.txt")
    try:
        outcome = all(np.isfinite(one.states).all() for one in read_recordings(path, SPACE, **options))
    except InputError as error:
        outcome = "damaged.txt" in str(error)
    assert outcome


@pytest.mark.parametrize("name", ["TUM without a header", "rostopic", "ROS 2", "Motive"])
def test_a_quaternion_gives_the_angles_without_wrapping(tmp_path, name):
    path, angles = saved(tmp_path, layouts(*motion(1))[name][0]), motion(1)[2]
    assert read_recordings(path, Quadrotor())[0].states[:, 3:6] == pytest.approx(angles)
    assert read_recordings(path, Car())[0].states[:, 2] == pytest.approx(angles[:, 0])


@pytest.mark.parametrize("name", ["Motive", "rostopic", "by place", "a row of units", "numbers from 1, listed"])
def test_a_layout_saved_as_a_workbook(tmp_path, name):
    book, (text, options) = openpyxl.Workbook(), layouts(*motion(2))[name]
    for line in text.splitlines():
        book.active.append(line.split(","))
    book.save(tmp_path / "take.xlsx")
    assert read_recordings(tmp_path / "take.xlsx", SPACE, **options)[0].states == pytest.approx(motion(2)[1])


def test_joint_states_are_matched_by_name_in_each_row(tmp_path):
    rows = ["a,b,c,1,2,3,0,0,0", "finger,9,0", "c,a,b,3.5,1.5,2.5,0,0,0"]
    titles = ",".join(f"field.{kind}{index}" for kind in ("name", "position", "velocity") for index in range(3))
    path = saved(tmp_path, rostopic([0, 0.1, 0.2], rows, titles, frame=""))
    (one,) = read_recordings(path, Arm(), {"q1": "a", "q2": "b", "q3": "c"})
    assert (one.times.tolist(), one.states.tolist()) == ([0, 0.2], [[1, 2, 3], [1.5, 2.5, 3.5]])


def test_poses_on_the_ground_are_planar_whichever_way_is_up(tmp_path):
    times, positions, angles = motion(3)
    for up, axes in ((2, ("x", "y")), (1, ("x", "z"))):
        flat = np.where(np.arange(3) == up, 0.12 + 1e-3 * positions, positions)
        path = saved(tmp_path, motive(times, flat, angles))
        with pytest.warns(GpclWarning, match="hardly move in"):
            found, (one,) = read_point_recordings(path)
        assert (found, one.states) == (axes, pytest.approx(np.delete(flat, up, axis=1)))
    with pytest.raises(InputError, match=r"y, which seems to be up.*columns={y:z}"):
        read_recordings(path, Car())
    assert read_recordings(path, Car(), {"y": "z"})[0].states[:, :2] == pytest.approx(flat[:, ::2])
    assert read_point_recordings(saved(tmp_path, motive(times, positions, angles)))[0] == ("x", "y", "z")


def test_a_walker_who_bobs_is_not_seen_from_the_side(tmp_path):
    times, positions, angles = motion(3)
    positions[:, 1] = 1.7 + 0.04 * (-1) ** np.arange(len(times))
    path = saved(tmp_path, motive(times, positions, angles))
    with pytest.raises(InputError, match=r"columns={y:z}.*columns={y:y}"):
        read_recordings(path, Car())
    assert read_recordings(path, Car(), {"y": "y"})[0].states[:, :2] == pytest.approx(positions[:, :2])


def test_poses_in_different_frames_are_not_mixed(tmp_path):
    times, positions, angles = motion(4)
    poses = numbers(positions, quaternions(angles), delimiter=",").splitlines()
    for name in "ab":
        saved(tmp_path, rostopic(times, poses, frame="odom"), f"{name}.csv")
    with pytest.warns(GpclWarning, match="must share one origin"):
        read_recordings(tmp_path, SPACE)
    saved(tmp_path, rostopic(times, poses), "c.csv")
    with pytest.raises(DataFileError, match=r"frame 'odom', but .*c\.csv in 'map'"):
        read_recordings(tmp_path, SPACE)


def caught(*arguments, **options):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        return read_recordings(*arguments, **options), [str(warning.message) for warning in found]


def test_one_warning_says_what_was_converted(tmp_path):
    path = saved(tmp_path, "time,x,y,theta,v,omega (deg/s)\n0,100,200,90,500,180\n10,100,200,90,500,180\n")
    (one,), (message,) = caught(path, Car(), {"omega": "omega"}, units=["mm", "ms", "deg"])
    assert (one.times[1], one.states[0].tolist()) == (0.01, pytest.approx([0.1, 0.2, np.pi / 2, 0.5, np.pi]))
    for part in ("time from ms to s", "x, y, v from mm to m", "theta from deg to rad", "omega from deg/s to rad/s"):
        assert part in message


def test_what_the_file_states_comes_before_what_is_given(tmp_path):
    (one,), (message,) = caught(saved(tmp_path, "time,x (cm),y\n0,100,100\n"), Point(), units="mm")
    assert one.states.tolist() == [[1, 0.1]]
    assert "x in cm, as the file states" in message


def test_a_title_that_is_mapped_with_its_unit_keeps_its_numbers(tmp_path):
    path, columns = saved(tmp_path, "step,x (mm),y (mm)\n0,100,200\n"), {"x": "x (mm)", "y": "y (mm)"}
    (one,), (message,) = caught(path, Point(), columns)
    assert one.states.tolist() == [[100, 200]]
    assert "left x, y in mm" in message
    assert read_recordings(path, Point(), columns, units="mm")[0].states.tolist() == [[0.1, 0.2]]
    # Converting only one of them would distort the motion.
    assert read_recordings(path, Point(), {"x": "x (mm)"})[0].states.tolist() == [[0.1, 0.2]]


def test_a_clock_with_a_unit_does_not_change_what_is_mapped_whole(tmp_path):
    path = saved(tmp_path, "demo,time_ms,x_mm,y_mm\na,0,100,200\na,10,110,200\n")
    (one,) = read_recordings(path, Point(), {"x": "x_mm", "y": "y_mm"})
    assert (one.times.tolist(), one.states.tolist()) == ([0, 0.01], [[100, 200], [110, 200]])


def test_rows_under_titles_that_are_numbers_are_sorted(tmp_path):
    for source in (saved(tmp_path, "0,1,2\n1,7,8\n0,5,6\n"), {0: [1, 0], 1: [7, 5], 2: [8, 6]}):
        assert read_recordings(source, Point(), {"time": 0, "x": 1, "y": 2})[0].states.tolist() == [[5, 6], [7, 8]]


def test_poses_without_a_clock_or_a_header_are_steps(tmp_path):
    path = saved(tmp_path, "1 0 0 5 0 1 0 0 0 0 1 6\n1 0 0 7 0 1 0 0 0 0 1 8\n")
    (one,), (message,) = caught(path, Point(), {"x": 3, "y": 11})
    assert one.states.tolist() == [[5, 6], [7, 8]]
    assert "taken as the robot's steps" in message


@pytest.mark.parametrize("above", ["# Units: mm", "s,mm,mm", "Take,a,Length Units,Millimeters", "NO_OF_FRAMES,1"])
def test_units_above_the_header_are_not_passed_over(tmp_path, above):
    path = saved(tmp_path, f"{above}\ntime,x,y\n0,100,200\n")
    (one,), (message,) = caught(path, Point())
    assert one.states.tolist() == [[100, 200]]
    assert "add units=mm" in message
    assert read_recordings(path, Point(), units="mm")[0].states.tolist() == [[0.1, 0.2]]


@pytest.mark.parametrize("above", ["# wheels of 35 mm", "# units in m and s"])
def test_other_remarks_are_no_units(tmp_path, above):
    assert caught(saved(tmp_path, f"{above}\ntime,x,y\n0,1,2\n"), Point())[1] == []


@pytest.mark.parametrize(("count", "is_sorted"), [(2, True), (3, True), (8, False)])
def test_motions_that_share_a_clock_are_not_mixed_in_silence(count, is_sorted):
    trial, step = np.divmod(np.arange(20 * count), 20)
    times = step / 10 + trial / 100
    table = {"trial": trial, "time": times, "x": 1 + step / 10, "y": 1 + 3.0 * trial}
    table = {name: column[np.argsort(times)] if is_sorted else column for name, column in table.items()}
    assert "jumps to and fro" in caught(table, Point())[1][0]
    recordings, messages = caught(table, Point(), {"demo": "trial"})
    assert (len(recordings), messages) == (count, [])


def test_every_other_frame_may_be_zeros():
    line = np.linspace([3, 1], [4, 2], 20)
    assert np.array_equal(caught(line * (np.arange(20) % 2)[:, None], Point())[0][0].states, line[1::2])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("interval", "size"), [(0.1, 1e308), (1e-320, 1.0)])
@pytest.mark.parametrize("pause", [None, 0.3])
def test_absurd_numbers_do_not_upset_numpy(interval, size, pause):
    table = {"time": interval * np.arange(12), "x": size * np.linspace(-1, 1, 12), "y": np.full(12, size)}
    with suppress(InputError):
        assert np.array_equal(read_recordings(table, Point(), pause=pause)[0].states[:, 0], table["x"])


def test_a_slow_clock_is_not_taken_silently(tmp_path):
    path = saved(tmp_path, "time,x,y\n0,0,1\n10,1,1\n20,2,1\n")
    assert "units=ms" in caught(path, Point())[1][0]
    assert caught(path, Point(), units="s")[1] == []


@pytest.mark.parametrize("clock", ["time", "step", "frame"])
def test_dropped_and_repeated_frames_are_left_out_with_one_warning(tmp_path, clock):
    rows = [f"a,{step},{3 + step / 10},1" for step in range(30)]
    rows[4], rows[5], rows[11], rows[12], rows[29] = "a,4,,", "a,5,NaN,NaN", "a,11,0,0", "a,12,0,0", "a,29,5.9"
    rows[20] += f"\n{rows[20]}" * (clock != "frame")
    (one,), messages = caught(saved(tmp_path, "\n".join([f"demo,{clock},x,y", *rows])), Point())
    kept = np.delete(np.arange(30), [4, 5, 11, 12, 29])
    assert (one.times.tolist(), one.states[:, 0].tolist()) == (kept.tolist(), (3 + kept / 10).tolist())
    (message,) = [message for message in messages if "no column named step" not in message]
    assert "3 without a position, first at" in message
    assert "2 of zeros" in message


def test_a_motion_through_the_origin_keeps_its_zeros():
    line = np.outer(np.r_[-5:6], [0.1, 0.2])
    assert np.array_equal(caught(line, Point())[0][0].states, line)


@seeded
@given(st.integers(0, 999), st.sampled_from([10, 500]), st.sampled_from([0, 1e-3]))
def test_a_log_splits_at_its_pauses(seed, rate, noise):
    rng = np.random.default_rng(seed)
    stops = rng.uniform(-1, 1, (5, 2)) + 3 * np.c_[np.arange(5) % 2, np.arange(5) // 2]
    ease = (1 - np.cos(np.linspace(0, np.pi, 4 * rate)))[:, None] / 2
    parts = [part for a, b in pairwise(stops) for part in ([a] * 3 * rate, a + ease * (b - a))]
    # A rest of under a second is no pause.
    parts[2] = parts[2][: rate // 2]
    path = np.vstack(parts) + rng.normal(0, noise, (sum(map(len, parts)), 2))
    motions = read_recordings({"time": np.arange(len(path)) / rate, "states": path}, Point(), pause=2)
    assert [one.name for one in motions] == ["0/0", "0/1", "0/2"]
    ends = np.array([one.states[[0, -1]] for one in motions])
    assert np.abs(ends - stops[[[0, 2], [2, 3], [3, 4]]]).max() < 0.15


def test_no_motion_crosses_a_gap_in_the_clock_or_a_jump_after_a_rest():
    line, times = np.linspace([1, 1], [2, 1], 20), np.arange(90) / 10
    path = np.vstack([line, line + 5, [line[-1] + 5] * 30, line - 4])
    motions = read_recordings({"time": times + 60 * (times >= 2), "states": path}, Point(), pause=2)
    assert np.array_equal([one.states for one in motions], [line, line + 5, line - 4])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0 1 2\n1 2 3\n", {}, r"row 1: there is no header.*columns=\[time,x,y\]"),
        ("0 1 2 3 4 5 6 7\n", {}, "there is no header"),
        ("0,1,2,3,1,0,0,0\n", {}, "there is no header"),
        ("# t px py\n0 1 2\n", {}, "the header has 't', 'px', 'py'"),
        ("Time\ta X\ta Y\tb X\tb Y\n0\t1\t2\t3\t4\n", {}, "no column named x, y; the header has 'Time', 'a X'"),
        ('"time" "x" "y"\n"1" 0 1 2\n', {}, "row.names=FALSE"),
        ("5,0,map,a,1,2,3,0,0,0,1\n5,9,map,b,7,8,9,0,0,0,1\n", {}, "row 2: child_frame_id changes from 'a' to 'b'"),
        (rostopic([0, 1], ["1,2,3,0,0,0,1"] * 2).replace("map", "odom", 1), {}, "row 3: .* from 'odom' to 'map'"),
        ("0 5 2 1\n1 4 3 1\n", {"columns": {"time": 1, "x": 2, "y": 3}}, "goes back.*count from 0"),
        ("0 1 2.5\n", {"columns": {"time": 1, "x": 2, "y": 3}}, "no column named 3"),
        ("time x y v\n0 1 2 3\n1 2 3\n", {}, "row 3: there are 3 cells for 4 columns"),
        ("step x y\nmm mm\n0 1 2\n", {}, "row 2: there are 2 units for 3 columns"),
        ("time,x,y,x,y\n0,1,2,3,4\n", {}, r"both named x.*columns={x:1}"),
        ("time,x (deg),y (deg)\n0,1,2\n", {}, r"'x \(deg\)' is in deg, which is no length"),
        ("time,x,y\ns,mm,mn\n0,1,2\n", {}, "x is in mm, but y has no known unit"),
        ("#VALUE!,1,?\n1,2,3\n", {"columns": ["time", "x", "y"]}, "row 1, column '0'"),
        ("time,x,y\n0,1,1\n0,5,5\n1,2,1\n1,6,5\n", {}, "has time 0 in row 2 already"),
        (vicon(*motion(0), ("wand", "robot")), {}, "several objects.*wand.*robot.*topic=NAME"),
        (vicon(*motion(0)), {"topic": "drone"}, "no object named 'drone'"),
        ("time,x,y\n0,1,2\n", {"units": "furlong"}, "'furlong', which is unknown"),
        ("time,x,y\n0,1,2\n", {"units": {"x": "ms"}}, "gives x in ms, which measures a time"),
        ("time,x,y\n0,1,2\n", {"units": ["mm", "cm"]}, "two for one quantity"),
        ("time,x,y\n0,1,2\n", {"units": {"lenght": "mm"}}, "unknown name on the left in units"),
        ("time,x,y\n0,1,2\n", {"columns": ["time", "x", "x"]}, "a name twice"),
        ("time,x,y\n0,1,2\n", {"pause": -1}, "pause"),
        ("time,x,y\n0,1,2\n1,1,2\n2,1,2\n3,1,2\n", {"pause": 1}, "no motion is left"),
    ],
)
def test_what_is_wrong_is_named(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        read_recordings(saved(tmp_path, text), Car(), **options)


def test_a_long_file_reads_as_numpy_reads_it(tmp_path):
    table = np.random.default_rng(0).normal(size=(70_000, 3)).round(6) ** 2 + 0.1
    table[:, 0] = np.arange(len(table)) / 500
    text = numbers(table, delimiter=",", header="time,x,y")
    (one,) = read_recordings(saved(tmp_path, text), Point())
    assert np.array_equal(np.c_[one.times, one.states], table)
    with pytest.raises(InputError, match="row 70002, column y: 'far'"):
        read_recordings(saved(tmp_path, text + "999,1,far\n"), Point())
