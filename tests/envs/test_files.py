import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from gpcl.envs.files import (
    DataFileError,
    read_queries,
    read_recordings,
    read_trajectories,
    write_queries,
    write_table,
    write_trajectories,
)
from gpcl.envs.robots import Car, Point, Quadrotor
from gpcl.envs.tables.size_limits import MAX_BYTES
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import GpclWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*(Windows-1252|step or time)")
CLEAN = "demo,step,x,y,dx,dy\ncafé,1,0.5,-1.25,0.25,0\ncafé,2,0.75,-1.25,,\n7,0,3,4,,\n"
seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)
floats = st.floats(allow_nan=False, allow_infinity=False)


def saved(folder, content):
    path = folder / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        'Lab "B; x, y in metres\n\n' + CLEAN,
        "# " + CLEAN + "# the end\n",
        CLEAN.replace("\n", "\n,,,,,\n\n"),
        CLEAN.replace(",", " ,\N{NO-BREAK SPACE}"),
        CLEAN.replace("-", "\N{MINUS SIGN}"),
        CLEAN.replace(",,\n", "\n"),
        CLEAN.replace("7,0", "7.000e+00,0"),
        CLEAN.replace(",,\n", ",NaN,0\n"),
        CLEAN.replace("7,0", "demo,step,x,y,dx,dy\n7,0.0"),
        'DY,Note,Y,X,Step,dx,Demo\n,"a, b",-1.25,0.75,2,,café\n,"two\nlines",4,3,0,,7\n0,,-1.25,5e-1,1,.25,café\n',
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(folder, content):
    recordings = read_trajectories(saved(folder, content), Point())
    assert [demo.states.tolist() for demo in recordings] == [[[3, 4]], [[0.5, -1.25], [0.75, -1.25]]]
    assert [demo.controls.tolist() for demo in recordings] == [[], [[0.25, 0]]]
    assert [recordings.label(0, 0), recordings.label(1, 1)] == [("7", 0), ("café", 2)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("demo,step,x,y,dx,dy\n", "no rows"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08\x01\xff\xfe\x81\x92", "not a text file"),
        (CLEAN.encode("utf-16")[:-1], "damaged"),
        (CLEAN.replace(",y,", ",why,"), "row 1: no column named y; the header has .*'why'"),
        (CLEAN.replace("dy\n", "dy,X\n"), "columns 3 and 7 are both named x"),
        ("title\n\n" + CLEAN.replace("0.75", "abc"), "row 5, column x: 'abc' is not a finite number"),
        (CLEAN.replace("0.75", "NaN"), "row 3, column x: a number is needed"),
        (CLEAN.replace("0.75", "1e999"), "row 3, column x"),
        (CLEAN.replace("0.75", "1_0"), "row 3, column x"),
        (CLEAN.replace("0.25,0", ",0"), "row 2, column dx: a number is needed"),
        (CLEAN.replace("0.5", "0,5"), "row 2: there are 7 cells"),
        (CLEAN.replace("0.5", '"1,500"'), "row 2, column x: the comma"),
        ("demo\tstep\tx\ty\tdx\tdy\n0\t0\t1,500\t2\n", "row 2, column x: the comma"),
        (CLEAN.replace("café,2", "café,1"), "row 3, column step: .* in row 2 already"),
        (CLEAN.replace("café,2", "café,3"), "row 3, column step: .* jumps from step 1 to 3"),
        (CLEAN.replace("café,2", "café,1.5"), "row 3, column step: '1.5' is not a whole number"),
        (CLEAN.replace("café,2", ",2"), "row 3, column demo"),
        ('demo,step,x,y,dx,dy,note\n0,0,1,1,1,0,"open\n0,1,2,1,,,\n', "row 2: .*closing quote"),
    ],
)
def test_what_is_wrong_is_named(folder, content, message):
    with pytest.raises(InputError, match=r"data\.csv.*" + message):
        read_trajectories(saved(folder, content), Point())


def test_missing_and_oversized_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        read_queries(tmp_path / "large.csv", Point())
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 4 GiB"):
        read_queries(tmp_path / "large.csv", Point())


@seeded
@given(
    st.lists(arrays(np.float64, st.tuples(st.integers(1, 4), st.just(7)), elements=floats), min_size=1, max_size=12),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.permutations(range(9)),
    st.integers(0, 99),
)
def test_trajectories_survive_a_spreadsheet_exactly(folder, blocks, delimiter, encoding, order, seed):
    written = [Trajectory(block[:, :5], block[:-1, 5:]) for block in blocks]
    write_trajectories(folder / "clean.csv", Car(), written)
    header, *rows = csv.reader((folder / "clean.csv").read_text().splitlines())
    np.random.default_rng(seed).shuffle(rows)
    text, mark = io.StringIO(), "," if delimiter == ";" else "."
    shuffled = [[row[index].upper().replace(".", mark) for index in order] for row in [header, *rows]]
    csv.writer(text, delimiter=delimiter).writerows(shuffled)
    read = read_trajectories(saved(folder, text.getvalue().encode(encoding)), Car())
    for before, after in zip(written, read, strict=True):
        assert np.array_equal(before.states, after.states)
        assert np.array_equal(before.controls, after.controls)


@settings(seeded, max_examples=300)
@given(st.integers(0, len(CLEAN)), st.integers(0, 5), st.binary(max_size=4) | st.sampled_from([b'"', b"\r", b","]))
def test_damage_raises_nothing_but_input_errors(folder, place, cut, noise):
    data = CLEAN.encode()
    try:
        recordings = read_trajectories(saved(folder, data[:place] + noise + data[place + cut :]), Point())
    except InputError as error:
        message = str(error)
    else:
        message = "data.csv" if recordings else "nothing was read"
    assert "data.csv" in message


def test_labels_are_written_back(tmp_path):
    recordings = read_trajectories(saved(tmp_path, CLEAN), Point())
    write_trajectories(tmp_path / "copy.csv", Point(), recordings)
    assert (tmp_path / "copy.csv").read_text("utf-8").splitlines()[2] == "café,1,0.5,-1.25,0.25,0.0"
    write_trajectories(tmp_path / "plans.csv", Point(), {4: recordings[0]})
    assert (tmp_path / "plans.csv").read_text() == "demo,step,x,y,dx,dy\n4,0,3.0,4.0,,\n"


def test_text_is_never_written_as_a_formula(tmp_path):
    write_table(tmp_path / "table.csv", "abcdef", [["=1+1", "-3", "@x", np.True_, None, np.float64(-0.1)]])
    assert (tmp_path / "table.csv").read_text().splitlines()[1] == "'=1+1,-3,'@x,1,,-0.1"


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = saved(tmp_path, CLEAN)
    with pytest.raises(ZeroDivisionError):
        write_table(path, ["a"], ([1 / count] for count in (1, 0)))
    assert [file.read_text("utf-8") for file in tmp_path.iterdir()] == [CLEAN]


@seeded
@given(arrays(np.float64, (2, 7), elements=floats), st.dictionaries(st.sampled_from(["theta", "v", "omega"]), floats))
def test_queries_survive_a_round_trip(folder, ends, arrival):
    write_queries(
        folder / "queries.csv", Car(), [Query(ends[0, :5], ends[0, 5:], arrival), Query(*np.split(ends[1], [5]))]
    )
    queries = read_queries(folder / "queries.csv", Car())
    assert [[*query.start, *query.goal] for query in queries] == ends.tolist()
    assert [query.arrival for query in queries] == [arrival, {}]


def test_a_misspelt_arrival_column_is_not_dropped_silently(tmp_path):
    with pytest.warns(GpclWarning, match="goal_speed"):
        (query,) = read_queries(saved(tmp_path, "Start X;Start Y;Goal X;Goal Y;goal_speed\n1,500;2;3;4;0\n"), Point())
    assert query.start.tolist() == [1.5, 2]


def test_reference_files_read_as_numpy_reads_them(shared):
    path = shared / "reference" / "quad" / "demos.csv"
    states = np.concatenate([demo.states for demo in read_trajectories(path, Quadrotor())])
    assert np.array_equal(states, np.genfromtxt(path, delimiter=",", skip_header=1)[:, 2:14])


@pytest.mark.parametrize(
    ("text", "row", "column"),
    [
        ("step,X,y\n0,0,0\n1,oops,0\n", 3, "X"),
        ("A title\nstep,x,height\n0,0,0\n", 2, "y"),
        ("step,x,y\n0,0,0\n\n1,1,1,1\n", 4, None),
        ("", None, None),
    ],
)
def test_errors_carry_the_file_row_and_column(tmp_path, text, row, column):
    (tmp_path / "good.csv").write_text("step,x,y\n0,0,0\n1,1,0\n")
    (tmp_path / "bad.csv").write_text(text)
    for source in (tmp_path, tmp_path / "bad.csv"):
        with pytest.raises(DataFileError) as caught:
            read_recordings(source, Point())
        assert (caught.value.path, caught.value.row, caught.value.column) == (tmp_path / "bad.csv", row, column)
